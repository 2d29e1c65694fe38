"""The sum of the largest entries of each group."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.functions.elementwise.pos import Pos
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.ties import tie_geometry
from pmapd_model.functions.groups import Prox
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import summing_kernel

# After this many passes every other one bisects, in case Newton's method is crawling.
_NEWTON_PASSES = 6


class SumLargest(Homogeneous):
    """`SumLargest(weight, width, k)` is `sum_g weight_g` (the sum of the k largest of `x_g`).

    `k` is one positive number. Its fractional part takes that share of the next entry, and
    beyond `width` it takes them all.
    """

    name = "sum_largest"
    entrywise = True
    _cost = (60.0, 10.0)

    def __init__(self, weight: ArrayLike, width: int, k: float) -> None:
        super().__init__(weight, width)
        if not k > 0:
            raise ValueError(f"the k of sum_largest must be positive, not {k}")
        self.k = float(min(k, width))
        self._pivot = self.width - math.ceil(self.k)

    def _signature(self) -> Hashable:
        return self.k

    def _values(self, x: Array) -> Array:
        largest = np.partition(x, self._pivot, axis=1)[:, self._pivot :]
        return largest[:, 1:].sum(axis=1) + (self.k - math.ceil(self.k) + 1) * largest[:, 0]

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        return tie_geometry(x, slope, self.weight, self.k)

    def _new_prox(self) -> Prox:
        levels = np.zeros(self.count)

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            _lower_largest(self.weight[groups], self.k, self.width, v, tau, levels[groups], x)

        return prox

    def _expand(self, x: Forms, into: Expansion) -> None:
        # The least of k t + sum pos(x - t).
        level = into.variables((self.count, 1), self.k * self.weight[:, None])
        into.cost(Pos(np.repeat(self.weight, self.width)), x - level)


@summing_kernel
def _lower_largest(
    weight: Array, k: float, width: int, v: Array, tau: Array, levels: Array, x: Array
) -> None:
    # x = clip(level, v - tau weight, v), where the slopes (v - x) / tau add up to k weight. Their
    # sum is piecewise linear in the level. Each pass solves on one piece, or else rules it out.
    # `levels` holds guesses and then the answers. Until the end, x holds the lower ends.
    for group in range(weight.size):
        start = group * width
        tops, steps = v[start : start + width], tau[start : start + width]
        ends, low, high = x[start : start + width], math.inf, -math.inf
        for i in range(width):
            ends[i] = tops[i] - steps[i] * weight[group]
            low, high = min(low, ends[i]), max(high, tops[i])
        level = levels[group] if low <= levels[group] < high else low
        for attempt in range(2 * width + 1):
            full, mass, moment, left, right = 0, 0.0, 0.0, -math.inf, math.inf
            for i in range(width):
                top, end = tops[i], ends[i]
                share = 1.0 / steps[i] if end <= level < top else 0.0
                full += level < end
                mass += share
                moment += share * top
                left = max(left, top if top <= level else end if end <= level else -math.inf)
                right = min(right, end if level < end else top if level < top else math.inf)
            excess = (full - k) * weight[group]
            root = level if mass == 0 and excess == 0 else (moment + excess) / mass
            if root >= right:
                low = right
            elif root < left:
                high = left
            else:
                low = high = root
            if not low < high:
                level = min(max(root, left), right)
                break
            trusted = low <= root < high and (attempt < _NEWTON_PASSES or attempt % 2 == 0)
            level = root if trusted else 0.5 * (low + high)
            level = level if level < high else low
        levels[group] = level
        for i in range(width):
            ends[i] = min(tops[i], max(level, ends[i]))
