"""An optimal answer is right in the user's own problem, and has a finite value there."""

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.cvxpy_bridge.reading import Reading
from pmapd_model.model.program import Solution

TARGET = np.array([3.0, -1.0, 2.0])


@pytest.mark.parametrize("radius", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("size", [cp.sum_squares, lambda x: cp.sum(cp.power(x, 4))])
def test_a_constraint_holds_in_its_own_units(size, radius):
    x = cp.Variable(3)
    limit = size(radius * TARGET).value / 10
    problem = cp.Problem(cp.Minimize(cp.norm(x - radius * TARGET)), [size(x) <= limit])
    problem.solve(method="pmapd", max_iters=100_000)
    assert problem.status == cp.OPTIMAL
    assert size(x).value <= limit * (1 + 1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("constrain", "best"),
    [
        (lambda x, unit: cp.sum(cp.log(x)) >= 2 * np.log(unit), 4),
        (lambda x, unit: cp.sum(cp.sqrt(x)) >= np.sqrt(unit), 0.8),
        (lambda x, unit: cp.sum(cp.inv_pos(x)) <= 1 / unit, 9),
        (lambda x, unit: cp.square(x[0]) + cp.square(x[1]) <= 17 * unit**2, -17),
    ],
)
def test_a_lifted_constraint_in_any_units(constrain, best, unit):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] + 4 * x[1]), [constrain(x, unit)])
    problem.solve(method="pmapd", max_iters=100_000)
    assert problem.status == cp.OPTIMAL
    assert problem.value / unit == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "constrain",
    [
        lambda x: cp.sum(cp.log(x)) >= -150,
        lambda x: cp.sum(cp.exp(x)) <= 1e20,
        lambda x: cp.sum(cp.inv_pos(x)) <= 1e12,
        lambda x: cp.sum(cp.power(x, 3)) <= 1e20,
        lambda x: cp.sum(cp.sqrt(x)) >= 1e-10,
    ],
)
def test_a_remote_bound_on_a_lifted_atom_changes_nothing(constrain):
    x = cp.Variable(3)
    cost = cp.norm1(x - np.abs(TARGET)) + cp.sum_squares(x - 1) / 10
    problem = cp.Problem(cp.Minimize(cost), [constrain(x), cp.sum(x) == 5])
    problem.solve(method="pmapd", max_iters=100_000)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(1.2, rel=1e-4)


def test_the_audit_measures_the_users_problem_and_leaves_no_trace():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.geo_mean(x)), [cp.sum(cp.exp(x)) <= 10])
    model = Reading(problem).model
    values = [np.zeros(variable.size) for variable in model.variables]
    values[0] = np.array([1.0, 4.0])
    objective, violation = model.audit(values)
    assert objective == pytest.approx(-2)
    assert violation == pytest.approx(1 - 10 / np.exp(values[0]).sum())
    assert x.value is None


def test_a_model_that_is_the_users_problem_needs_no_audit():
    x = cp.Variable(2)
    constraints = [cp.abs(x[0] - x[1]) <= 1, x >= 0]
    assert Reading(cp.Problem(cp.Minimize(cp.norm1(x)), constraints)).model.audit is None


@pytest.mark.parametrize("shift", [0.0, 0.1])
def test_both_sides_of_a_constraint_may_vanish(shift):
    x, t = cp.Variable(3), cp.Variable()
    cost = 10 * t + cp.sum(cp.abs(x - shift)) + 0.1 * TARGET @ x
    problem = cp.Problem(cp.Minimize(cost), [cp.norm(x) <= t])
    assert problem.solve(method="pmapd") == pytest.approx(3 * shift, abs=1e-4)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize(
    "concave",
    [
        lambda x: cp.geo_mean(x + x[::-1] / 2),
        lambda x: cp.pnorm(x + x[::-1] / 2, 0.5),
        lambda x: cp.minimum(cp.sqrt(x[0] + x[1]), 5),
        lambda x: cp.min(cp.entr(x + x[::-1] / 2)),
        lambda x: cp.sqrt(cp.min(x)),
    ],
)
def test_the_point_is_in_the_domain_of_a_lifted_atom(concave):
    x, y = cp.Variable(2), cp.Variable(2)
    pushed = [x[0] + 2 * x[1] + y[0] <= 0, y[0] + y[1] == 1, y[1] - y[0] <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - 1)), [*pushed, concave(x) >= -1])
    problem.solve(method="pmapd")
    assert problem.status == cp.OPTIMAL
    assert np.isfinite(concave(x).value)


def test_the_value_is_finite_when_a_nested_argument_reaches_its_boundary():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(1e4 * x + cp.sqrt(1 - cp.abs(x))))
    assert problem.solve(method="pmapd") == pytest.approx(1e4, rel=1e-4)


def test_the_value_is_finite_when_a_matrix_argument_is_singular():
    x = cp.Variable((2, 2), symmetric=True)
    entropy = cp.Maximize(cp.von_neumann_entr(x) / 20 + 10 * x[0, 0])
    assert cp.Problem(entropy, [cp.trace(x) == 1]).solve(method="pmapd") == pytest.approx(10, 1e-4)
    fraction = cp.Minimize(cp.matrix_frac(np.array([1.0, 1.0]), x) + cp.trace(x))
    assert cp.Problem(fraction).solve(method="pmapd") == pytest.approx(8**0.5, rel=1e-4)


def test_the_value_is_the_objectives_own():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.pnorm(x - TARGET, 3) + cp.norm1(x) / 2), [cp.sum(x) == 1])
    assert problem.solve(method="pmapd") == pytest.approx(problem.objective.value, rel=1e-14)


@pytest.mark.parametrize(
    ("point", "value"),
    [([0.5, 1.0], -(0.5**0.5) + 0.25), ([2.0, 1.0], np.inf), ([0.5, 0.0], np.inf)],
)
def test_the_value_at_a_limit_is_the_objectives_own(point, value):
    x = cp.Variable(2)
    cost = cp.quad_over_lin(x[0], x[1]) - cp.sqrt(1 - cp.abs(x[0]))
    reading = Reading(cp.Problem(cp.Minimize(cost)))
    values = [np.array(point), *(np.zeros(each.size) for each in reading.model.variables[1:])]
    answer = reading.answer(cp.USER_LIMIT, Solution(values, None, None), estimate=7.0)
    assert answer.opt_val == pytest.approx(value)


def test_quotients_that_are_far_larger_than_their_denominators():
    rng = np.random.default_rng(0)
    matrix, load = rng.normal(size=(10, 30)), 1e4 * rng.normal(size=10)
    force, volume = cp.Variable(30), cp.Variable(30, nonneg=True)
    balance = matrix @ force == load
    least = cp.Problem(cp.Minimize(cp.norm1(force)), [balance]).solve(solver=cp.CLARABEL)
    energy = sum(cp.quad_over_lin(force[k], volume[k]) for k in range(30))
    problem = cp.Problem(cp.Minimize(energy), [balance, cp.sum(volume) <= 1])
    assert problem.solve(method="pmapd") == pytest.approx(least**2, rel=1e-4)
    assert problem.status == cp.OPTIMAL
