"""Every grouped function in the registry, against its definition in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmapd_model.distances.domains import Free, PSDCone
from pmapd_model.distances.registry import EUCLIDEAN, resolve
from pmapd_model.functions import registry as r
from pmapd_model.functions.kinds import Cone, Cost, Homogeneous, Indicator
from tests.functions.grouped_cases import each_instance, in_cvxpy, stepper

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def random_map(function, rng):
    """A scale of either sign for each group, and a shift."""
    scale = rng.choice([-1, 1], function.count) * rng.uniform(0.5, 2, function.count)
    return np.repeat(scale, function.width), rng.standard_normal(function.size)


@each_instance()
@pytest.mark.parametrize("composed", [False, True])
def test_step_and_value_match_clarabel(function, composed, rng):
    scale, shift = random_map(function, rng) if composed else (np.ones(1), np.zeros(1))
    v, tau = rng.standard_normal(function.size), rng.uniform(0.3, 2, function.size)
    if not function.entrywise:
        tau = np.repeat(tau[: function.count], function.width)
    x = cp.Variable(function.size)
    cost, constraints = in_cvxpy(function, cp.multiply(scale, x) + shift)
    nearness = cp.sum(cp.square(x - v) / (2 * tau))
    best = cp.Problem(cp.Minimize(cost + nearness), constraints).solve(cp.CLARABEL)
    ours = function.composed(scale, shift)
    point = stepper(ours)(v, tau)
    assert_allclose(point, x.value, atol=1e-3)
    x.value = point
    assert ours.value(point) + nearness.value == pytest.approx(best, abs=2e-6)


@each_instance()
@pytest.mark.parametrize("tau", [1e-6, 1e-2, 1, 1e2, 1e6])
def test_step_meets_its_optimality_condition(function, tau, rng):
    """v - x is a subgradient of tau f at x, as seen from points near and far."""
    step = stepper(function)
    for _ in range(5):
        v = rng.standard_normal(function.size)
        x = step(v, tau)
        assert_allclose(function.project(x), x, atol=1e-12 * (1 + abs(x).max()))
        for reach in (1e-4, 1e-2, 1, 1e2):
            other = step(v + reach * rng.standard_normal(function.size), tau)
            rise = tau * (function.value(other) - function.value(x))
            noise = 1e-12 * (1 + reach + abs(x).max()) * (1 + reach + tau)
            assert rise >= (v - x) @ (other - x) - noise


@each_instance(Homogeneous)
@pytest.mark.parametrize("unit", [1e-150, 1e-20, 1e20, 1e150])
def test_homogeneous_costs_ignore_units(function, unit, rng):
    v, step = rng.standard_normal(function.size), stepper(function)
    assert_allclose(step(unit * v, unit) / unit, step(v), atol=1e-12)
    assert function.value(unit * abs(v)) / unit == pytest.approx(function.value(abs(v)))


@each_instance()
def test_wildly_mixed_entries_give_finite_steps(function, rng):
    step, steps = stepper(function), function.size if function.entrywise else function.count
    for _ in range(30):
        v = rng.choice([-1, 0, 1], function.size) * 10 ** rng.uniform(-150, 150, function.size)
        assert np.isfinite(step(v, 10 ** rng.uniform(-100, 100, steps))).all()


@each_instance()
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_diverged_point_neither_hangs_nor_raises(function, bad, rng):
    v = rng.standard_normal(function.size)
    v[0] = bad
    with np.errstate(all="ignore"):
        assert stepper(function)(v).shape == v.shape


@each_instance(Indicator)
def test_support_is_attained_far_along_the_direction(function, rng):
    function = function.composed(*random_map(function, rng))
    direction, reach = function.support(rng.standard_normal(function.size))
    assert direction.any()
    assert_allclose(function.support(direction)[0], direction, atol=1e-9)
    for _ in range(10):
        assert direction @ function.project(3 * rng.standard_normal(function.size)) <= reach + 1e-9
    assert direction @ function.project(1e6 * direction) == pytest.approx(reach, abs=1e-3)


@each_instance(Cost)
def test_support_of_a_costs_domain_is_its_polar_cone(function, rng):
    given = rng.standard_normal(function.size)
    direction, reach = function.support(given)
    assert reach == 0
    assert_allclose(direction, given - function.project(given), atol=1e-12)


@each_instance()
def test_recession_is_the_slope_at_infinity(function, rng):
    function = function.composed(*random_map(function, rng))
    inside = stepper(function)(rng.standard_normal(function.size))
    direction, slope = function.recession(rng.standard_normal(function.size))
    far = inside + 1e9 * direction
    assert_allclose(function.project(far), far, atol=1e-4)
    # The slope of a relative entropy is steep, and sensitive to rounding, near its boundary.
    assert function.value(far) / 1e9 <= slope + 1e-5 or isinstance(function, r.JointRelEntr)
    if isinstance(function, r.JointRelEntr):
        inward = np.repeat(function.scale, 2) * rng.uniform(0.5, 2, function.size)
        direction, slope = function.recession(inward)
    assert function.value(inside + 1e9 * direction) / 1e9 == pytest.approx(slope, abs=1e-5)
    assert direction.any() == (isinstance(function, Cost | Cone))


@each_instance()
def test_joined_and_taken_keep_each_group(function, rng):
    moved = function.composed(*random_map(function, rng))
    assert moved.family == function.family
    both = type(function).joined([function, moved])
    v = rng.standard_normal((2, function.size))
    apart = np.concatenate([stepper(function)(v[0]), stepper(moved)(v[1])])
    assert_allclose(stepper(both)(v), apart, atol=1e-12)
    assert both.value(apart) == pytest.approx(
        function.value(apart[: function.size]) + moved.value(apart[function.size :])
    )
    groups = np.array([both.count - 1, 0])
    rows = v.reshape(both.count, -1)[groups]
    assert_allclose(
        stepper(both.taken(groups))(rows), apart.reshape(both.count, -1)[groups].ravel(), atol=1e-12
    )


@each_instance()
def test_a_range_of_groups_leaves_the_others_alone(function, rng):
    function = function.composed(*random_map(function, rng))
    v, ones, x = rng.standard_normal(function.size), np.ones(function.size), np.zeros(function.size)
    function.stepper(EUCLIDEAN, *function.bounds(), 0.0)(1, function.count, v, ones, ones, x)
    assert not x[: function.width].any()
    assert_allclose(x[function.width :], stepper(function)(v)[function.width :], atol=1e-12)


@each_instance()
@pytest.mark.parametrize("factor", [3.0, -3.0])
def test_a_scale_alone_and_maps_in_turn(function, factor, rng):
    v, (scale, shift) = rng.standard_normal(function.size), random_map(function, rng)
    scaled = function.composed(np.full(function.size, factor), np.zeros(function.size))
    assert_allclose(factor * stepper(scaled)(v), stepper(function)(factor * v, 9), atol=1e-11)
    twice = scaled.composed(scale, shift)
    once = function.composed(factor * scale, factor * shift)
    assert_allclose(stepper(twice)(v), stepper(once)(v), atol=1e-11)


def test_uneven_or_zero_scales_have_no_step():
    norm, zeros = r.Norm2(1, 2), np.zeros(2)
    assert norm.composed(np.array([1.0, 2.0]), zeros) is None
    assert norm.composed(zeros, zeros) is None
    assert norm.composed(np.array([2.0, np.sqrt(2) ** 2]), zeros) is not None


def test_only_like_functions_share_a_family():
    functions = [r.SumLargest(1, 6, 2), r.SumLargest(1, 6, 3), r.SumLargest(1, 5, 2)]
    functions += [
        r.NuclearNorm(1, 2, 3),
        r.NuclearNorm(1, 3, 2),
        r.JointRelEntr(1),
        r.JointKLDiv(1),
    ]
    assert len({function.family for function in functions}) == len(functions)


def test_a_shifted_cone_is_no_longer_that_domain():
    cone, ones = r.SemidefiniteCone(1, 2), np.ones(3)
    assert isinstance(cone.composed(2 * ones, 0 * ones).domain, PSDCone)
    assert isinstance(r.Norm2(1, 3).composed(ones, ones).domain, Free)
    shifted = cone.composed(ones, ones)
    assert not resolve("log_det").fits(shifted.domain)
    with pytest.raises(ValueError, match="no step under the distance log_det"):
        stepper(shifted, resolve("log_det"))


def test_small_sets_keep_their_digits_beside_huge_points():
    v = np.array([1e100, -1e100, 3.0])
    assert_array_equal(r.Ball1(1, 3).project(v), [0.5, -0.5, 0])
    assert_array_equal(r.SimplexSet(1, 3).project(v), [1, 0, 0])
    assert_allclose(r.Ball2(1, 2).project(np.array([3e200, 4e200])), [0.6, 0.8])


def test_sum_largest_with_ties(rng):
    v = rng.integers(-2, 3, (200, 6)).astype(float)
    tau = rng.integers(1, 4, 200) / 2
    for k in (1, 2.5, 3, 6):
        function = r.SumLargest(np.ones(200), 6, k)
        x = stepper(function)(v, tau)
        slopes = (v - x.reshape(v.shape)) / tau[:, None]
        assert slopes.min() >= -1e-14 and slopes.max() <= 1 + 1e-14
        assert_allclose(slopes.sum(axis=1), k)
        assert slopes.ravel() @ x == pytest.approx(function.value(x))


@pytest.mark.parametrize("width", [2, 300])
@pytest.mark.parametrize("spread", [1e-3, 1, 1e3])
def test_log_sum_exp_is_stationary(width, spread, rng):
    v, tau = spread * rng.standard_normal((40, width)), 10 ** rng.uniform(-6, 6, (40, 1))
    x = stepper(r.LogSumExp(np.ones(40), width))(v, tau[:, 0]).reshape(v.shape)
    shares = np.exp(x - x.max(axis=1, keepdims=True))
    error = v - x - tau * shares / shares.sum(axis=1, keepdims=True)
    assert (abs(error) <= 1e-13 * (1 + tau) * (1 + spread + tau)).all()


@pytest.mark.parametrize("kind", [r.JointRelEntr, r.JointKLDiv])
def test_relative_entropies_are_stationary(kind, rng):
    v = rng.standard_normal((3000, 2)) * 10 ** rng.uniform(-3, 3, (3000, 2))
    tau = 10 ** rng.uniform(-6, 6, 3000)
    x = stepper(kind(np.ones(3000)))(v, tau).reshape(v.shape)
    inside = (x > 1e-300).all(axis=1)
    assert inside.sum() > 1000
    ratio, extra = x[inside, 0] / x[inside, 1], kind is r.JointRelEntr
    gradient = np.c_[np.log(ratio) + extra, 1 - extra - ratio]
    error = abs(v[inside] - x[inside] - tau[inside, None] * gradient).max(axis=1)
    assert (error <= 1e-12 * (abs(v).max(axis=1) + tau)[inside]).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: r.Norm2(-1, 2), "weight of norm2 must be finite and nonnegative"),
        (lambda: r.Max(np.nan, 2), "weight of max"),
        (lambda: r.NormInf(1, 0), "width of norm_inf"),
        (lambda: r.SumLargest(1, 3, 0), "k of sum_largest"),
        (lambda: r.Ball2(-1, 2), "radius of a 2-norm ball"),
        (lambda: r.PowerCone([[0.5, 0.6]]), "sum to one"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
