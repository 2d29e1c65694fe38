"""The 2-norm of each group."""

import math

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.functions.base import Step
from pmapd_model.functions.expansion import Expansion, Forms, beside
from pmapd_model.functions.grouped.length import length, row_lengths
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.functions.tiled import Data, TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import larger
from pmapd_model.runtime.jit import bound, inline, summing_kernel
from pmapd_model.runtime.tiles import place

# Up to this width a build with the width as a constant vectorises across the groups.
_NARROW = 4
WIDTH = 2
"""Replaced through `bound`."""


class Norm2(Homogeneous):
    """`Norm2(weight, width)` is `sum_g weight_g |x_g|_2`."""

    name = "norm2"
    _even = True
    _cost = (1.0, 1.0)

    def _values(self, x: Array) -> Array:
        return row_lengths(x)

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        if self.width > _NARROW or self.scale is not None or distance.interior:
            return super().stepper(distance, lower, upper, floor)
        return TiledStep(bound(_shrink_narrow, WIDTH=self.width), (self.weight,), width=self.width)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _shrink(self.weight[groups], self.width, v, tau, x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("SOC", beside(into.variables((self.count, 1), self.weight[:, None]), x))


@summing_kernel
def _shrink(weight: Array, width: int, v: Array, tau: Array, x: Array) -> None:
    # x = (1 - tau weight / |v|)+ v
    for group in range(weight.size):
        start = group * width
        source, target = v[start : start + width], x[start : start + width]
        size, cut = length(source), tau[start] * weight[group]
        factor = 0.0 if size <= cut else 1.0 - cut / size
        for i in range(width):
            target[i] = factor * source[i]


@inline
def _shrink_narrow(
    start: int, count: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    # The same, with lengths in units of the cut, where overflow and underflow do no harm.
    weights, groups, width = data[0], count // WIDTH, np.uint64(WIDTH)
    first = place(weights, start // WIDTH, groups)
    for group in range(np.uint64(groups)):
        step, total = 0.0, 0.0
        for i in range(width):  # reading every entry spares a gather
            step = larger(tau[group * width + i], step)
        unit = 1.0 / larger(step * weights[first + group], 1e-300)
        for i in range(width):
            total += (unit * v[group * width + i]) ** 2
        factor = 0.0 if total <= 1.0 else 1.0 - 1.0 / math.sqrt(total)
        for i in range(width):
            x[group * width + i] = factor * v[group * width + i]
