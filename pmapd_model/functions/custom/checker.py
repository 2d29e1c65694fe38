"""A test that a user's prox or gradient belongs to the value given with it, on random points."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from pmapd_model.distances.checker import CheckReport
from pmapd_model.distances.domains import Domain, Free
from pmapd_model.functions.custom.base import UserFunction
from pmapd_model.functions.custom.prox_function import ProxFunction
from pmapd_model.functions.custom.smooth_function import SmoothFunction
from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.clock import Deadline

# Points and steps are drawn from this many decades on either side of 1.
_DECADES = 1.5
# An inequality may fail by this much, relative to its terms, through rounding.
_ROUNDING = 1e-8
# The relative step of a central difference, and the agreement that it can show.
_DIFFERENCE, _AGREEMENT = 1e-6, 1e-4
# A wrong slope shows at a short distance, and a wrong branch at a long one.
_REACHES = (1e-3, 1e-1, 1.0)

# The sizes of entries and the steps at which a solve first tries a user's callables.
_SPOTS = ((1.0, 0.3), (1.0, 3.0), (30.0, 3.0), (0.03, 0.01))
# An error of this relative size is a mistake, not the inaccuracy of an inner iteration.
_GROSS = 0.05

_VALID = "returns finite numbers"

_Finding = tuple[str, bool | Mask]
"""A property, and whether it holds at one point."""
_Draw = Callable[[], Array]


def check_function(
    function: UserFunction,
    *,
    name: str = "f",
    domain: Domain | None = None,
    points: int = 100,
    seed: int = 0,
) -> CheckReport:
    """Test a prox against its optimality condition, or a gradient against its value.

    A smooth function is only evaluated inside the bounds of `domain`.
    """
    if points < 1:
        raise ValueError(f"A check needs at least one point, not {points}.")
    rng = np.random.default_rng(seed)
    lower, upper = (domain or Free()).bounds(function.shape)
    checked: dict[str, None] = {_VALID: None}
    failures: dict[str, str] = {}
    for _ in range(points):
        size, step = 10 ** rng.uniform(-_DECADES, _DECADES, 2)

        def draw(size: float = size) -> Array:
            return size * rng.standard_normal(function.size)

        where = f"at a point with entries of about {size:.2g}"
        if isinstance(function, SmoothFunction):
            findings = _gradient_findings(function, draw, lower, upper)
        else:
            assert isinstance(function, ProxFunction)
            findings = _prox_findings(function, draw, step)
            where += f" and a step of {step:.2g}"
        try:
            with np.errstate(all="ignore"):
                for check, holds in findings:
                    checked[check] = None
                    if not holds:
                        failures.setdefault(check, where)
        except (TypeError, ValueError) as error:
            failures.setdefault(_VALID, f"because {error}")
    return CheckReport("Function", name, tuple(checked), failures)


def spot_check(function: UserFunction, deadline: Deadline) -> None:
    """Refuse a prox or a gradient that is plainly not that of the value given with it.

    It is quicker and more lenient than `check_function`. A point at which the callables raise, or
    have no finite value, shows nothing: the solve need never go there.
    """
    rng = np.random.default_rng(0)
    wrong = []
    for size, step in _SPOTS:
        if deadline.passed():  # the solve will claim nothing
            return
        v = size * rng.standard_normal(function.size)
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            if isinstance(function, ProxFunction):
                wrong.append(_is_beaten(function, v, step / function.weight, deadline))
            elif isinstance(function, SmoothFunction):
                wrong += _slope_errs(function, abs(v))
    if isinstance(function, ProxFunction) and any(wrong):
        fault = "prox(v, step) does not minimise step * value(u) + |u - v|^2 / 2. Does it use step?"
    elif isinstance(function, SmoothFunction) and wrong and all(wrong):
        fault = "its gradient is not that of its value."
    else:
        return
    raise ValueError(
        f"The function {function.title} fails a spot check: {fault} check_function gives the "
        "details, and check=False skips this."
    )


def _is_beaten(function: ProxFunction, v: Array, step: float, deadline: Deadline) -> bool:
    """Whether the prox of a nearby point, which is in the domain too, does better at v."""
    steps = np.full(function.size, step)
    x = function.prox(v, steps)
    if deadline.passed():
        return False
    value, move = step * function.value(x), v - x
    # A prox that does not move v gives no direction, so one toward zero stands in.
    for push in np.outer((1.0, 0.3, -0.3, -1.0), move if move.any() else 0.1 * v):
        if deadline.passed():
            break
        u = function.prox(v + push, steps)
        mine, theirs = move @ move / 2, (v - u) @ (v - u) / 2
        gain = value + mine - step * function.value(u) - theirs
        if _GROSS * (mine + theirs) + _ROUNDING * (abs(value) + v @ v) < gain < np.inf:
            return True
    return False


def _slope_errs(function: SmoothFunction, x: Array) -> list[bool]:
    """Whether a central difference along the gradient belies it; nothing if it cannot tell."""
    gradient = function.gradient(x)
    move = _AGREEMENT * x * np.where(gradient < 0, -1.0, 1.0)
    above, below = function.value(x + move), function.value(x - move)
    found, claimed = (above - below) / 2, gradient @ move
    telling = _ROUNDING * abs(above) < abs(found) + claimed < np.inf
    return [bool(abs(found - claimed) > _GROSS * claimed)] if telling else []


def _prox_findings(function: ProxFunction, draw: _Draw, step: float) -> Iterator[_Finding]:
    steps, v = np.full(function.size, step), draw()
    x = function.prox(v, steps)
    value = function.value(x)
    yield "value is finite at the prox", value < np.inf
    for reach in _REACHES if value < np.inf else ():
        w = v + reach * draw()
        y = function.prox(w, steps)
        noise = _ROUNDING * (abs(v) + abs(x)) @ abs(w - v)
        yield "prox is firmly nonexpansive", (y - x) @ (y - x) <= (y - x) @ (w - v) + noise
        # (v - x) / step is a subgradient at x, as seen from other outputs and from any point.
        for other in (y, x + reach * draw(), x + reach * (v - x)):
            holds = _above_tangent(function, x, value, (v - x) / step, other, abs(v) / step)
            yield "prox meets its optimality condition", holds
    if function.separable:
        changed = draw() > 0
        y = function.prox(np.where(changed, draw(), v), np.where(changed, 2 * steps, steps))
        same = abs(y - x) <= _ROUNDING * (abs(v) + abs(x))
        yield "prox is separable", bool(same[~changed].all())


def _gradient_findings(
    function: SmoothFunction, draw: _Draw, lower: Array, upper: Array
) -> Iterator[_Finding]:
    x, other = _inside(draw(), lower, upper), _inside(draw(), lower, upper)
    value, gradient = function.value(x), function.gradient(x)
    yield _VALID, bool(np.isfinite(value) and np.isfinite(gradient).all())
    if not np.isfinite(value) or not np.isfinite(gradient).all():
        return
    room = np.minimum(x - lower, upper - x)
    move = _DIFFERENCE * np.clip(other - x, -room, room)
    above, below = function.value(x + move), function.value(x - move)
    slack = _AGREEMENT * abs(gradient) @ abs(move) + 1e-14 * (abs(value) + abs(gradient) @ abs(x))
    yield "gradient is the value's", abs((above - below) / 2 - gradient @ move) <= slack
    for reach in _REACHES:
        nearer = x + reach * (other - x)
        yield "value lies above its tangents", _above_tangent(function, x, value, gradient, nearer)


def _above_tangent(
    function: UserFunction,
    x: Array,
    value: float,
    slope: Array,
    other: Array,
    blur: Array | float = 0.0,
) -> bool:
    """Whether f(other) >= f(x) + slope'(other - x), for a slope rounded in proportion to `blur`."""
    noise = _ROUNDING * (abs(value) + (abs(slope) + blur) @ (abs(other) + abs(x)))
    return bool(function.value(other) >= value + slope @ (other - x) - noise)


def _inside(x: Array, lower: Array, upper: Array) -> Array:
    """A point strictly within the bounds, as far from a lone bound as x is from zero."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    between = lower + (upper - lower) * (0.5 + np.arctan(x) / np.pi)
    return np.select([below & above, below, above], [between, lower + abs(x), upper - abs(x)], x)
