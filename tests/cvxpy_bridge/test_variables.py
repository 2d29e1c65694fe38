"""Attributes of variables, complex problems and geometric programs."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pmapd_model as pm
from tests.cvxpy_bridge.reference import assert_like_clarabel

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")

rng = np.random.default_rng(1)
LOWER = np.array([[-0.5, -np.inf, 0.1], [-0.2, 0.3, -1], [-np.inf, 0.0, -0.1]])
PATTERN = ([0, 2, 1, 2], [1, 0, 1, 2])

ATTRIBUTES = {
    "nonneg": {"nonneg": True},
    "nonpos": {"nonpos": True},
    "pos": {"pos": True},
    "neg": {"neg": True},
    "scalar bounds": {"bounds": [-0.3, 0.4]},
    "one bound": {"bounds": [None, 0.1]},
    "array bounds": {"bounds": [LOWER, np.maximum(LOWER, 0.3)]},
    "parameter bounds": {"bounds": [-2 * cp.Parameter(value=0.1), cp.Parameter(value=0.5)]},
    "nonneg and bounds": {"nonneg": True, "bounds": [-1, 0.4]},
    "symmetric": {"symmetric": True},
    "symmetric and nonneg": {"symmetric": True, "nonneg": True},
    "symmetric and bounds": {"symmetric": True, "bounds": [-0.3, 0.3]},
    "PSD": {"PSD": True},
    "NSD": {"NSD": True},
    "PSD and nonneg": {"PSD": True, "nonneg": True},
    "NSD and bounds": {"NSD": True, "bounds": [-0.3, 0.1]},
    "diag": {"diag": True},
    "diag and nonneg": {"diag": True, "nonneg": True},
    "sparsity": {"sparsity": PATTERN},
    "sparsity and bounds": {
        "sparsity": PATTERN,
        "bounds": [sp.coo_array(([0.1, -1, 0.2, -0.1], PATTERN), shape=(3, 3)), 1],
    },
}


def nearest(x, seed=0):
    target, weights = np.random.default_rng(seed).normal(size=(2, *x.shape))
    budget = cp.sum(cp.multiply(weights, x)) <= 0.5
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [budget])


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attribute(name):
    x = cp.Variable((3, 3), **ATTRIBUTES[name])
    assert_like_clarabel(nearest(x))
    for bound in x.domain:
        assert np.max(bound.violation()) <= (1e-6 if type(bound) is cp.PSD else 0)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "NSD", "nonneg"])
def test_attribute_of_a_stack_of_matrices(attribute):
    assert_like_clarabel(nearest(cp.Variable((2, 3, 2, 2), **{attribute: True})))


@pytest.mark.parametrize("attribute", ["symmetric", "PSD"])
def test_spectral_functions_sit_on_a_symmetric_variable(attribute):
    x = cp.Variable((4, 4), name="X", **{attribute: True})
    cost = cp.trace(x) - cp.log_det(x) if attribute == "symmetric" else cp.trace(x)
    assert [block.size for block in pm.compile(cp.Problem(cp.Minimize(cost))).blocks] == [10]


def test_crossed_bounds_are_infeasible():
    upper = cp.Parameter(value=-1.0)
    x = cp.Variable(2, bounds=[0, upper])
    problem = cp.Problem(cp.Minimize(cp.sum(x)))
    assert problem.solve(method="pmapd") == np.inf
    assert problem.status == cp.INFEASIBLE


def complex_normal(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_complex_lasso_with_complex_duals():
    matrix, b = complex_normal(5, 3), complex_normal(5)
    z = cp.Variable(3, complex=True)
    cost = cp.sum_squares(matrix @ z - b) + cp.norm1(z)
    constraints = [cp.sum(z) == 1 + 0.5j, cp.abs(z) <= 0.5, cp.real(z[0]) >= 0.3]
    assert_like_clarabel(cp.Problem(cp.Minimize(cost), constraints))


def test_hermitian_matrix_in_the_semidefinite_cone():
    z = cp.Variable((3, 3), hermitian=True)
    cost = cp.sum_squares(z - complex_normal(3, 3))
    assert_like_clarabel(cp.Problem(cp.Minimize(cost), [z >> 0, cp.real(cp.trace(z)) == 1]))


def test_the_dual_of_a_hermitian_inequality_meets_stationarity():
    matrices = [each + each.conj().T for each in complex_normal(4, 3, 3)]
    x, target = cp.Variable(4), np.array([3.0, -2, 1, 4])
    cone = np.eye(3) + sum(x[k] * matrices[k] for k in range(4)) >> 0
    # Clarabel's dual, as CVXPY reads it back, is Hermitian only to about 1e-3.
    assert_like_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cone]), duals=False)
    np.testing.assert_allclose(cone.dual_value, cone.dual_value.conj().T, atol=1e-12)
    assert np.linalg.eigvalsh(cone.dual_value).min() > -1e-6
    assert abs(np.vdot(cone.dual_value, cone.expr.value)) < 1e-4
    pull = [np.vdot(cone.dual_value, each).real for each in matrices]
    np.testing.assert_allclose(pull, 2 * (x.value - target), atol=1e-3)


def test_imaginary_variable_and_complex_parameter():
    z, target = cp.Variable(2, imag=True), cp.Parameter(2, complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.square(cp.abs(z - target)))))
    for value in ([1 + 2j, -1j], [3j, 1 + 1j]):
        target.value = np.array(value)
        problem.solve(method="pmapd", eps=1e-8)
        np.testing.assert_allclose(z.value, 1j * np.imag(value), atol=1e-4)


@pytest.mark.parametrize("attribute", [{"diag": True}, {"sparsity": ([0, 1], [0, 1])}])
def test_complex_variable_keeps_its_pattern(attribute):
    z, target = cp.Variable((2, 2), complex=True, **attribute), complex_normal(2, 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - target)))
    expected = abs(target[0, 1]) ** 2 + abs(target[1, 0]) ** 2
    assert problem.solve(method="pmapd") == pytest.approx(expected, rel=1e-4)


def box_design(scale=1.0):
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    area = cp.Parameter(pos=True, value=100 * scale**2)
    constraints = [2 * (h * w + h * d) <= area, w * d <= 10 * scale**2, h / w <= 2, d / w >= 0.6]
    return cp.Problem(cp.Maximize(h * w * d), constraints)


def test_geometric_program():
    assert_like_clarabel(box_design(), gp=True)


def test_geometric_program_with_matrix_atoms_and_bounds():
    x = cp.Variable((2, 2), pos=True, bounds=[0.5, 3])
    constraints = [cp.prod(x) >= 2, x[0, 1] == 2 * x[1, 0], cp.max(x) <= 1.5]
    assert_like_clarabel(cp.Problem(cp.Minimize(cp.pf_eigenvalue(x)), constraints), gp=True)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_geometric_program_is_accurate_in_the_users_units(scale):
    reference, problem = box_design(), box_design(scale)
    expected = reference.solve(gp=True, solver=cp.CLARABEL) * scale**3
    assert problem.solve(method="pmapd", gp=True) == pytest.approx(expected, rel=1e-4)
    assert problem.solver_stats.extra_stats.value == problem.value


def test_infeasible_geometric_program():
    x = cp.Variable(pos=True)
    assert_like_clarabel(cp.Problem(cp.Maximize(x), [x <= 1, x >= 2]), gp=True)
