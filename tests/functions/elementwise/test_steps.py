"""Every function's step, under every distance and kind of bounds that it can meet."""

import numpy as np
import pytest

from pmapd_model.distances.domains import domain_of
from pmapd_model.distances.phi_divergence import PhiDivergence
from pmapd_model.functions.elementwise.linear import linear_step
from pmapd_model.functions.registry import Abs, NegEntr, NegLog, Power
from tests.functions.elementwise.reference import SEPARABLE, VARIANTS, Case

JEFFREYS = PhiDivergence(
    lambda t: (t - 1) * np.log(t),
    lambda t: np.log(t) + 1 - 1 / t,
    lambda t: 1 / t + 1 / t**2,
    name="jeffreys",
)
DISTANCES = SEPARABLE | {"jeffreys": JEFFREYS}
BOUNDS = [("own", True), ("own", False), ("half", False), ("box", False)]

each_function = pytest.mark.parametrize("label", [None, *VARIANTS])
each_distance = pytest.mark.parametrize("distance", DISTANCES.values(), ids=str)


def cases(label, distance, extreme):
    drawn = [Case.random(label, distance, kind, extreme, plain) for kind, plain in BOUNDS]
    fitting = [case for case in drawn if distance.fits(domain_of(case.lower, case.upper))]
    assert fitting
    return fitting


def stepped(case, floor=0.0, edges=None):
    build = linear_step if case.function is None else case.function.stepper
    step, x = build(case.distance, case.lower, case.upper, floor), case.centre.copy()
    for first, last in edges or [(0, x.size)]:
        step(first, last, case.v, case.tau, case.weight, x)
    return x


def single(function, distance, lower, upper, v, weight, centre, tau=1.0):
    data = (np.array([float(value)]) for value in (lower, upper, v, tau, weight, centre))
    return Case(function, distance, *data)


@each_function
@each_distance
def test_step_matches_bisection(label, distance):
    for case in cases(label, distance, extreme=False):
        np.testing.assert_allclose(stepped(case), case.bisected(), rtol=1e-11, atol=1e-12)


@each_function
@each_distance
def test_step_is_optimal_to_rounding_at_extreme_magnitudes(label, distance):
    for case in cases(label, distance, extreme=True):
        assert case.inexact(stepped(case)).size == 0


def test_the_optimality_test_notices_a_small_error():
    case = Case.random("Logistic", SEPARABLE["reverse_kl"], "box", extreme=False)
    assert case.inexact(stepped(case) * (1 + 1e-9)).size > 0.9 * case.v.size


@each_function
@each_distance
def test_ranges_give_the_same_bits_and_touch_nothing_else(label, distance):
    case = cases(label, distance, extreme=False)[-1]
    inputs = [case.v.copy(), case.tau.copy(), case.weight.copy()]
    whole, parts = stepped(case), stepped(case, edges=[(201, 500), (7, 7), (3, 201)])
    np.testing.assert_array_equal(parts[3:], whole[3:])
    np.testing.assert_array_equal(parts[:3], case.centre[:3])
    np.testing.assert_array_equal([case.v, case.tau, case.weight], inputs)


@each_function
@each_distance
def test_a_centre_under_the_floor_counts_as_on_it(label, distance):
    case = cases(label, distance, extreme=False)[-1]
    room = np.minimum(0.3 * case.weight, (case.upper - case.lower) / 2)
    floored = stepped(case, floor=0.3)
    case.centre = np.clip(case.centre, case.lower + room, case.upper - room)
    np.testing.assert_allclose(floored, stepped(case), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("distance", [d for d in DISTANCES.values() if d.interior], ids=str)
def test_an_entry_on_its_bound_returns(distance):
    case = single(None, distance, 0, np.inf, v=1, weight=1e-4, centre=0)
    assert stepped(case, floor=1e-12)[0] > 0.9


@each_distance
@pytest.mark.parametrize("bound", [1e10, 1e30, 1e300])
def test_a_huge_inactive_bound_costs_no_digits(distance, bound):
    upper = bound if distance.fits(domain_of(np.zeros(1), np.ones(1))) else np.inf
    case = single(None, distance, -bound, upper, v=3e-8, weight=1e-20, centre=1e-8)
    assert stepped(case)[0] == pytest.approx(3e-8, rel=1e-14, abs=0)


@each_distance
def test_a_kink_is_hit_exactly(distance):
    function = Abs(np.ones(1), scale=-0.3, shift=0.1)
    case = single(function, distance, 0, np.inf, v=0.4, weight=0.1, centre=0.5)
    assert stepped(case)[0] == function.kinks()[0]


@pytest.mark.parametrize("name", ["euclidean", "reverse_kl"])
@pytest.mark.parametrize("build", [NegLog, NegEntr, lambda w, **rest: Power(w, -1, **rest)])
def test_a_barrier_keeps_the_step_strictly_inside(build, name):
    rng = np.random.default_rng(0)
    scale, shift = rng.normal(size=(2, 200))
    function = build(rng.choice([0.0, 1e-30], 200), scale=scale, shift=shift * (shift > -1))
    v, ones = -1e8 * scale, np.ones(200)
    case = Case(function, SEPARABLE[name], *function.bounds(), v, ones, 0 * ones, function.origin)
    x = stepped(case)
    assert (function.scale * x + function.shift > 0).all()
    assert np.isfinite(function.value(x))


@pytest.mark.parametrize(("label", "name"), [("Abs", "euclidean"), ("NegEntr", "kl")])
def test_long_blocks_of_equal_data_step_alike(label, name):
    case = Case.random(None, SEPARABLE[name], "own", extreme=False, size=5000)
    case.function = VARIANTS[label][0](np.full(5000, 0.7))
    case.lower, case.upper = case.function.bounds()
    case.centre = abs(case.centre)
    assert case.inexact(stepped(case)).size == 0
