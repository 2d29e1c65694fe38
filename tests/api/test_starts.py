"""Values and duals that a user sets are where a solve of the DSL starts."""

import numpy as np
import pytest

import pmapd_model as pm
from tests.model.catalogue import BALLS, C

rng = np.random.default_rng(0)
A, B, price = rng.random((20, 60)), rng.standard_normal((30, 60)), rng.random(60)
COSTS = {
    "linear": lambda x: price @ x,
    "smooth": lambda x: price @ x + pm.sum(pm.logistic(B @ x)),
    "grouped": lambda x: price @ x + pm.norm(B @ x - 1),
}


def planning(name):
    x = pm.Variable(60, pm.Orthant())
    rows = [A[:10] @ x == A[:10].sum(axis=1), A[10:] @ x >= A[10:].sum(axis=1)]
    return x, pm.Problem(pm.Minimize(COSTS[name](x)), rows)


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("solved_before", [False, True])
def test_a_rebuilt_problem_starts_warm(name, solved_before):
    (x, first), (y, second) = planning(name), planning(name)
    expected = first.solve(eps=1e-8).value
    cold = first.solve(variant="accelerated", warm_start=False).iterations
    first.solve(eps=1e-8)
    if solved_before:
        second.solve(variant="accelerated", max_iters=1)
    y.value = x.value
    for mine, known in zip(second.constraints, first.constraints, strict=True):
        mine.dual_value = known.dual_value
    result = second.solve(variant="accelerated")
    assert result.value == pytest.approx(expected, rel=1e-4)
    assert result.iterations <= cold / 2


@pytest.mark.parametrize("name", [name for name in BALLS if name != "1-norm"])
def test_the_dual_of_a_ball_gives_back_its_multipliers(name):
    X = pm.Variable((3, 4))
    ball = BALLS[name](pm, X)
    problem = pm.Problem(pm.Minimize(pm.sum_squares(X - 3 * C)), [ball])
    problem.solve(eps=1e-7)
    dual = ball.dual_value = ball.dual_value
    lowering = problem._lowering()
    lowering.store(lowering.guess(is_first=False))
    np.testing.assert_allclose(ball.dual_value, dual, atol=1e-6)


def test_a_wild_or_lone_guess_does_no_harm():
    _, problem = planning("grouped")
    expected = problem.solve().value
    for guess in (-100.0, np.nan):
        _, problem = planning("grouped")
        problem.constraints[1].dual_value = guess
        assert problem.solve().value == pytest.approx(expected, rel=2e-4)


def test_a_certificate_is_no_guess():
    x, problem = planning("linear")
    rows = problem.constraints
    assert pm.Problem(problem.objective, [*rows, pm.sum(x) <= 1]).solve().status == "infeasible"
    assert rows[0].dual_value is not None
    assert problem._lowering().guess(is_first=True) is None


def test_a_dual_of_the_wrong_shape_is_refused():
    row = pm.Variable(3, name="x") >= 0
    with pytest.raises(ValueError, match=r"dual_value of x >= 0 must have shape \(3,\)"):
        row.dual_value = [1, 2]
    assert row.dual_value is None
