"""The step of a smooth term under a distance that is given by NumPy functions."""

import functools

import numpy as np

from pmapd_model.distances.separable import FAR, LEAST_ROOM, NEAREST, ULP, SeparableDistance
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array

# Newton's method is of second order, so a step this small, relatively, leaves only rounding.
_LAST_STEP = 1e-9
# After this many sweeps, every other one bisects the entries that have stopped gaining digits.
_PATIENCE = 4
# Twice the 64 bisections that exhaust the floats, and some to spare.
_MOST_SWEEPS = 160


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
    """The root of F(u) = u - v + tau f'(u) + weight d0'(u, centre), by Newton and bisection."""
    low, high = _inside(lower, upper, NEAREST)
    u, done, previous = centre, np.zeros(v.size, dtype=bool), np.full(v.size, np.inf)
    for sweep in range(_MOST_SWEEPS):
        pull = np.where(weight > 0, weight * distance.gradient(u, centre, lower, upper), 0.0)
        slope = 1 + np.where(weight > 0, weight * distance.curvature(u, centre, lower, upper), 0.0)
        residual = u - v + pull
        if function is not None:
            residual += tau * function.slopes(u)[1]
            slope += tau * function.curvature(u)
        low = np.where(residual < 0, u, np.fmax(low, u - 2 * residual))
        high = np.where(residual > 0, u, np.fmin(high, u - 2 * residual))

        # A step toward a bound is taken in the reciprocal of the room, so it stays inside.
        move = np.where(slope < np.inf, -residual / slope, np.nan)
        size, room = np.abs(move), np.where(move < 0, u - lower, upper - u)
        trial = u + move / (1 + np.where(size > room / 2, size / room, 0.0))
        length = np.minimum(np.abs(u), np.minimum(u - lower, upper - u))
        if function is not None:
            length = np.minimum(length, np.abs(u - function.origin))
        converged = size <= _LAST_STEP * length
        trusted = (low < trial) & (trial < high)
        if sweep >= _PATIENCE and sweep % 2:
            trusted &= size < previous / 16
        middle = _halfway(low, high)
        stuck = (middle <= low) | (middle >= high) | (np.abs(residual) < ULP * np.abs(v))
        moved = np.where(stuck, u, np.where(trusted, trial, middle))
        u = np.where(done, u, np.where(converged, np.clip(trial, low, high), moved))
        done, previous = done | converged | stuck, size / np.where(trusted, 1.0, np.inf)
        if done.all():
            break
    return u


def _inside(lower: Array, upper: Array, room: Array | float) -> tuple[Array, Array]:
    """The bounds moved inward by `room`, and by at least one float, but not past each other."""
    low, high = np.maximum(lower, -FAR), np.minimum(upper, FAR)
    middle = (low + high) / 2
    low, high = low + np.maximum(room, ULP * abs(low)), high - np.maximum(room, ULP * abs(high))
    return np.minimum(low, middle), np.maximum(high, middle)


def _halfway(low: Array, high: Array) -> Array:
    """The median of the floats from low to high."""
    a, b = (np.where(end < 0, -1, 1) * np.abs(end).view(np.int64) for end in (low, high))
    rank = (a >> 1) + (b >> 1) + (a & b & 1)
    return np.sign(rank) * np.abs(rank).view(np.float64)
