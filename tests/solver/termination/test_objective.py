"""The lower bound that ignores the rows."""

import math

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.solver.termination.objective import Objective

SIGNS = np.array([1.0, -2.0, 3.0])


@pytest.mark.parametrize(
    "term, bounds, lowest",
    [
        (lambda x: cp.logistic(cp.multiply(SIGNS, x)), None, 0.0),
        (
            lambda x: cp.exp(cp.multiply(SIGNS, x)),
            [-1, 2],
            math.exp(-1) + math.exp(-4) + math.exp(-3),
        ),
        (lambda x: -cp.log(x), [0, 2], -3 * math.log(2)),
        (lambda x: -cp.log(x), None, -math.inf),
        (lambda x: -cp.entr(x), None, -3 / math.e),
        (lambda x: cp.abs(x - SIGNS), [-1, 2], 2.0),
    ],
)
def test_it_is_the_sum_of_each_terms_infimum(term, bounds, lowest, monkeypatch):
    seen, make = [], Objective.__init__
    monkeypatch.setattr(Objective, "__init__", lambda *own: seen.append(own[0]) or make(*own))
    x = cp.Variable(3, bounds=bounds)
    problem = cp.Problem(cp.Minimize(cp.sum(term(x))), [cp.sum(x) == 1, x[0] == x[1]])
    problem.solve(method="pmapd", variant="accelerated")
    with np.errstate(all="ignore"):
        assert seen[0].lowest == pytest.approx(lowest)
