"""An interior point comes back on its active bounds and kinks, where that does no harm."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from tests.compiler import harness
from tests.compiler.harness import compiled_of, mapped_back, model_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(10, 40)), RNG.normal(size=10)


def value_of(cost, constraints=()):
    return harness.solve(model_of(cost, constraints), within=1e-4)[2].values[0]


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_a_vertex_has_as_many_entries_off_their_bounds_as_there_are_rows(unit):
    x, b = pm.Variable(40), unit * A.sum(axis=1) / 6
    w = value_of(np.cos(np.arange(40)) @ x / unit, [A @ x == b, x >= 0, x <= unit / 3])
    assert np.count_nonzero((w != 0) & (w != unit / 3)) == 10
    assert A @ w == pytest.approx(b, abs=1e-6 * unit)


@pytest.mark.parametrize("share", [0.3, 1.5])
def test_a_lasso_has_exact_zeros(share):
    x, weight = pm.Variable(40), share * abs(A.T @ B).max()
    w = value_of(pm.sum_squares(A @ x - B) / 2 + weight * pm.norm1(x))
    assert ((w != 0) == (abs(A.T @ (A @ w - B)) > weight * (1 - 1e-4))).all()


@pytest.mark.parametrize("seed", range(25))
def test_the_move_keeps_the_optimality_conditions(seed):
    model = harness.random_model(seed)
    harness.check_optimal(model, harness.solve(model, within=1e-4)[2])


def test_an_entry_stays_if_a_constraint_in_small_units_needs_it():
    x = pm.Variable(3, pm.Orthant())
    compiled = compiled_of(pm.sum(x), [1e9 * x[0] - x[1] == 0, x[1] + x[2] / 2 == 1])
    point = np.array([1e-9, 1.0, 1e-9])
    found = mapped_back(compiled, point, np.array([0.0, -1.0]), within=1e-4).values[0]
    assert found.tolist() == [1e-9, 1.0, 0.0]


def test_the_objective_follows_the_move():
    x = pm.Variable(2, pm.Orthant())
    compiled = compiled_of(3 * x[0] + pm.square(x[1] - 1) + 1)
    solution = mapped_back(compiled, np.array([1e-8, 1.0]), np.empty(0), within=1e-4)
    assert solution.values[0][0] == 0 and solution.adjustment == pytest.approx(-3e-8)


def test_an_entry_stays_if_an_atom_needs_it():
    x = pm.Variable(3, pm.Orthant())
    compiled = compiled_of(pm.sum(x) - 1e-9 * pm.log(x[0] + x[1]) + pm.square(x[2] - 2))
    point = np.array([5e-10, 5e-10, 1.5, 1e-9])
    assert mapped_back(compiled, point, np.zeros(1), within=1e-4).values[0][:2].sum() > 0


@pytest.mark.parametrize("ball", [False, True])
def test_a_few_bounds_beside_a_norm_hold_exactly(ball):
    x, target = cp.Variable(40), np.cos(np.arange(40.0) + 2)
    rows = [x[:3] >= 0, A @ x == B, *[cp.norm(x) <= 2] * ball]
    problem = cp.Problem(cp.Minimize((not ball) * 9 * cp.norm(x) - target @ x), rows)
    value = problem.solve(method="pmapd", variant="accelerated")
    assert problem.status == "optimal" and x.value[:3].min() >= 0
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-4)
