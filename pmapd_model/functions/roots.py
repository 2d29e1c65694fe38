"""Newton's method in one unknown, kept inside a bracket.

An equation gives, at a point: a number that is positive if the root is below the point, Newton's
step or the like, and whether that step leaves only rounding error.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.fastmath import halfway
from pmapd_model.runtime.jit import inline, kernel

# At worst every third step bisects, and 64 bisections exhaust the floats.
_MOST_STEPS = 200

EQUATION: Any = None
"""An `inline` `(point, data) -> (excess, step, settled, found)`, replaced through `bound`."""


@inline
def _advanced(
    point: float, excess: float, step: float, low: float, high: float, earlier: float, wide: bool
) -> tuple[float, float, float]:
    """The next point, which is `point` itself if the bracket is used up, and the new bracket.

    A step must stay inside and be at most half the `earlier` one, the last but one. Otherwise the
    bracket is halved: by its count of floats if it is `wide`, and may span many decades.
    """
    low, high = (low, point) if excess > 0 else (point, high)
    if low < point + step < high and (abs(step) <= 0.5 * earlier or high - low == math.inf):
        return point + step, low, high
    middle = halfway(low, high) if wide else 0.5 * (low + high)
    return middle if low < middle < high else point, low, high


@inline
def root(point: float, low: float, high: float, resolution: float, data: Any) -> Any:
    """What `EQUATION` found at the last point of a search from `point`, inside a kernel."""
    last = earlier = math.inf
    left = _MOST_STEPS
    while True:
        excess, step, settled, found = EQUATION(point, data)
        if settled:
            return found
        ahead, low, high = _advanced(point, excess, step, low, high, earlier, False)
        point, last, earlier, left = ahead, abs(ahead - point), last, left - 1
        if last <= resolution or not left:
            return found


def roots(
    equation: Callable[[Array], tuple[Array, Array, Mask]],
    point: Array,
    low: Array,
    high: Array,
    steep: bool = False,
) -> Array:
    """The same search for each entry of an equation in NumPy, which always gets the whole array.

    If it is `steep`, its slope is at least one, and a root may lie decades from the point.
    """
    state = np.array([low, high, np.full(point.size, np.inf), np.full(point.size, np.inf)])
    for _ in range(_MOST_STEPS):
        excess, step, settled = equation(point)
        point = point.copy()
        if not _advance_all(point, excess, step, settled, state, steep):
            break
    return point


@kernel
def _advance_all(
    point: Array, excess: Array, step: Array, settled: Mask, state: Array, steep: bool
) -> int:
    # Returns how many are unfinished. A finished entry's last move is set to zero.
    low, high, last, earlier = state[0], state[1], state[2], state[3]
    unfinished = 0
    for i in range(point.size):
        u = point[i]
        if last[i] and settled[i]:
            point[i], last[i] = min(max(u + step[i], low[i]), high[i]), 0.0
        elif last[i]:
            reach = 2.0 * abs(excess[i]) if steep else math.inf  # twice, for rounding
            left, right = max(low[i], u - reach), min(high[i], u + reach)
            point[i], low[i], high[i] = _advanced(
                u, excess[i], step[i], left, right, earlier[i], steep
            )
            last[i], earlier[i] = abs(point[i] - u), last[i]
            unfinished += last[i] > 0
    return unfinished
