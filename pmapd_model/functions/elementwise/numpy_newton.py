"""The step of a smooth term under a distance that is given by NumPy functions."""

import functools

import numpy as np

from pmapd_model.distances.separable import FAR, LEAST_ROOM, NEAREST, ULP, SeparableDistance
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.roots import roots
from pmapd_model.runtime.arrays import Array, Mask

# Newton's method is of second order, so a step this small, relatively, leaves only rounding.
_LAST_STEP = 1e-9


def numpy_step(
    function: Elementwise | None,
    distance: SeparableDistance,
    lower: Array,
    upper: Array,
    floor: float,
    inner: tuple[Array, Array] | None = None,
) -> Step:
    """The step of `function`, or of none, kept within the `inner` bounds if there are any."""
    least, most = inner or (lower, upper)

    @functools.cache
    def share(first: int, last: int) -> Elementwise | None:
        return None if function is None else function.part(first, last)

    def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
        span = slice(first, last)
        low, high = lower[span], upper[span]
        centre = np.clip(x[span], *_inside(low, high, np.maximum(floor * weight[span], LEAST_ROOM)))
        with np.errstate(all="ignore"):
            root = _root(
                share(first, last), distance, v[span], tau[span], weight[span], centre, low, high
            )
        x[span] = np.clip(root, least[span], most[span])

    return step


def _root(
    function: Elementwise | None,
    distance: SeparableDistance,
    v: Array,
    tau: Array,
    weight: Array,
    centre: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """The root of F(u) = u - v + tau f'(u) + weight d0'(u, centre)."""

    def equation(u: Array) -> tuple[Array, Array, Mask]:
        pull = np.where(weight > 0, weight * distance.gradient(u, centre, lower, upper), 0.0)
        slope = 1 + np.where(weight > 0, weight * distance.curvature(u, centre, lower, upper), 0.0)
        residual = u - v + pull
        if function is not None:
            residual += tau * function.slopes(u)[1]
            slope += tau * function.curvature(u)

        # A step toward a bound is taken in the reciprocal of the room, so it stays inside.
        move = np.where(slope < np.inf, -residual / slope, np.nan)
        size, room = np.abs(move), np.where(move < 0, u - lower, upper - u)
        step = move / (1 + np.where(size > room / 2, size / room, 0.0))
        length = np.minimum(np.abs(u), np.minimum(u - lower, upper - u))
        if function is not None:
            length = np.minimum(length, np.abs(u - function.origin))
        converged = size <= _LAST_STEP * length
        exact = (np.abs(residual) <= ULP * np.abs(v)) & ~converged
        return residual, np.where(exact, 0.0, step), converged | exact

    return roots(equation, centre, *_inside(lower, upper, NEAREST), steep=True)


def _inside(lower: Array, upper: Array, room: Array | float) -> tuple[Array, Array]:
    """The bounds moved inward by `room`, and by at least one float, but not past each other."""
    low, high = np.maximum(lower, -FAR), np.minimum(upper, FAR)
    middle = (low + high) / 2
    low, high = low + np.maximum(room, ULP * abs(low)), high - np.maximum(room, ULP * abs(high))
    return np.minimum(low, middle), np.maximum(high, middle)
