import math

import cvxpy as cp
import numpy as np

from pmapd_model.solver import run
from pmapd_model.solver.accelerated.run import run_accelerated
from tests.solver.termination.families import Writer, model
from tests.solver.termination.pitfalls import PITFALLS
from tests.solver.termination.verdict import solved


def solved_until(monkeypatch, problem, rule):
    calls = []

    def hand_over(spent, remaining, committed):
        calls.append((spent, remaining))
        return rule(calls)

    def with_rule(*arguments, **_):
        return run_accelerated(*arguments[:6], hand_over)

    monkeypatch.setattr(run, "run_accelerated", with_rule)
    return solved(problem), calls


def test_hand_over_ends_the_run_with_its_best_point(monkeypatch):
    problem = model("standard_lp", Writer(0))
    result, calls = solved_until(monkeypatch, problem, lambda calls: len(calls) == 4)
    assert result.status == cp.USER_LIMIT
    assert problem.variables()[0].value is not None
    assert (np.diff([spent for spent, _ in calls]) > 0).all()
    assert 0 < calls[-1][1] < math.inf


def test_claim_that_cannot_be_confirmed_offers_no_end(monkeypatch, no_factor):
    problem, _ = PITFALLS["nearly_collinear_features"](np.random.default_rng(0))
    _, calls = solved_until(monkeypatch, problem, lambda calls: len(calls) == 30)
    assert calls[-1][1] == math.inf
