"""Users' own functions, against the built-in ones that they imitate."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pmapd_model as pm
from pmapd_model.distances.registry import DISTANCES, EUCLIDEAN
from pmapd_model.distances.separable import SeparableDistance
from pmapd_model.functions import registry as r
from pmapd_model.functions.base import ENDLESS_STEP
from pmapd_model.functions.custom import inexact
from pmapd_model.functions.elementwise.abs import Abs
from pmapd_model.functions.elementwise.exp import Exp
from tests.functions.grouped_cases import stepper

SIZE = 12
SEPARABLE = [each for each in DISTANCES.values() if isinstance(each, SeparableDistance)]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def soft(v, step):
    return np.sign(v) * np.maximum(abs(v) - step, 0)


def own_abs(**options):
    return r.ProxFunction(soft, lambda x: abs(x).sum(), (3, 4), **options)


def own_exp(**options):
    return r.SmoothFunction(lambda x: np.exp(x).sum(), np.exp, (3, 4), **options)


def bounded_step(function, distance, v, tau, centre, lower=0.0, upper=np.inf):
    """The result of each of many equal calls to one stepper."""
    step = function.stepper(distance, np.full(SIZE, lower), np.full(SIZE, upper), 0.0)
    while True:
        x = centre.copy()
        step(0, function.count, v, tau, np.full(SIZE, 0.5), x)
        yield x


@pytest.mark.parametrize("distance", SEPARABLE, ids=str)
@pytest.mark.parametrize("length", [1e-6, 1.0, 1e6])
def test_a_separable_prox_keeps_to_bounds(distance, length, rng):
    scale, shift = rng.choice([-2.0, 0.5], SIZE), rng.standard_normal(SIZE)
    own = own_abs(separable=True, weight=2).composed(scale, shift)
    builtin = Abs(np.full(SIZE, 2.0)).composed(scale, shift)
    v, tau, centre = 3 * rng.standard_normal(SIZE), *rng.uniform(0.1, 1, (2, SIZE))
    upper = 2.0 if distance.name == "fermi_dirac" else np.inf
    found, exact = (
        next(bounded_step(each, distance, v, length * tau, centre, upper=upper))
        for each in (own, builtin)
    )
    assert_allclose(found, exact, atol=1e-12 * (1 + length))
    assert own.value(found) == pytest.approx(builtin.value(found))


@pytest.mark.parametrize("distance", SEPARABLE, ids=str)
@pytest.mark.parametrize("length", [1e-6, 1.0, 1e3])
def test_inexact_steps_meet_a_summable_criterion(distance, length, rng):
    scale, shift = rng.choice([-2.0, 0.5], SIZE), rng.standard_normal(SIZE)
    own = own_exp(weight=2).composed(scale, shift)
    builtin = Exp(np.full(SIZE, 2.0)).composed(scale, shift)
    v, tau, centre = 3 * rng.standard_normal(SIZE), *rng.uniform(0.1, 1, (2, SIZE))
    upper = 2.0 if distance.name == "fermi_dirac" else np.inf
    exact = next(bounded_step(builtin, distance, v, length * tau, centre, upper=upper))
    steps = bounded_step(own, distance, v, length * tau, centre, upper=upper)
    for call, x in zip(range(1, 8), steps, strict=False):
        error, move = (np.linalg.norm((x - other) / np.sqrt(tau)) for other in (exact, centre))
        assert error <= 0.1 / call**1.1 * move
        assert x.min() >= 0


def test_repeated_inexact_steps_reach_the_exact_one(rng):
    factor = rng.standard_normal((SIZE, SIZE)) * np.geomspace(1, 30, SIZE)
    hessian, v = factor.T @ factor, rng.standard_normal(SIZE)
    step = stepper(r.SmoothFunction(lambda x: x @ hessian @ x / 2, hessian.dot, SIZE))
    x = np.zeros(SIZE)
    for _ in range(12):
        x = step(v, centre=x)
    assert_allclose(x, np.linalg.solve(np.eye(SIZE) + hessian, v), atol=1e-10)


def test_a_smooth_function_may_be_infinite_on_its_bounds(rng):
    barrier = r.SmoothFunction(lambda x: -np.log(x).sum(), lambda x: -1 / x, SIZE)
    v, x = 3 * rng.standard_normal(SIZE), np.zeros(SIZE)
    for _ in range(10):
        x = next(bounded_step(barrier, EUCLIDEAN, v, np.ones(SIZE), x))
    assert_allclose(x, (v + np.sqrt(v**2 + 4)) / 2, atol=1e-9)


def test_callables_get_the_arguments_shape_and_may_change_it(rng):
    def prox(v, step):
        assert isinstance(step, float)
        v *= np.maximum(1 - step / np.linalg.norm(v, axis=0), 0)
        return v

    own = r.ProxFunction(prox, lambda x: np.linalg.norm(x, axis=0).sum(), (3, 4))
    builtin, v = r.Norm2(np.ones(4), 3), rng.standard_normal(SIZE)
    assert_allclose(stepper(own)(v, 0.7), stepper(builtin)(v, 0.7))
    assert own.value(v) == pytest.approx(builtin.value(v))
    assert own.composed(np.arange(1.0, 13), v) is None
    assert not own.takes_bounds


def test_the_domain_comes_from_the_prox():
    own = r.ProxFunction(lambda v, step: np.clip(v, 0, 1), lambda x: 0.0, 3)
    assert_array_equal(own.project(np.array([-1, 0.5, 2])), [0, 0.5, 1])


def test_a_point_that_rounding_put_outside_the_domain_has_a_value():
    own = r.ProxFunction(lambda v, step: np.minimum(v, 1), lambda x: np.inf if x > 1 else 0.0, 1)
    assert own.value(np.array([1 + 1e-15])) == 0
    assert own.value(np.array([1.001])) == np.inf


@pytest.mark.parametrize("function", [own_abs(), own_exp()], ids=lambda f: f.name)
def test_no_direction_is_vouched_for(function, rng):
    for certify in (function.support, function.recession):
        direction, value = certify(rng.standard_normal(SIZE))
        assert not direction.any() and value == 0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (r.ProxFunction(lambda v, step: v.T, np.sum, (3, 4)), r"prox .* shape \(4, 3\)"),
        (r.ProxFunction(lambda v, step: v * np.nan, np.sum, SIZE), "prox .* nan"),
        (r.ProxFunction(lambda v, step: None, np.sum, SIZE), "real numbers, not None"),
        (r.SmoothFunction(np.sum, lambda x: 1.0, SIZE), r"gradient .* shape \(\)"),
        (r.SmoothFunction(np.sum, lambda x: x * np.nan, SIZE), "gradient .* nan"),
        (r.SmoothFunction(np.sum, np.sqrt, SIZE), "gradient .* nan .* domain"),
    ],
)
def test_a_bad_answer_from_a_step_is_named(function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        stepper(function)(-np.ones(SIZE), centre=np.ones(SIZE))


@pytest.mark.parametrize(
    ("value", "message"), [(lambda x: np.nan, "is nan"), (lambda x: x[:2], "must be a number")]
)
def test_a_bad_value_is_named(value, message):
    with pytest.raises(ValueError, match=message):
        r.ProxFunction(soft, value, SIZE).value(np.ones(SIZE))


@pytest.mark.parametrize("kind", r.CUSTOM)
def test_a_request_for_a_minimiser_is_declined_without_a_call(kind):
    def forbidden(*arguments):
        pytest.fail("the user's code was called")

    function = kind(forbidden, forbidden, SIZE)
    x = stepper(function)(np.ones(SIZE), ENDLESS_STEP)
    assert np.isnan(x).all() and np.isnan(stepper(function)(x)).all()
    assert np.isnan(function.value(x))


@pytest.mark.parametrize("flat", [1e-2, 1e-6])
@pytest.mark.parametrize("most", [3, 30])
def test_a_flat_valley_is_not_mistaken_for_the_optimum(flat, most, monkeypatch):
    monkeypatch.setattr(inexact, "_MOST_ITERATIONS", most)
    curvature, best = np.array([1e6, flat]), np.array([1.0, 1e3])
    valley = pm.SmoothFunction(
        value=lambda x: 1 + curvature @ (x - best) ** 2,
        gradient=lambda x: 2 * curvature * (x - best),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        result = pm.Problem(pm.Minimize(valley(pm.Variable(2)))).solve(max_iters=200)
    assert result.status != "optimal" or result.value == pytest.approx(1, rel=1e-4)


def test_an_inner_iteration_that_gives_up_says_so(monkeypatch, rng):
    monkeypatch.setattr(inexact, "_MOST_ITERATIONS", 1)
    curvature = np.geomspace(1, 1e6, SIZE)
    bowl = r.SmoothFunction(lambda x: curvature @ x**2 / 2, lambda x: curvature * x, SIZE)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert np.isnan(stepper(bowl)(rng.standard_normal(SIZE))).all()
