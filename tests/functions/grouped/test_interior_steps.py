"""Steps under the distances for the simplex and the semidefinite cone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmapd_model as pm
from pmapd_model.distances.domains import Orthant, PSDCone, Simplex
from pmapd_model.distances.registry import resolve
from pmapd_model.functions import registry as r
from pmapd_model.functions.spectral.svec import smat, svec
from tests.functions.grouped_cases import stepper

ENTROPY, LOG_DET = resolve("simplex_entropy"), resolve("log_det")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def definite(rng, order):
    factor = rng.standard_normal((order, 2 * order))
    return factor @ factor.T / order


def test_each_fits_only_its_domain():
    domains = Simplex(), PSDCone(), Orthant()
    assert [ENTROPY.fits(domain) for domain in domains] == [True, False, False]
    assert [LOG_DET.fits(domain) for domain in domains] == [False, True, False]


@pytest.mark.parametrize("weight", [1e-2, 1.0, 1e6])
def test_entropy_step_is_stationary_on_the_simplex(weight, rng):
    v, centre = rng.standard_normal((20, 6)) / 3, rng.dirichlet(np.ones(6), 20)
    x = stepper(r.SimplexSet(20, 6), ENTROPY)(v, 1, weight, centre).reshape(v.shape)
    assert_allclose(x.sum(axis=1), 1, rtol=1e-13)
    gradient = x - v + weight * np.log(x / centre)
    assert np.ptp(gradient, axis=1).max() <= 1e-12 * (1 + weight)


@pytest.mark.parametrize("weight", [0.0, 1e-100, 1e-14])
def test_a_vanishing_weight_leaves_the_projection(weight, rng):
    simplices, cone = r.SimplexSet(20, 6), r.SemidefiniteCone(1, 3)
    v, centre = rng.standard_normal(120), rng.dirichlet(np.ones(6), 20)
    found = stepper(simplices, ENTROPY)(v, 1, weight, centre)
    assert_allclose(found, simplices.project(v), atol=1e-10)
    found = stepper(cone, LOG_DET)(v[:6], 1, weight, svec(definite(rng, 3)))
    assert_allclose(found, cone.project(v[:6]), atol=1e-10)


@pytest.mark.parametrize("order", [3, 30])
@pytest.mark.parametrize("cost", [0.0, 2.0])
def test_log_det_step_is_stationary(order, cost, rng):
    function = r.NegLogDet(cost, order) if cost else r.SemidefiniteCone(1, order)
    v, centre = rng.standard_normal(function.size), definite(rng, order)
    x = smat(stepper(function, LOG_DET)(v, 0.5, 0.3, svec(centre)))
    gradient = x - smat(v) + 0.3 * np.linalg.inv(centre) - (0.3 + cost / 2) * np.linalg.inv(x)
    assert_allclose(gradient, 0, atol=1e-10)


@pytest.mark.parametrize(
    ("function", "distance", "corner", "target"),
    [
        (r.SimplexSet(1, 3), ENTROPY, [1.0, 0, 0], [0.2, 0.3, 0.5]),
        (r.SemidefiniteCone(1, 2), LOG_DET, [1.0, 0, 0], [1.0, 0.5, 1]),
    ],
)
def test_a_centre_on_the_boundary_can_leave_it(function, distance, corner, target):
    step, x = stepper(function, distance, floor=0.1), np.array(corner)
    for _ in range(60):
        x = step(target, 1, 0.1, x)
    assert_allclose(x, target, atol=1e-9)


def test_values_follow_the_definitions(rng):
    x, centre = definite(rng, 4), definite(rng, 4)
    ratio, none = np.linalg.solve(centre, x), np.empty(0)
    exact = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 4
    assert LOG_DET.value(svec(x), svec(centre), none, none) == pytest.approx(exact)
    assert LOG_DET.value(svec(-x), svec(centre), none, none) == np.inf
    p, q = rng.dirichlet(np.ones(5), 2)
    assert ENTROPY.value(p, q, none, none) == pytest.approx(p @ np.log(p / q))


@pytest.mark.parametrize("unit", [1e-3, 1.0])
def test_log_det_reaches_a_singular_solution_in_any_units(unit, rng):
    cost = definite(rng, 6) - np.eye(6)
    X = pm.Variable((6, 6), domain=PSDCone(), distance="log_det")
    problem = pm.Problem(pm.Minimize(pm.trace(cost @ X)), [pm.trace(X) == unit])
    result = problem.solve(max_iters=5000)
    assert result.status == "optimal"
    assert result.value == pytest.approx(unit * np.linalg.eigvalsh(cost)[0], rel=1e-4)
