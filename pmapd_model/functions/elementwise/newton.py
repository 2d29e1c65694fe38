"""The step of any smooth term under any built-in distance, by a safeguarded Newton method.

Each entry's step is the root of the increasing function

    F(u) = u - v + tau (gain h'(scale (u - origin)) + tilt) + weight d0'(u, x).

A chunk of entries is swept without branches, so that the loop vectorises, until all are done.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmapd_model.distances.domains import has_both_bounds
from pmapd_model.distances.separable import FAR, NEAREST, ULP, SeparableDistance
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.sweeps import (
    BEND,
    CENTRE,
    CHUNK,
    CURVED,
    GAIN,
    LANES,
    LENGTH,
    LOWER,
    MOST_SWEEPS,
    NOISE,
    ORIGIN,
    POINT,
    RESIDUAL,
    SCALE,
    SCRATCH,
    UPPER,
    WEIGHT,
    V,
    advance,
    begin,
    propose,
    retire,
)
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip, larger, smaller
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import inline, stream, unfused_kernel

TermDerivatives = Callable[[float, float], tuple[float, float, float, float]]
"""An `inline` `(z, parameter) -> (h', h'', -h''' / (2 h''), length)`.

`length` is how far z may move before h'' changes by a factor of about e.
"""


@inline
def _no_term(z: float, parameter: float) -> tuple[float, float, float, float]:
    return 0.0, 0.0, 0.0, np.inf


@inline
def _no_side(room: float, centre_room: float, move: float) -> tuple[float, float, float]:
    return 0.0, 0.0, 0.0


# Once no more than one entry in this many is unfinished, it pays to sweep only those.
_STRAGGLERS = 4

# What `newton_step` binds: the derivatives of the term and of the distance.
TERM, SIDE = _no_term, _no_side


@dataclass(frozen=True)
class Term:
    """A term with the slope `gain h'(scale (x - origin)) + tilt`."""

    derivatives: TermDerivatives
    gain: Array
    scale: Array
    origin: Array
    tilt: Array
    parameter: float = 0.0

    @classmethod
    def absent(cls, size: int) -> "Term":
        """The zero function."""
        zeros = np.zeros(size)
        return cls(_no_term, zeros, zeros, zeros, zeros)


@unfused_kernel
def _steps(
    first: int,
    last: int,
    v: Array,
    tau: Array,
    weight: Array,
    x: Array,
    lower: Array,
    upper: Array,
    gain: Array,
    scale: Array,
    origin: Array,
    tilt: Array,
    parameter: float,
    floor: float,
    sides: int,
    inner_lower: Array,
    inner_upper: Array,
) -> None:
    rows, roots = on_stack(SCRATCH), on_stack(CHUNK)
    for start in range(first, last, CHUNK):
        size = count = CHUNK if last - start > CHUNK else last - start
        for j in range(size):
            i = np.uint64(start + j)
            rows[LOWER + j], rows[UPPER + j] = lower[i], upper[i]
            rows[POINT + j], rows[WEIGHT + j] = x[i], weight[i]
            rows[V + j], rows[GAIN + j] = v[i] - tau[i] * tilt[i], tau[i] * gain[i]
            rows[SCALE + j], rows[ORIGIN + j] = scale[i], origin[i]
        begin(rows, size, floor, sides > 0)

        for sweep in range(MOST_SWEEPS):
            for j in range(count):
                u, factor, stretch = rows[POINT + j], rows[GAIN + j], rows[SCALE + j]
                slope, curved, bend, length = TERM(stretch * (u - rows[ORIGIN + j]), parameter)
                acts = factor != 0.0
                slope = factor * slope if acts else 0.0
                rows[RESIDUAL + j] = u - rows[V + j] + slope
                rows[NOISE + j] = 2.0 * ULP * (abs(rows[V + j]) + abs(slope))
                rows[CURVED + j] = factor * stretch * curved if acts else 0.0
                rows[BEND + j] = stretch * bend if acts else 0.0
                rows[LENGTH + j] = length / abs(stretch)
            for side in range(sides):
                for j in range(count):
                    u, centre, pull = rows[POINT + j], rows[CENTRE + j], rows[WEIGHT + j]
                    above = side == 1 if sides == 2 else rows[LOWER + j] <= -FAR
                    low, high = rows[LOWER + j], rows[UPPER + j]
                    sign, bound = -1.0 if above else 1.0, high if above else low
                    room = sign * (u - bound)
                    push, stiff, pole = SIDE(room, sign * (centre - bound), sign * (u - centre))
                    acts = (pull > 0.0) & (abs(bound) < FAR)
                    curved, bend, stiff = rows[CURVED + j], rows[BEND + j], pull * stiff
                    mixed = bend + stiff / larger(curved + stiff, NEAREST) * (sign * pole - bend)
                    rows[RESIDUAL + j] += sign * pull * push if acts else 0.0
                    rows[CURVED + j] = curved + stiff if acts else curved
                    rows[BEND + j] = mixed if acts else bend
                    rows[LENGTH + j] = smaller(room, rows[LENGTH + j])
            propose(rows, count)
            unfinished = advance(rows, count, sweep)
            if unfinished == 0:
                break
            if unfinished * _STRAGGLERS <= count and count > LANES:
                count = retire(rows, count, roots)

        if count < size:
            retire(rows, count, roots)
        for j in range(size):
            i = np.uint64(start + j)
            root = roots[j] if count < size else rows[POINT + j]
            x[i] = clip(root, inner_lower[i], inner_upper[i])


def newton_step(
    term: Term,
    distance: SeparableDistance,
    lower: Array,
    upper: Array,
    floor: float,
    inner: tuple[Array, Array] | None = None,
) -> Step:
    """The step of `term`, kept within the `inner` bounds if there are any."""
    inner = inner or (lower, upper)
    sides = 2 if has_both_bounds(lower, upper) else 1
    if not distance.interior:
        sides, (lower, upper) = 0, inner
    loop = _steps.bind(TERM=term.derivatives, SIDE=distance.derivatives or _no_side)
    arrays = map(stream, (lower, upper, term.gain, term.scale, term.origin, term.tilt))
    data = (*arrays, float(term.parameter), float(floor), sides, *map(stream, inner))
    return lambda first, last, v, tau, weight, x: loop(first, last, v, tau, weight, x, *data)
