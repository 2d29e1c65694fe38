import cvxpy as cp
import numpy as np
import pytest

from tests.solver.termination.pitfalls import PITFALLS, least
from tests.solver.termination.verdict import TOLERANCE, FellShort, error, solved

# Too ill-conditioned for a first-order method, which must then say that it fell short.
TOO_HARD = [
    "compound_growth",
    "doubling_chain",
    "geometric_mean_of_mixed_sizes",
    "lifted_square_of_large_numbers",
    "narrow_wedge",
    "semidefinite_without_interior",
    "unstable_dynamics",
]
UNATTAINED = ["separable_logistic", "vanishing_exponential"]
# The data of the models with a zero optimum are near 1.
ZERO_SCALE = 1e-3


def assert_right(problem, answer):
    if isinstance(answer, str):
        assert problem.status == answer
    else:
        assert problem.status == cp.OPTIMAL
        assert error(problem, answer, 0.0 if answer else ZERO_SCALE) <= TOLERANCE


def cases():
    short = pytest.mark.xfail(raises=FellShort, strict=True)
    names = [name for name in PITFALLS if name not in UNATTAINED]
    return [pytest.param(name, marks=[short] * (name in TOO_HARD)) for name in names]


@pytest.mark.parametrize("name", cases())
def test_pitfall_is_solved(name):
    problem, answer = PITFALLS[name](np.random.default_rng(0))
    if solved(problem, max_iters=3000).status == cp.USER_LIMIT:
        raise FellShort
    assert_right(problem, answer)


@pytest.mark.parametrize("name", UNATTAINED)
def test_unattained_infimum_is_named(name):
    problem, _ = PITFALLS[name](np.random.default_rng(0))
    result = solved(problem, max_iters=2000)
    assert result.status == cp.OPTIMAL_INACCURATE
    assert "grow without end" in result.message
    assert 0 <= problem.objective.value < 1e-6


def test_equality_dual_follows_the_side_that_it_is_written_on():
    x = cp.Variable(2)
    rows = [x[0] == 1, cp.Constant(2.0) == x[1]]
    solved(cp.Problem(cp.Maximize(3 * x[0] + 5 * x[1]), rows))
    assert [row.dual_value for row in rows] == pytest.approx([3, -5], rel=TOLERANCE)


def test_parameter_that_turns_dense_singular_and_regular_again():
    A, x = cp.Parameter((2, 2)), cp.Variable(2)
    problem = least(cp.sum_squares(x), A @ x == [4, 2])
    for value, answer in [
        (np.eye(2), 20.0),
        ([[1, 1], [1, -1]], 10.0),
        (np.ones((2, 2)), cp.INFEASIBLE),
        ([[0, 2], [1, 0]], 8.0),
    ]:
        A.value = np.array(value)
        solved(problem)
        assert_right(problem, answer)
