"""Geometric programs against Clarabel, atom by atom."""

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.reference import assert_like_clarabel

RNG = np.random.default_rng(0)
A, B = RNG.uniform(0.5, 2, (2, 3)), RNG.uniform(0.5, 2, (3, 2))

CONVEX = {
    "sums": lambda x: (x[0] + 2 * x[1]) / x[1, ::-1] + 3 * (x[0] + 1),
    "sum, by axis": lambda x: cp.sum(x + A, axis=0),
    "sum, by rows": lambda x: cp.sum(cp.multiply(x, A) + x**2, axis=1, keepdims=True),
    "product of sums": lambda x: (x[0, 0] + x[1, 1]) * (x[0, 1] + 1) ** 1.5,
    "a sum, broadcast": lambda x: x[0] + (x[1, 0] + 1) * x[1],
    "matmul": lambda x: x @ B + A @ x.T,
    "matmul, of vectors": lambda x: x[0] @ x[1] + A[0] @ x[0],
    "trace": lambda x: cp.trace(x[:, :2]),
    "norms": lambda x: cp.norm1(x[0]) + cp.norm(x[1], 3) + cp.norm_inf(x[0]),
    "norm, by axis": lambda x: cp.norm(x, 2, axis=0),
    "quadratic": lambda x: (
        cp.quad_over_lin(x[0], x[1, 0]) + cp.quad_form(x[1], B @ B.T + np.eye(3))
    ),
    "extremes": lambda x: cp.maximum(x[0], 1.5) / cp.min(x[1]) + cp.max(x),
    "exp": lambda x: cp.exp(x[0] / 3) + cp.xexp(x[1] / 2),
    "means": lambda x: cp.geo_mean(x[0]) + cp.prod(x[1]),
    "one_minus_pos": lambda x: 1 / cp.one_minus_pos(x[0] / 3),
    "spectral": lambda x: cp.pf_eigenvalue(x[:, :2]) + cp.eye_minus_inv(x[:, 1:] / 6)[0, 1],
    "a loop": lambda x: sum(A.flat[k] * x[k % 2, k % 3] / x[0, k // 2] ** 0.3 for k in range(6)),
    "parameters": lambda x: cp.Parameter(pos=True, value=2.0) * x ** cp.Parameter(value=0.5),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_log_log_convex_atom(name):
    x = cp.Variable((2, 3), pos=True, value=np.ones((2, 3)))
    atom = CONVEX[name](x)
    cost = cp.sum(3 * A / x + x / 3) * cp.sum(atom) ** 0.1
    assert_like_clarabel(cp.Problem(cp.Minimize(cost), [atom <= 1.1 * atom.value]), gp=True)


def test_a_posynomial_is_one_cone_for_each_term():
    x = cp.Variable(3, pos=True)
    bound = x[0] + 2 * (x[1] + 3 * x[2] + 1) / x[0] <= x[2] ** 2
    model = Reading(cp.Problem(cp.Minimize(x[2]), [bound]), gp=True).model
    assert [term.function.count for term in model.terms] == [4]
    assert [variable.size for variable in model.variables] == [3, 4]


def test_a_second_solve_sees_the_parameters():
    x, area = cp.Variable(2, pos=True), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.prod(x) >= area])
    for area.value in (4.0, 9.0):
        assert problem.solve(method="pmapd", gp=True) == pytest.approx(2 * area.value**0.5, 1e-4)
