"""A sum of squares of `A @ X - B` with a tall A is solved in its triangular factor."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from tests.cvxpy_bridge.reference import assert_like_clarabel

ROWS, COLUMNS, SIDES = 150, 6, 14
_rng = np.random.default_rng(0)
A, B = _rng.random((ROWS, COLUMNS)), _rng.random((ROWS, SIDES))
UNEVEN = 1 + _rng.random(B.shape)
REPEATED = np.column_stack([A[:, :-1], A[:, 0]])

SHORTENED = {
    "plain": lambda X: cp.sum_squares(A @ X - B),
    "scaled": lambda X: cp.sum(cp.square(3 * (B - A @ X))) / 7,
    "from the right": lambda X: cp.sum_squares(X.T @ A.T - B.T),
    "transposed": lambda X: cp.sum_squares((A @ X).T - B.T),
    "signs": lambda X: cp.sum_squares(cp.multiply(np.sign(B - 0.2), A @ X) - B),
    "reversed": lambda X: cp.sum_squares(A @ (2 * X[::-1] + 0.1) - B),
    "norm": lambda X: cp.norm(A @ X - B, "fro"),
    "twice": lambda X: cp.sum_squares(A @ X - B) + cp.sum_squares(A**2 @ X - 1),
}
AS_WRITTEN = {
    "uneven weights": lambda X: cp.sum_squares(cp.multiply(UNEVEN, A @ X - B)),
    "a row left out": lambda X: cp.sum_squares((A @ X - B)[1:]),
    "a row for another": lambda X: cp.sum_squares((A @ X - B)[[1, *range(1, ROWS)]]),
    "dependent columns": lambda X: cp.sum_squares(REPEATED @ X - B) + cp.sum_squares(X),
}


def problem_of(cost):
    X = cp.Variable((COLUMNS, SIDES))
    return cp.Problem(cp.Minimize(cost(X)), [X >= 0, cp.sum(X, axis=0) == 1])


@pytest.mark.parametrize("variant", ["accelerated", "newton"])
@pytest.mark.parametrize("name", SHORTENED | AS_WRITTEN)
def test_values_and_duals_are_those_of_the_model_as_written(name, variant):
    problem = problem_of((SHORTENED | AS_WRITTEN)[name])
    longest = max(block.size for block in pm.compile(problem).blocks)
    assert (longest == COLUMNS * SIDES) == (name in SHORTENED)
    assert_like_clarabel(problem, own={"variant": variant})
    assert problem.solver_stats.extra_stats.history[-1].objective == pytest.approx(problem.value)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(
    ("shape", "weights", "is_column"),
    [((1, SIDES), 1, True), ((), UNEVEN[:, :1], True), ((), UNEVEN, False), ((ROWS, 1), 1, False)],
)
def test_an_intercept_is_one_more_column(shape, weights, is_column, flipped):
    intercept = cp.Variable(shape)

    def cost(X):
        misfit = cp.multiply(weights, cp.broadcast_to(intercept, B.shape)) - B
        return cp.sum_squares(misfit.T + X.T @ A.T if flipped else A @ X + misfit) + cp.sum_squares(
            intercept
        )

    problem = problem_of(cost)
    assert (max(block.size for block in pm.compile(problem).blocks) < B.size) == is_column
    assert_like_clarabel(problem)


def test_a_later_solve_sees_new_data():
    matrix, data = cp.Parameter(A.shape, value=A), cp.Parameter(B.shape, value=B)
    problem = problem_of(lambda X: cp.sum_squares(matrix @ X - data))
    for matrix.value, data.value in (A, B), (A, B**2), (REPEATED, B), (A**2, B):
        fresh = problem_of(lambda X: cp.sum_squares(matrix.value @ X - data.value))
        assert problem.solve(method="pmapd") == pytest.approx(fresh.solve(cp.CLARABEL), rel=1e-4)
        assert problem.status == "optimal"


def test_an_exact_fit_is_found():
    X, wanted = cp.Variable((COLUMNS, SIDES)), B[:COLUMNS]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - A @ wanted)), [X >= 0])
    problem.solve(method="pmapd")
    assert problem.status == "optimal" and X.value == pytest.approx(wanted, abs=1e-4)


def test_the_dsl_reports_the_whole_objective():
    X = pm.Variable((COLUMNS, SIDES))
    result = pm.Problem(pm.Minimize(pm.sum_squares(A @ X - B))).solve()
    best, squares, *_ = np.linalg.lstsq(A, B)
    assert result.value == pytest.approx(squares.sum()) and X.value == pytest.approx(best, abs=1e-5)
