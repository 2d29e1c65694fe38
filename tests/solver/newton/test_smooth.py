"""What a Newton step asks of each smooth function, and the secant that it makes of that."""

import numpy as np
import pytest

from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.functions.registry import Exp, NegLog
from pmapd_model.solver.newton.smooth import SmoothTerms
from tests.functions.elementwise.reference import VARIANTS, random_function

SIZE = 100


@pytest.fixture(params=[name for name, (kind, _) in VARIANTS.items() if issubclass(kind, Smooth)])
def function(request):
    return random_function(request.param, np.random.default_rng(1), SIZE)


def inside(function, seed=2):
    rng = np.random.default_rng(seed)
    z = rng.uniform(0.1, 3, SIZE) * (1 if function.one_sided else rng.choice([-1, 1], SIZE))
    return (z - function.shift) / function.scale


def linearised(function, x, slopes_from, unit=1.0):
    terms = SmoothTerms([(function, slice(0, x.size))], np.full(x.size, unit))
    with np.errstate(all="ignore"):
        terms.restart(slopes_from / unit)
        terms.linearise(x / unit)
    return terms


def test_slope_and_curvature_match_differences(function):
    x, step = inside(function), 1e-6 / abs(function.scale)
    rise = function.values(x + step) - function.values(x - step)
    np.testing.assert_allclose(function.smooth_slope(x), rise / (2 * step), rtol=1e-5, atol=1e-6)
    turn = function.smooth_slope(x + step) - function.smooth_slope(x - step)
    np.testing.assert_allclose(function.curvature(x), turn / (2 * step), rtol=1e-5, atol=1e-5)


def test_point_of_inverts_the_slope(function):
    x = inside(function)
    curved = function.curvature(x) > 0
    assert curved.sum() > SIZE / 2
    found = function.point_of(function.smooth_slope(x))
    np.testing.assert_allclose(found[curved], x[curved], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("kind", "slope"), [(Exp, -1.0), (NegLog, 1.0)])
def test_no_point_has_a_slope_outside_the_range(kind, slope):
    assert not np.isfinite(kind(np.ones(2)).point_of(np.full(2, slope))).any()


def test_curvature_is_the_secant_and_the_gap_covers_fenchels(function):
    x, other, unit = inside(function), inside(function, seed=3), 4.0
    terms, slope = linearised(function, x, other, unit), function.smooth_slope(other)
    secant = (function.smooth_slope(x) - slope) / (x - other)
    np.testing.assert_allclose(terms.curvature, unit**2 * secant, rtol=1e-6, atol=1e-9)
    assert terms.gap >= function.value(x) - function.value(other) - slope @ (x - other) > 0


def test_curvature_is_the_tangents_where_the_slope_is_true(function):
    x = inside(function)
    terms = linearised(function, x, x)
    np.testing.assert_allclose(terms.curvature, function.curvature(x))
    assert terms.gap == 0
