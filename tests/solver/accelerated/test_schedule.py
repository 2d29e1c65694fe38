"""The schedule's searches for a factorisation, and what it keeps when the problem changes."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.runtime.clock import Deadline
from pmapd_model.solver.accelerated import schedule
from pmapd_model.solver.accelerated.factored_preconditioner import FactoredPreconditioner
from pmapd_model.solver.accelerated.state import State


@pytest.fixture
def state(runs):
    rng = np.random.default_rng(0)
    A, x = rng.random((20, 50)), cp.Variable(50, nonneg=True)
    cp.Problem(cp.Minimize(rng.random(50) @ x), [A @ x == A.sum(axis=1)]).solve(
        method="pmapd", variant="accelerated"
    )
    return runs[0].state


def test_a_failed_search_waits_for_the_budget_that_it_named(state, monkeypatch):
    budgets = []

    def refuse(coupling, hessian, has_slack, budget, prices):
        budgets.append(budget)
        prices.append(10 * budget)

    monkeypatch.setattr(schedule, "plan_factor", refuse)
    search = schedule._Search()
    for budget in (1e6, 5e6, 1e7, 2e7):
        assert search.find(replace(state.form), budget) is None
    assert budgets == [1e6, 1e7]
    monkeypatch.setattr(schedule, "iteration_work", lambda form: 1.0)
    search.find(state.form, 1e6)
    assert budgets == [1e6, 1e7, 1e6]


def test_a_swap_to_the_factored_step_outlasts_a_change_of_problem_at_once(state, monkeypatch):
    monkeypatch.setattr(schedule, "_CHEAP_WORK", 0.0)
    monkeypatch.setattr(schedule, "_CHEAP_START", 0.0)
    monkeypatch.setattr(schedule, "_CHEAP_ITERATIONS", 0)
    chooser = schedule.Schedule(state.form)
    chooser.move_to(state)
    assert not isinstance(chooser.step, FactoredPreconditioner)
    chooser.review(10_000, 1.0, 1e6, Deadline())
    chooser.move_to(State(replace(state.form), state.point, state.multiplier, state.workers))
    assert isinstance(chooser.step, FactoredPreconditioner)


@pytest.mark.parametrize(("fall", "periods"), [(0.1, 6.0), (0.01, 3.0), (1.0, np.inf)])
def test_the_work_left_follows_the_linear_rate_of_the_steps(state, monkeypatch, fall, periods):
    monkeypatch.setattr(schedule, "plan_factor", lambda *_: None)
    chooser = schedule.Schedule(state.form)
    chooser.move_to(state)
    for period in range(4):
        chooser.review(10, fall**period, 1e6, Deadline())
    assert chooser.remaining == pytest.approx(schedule._SLOWING * periods * chooser.spent / 4)
