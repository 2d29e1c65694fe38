"""What stands behind `optimal`, and what never may."""

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.solver.outcome import LOWER_BOUND, SUSTAINED_CONVERGENCE
from pmapd_model.solver.termination.monitor import Monitor
from tests.solver.models import workload
from tests.solver.termination.families import FAMILIES, Writer, model
from tests.solver.termination.pitfalls import PITFALLS, least
from tests.solver.termination.verdict import TOLERANCE, error, reference, solved


@pytest.fixture
def outcomes(monkeypatch):
    seen, outcome = [], Monitor.outcome
    monkeypatch.setattr(Monitor, "outcome", lambda *both: seen.append(outcome(*both)) or seen[-1])
    return seen


@pytest.mark.parametrize("name", ["boxed_qp", "least_squares", "lasso", "entropy", "logistic"])
def test_accurate_multiplier_gives_a_lower_bound(name, outcomes):
    assert "lower bound (a proof)" in solved(model(name, Writer(0))).message
    assert outcomes[0].evidence == LOWER_BOUND


def test_multiplier_that_is_not_dual_feasible_gives_only_an_estimate(outcomes, as_if_large):
    solved(workload("lasso", size=0.02), eps=1e-2)
    assert outcomes[0].evidence == SUSTAINED_CONVERGENCE


def test_no_evidence_without_a_claim(outcomes):
    solved(model("lasso", Writer(0)), max_iters=3)
    assert outcomes[0].evidence is None


@pytest.mark.parametrize("name", ["nearly_collinear_features", "fit_against_timestamps"])
def test_collinear_columns_are_no_plateau_to_stop_on(name, as_if_large, no_factor):
    problem, _ = PITFALLS[name](np.random.default_rng(0))
    result = solved(problem, max_iters=500)
    assert min(record.error for record in result.history) <= TOLERANCE
    assert result.status == cp.USER_LIMIT


@pytest.mark.parametrize("sign", [1, -1])
def test_nor_are_they_under_a_faint_penalty_or_a_bound(sign, as_if_large):
    rng, x = np.random.default_rng(0), cp.Variable(20)
    A, b = rng.normal(size=(200, 20)), rng.normal(size=200)
    A[:, 1] = sign * A[:, 0] + 1e-5 * (b + rng.normal(size=200))
    fit = cp.sum_squares(A @ x - b)
    problem = least(fit + 1e-5 * cp.norm1(x)) if sign > 0 else least(fit, x >= 0)
    result = solved(problem, warm_start=False)
    assert result.status == cp.OPTIMAL
    assert result.value == pytest.approx(reference(problem), rel=TOLERANCE)


@pytest.mark.parametrize("level", [1e4, 1e9])
def test_steps_on_a_level(level, as_if_large):
    seen, x = np.repeat([0, 1, -1], 100) + np.sin(np.arange(300) ** 2), cp.Variable(300)
    optimum = reference(least(cp.norm1(x - seen) + 5 * cp.tv(x)))
    problem = least(cp.norm1(x - (seen + level)) + 5 * cp.tv(x))
    assert solved(problem, warm_start=False).status == cp.OPTIMAL
    assert error(problem, optimum) <= TOLERANCE


@pytest.mark.parametrize("name", [name for name in PITFALLS if name.startswith("exact_")])
def test_exact_fit_stops_promptly(name):
    result = solved(PITFALLS[name](np.random.default_rng(0))[0])
    assert result.status == cp.OPTIMAL
    assert result.iterations < 150


@pytest.mark.parametrize("limit", [1, 5, 20])
def test_point_returned_is_no_worse_than_the_first(limit):
    problem, optimum = PITFALLS["polynomial_fit"](np.random.default_rng(0))
    solved(problem)
    (x,) = problem.variables()
    again = cp.Problem(problem.objective)
    x.value = x.value.copy()
    assert solved(again, max_iters=limit).value <= optimum * (1 + 2 * TOLERANCE)


@pytest.mark.parametrize("seed", range(3))
def test_prices_hold_beside_a_costly_shortage(seed, as_if_large):
    rng = np.random.default_rng(seed)
    slope, curve, most = rng.uniform(10, 80, 10), rng.uniform(0.05, 0.25, 10), np.full(10, 300.0)
    load = rng.uniform(1000, 3100, 1000)
    output, shed = cp.Variable((10, 1000), nonneg=True), cp.Variable(1000, nonneg=True)
    cost = cp.sum(slope @ output + curve @ cp.square(output)) + 1e4 * cp.sum(shed)
    problem = least(cost, cp.sum(output, axis=0) + shed >= load, output <= most[:, None])
    reference(problem)
    prices = problem.constraints[0].dual_value
    solved(problem, warm_start=False)
    assert problem.constraints[0].dual_value == pytest.approx(prices, rel=1e-3)


@pytest.mark.parametrize("variant", ["accelerated", "paper"])
@pytest.mark.parametrize("name", list(FAMILIES)[::3])
def test_watching_changes_nothing(name, variant, as_if_large, capsys):
    def bits(**options):
        problem = model(name, Writer(0))
        result = solved(problem, variant=variant, max_iters=300, **options)
        return result.iterations, [x.value.tobytes() for x in problem.variables()]

    assert bits() == bits(verbose=True) == bits(callback=lambda progress: None)


def test_more_iterations_are_advised_only_while_they_help():
    assert "raise max_iters" in solved(model("standard_lp", Writer(0)), max_iters=20).message
    stuck = solved(model("standard_lp", Writer(0)), eps=1e-18, max_iters=1000)
    assert stuck.message.endswith("above eps = 1e-18.")
