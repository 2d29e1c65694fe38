"""Every class of constraint with its dual, transforms, and problems at the edge of being one."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.constraints import PowCone3DApprox
from cvxpy.reductions.cone2cone.approx import OpRelEntrConeQuad_canon
from cvxpy.transforms.partial_optimize import partial_optimize

from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.reference import assert_like_clarabel, clarabel

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*NonPos")

ALPHA = np.array([[0.2, 0.5], [0.3, 0.25], [0.5, 0.25]])


def symmetric(x):
    return cp.symmetric_wrap(x + x.T + 2 * np.eye(2))


CONSTRAINTS = {
    "equality": lambda x: x[0] == x[1] + 1,
    "equality, constant first": lambda x: cp.Constant(2.0) == x[0],
    "inequality, broadcast": lambda x: x[:2] <= x[3, :1] - 1,
    "inequality, constant first": lambda x: np.ones((1, 4)) <= x,
    "Zero": lambda x: cp.Zero(x[0] - 1),
    "NonNeg": lambda x: cp.NonNeg(x - 0.2),
    "NonNeg, concave": lambda x: cp.NonNeg(1 - cp.exp(x[0])),
    "NonPos": lambda x: cp.NonPos(x[1]),
    "SOC": lambda x: cp.SOC(x[0, 0], x[1]),
    "SOC, of a scalar": lambda x: cp.SOC(x[0, 0], x[1, 1] + 3),
    "SOC, by columns": lambda x: cp.SOC(x[0], x[1:]),
    "SOC, by rows": lambda x: cp.SOC(x[:, 0], x[:, 1:3], axis=1),
    "PSD": lambda x: x[:3, :3] >> np.eye(3),
    "PSD, a stack": lambda x: cp.PSD(cp.reshape(x, (4, 2, 2), "C")),
    "ExpCone": lambda x: cp.ExpCone(x[:2, :2], x[2:, :2], x[:2, 2:]),
    "ExpCone, of scalars": lambda x: cp.ExpCone(x[0, 0] + 1, 1, x[1, 1]),
    "PowCone3D": lambda x: cp.PowCone3D(x[:2, :2], x[2:, :2], x[:2, 2:], ALPHA[:2]),
    "PowCone3D, of scalars": lambda x: cp.PowCone3D(x[0, 0], x[1, 1], x[2, 2] + 2, 0.3),
    "PowCone3DApprox": lambda x: PowCone3DApprox(x[0], x[1], x[2], 0.25),
    "PowConeND": lambda x: cp.PowConeND(x[:3, :2], x[3, :2] + 2, ALPHA),
    "PowConeND, by rows": lambda x: cp.PowConeND(x[:2, :3], x[3, :2] + 2, ALPHA.T, axis=1),
    "PowConeND, one cone": lambda x: cp.PowConeND(x[0, :3], x[3, 3] + 2, ALPHA[:, 0]),
    "RelEntrConeQuad": lambda x: cp.RelEntrConeQuad(x[0] + 2, x[1] + 2, x[2], 2, 1),
    "OpRelEntrConeQuad": lambda x: cp.OpRelEntrConeQuad(
        symmetric(x[:2, :2]), symmetric(x[2:, 2:]), symmetric(x[:2, 2:] - 1), 1, 1
    ),
}


def nearest(constrain):
    x = cp.Variable((4, 4))
    target = np.random.default_rng(2).normal(size=(4, 4))
    return cp.Problem(cp.Maximize(-cp.sum_squares(x - target)), constrain(x))


def operator_entropy_by_hand(x):
    first, rest = OpRelEntrConeQuad_canon(CONSTRAINTS["OpRelEntrConeQuad"](x), None)
    return [first, *rest]


WITHOUT_CLARABEL = {
    "PowCone3DApprox": lambda x: [cp.PowCone3D(x[0], x[1], x[2], 0.25)],
    "OpRelEntrConeQuad": operator_entropy_by_hand,
}
"""CVXPY cannot hand these to Clarabel, or read their duals back. It can their equivalents."""


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraint(name):
    problem = nearest(lambda x: [CONSTRAINTS[name](x)])
    if name in WITHOUT_CLARABEL:
        expected = clarabel(nearest(WITHOUT_CLARABEL[name]))[1]
        assert problem.solve(method="pmapd", eps=1e-7) == pytest.approx(expected, rel=1e-5)
    else:
        assert_like_clarabel(problem)


def test_the_dual_of_a_stack_with_two_axes_meets_stationarity():
    x = cp.Variable((2, 3, 2, 2))
    target = np.random.default_rng(3).normal(size=x.shape)
    cone = cp.PSD(x)
    cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cone]).solve(method="pmapd", eps=1e-8)
    np.testing.assert_allclose(cone.dual_value, 2 * (x.value - target), atol=1e-4)


def test_no_class_of_constraint_is_missed():
    def below(kind):
        return {kind}.union(*map(below, kind.__subclasses__()))

    tried = {type(constrain(cp.Variable((4, 4)))) for constrain in CONSTRAINTS.values()}
    missed = {kind.__name__ for kind in below(cp.Constraint) - tried}
    assert missed == {"Constraint", "Cone", "FiniteSet", "SvecPSD"}  # abstract, integer, internal


def test_two_bounds_on_one_entry_and_infinite_ones():
    x, y = cp.Variable(3), cp.Variable(3)
    cap = np.array([np.inf, 0.5, np.inf])
    constraints = [x <= cap, x <= np.array([1, 2, np.inf]), x >= -np.inf, x + y - cap <= y]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3) + cp.sum_squares(y)), constraints)
    problem.solve(method="pmapd", eps=1e-8)
    np.testing.assert_allclose(x.value, [1, 0.5, 3], atol=1e-4)
    duals = [constraint.dual_value for constraint in constraints]
    np.testing.assert_allclose(duals[0] + duals[3], [0, 5, 0], atol=1e-3)
    np.testing.assert_allclose(duals[1:3], [[4, 0, 0], [0, 0, 0]], atol=1e-3)


def test_an_atom_below_an_infinite_bound():
    x = cp.Variable(2)
    cap = np.array([np.inf, 1.0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [cp.exp(x) <= cap, cp.abs(x) <= cap])
    assert problem.solve(method="pmapd") == pytest.approx(4, rel=1e-4)


def test_a_constraint_listed_twice_gets_the_whole_dual():
    x = cp.Variable()
    bound = x >= 1
    cp.Problem(cp.Minimize(3 * x), [bound, bound]).solve(method="pmapd")
    assert bound.dual_value == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("truth", [True, False])
def test_a_truth_value_as_a_constraint(truth):
    x = cp.Variable()
    assert_like_clarabel(cp.Problem(cp.Minimize(cp.square(x - 1)), [truth]))


@pytest.mark.parametrize(
    ("constraints", "value"),
    [
        ([], 3),
        ([cp.Constant(1) <= 2, cp.Constant(np.eye(2)) >> 0], 3),
        ([cp.Constant(1) == 2], -np.inf),
        ([cp.SOC(cp.Constant(1), cp.Constant(np.ones(2)))], -np.inf),
    ],
)
def test_no_variables(constraints, value):
    problem = cp.Problem(cp.Maximize(cp.sqrt(cp.Parameter(value=9.0, nonneg=True))), constraints)
    assert problem.solve(method="pmapd") == value


def test_an_empty_variable():
    x, empty = cp.Variable(2), cp.Variable(0, nonneg=True)
    cost = cp.sum_squares(cp.hstack([x, empty]) - 1) + cp.sum(empty) + cp.norm1(empty)
    constraints = [empty >= 1, np.ones((2, 0)) @ empty + x <= 0.5, x[:0] == 0]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    assert problem.solve(method="pmapd") == pytest.approx(0.5, rel=1e-4)
    assert empty.value.shape == constraints[0].dual_value.shape == (0,)


def test_certificate_of_infeasibility():
    x = cp.Variable(3)
    matrix = np.array([[3.0, 2, 1], [2, 1, 3]])
    constraints = [matrix @ x <= 1, cp.sum(x) == 2, cp.SOC(x[0], x[1:])]
    problem = cp.Problem(cp.Maximize(x[0]), constraints)
    assert problem.solve(method="pmapd") == -np.inf
    assert problem.status == cp.INFEASIBLE and x.value is None
    rows, total, (t, rest) = (constraint.dual_value for constraint in constraints)
    margin = -rows.sum() - 2 * total
    assert margin > 0 and (rows >= 0).all() and np.linalg.norm(rest) <= t[0] + 1e-6 * margin
    np.testing.assert_allclose(matrix.T @ rows + total, np.r_[t, rest.ravel()], atol=1e-3 * margin)


def test_an_unbounded_problem_leaves_no_stale_values():
    x, slope = cp.Variable(), cp.Parameter(value=-1.0)
    bound = x >= 1
    problem = cp.Problem(cp.Maximize(slope * x), [bound])
    problem.solve(method="pmapd")
    slope.value = 1.0
    assert problem.solve(method="pmapd") == np.inf
    assert problem.status == cp.UNBOUNDED and x.value is None and bound.dual_value is None


@pytest.fixture
def no_other_solver(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("another solver was called")

    return lambda: monkeypatch.setattr(cp.Problem, "_solve", refuse)


def test_indicator():
    x = cp.Variable(3)
    inside = cp.transforms.indicator([cp.norm(x) <= 1, x[0] == 0.1])
    assert_like_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(x - 2) + inside)))


def test_partial_optimize_and_suppfunc_call_no_other_solver(no_other_solver):
    x, y, z = cp.Variable(2), cp.Variable(2), cp.Variable(2)
    inner = cp.Problem(cp.Minimize(cp.norm1(y) + cp.sum_squares(x - y)), [y >= -0.1])
    envelope = partial_optimize(inner, opt_vars=[y])
    cost = envelope + cp.suppfunc(z, [cp.norm(z) <= 0.5])(x) + cp.sum_squares(x - np.array([3, -2]))
    problem = cp.Problem(cp.Minimize(cost), [envelope <= 1.5])
    joint = inner.objective.expr
    rest = cp.norm(x) / 2 + cp.sum_squares(x - np.array([3, -2]))
    value = clarabel(cp.Problem(cp.Minimize(joint + rest), [joint <= 1.5, y >= -0.1]))[1]
    expected = x.value.copy()
    no_other_solver()
    assert problem.solve(method="pmapd", eps=1e-7) == pytest.approx(value, rel=1e-5)
    np.testing.assert_allclose(x.value, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("function", "same"),
    [
        (lambda x: cp.sum_squares(x - 1), lambda x, s: cp.quad_over_lin(x - s, s)),
        (lambda x: -cp.sum(cp.entr(x)) + 2, lambda x, s: cp.sum(cp.rel_entr(x, s)) + 2 * s),
        (lambda x: cp.pnorm(x + 1, 3), lambda x, s: cp.pnorm(x + s, 3)),
        (lambda x: cp.sum(cp.log(x)), lambda x, s: -cp.sum(cp.rel_entr(s, x))),
    ],
)
def test_perspective(function, same):
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    atom, rest = cp.perspective(function(x), s), cp.sum_squares(x - np.array([1, 3])) + (s - 2) ** 2
    sign = 1 if atom.is_convex() else -1
    expected = cp.Problem(cp.Minimize(sign * same(x, s) + rest)).solve(solver=cp.CLARABEL)
    problem = cp.Problem(cp.Minimize(sign * atom + rest))
    assert problem.solve(method="pmapd", eps=1e-7) == pytest.approx(expected, rel=1e-5)


def test_magnitude_is_the_constant_side():
    x = cp.Variable(2)
    constraints = [x <= np.array([-5, np.inf]), x[0] + 7 == x[1], cp.sum(x) >= 3]
    ranges = Reading(cp.Problem(cp.Minimize(0), constraints)).model.ranges
    assert [each.magnitude for each in ranges] == [5, 0, 3]
