import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.compiler.build import compile_model
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.solver.settings import Settings
from tests.compiler.harness import compiled_of, model_of


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_point_a_hair_off_a_domain_is_moved_into_it_within_the_bounds(seed, unit):
    rng = np.random.default_rng(seed)
    A, point = rng.normal(size=(60, 80)), unit * np.maximum(rng.normal(size=80), 0)
    c = unit * np.where(rng.random(60) < 0.3, -1e-6 * rng.random(60), 1.0) - A @ point
    x = pm.Variable(80, pm.Orthant())
    repaired = Repair(compiled_of(-pm.sum(pm.sqrt(A @ x + c)))).point(point)
    assert (A @ repaired + c).min() > 0 and (A[:, ::-1] @ repaired[::-1] + c).min() > 0
    assert repaired.min() >= 0 and np.abs(repaired - point).max() < 1e-5 * unit


def test_a_point_inside_is_left_alone():
    x, point = pm.Variable(2), np.array([0.3, 0.1])
    repair = Repair(compiled_of(-pm.log(x[0] - x[1])))
    assert repair.point(point).tolist() == point.tolist()
    assert repair.audit(point).objective == pytest.approx(-np.log(0.2))


def test_pairs_of_a_relative_entropy_and_guards_are_repaired():
    x = pm.Variable(3)
    model = model_of(pm.rel_entr(x[0] - x[1], x[1] + x[2]))
    model.guards.append(x[0] + x[2])
    a, b, c = Repair(compile_model(model, Settings())).point(np.array([1, 1 + 1e-9, -1 - 2e-9]))
    assert min(a - b, b + c, a + c) > 0


def test_fixed_entries_yield_by_a_rounding_error_if_nothing_else_can():
    x = pm.Variable(3)
    compiled = compiled_of(-pm.sqrt(0.3 - x[0] - x[1]) + x[2], [x[0] == 0.1, x[1] == 0.2])
    a, b, _ = Repair(compiled).point(np.zeros(1))
    assert min(0.3 - a - b, 0.3 - (a + b)) >= 0 and (a, b) == pytest.approx((0.1, 0.2), rel=1e-12)


def test_the_audit_counts_what_the_move_does_to_the_constraints():
    x = pm.Variable(2)
    repair = Repair(compiled_of(-pm.sqrt(x[0] - x[1]), [1000 * (x[0] - x[1]) + x[1] == 1]))
    difference = -1e-5
    point = np.array([difference, 0.0]) + 1 - 1000 * difference
    assert repair.audit(point).violation == pytest.approx(1e-2, rel=0.05)
