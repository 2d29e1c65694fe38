"""Steps in closed form, which the iteration can take inside its own pass over memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import kernel
from pmapd_model.runtime.tiles import TILE, compact

Data = tuple[Array, ...]
Formula = Callable[[int, int, Array, Array, Array, Array, Data, float], None]
"""An `inline` `formula(start, count, v, tau, weight, x, data, floor)`: a `Step` on one tile.

v, tau, weight and x hold the `count` entries from `start` on. The data are the whole block's.
"""

FORMULA: Any = None  # each build of `_steps` binds its own


@kernel
def _steps(
    start: int, stop: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    vs, taus, weights, xs = on_stack(TILE), on_stack(TILE), on_stack(TILE), on_stack(TILE)
    for first in range(start, stop, TILE):
        count = TILE if stop - first > TILE else stop - first
        for j in range(count):
            i = np.uint64(first + j)
            vs[j], taus[j], weights[j], xs[j] = v[i], tau[i], weight[i], x[i]
        FORMULA(first, count, vs, taus, weights, xs, data, floor)
        for j in range(count):
            x[np.uint64(first + j)] = xs[j]


class TiledStep:
    """A `Step` made of a formula and its data, for groups whose width divides a tile."""

    def __init__(self, formula: Formula, data: Data, floor: float = 0.0, width: int = 1) -> None:
        self.formula, self.floor, self._width = formula, float(floor), width
        self.data = tuple(compact(values) for values in data)

    def __call__(
        self, first: int, last: int, v: Array, tau: Array, weight: Array, x: Array
    ) -> None:
        """Take the step."""
        span = first * self._width, last * self._width
        _steps.bind(FORMULA=self.formula)(*span, v, tau, weight, x, self.data, self.floor)
