"""Terms that cancel, in whatever order they are added, leave no constraint behind."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmapd_model  # noqa: F401
from pmapd_model.linear.cancellation import summed


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("size", [5, 30_000])
def test_a_sum_equals_itself_in_another_order(size, count):
    x = cp.Variable(size)
    terms = [cp.multiply(row, x) for row in np.random.default_rng(0).normal(size=(count, size))]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [sum(terms) == sum(terms[::-1])])
    problem.solve(method="pmapd")
    assert_allclose(x.value, 1, atol=1e-4)


def test_small_entries_and_small_differences_stay():
    values = np.array([1e-30, 1e-30, 1 + 2.0**-45, -1, 0.1, 0.2, -0.1, -0.2])
    where = np.zeros(8, int), np.array([0, 0, 1, 1, 2, 2, 2, 2])
    assert summed(values, where, (1, 3)).toarray().tolist() == [[2e-30, 2.0**-45, 0.0]]
