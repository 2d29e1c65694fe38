"""Solving again: parameters, warm starts, and what is kept with the problem."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from tests.cvxpy_bridge.reference import assert_like_clarabel


def lasso(seed=0):
    rng = np.random.default_rng(seed)
    x, weight = cp.Variable(30, name="x"), cp.Parameter(nonneg=True, name="weight", value=2.0)
    fit = cp.sum_squares(rng.normal(size=(20, 30)) @ x - rng.normal(size=20))
    return cp.Problem(cp.Minimize(fit + weight * cp.norm1(x)), [cp.sum(x) == 1])


def iterations(problem, **options):
    problem.solve(method="pmapd", **options)
    assert problem.status == cp.OPTIMAL
    return problem.solver_stats.num_iters


def test_each_solve_sees_the_current_values():
    x = cp.Variable(2)
    matrix, scale, threshold = cp.Parameter((2, 2)), cp.Parameter(pos=True), cp.Parameter(pos=True)
    cost = cp.sum(cp.huber(x - 3, threshold)) + cp.log1p(scale) * scale * cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(cost), [matrix @ x == np.array([1.0, 2.0])])
    for k, value in enumerate([np.eye(2), [[1, 1], [1, -1]], np.ones((2, 2)), [[0, 2], [1, 0]]]):
        matrix.value, scale.value, threshold.value = np.array(value), 1 + k, 0.5 + k
        warm = problem.solve(method="pmapd")
        fresh = copy.deepcopy(problem)
        assert_like_clarabel(fresh)
        assert warm == pytest.approx(fresh.value, rel=1e-4)


def test_a_matrix_changed_in_place_is_seen():
    rng = np.random.default_rng(0)
    matrix, x = cp.Parameter((110, 120), value=rng.normal(size=(110, 120))), cp.Variable(120)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [matrix @ x == 1])
    first = problem.solve(method="pmapd")
    matrix.value[:] *= 2
    assert problem.solve(method="pmapd") == pytest.approx(first / 4, rel=2e-4)


def test_a_weight_may_become_zero_and_return():
    problem = lasso()
    first = problem.solve(method="pmapd")
    problem.param_dict["weight"].value = 0
    assert problem.solve(method="pmapd") == pytest.approx(0, abs=1e-4)
    problem.param_dict["weight"].value = 2
    assert problem.solve(method="pmapd") == pytest.approx(first, rel=2e-4)


def test_parameters_with_attributes():
    x = cp.Variable(2)
    pattern = cp.Parameter((2, 2), sparsity=([0, 1], [1, 0]))
    pattern.value_sparse = sp.coo_array(([2.0, 4.0], ([0, 1], [1, 0])))
    metric = cp.Parameter((2, 2), PSD=True, value=np.array([[2.0, 1], [1, 2]]))
    level = cp.CallbackParam(lambda: 4.0)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, metric)), [pattern @ x == level])
    assert problem.solve(method="pmapd") == pytest.approx(14, rel=1e-4)


def test_a_second_solve_starts_from_the_first():
    problem = lasso()
    cold = iterations(problem, variant="accelerated", eps=1e-7)
    assert iterations(problem, variant="accelerated", eps=1e-7) < cold / 2
    assert iterations(problem, variant="accelerated", eps=1e-7, warm_start=False) == cold


def test_values_in_the_variables_are_a_first_guess():
    x = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.abs(x[0, 0] - 1)))  # the other entries are free to stay
    x.value = np.array([[5.0, 7.0], [7.0, -3.0]])
    problem.solve(method="pmapd", variant="paper", max_iters=10_000)
    np.testing.assert_allclose(x.value, [[1, 7], [7, -3]], atol=1e-3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_problem_can_be_copied(duplicate):
    problem = lasso()
    value = problem.solve(method="pmapd")
    twin = duplicate(problem)
    assert twin.solve(method="pmapd") == pytest.approx(value, rel=2e-4)
    twin.param_dict["weight"].value = 4
    assert twin.solve(method="pmapd") > value == problem.value


def test_other_solvers_can_take_turns():
    problem = lasso()
    values = [problem.solve(**how) for how in [{"method": "pmapd"}, {"solver": cp.SCS}] * 2]
    assert values == pytest.approx([values[0]] * 4, rel=1e-3)


def test_problems_solved_on_several_threads():
    def value(seed):
        return lasso(seed).solve(method="pmapd", threads=1)

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(value, range(6))) == [value(seed) for seed in range(6)]
