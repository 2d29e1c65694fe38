"""Values, derivatives, domains and algebra of every elementwise function."""

import numpy as np
import pytest

from pmapd_model.functions.registry import (
    Abs,
    Huber,
    KLDiv,
    NegLog,
    Power,
    ReverseKLDiv,
)
from tests.functions.elementwise.reference import FORMULAS, VARIANTS, random_function

SIZE = 200


@pytest.fixture(params=VARIANTS)
def function(request):
    return random_function(request.param, np.random.default_rng(1), SIZE)


def interior_point(function):
    rng = np.random.default_rng(2)
    z = rng.uniform(0.1, 3, SIZE) * (1 if function.one_sided else rng.choice([-1, 1], SIZE))
    return (z - function.shift) / function.scale


def test_values_follow_the_formula(function):
    x = interior_point(function)
    h = FORMULAS[type(function).__name__][0]
    expected = function.weight * h(function.scale * x + function.shift, function)
    np.testing.assert_allclose(function.values(x), expected, rtol=1e-11, atol=1e-12)
    assert function.value(x) == pytest.approx(expected.sum())


def test_slopes_and_curvature_match_differences(function):
    x, step = interior_point(function), 1e-6 / abs(function.scale)
    rise = function.values(x + step) - function.values(x - step)
    for slope in function.slopes(x):
        np.testing.assert_allclose(slope, rise / (2 * step), rtol=1e-5, atol=1e-6)
    turn = function.slopes(x + step)[0] - function.slopes(x - step)[0]
    np.testing.assert_allclose(function.curvature(x), turn / (2 * step), rtol=1e-5, atol=1e-5)


def test_slopes_differ_just_at_a_kink_or_the_end_of_the_domain(function):
    left, right = function.slopes(function.origin)
    if function.one_sided:
        assert np.isinf(np.where(function.scale > 0, left, right)).all()
        assert (left <= right).all()
    elif function.kinks() is None:
        np.testing.assert_array_equal(left, right)
    else:
        np.testing.assert_array_equal(left, function.slopes(function.kinks() - 1)[1])
        np.testing.assert_array_equal(right, function.slopes(function.kinks() + 1)[0])
    assert not np.isnan(function.values(function.origin)).any()
    assert not np.isnan(function.curvature(function.origin)).any()


def test_bounds_are_rounded_into_the_domain(function):
    ends = np.where(function.scale > 0, *function.bounds())
    if function.one_sided:
        z = function.scale * ends + function.shift
        assert ((z >= 0) & (z <= 1e-15 * abs(function.shift))).all()
    else:
        assert np.isinf(ends).all()


def test_composition(function):
    scale, shift = np.random.default_rng(3).normal(size=(2, SIZE))
    x = interior_point(function)
    composed = function.composed(scale, shift)
    np.testing.assert_allclose(composed.values((x - shift) / scale), function.values(x), 1e-8)
    assert function.composed(0 * scale, shift) is None


def test_taking_and_joining(function):
    order, x = np.random.default_rng(4).permutation(SIZE), interior_point(function)
    parts = [function.taken(order[:50]), function.taken(order[50:])]
    assert parts[0].family == function.family
    joined = type(function).joined(parts)
    np.testing.assert_allclose(joined.values(x[order]), function.values(x)[order], 1e-14)


def test_variants_never_share_a_family():
    rng = np.random.default_rng(0)
    assert len({random_function(label, rng, 2).family for label in VARIANTS}) == len(VARIANTS)


def test_recession_is_the_slope_far_out(function):
    direction = np.random.default_rng(5).normal(size=SIZE)
    kept, limit = function.recession(direction)
    far = interior_point(function) + 1e40 * direction
    leaves = function.project(far) != far
    rates = function.values(far) / 1e40
    nearer = function.values(interior_point(function) + 1e30 * direction) / 1e30
    settled = ~leaves & np.isfinite(rates) & np.isclose(rates, nearer, atol=1e-6)
    np.testing.assert_array_equal(kept, np.where(settled, direction, 0))
    assert limit == pytest.approx(rates[settled].sum(), abs=1e-6)


def test_support_of_the_domain():
    function = NegLog(np.ones(3), scale=[1, 1, -2], shift=[-1, -1, 6])
    kept, support = function.support(np.array([-2.0, 5.0, 4.0]))
    assert (kept.tolist(), support) == ([-2, 0, 4], 10)


def test_zero_constants():
    lower, upper = KLDiv(np.ones(2), [0, 1], shift=-2).bounds()
    assert (lower.tolist(), upper.tolist()) == ([2, 2], [2, np.inf])
    assert KLDiv(np.ones(2), [0, 3]).value(np.zeros(2)) == 3
    assert ReverseKLDiv(np.ones(2), 0).values(np.array([0.0, 5.0])).tolist() == [0, 5]


def test_powers_take_cvxpys_names():
    assert [Power(np.ones(1), p).name for p in (0.5, -1, 3)] == ["sqrt", "inv_pos", "power"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Abs(np.array([-1.0])), "weight of abs must not be negative"),
        (lambda: Abs(np.ones(2), shift=np.nan), "shift of abs contains NaN"),
        (lambda: Abs(np.ones(2), scale=[1, 0]), "must not be zero"),
        (lambda: Huber(np.ones(2), np.ones(3)), "needs 1 or 2 entries"),
        (lambda: KLDiv(np.ones(2), -1), "constant of kl_div must not be negative"),
        (lambda: Power(np.ones(2), 1), "other than 0 and 1"),
        (lambda: Power(np.ones(2), 0.5, two_sided=True), "convex only"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
