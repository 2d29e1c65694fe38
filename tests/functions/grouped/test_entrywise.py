"""Steps whose length differs from entry to entry, and the geometry that chooses the lengths."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from pmapd_model.functions import registry as r
from pmapd_model.functions.kinds import Cost
from tests.functions.grouped_cases import each_instance, stepper

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def crossing(total, kinks, goal):
    """Where a falling function, linear between the kinks, first comes down to the goal."""
    kinks = sorted(kinks)
    right = next(i for i, kink in enumerate(kinks) if total(kink) <= goal)
    if right == 0:
        return kinks[0]
    a, b = kinks[right - 1], kinks[right]
    return a + (b - a) * (total(a) - goal) / (total(a) - total(b))


def lowered(v, tau, weight, k=1):
    def point(level):
        return np.minimum(v, np.maximum(level, v - tau * weight))

    kinks = [*v, *(v - tau * weight)]
    return point(crossing(lambda level: ((v - point(level)) / tau).sum(), kinks, k * weight))


def shared(v, tau, total):
    def point(level):
        return np.maximum(v - tau * level, 0)

    kinks = [*(v / tau), min((v - total) / tau)]
    return point(crossing(lambda level: point(level).sum(), kinks, total))


# From the function, a group's number, and its v and tau as fractions, to the exact step.
EXACT = {
    r.Max: lambda f, g, v, tau: lowered(v, tau, Fraction(f.weight[g])),
    r.SumLargest: lambda f, g, v, tau: lowered(v, tau, Fraction(f.weight[g]), Fraction(f.k)),
    r.NormInf: lambda f, g, v, tau: (
        np.sign(v) * np.maximum(lowered(abs(v), tau, Fraction(f.weight[g])), 0)
    ),
    r.SimplexSet: lambda f, g, v, tau: shared(v, tau, 1),
    r.Ball1: lambda f, g, v, tau: (
        np.sign(v) * np.minimum(shared(abs(v), tau, Fraction(f.radius[g])), abs(v))
    ),
}


@each_instance((Cost, r.Ball1, r.SimplexSet), entrywise=True)
@pytest.mark.parametrize("decades", [0, 2, 8])
def test_unequal_steps_are_exact(function, decades, rng):
    step, shape = stepper(function), (function.count, function.width)
    fractions = np.vectorize(Fraction, otypes=[object])
    for trial in range(24):
        tau = 10 ** rng.uniform(-decades, decades, shape)
        v = rng.standard_normal(shape)
        # With ties, and as the iteration meets it: a point plus a step times a slope.
        v = [v, v.round(), v + tau * rng.standard_normal(shape)][trial % 3]
        x = step(v, tau).reshape(shape)
        if isinstance(function, r.LogSumExp):
            pull = tau * function.weight[:, None] * special.softmax(x, axis=1)
            assert (abs(v - x - pull) <= 1e-12 * (1 + pull) * (1 + abs(v).max())).all()
            continue
        for g in range(function.count):
            exact = EXACT[type(function)](function, g, fractions(v[g]), fractions(tau[g]))
            exact = exact.astype(float)
            noise = 1e-13 * (abs(v[g]) + abs(exact)).max()
            assert_allclose(x[g], exact, rtol=0, atol=noise)
            if function.is_indicator:
                assert abs(x[g]).sum() == pytest.approx(abs(exact).sum(), rel=1e-13)


@each_instance(entrywise=True)
@pytest.mark.parametrize("alone", [False, True])
def test_geometry_follows_a_change_of_units(function, alone, rng):
    function = function.taken(np.array([0])) if alone else function
    v, shift = rng.standard_normal((2, function.size))
    x = stepper(function)(v)
    plain = function.geometry(x, v - x)
    assert all((part >= 0).all() and part.shape == x.shape for part in plain)
    moved = function.composed(np.full(x.size, -4.0), shift).geometry((shift - x) / 4, 4 * (x - v))
    for found, part, factor in zip(moved, plain, (1 / 4, 4, 16), strict=True):
        assert_allclose(found, factor * part, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "x", "slope", "room", "depth"),
    [
        (r.Max(1, 3), [2, 2, -1], [0.3, 0.7, 0], [0, 0, 3], [0.03, 0.03, 0]),
        (r.Max(1, 3), [4, 2, -1], [1, 0, 0], [1, 1, 4], [0, 0, 0]),
        (r.NormInf(1, 3), [2, -2, 1], [0.3, -0.7, 0], [0, 0, 1], [0.03, 0.03, 0]),
        (r.NormInf(1, 2), [0, 0], [0, 0], [0, 0], [0.5, 0.5]),
        (r.SumLargest(1, 4, 2), [5, 2, 2, 1], [1, 0.4, 0.6, 0], [3, 0, 0, 1], [0, 0.04, 0.04, 0]),
        (r.SimplexSet(1, 3), [0.5, 0.5, 0], [2, 2, -1], [0.5, 0.5, 0], [0, 0, 3]),
        (r.Ball1(2, 3), [1, -1, 0], [2, -2, 0.5], [1, 1, 0], [0, 0, 1.5]),
    ],
)
def test_geometry_tells_tied_entries_from_free_ones(function, x, slope, room, depth):
    found = function.geometry(np.array(x, dtype=float), np.array(slope, dtype=float))
    assert_allclose(found[:2], [room, depth])


@pytest.mark.parametrize(
    "atom",
    [cp.max, cp.norm_inf, lambda z: cp.sum_largest(z, 15), lambda z: cp.log_sum_exp(100 * z)],
    ids=["max", "norm_inf", "sum_largest", "log_sum_exp"],
)
def test_a_wide_atom_takes_about_as_many_iterations_as_a_linear_program(atom, rng):
    residual = rng.standard_normal((400, 30)) @ cp.Variable(30) - rng.standard_normal(400)
    problem = cp.Problem(cp.Minimize(atom(residual)))
    best = problem.solve(cp.CLARABEL)
    assert problem.solve(method="pmapd", max_iters=600) == pytest.approx(best, rel=1e-4)
    assert problem.status == "optimal"


@pytest.mark.parametrize("kind", ["power", "exponential"])
def test_lifted_cones_converge_quickly(kind, rng):
    x = cp.Variable(30)
    if kind == "power":
        residual = rng.standard_normal((150, 30)) @ x - 100 * rng.standard_normal(150)
        problem = cp.Problem(cp.Minimize(cp.pnorm(residual, 1.5)))
    else:
        limits = rng.random((20, 30)) @ cp.exp(x) <= 10 ** rng.uniform(0, 3, 20)
        problem = cp.Problem(cp.Maximize(rng.random(30) @ x), [limits])
    best = problem.solve(cp.CLARABEL)
    assert problem.solve(method="pmapd", max_iters=1000) == pytest.approx(best, rel=1e-4)
    assert problem.status == "optimal"
