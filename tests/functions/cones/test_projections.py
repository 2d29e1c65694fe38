"""Projections onto cones, by Moreau's decomposition, at every magnitude."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmapd_model.functions import registry as r
from pmapd_model.functions.kinds import Cone
from pmapd_model.functions.spectral.svec import smat
from tests.functions.grouped_cases import each_instance, stepper

# How far, relative to the point projected, a part may lie from its cone.
SLACK = 1e-12


def in_second_order(cone, x, dual):
    return np.linalg.norm(x[:, 1:], axis=1) <= x[:, 0] + SLACK


def in_semidefinite(cone, x, dual):
    return np.linalg.eigvalsh(smat(x))[:, 0] >= -SLACK


def in_exponential(cone, x, dual):
    a, b, c = (-x[:, 1], -x[:, 0], np.e * x[:, 2]) if dual else x.T
    a, c = a - SLACK, c + SLACK
    candidates = (np.maximum(b + nudge, 1e-300) for nudge in (-SLACK, 0, SLACK))
    inside = [y * np.exp(np.minimum(a / y, 700)) <= c for y in candidates]
    return (b >= -SLACK) & np.any(inside, axis=0)


def in_power(cone, x, dual):
    w = np.maximum(x[:, :-1] + SLACK, 0) / (cone.alpha if dual else 1)
    return (x[:, :-1] >= -SLACK).all(axis=1) & ((w**cone.alpha).prod(1) >= abs(x[:, -1]) - SLACK)


MEMBERSHIP = {
    r.SecondOrderCone: in_second_order,
    r.SemidefiniteCone: in_semidefinite,
    r.ExponentialCone: in_exponential,
    r.PowerCone: in_power,
}


def assert_moreau(cone, v, x):
    """x is in the cone, x - v in its dual, and the two are orthogonal."""
    unit = np.maximum(abs(v).max(axis=1, keepdims=True), 1e-300)
    v, x = v / unit, x.reshape(v.shape) / unit
    inside = MEMBERSHIP[type(cone)]
    right = inside(cone, x, False) & inside(cone, x - v, True)
    right &= abs((x * (x - v)).sum(axis=1)) <= SLACK
    assert right.all(), (v[~right][:3], x[~right][:3])


@each_instance(Cone)
@pytest.mark.parametrize("decades", [0, 1, 4, 16, 150])
def test_moreau_decomposition(function, decades):
    rng = np.random.default_rng(decades)
    cone = function.taken(rng.integers(function.count, size=3000))
    shape, step = (cone.count, cone.width), stepper(cone)
    v = rng.standard_normal(shape) * 10 ** rng.uniform(-decades, decades, shape)
    v *= 10 ** rng.uniform(decades - 150, 150 - decades, (cone.count, 1))
    x = step(v).reshape(shape)
    assert_moreau(cone, v, x)
    assert_moreau(cone, v, step(v, centre=x))
    assert_moreau(cone, v, step(v, centre=rng.permutation(x)))
    for boundary in (x, v - x):
        near = boundary * (1 + rng.standard_normal(shape) * 10 ** rng.uniform(-16, -4, shape))
        near *= abs(near).max(axis=1, keepdims=True) > 1e-200
        assert_moreau(cone, near, step(near))


@each_instance(Cone, entrywise=True)
@pytest.mark.parametrize("decades", [1, 4, 8])
@pytest.mark.parametrize("spread", [0, 3])
def test_unequal_steps_undo_a_push_along_the_normal(function, decades, spread):
    rng = np.random.default_rng(decades)
    cone = function.taken(rng.integers(function.count, size=5000))
    shape, step = (cone.count, cone.width), stepper(cone)
    v = rng.standard_normal(shape) * 10 ** rng.uniform(-spread, spread, shape)
    x = step(v).reshape(shape)
    tau = 10 ** rng.uniform(-decades, decades, shape)
    pushed = x + tau * (v - x)
    for centre in (None, x, rng.permutation(x)):
        error = (step(pushed, tau, centre=centre).reshape(shape) - x) / np.sqrt(tau)
        # What rounding leaves in x and in its normal, as the metric sees it.
        noise = abs(v).max(axis=1) * np.maximum(tau, 1 / tau).max(axis=1) ** 0.5
        assert (abs(error).max(axis=1) <= 1e-11 * noise).all()


@each_instance(Cone)
def test_points_on_faces_and_axes(function):
    v = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=function.width)))
    cone = function.taken(np.arange(len(v)) % function.count)
    assert_moreau(cone, v, cone.project(v.ravel()))


@pytest.mark.parametrize("alpha", [[1e-6, 1 - 1e-6], [1e-3, 0.999], [1.0], [0.02] * 50])
def test_power_cones_with_extreme_exponents(alpha):
    rng = np.random.default_rng(0)
    cone = r.PowerCone([alpha] * 2000)
    shape = cone.count, cone.width
    v = rng.standard_normal(shape) * 10 ** rng.uniform(-4, 4, shape)
    assert_moreau(cone, v, cone.project(v.ravel()))


def test_a_second_order_cone_of_width_one_is_a_half_line():
    assert_allclose(r.SecondOrderCone(2, 1).project(np.array([-2.0, 3.0])), [0, 3])
