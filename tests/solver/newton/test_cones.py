"""Each cone's barrier, scaling and step to the boundary, against differences and bisection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmapd_model.functions.spectral.svec import svec_matrix
from pmapd_model.solver.newton.cones import exponential, power
from pmapd_model.solver.newton.cones.asymmetric import Asymmetric
from pmapd_model.solver.newton.cones.base import Barrier, Pair
from pmapd_model.solver.newton.cones.schur import Schur
from pmapd_model.solver.newton.cones.second_order import SecondOrder
from pmapd_model.solver.newton.cones.semidefinite import Semidefinite
from pmapd_model.solver.newton.matrix import Entries

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Cone(NamedTuple):
    """Two cones of a family, with the definitions for one: both are not finite outside."""

    barrier: Barrier
    primal: Callable
    dual: Callable


def unpacked(x, order):
    return (svec_matrix(order).T @ x).reshape(order, order)


def second_order(width):
    def barrier(x):
        length = np.linalg.norm(x[1:])
        return -(np.log(x[0] - length) + np.log(x[0] + length)) / 2

    return Cone(SecondOrder(0, np.full(2, width)), barrier, barrier)


def semidefinite(order):
    def barrier(x):
        return -np.log(np.linalg.eigvalsh(unpacked(x, order))).sum()

    width = order * (order + 1) // 2
    own = Entries(np.arange(2 * width), np.arange(2 * width), np.ones(2 * width))
    return Cone(Semidefinite(0, width, np.zeros(2), own), barrier, barrier)


def exponential_cone():
    def primal(s):
        return np.log(np.log(s[2]) - np.log(s[1]) - s[0] / s[1])

    def dual(z):
        u, v, w = z
        return -np.log(v - u - u * np.log(-w / u)) - np.log(-u) - np.log(w)

    return Cone(Asymmetric(0, exponential, np.zeros(2)), primal, dual)


def power_cone(a):
    def primal(s):
        return np.log(s[0] ** a * s[1] ** (1 - a) - abs(s[2]))

    def dual(z):
        u, v, w = z
        mean = (u / a) ** a * (v / (1 - a)) ** (1 - a)
        return -np.log(mean**2 - w**2) - (1 - a) * np.log(u) - a * np.log(v)

    return Cone(Asymmetric(0, power, np.full(2, a)), primal, dual)


ASYMMETRIC = {"exponential": (exponential, 0.0)} | {
    f"power {a}": (power, a) for a in (0.1, 0.5, 0.8)
}
CONES = {
    "narrow second-order": second_order(3),
    "wide second-order": second_order(9),
    "semidefinite": semidefinite(3),
    "exponential": exponential_cone(),
    **{name: power_cone(a) for name, (module, a) in ASYMMETRIC.items() if module is power},
}


@pytest.fixture(params=CONES)
def cone(request):
    return CONES[request.param]


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def derivative(f, x, step=1e-6):
    return np.array([np.subtract(f(x + e), f(x - e)) for e in step * np.eye(x.size)]) / (2 * step)


def reach(definition, x, change, most):
    """By bisection."""
    low, high = 0.0, most
    for _ in range(45):
        middle = (low + high) / 2
        is_inside = np.isfinite([*map(definition, (x + middle * change).reshape(2, -1))]).all()
        low, high = (middle, high) if is_inside else (low, middle)
    return low


def interior(cone, rng):
    """A pair well off the central path."""
    centre, sides = cone.barrier.centre(), []
    for definition in cone.primal, cone.dual:
        move = rng.standard_normal(centre.size)
        sides.append(
            rng.uniform(0.5, 3) * (centre + 0.8 * reach(definition, centre, move, 2) * move)
        )
    return Pair(*sides)


def scaling(barrier, point):
    """H, with the nodes that the cones add eliminated."""
    size = barrier.size
    rows, columns, signs = barrier.stencil(size)
    values, K = np.empty(rows.size), np.zeros((size + signs.size,) * 2)
    assert barrier.scale(point, values)
    K[rows, columns] = K[columns, rows] = values
    assert (np.sign(K.diagonal()[size:]) == signs).all()
    return K[:size, size:] @ np.linalg.solve(K[size:, size:], K[size:, :size]) - K[:size, :size]


def dual_shadow(cone, z):
    return -np.concatenate([derivative(cone.dual, each) for each in z.reshape(2, -1)])


def test_centre_is_its_own_shadow(cone):
    centre = cone.barrier.centre()
    assert_allclose(dual_shadow(cone, centre), centre, atol=1e-5)
    assert centre @ centre == pytest.approx(cone.barrier.degree)
    assert_allclose(scaling(cone.barrier, Pair(centre, centre)) @ centre, centre, atol=1e-5)


def test_scaling_is_definite_and_maps_the_dual_to_the_slack(cone, rng):
    point = interior(cone, rng)
    H = scaling(cone.barrier, point)
    assert_allclose(H @ point.z, point.s, atol=1e-9)
    assert np.linalg.eigvalsh(H).min() > 0


def test_target_without_a_change_leads_to_the_path(cone, rng):
    point = interior(cone, rng)
    scaling(cone.barrier, point)
    zero, target = np.zeros((2, point.s.size))
    cone.barrier.aim(point, 0.3, Pair(zero, zero), target)
    assert_allclose(target, 0.3 * dual_shadow(cone, point.z) - point.s, atol=1e-6)


@pytest.mark.parametrize("most", [1e-3, 50.0])
def test_step_to_the_boundary_matches_bisection(cone, rng, most):
    point = interior(cone, rng)
    change = Pair(*rng.standard_normal((2, point.s.size)))
    scaling(cone.barrier, point)
    expected = min(map(reach, (cone.primal, cone.dual), point, change, (most, most)))
    found = cone.barrier.longest(point, change, most)
    assert found == pytest.approx(
        expected, rel=1e-3 if isinstance(cone.barrier, Asymmetric) else 1e-9
    )
    assert found <= expected * (1 + 1e-9)


@pytest.mark.parametrize("name", ASYMMETRIC)
def test_derivatives_match_differences(name, rng):
    (module, alpha), z = ASYMMETRIC[name], interior(CONES[name], rng).z[:3]
    a, b = map(tuple, rng.standard_normal((2, 3)))
    assert_allclose(module.gradient(tuple(z), alpha), derivative(CONES[name].dual, z), atol=1e-6)
    hessian = derivative(lambda at: module.gradient(tuple(at), alpha), z)
    product = module.hessian_times(tuple(z), alpha, a)
    assert_allclose(product, hessian @ a, rtol=1e-6, atol=1e-6)
    assert_allclose(module.hessian_solve(tuple(z), alpha, product), a, atol=1e-9)
    third = derivative(lambda at: module.hessian_times(tuple(at), alpha, a), z)
    assert_allclose(module.third(tuple(z), alpha, a, b), third @ b, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ASYMMETRIC)
def test_shadow_inverts_the_gradient_and_the_scaling_maps_it(name, rng):
    (module, alpha), cone = ASYMMETRIC[name], CONES[name]
    point = interior(cone, rng)
    shadow = np.ravel([module.shadow(tuple(s), alpha) for s in point.s.reshape(2, 3)])
    assert_allclose(dual_shadow(cone, shadow), point.s, atol=1e-6)
    assert_allclose(scaling(cone.barrier, point) @ shadow, dual_shadow(cone, point.z), atol=1e-6)


@pytest.mark.parametrize("method", ["fill", "fill_by_gram"])
@pytest.mark.parametrize(("order", "density"), [(2, 0.7), (6, 0.1), (14, 0.6)])
def test_schur_complement_matches_the_dense_formula(method, order, density):
    rng, nodes, width = np.random.default_rng(order), 7, order * (order + 1) // 2
    G = rng.standard_normal((2 * width, nodes)) * (rng.random((2 * width, nodes)) < density)
    roots = rng.standard_normal((2, order, order))
    expected, found = np.zeros((2, nodes, nodes))
    for block, W in zip(G.reshape(2, width, nodes), roots @ roots.mT, strict=True):
        A = np.array([unpacked(column, order) for column in block.T])
        expected += np.einsum("iab,jab->ij", A, W @ A @ W)
    schur = Schur(Entries(*G.nonzero(), G[G != 0]), 2, order)
    places = np.sort(schur.places(), axis=0)
    values = np.empty(places.shape[1])
    getattr(schur, method)((roots @ roots.mT if method == "fill" else roots).ravel(), values)
    np.add.at(found, tuple(places), values)
    assert_allclose(found, np.triu(expected), atol=1e-12 * expected.max())


@pytest.mark.parametrize("alpha", [None, 1e-3, 0.3, 0.99])
def test_shadow_is_right_at_every_distance_from_the_boundary(alpha):
    for room in 10.0 ** np.arange(-5, 2.5, 0.5):
        cone, s = (power, (1.0, 1.0, np.exp(-room))) if alpha else (exponential, (-room, 1.0, 1.0))
        found = cone.gradient(cone.shadow(s, alpha or 0.0), alpha or 0.0)
        assert np.negative(found) == pytest.approx(s, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("width", [2, 3, 6])
def test_the_builds_for_one_width_agree_with_the_general_ones(width, rng, monkeypatch):
    results, widths = [], np.full(301, width)
    noise = rng.uniform(-0.3, 0.3, (4, widths.sum()))
    for many in 300, 302:
        monkeypatch.setattr("pmapd_model.solver.newton.cones.second_order._MANY", many)
        barrier, target = SecondOrder(0, widths), np.empty(widths.sum())
        point, change = Pair(*(barrier.centre() + noise[:2])), Pair(*(5 * noise[2:]))
        values = np.empty(barrier.stencil(0).rows.size)
        assert barrier.scale(point, values) and not barrier.scale(change, values.copy())
        barrier.scale(point, values)
        barrier.aim(point, 0.5, change, target)
        results.append(np.r_[values, target, barrier.longest(point, change, 1.0)])
    assert_allclose(*results, rtol=1e-10, atol=1e-12)
