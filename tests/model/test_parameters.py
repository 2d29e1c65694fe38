"""A model with parameters is, at each solve, the model with their values written in."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pmapd_model as pm
from tests.model.catalogue import COSTS, C, W

RIDGE = pm.ProxFunction(value=lambda u: u @ u / 2, prox=lambda v, t: v / (1 + t), name="ridge")
# Each takes a variable of 4 entries, then a scalar, a vector of 4 and a 3 by 4 matrix.
USES = {
    "a term": lambda x, s, v, M: pm.sum_squares(x - v + s),
    "a price": lambda x, s, v, M: v @ x + (x @ M.T)[0] + pm.sum(M * x),
    "a weight": lambda x, s, v, M: s * pm.norm1(x) + v @ pm.abs(x - 1) + pm.norm(x) / s,
    "a matrix": lambda x, s, v, M: pm.norm(M @ x - 1) ** 2,
    "data beside it": lambda x, s, v, M: pm.norm(sp.csr_array(W) @ v - W @ x * (1 / s)),
    "products": lambda x, s, v, M: pm.norm(s * s * (M.T @ (M @ x)) - s**2 * v * v),
    "atoms of it": lambda x, s, v, M: pm.exp(v) @ x + pm.log(s + 1) * pm.max(x) - pm.norm(v),
    "options": lambda x, s, v, M: pm.sum(pm.huber(x, M=s) + x ** (s + 1)) + pm.sum_largest(x, s),
    "two sides": lambda x, s, v, M: pm.sum(pm.kl_div(x + 3, v) + pm.maximum(x, v, s)),
    "a form": lambda x, s, v, M: pm.quad_form(x, M.T @ M),
    "a kernel": lambda x, s, v, M: pm.norm(pm.convolve(v, x) - 1),
    "a long sum": lambda x, s, v, M: pm.norm(pm.cumsum(pm.hstack([x - v] * 20))) / 10,
    "a user's function": lambda x, s, v, M: s * RIDGE(M @ x - s),
}


def build(name, *data):
    x = pm.Variable(4)
    cost = USES[name](x, *data) + pm.sum_squares(x - 1)
    return x, pm.Problem(pm.Minimize(cost), [data[1] @ x <= data[0], pm.norm(x) <= 2 * data[0]])


@pytest.mark.parametrize("name", USES)
def test_each_solve_takes_the_present_values(name):
    parameters = pm.Parameter(), pm.Parameter(4), pm.Parameter((3, 4))
    x, problem = build(name, *parameters)
    assert problem.variables()[0] is x and len(problem.variables()) == 1
    assert problem.objective.value is None
    for values in ((0.5, W[0], C), (2.0, W[1], W)):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value
        y, plain = build(name, *values)
        expected = pytest.approx(plain.solve(eps=1e-7).value, rel=1e-5)
        assert problem.solve(eps=1e-7).value == expected
        assert problem.objective.value == expected
        np.testing.assert_allclose(x.value, y.value, atol=1e-3)
        for mine, theirs in zip(problem.constraints, plain.constraints, strict=True):
            assert mine.dual_value == pytest.approx(theirs.dual_value, abs=1e-3, rel=1e-3)


@pytest.mark.parametrize("name", COSTS)
def test_every_atom_waits_for_a_value(name):
    X, shift = pm.Variable((3, 4)), pm.Parameter((3, 4))
    cost = COSTS[name](pm, X + shift)
    X.value, shift.value = C, W
    assert cost.value == pytest.approx(COSTS[name](pm, C + W + 0 * X).value)


def test_a_re_solve_is_warm():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 80)), rng.standard_normal(40)
    x, weight = pm.Variable(80), pm.Parameter(value=1, nonneg=True)
    problem = pm.Problem(pm.Minimize(pm.sum_squares(A @ x - b) + weight * pm.norm1(x)))
    cold = problem.solve(variant="accelerated")
    weight.value = 1.001
    assert problem.solve(variant="accelerated").iterations < cold.iterations / 2
    assert pm.cross_check(problem).ok and problem.parameters()[0] is weight


def test_a_cone_takes_parameters():
    x, level = pm.Variable(), pm.Parameter()
    problem = pm.Problem(pm.Minimize(x), [x * np.eye(2) >> level * np.ones((2, 2))])
    for level.value in (1, 3):
        assert problem.solve().value == pytest.approx(2 * level.value, rel=1e-3)


def test_faults_are_named_and_change_nothing():
    x, price = pm.Variable(name="x"), pm.Parameter(name="price")
    problem = pm.Problem(pm.Minimize(price * pm.abs(x - 1)))
    with pytest.raises(ValueError, match="price has no value"):
        problem.solve()
    price.value = 1
    problem.solve()
    price.value = -1
    with pytest.raises(ValueError, match=r"not convex: abs\(x - 1\)"):
        problem.solve()
    assert problem.status == "optimal" and x.value == pytest.approx(1, abs=1e-3)
    for value, message in (([1, 2], "shape"), (np.nan, "NaN"), (np.inf, "inf")):
        with pytest.raises(ValueError, match=f"price.value.*{message}"):
            price.value = value
    with pytest.raises(ValueError, match="negative"):
        pm.Parameter(value=-1, nonneg=True)
    with pytest.raises(ValueError, match="not convex"):
        price * x * x
    with pytest.raises(ValueError, match="must be affine"):
        pm.Problem(pm.Minimize(pm.exp(price * pm.abs(x)))).solve()


def test_a_value_is_copied():
    given = pd.Series([1.0, 2.0])
    price = pm.Parameter(2, value=given)
    given[0] = 5
    assert (given @ price).value == 9
