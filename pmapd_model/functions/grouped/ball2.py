"""The Euclidean ball."""

from pmapd_model.functions.expansion import Expansion, Forms, beside
from pmapd_model.functions.grouped.length import length, row_lengths
from pmapd_model.functions.kinds import Ball
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import summing_kernel


class Ball2(Ball):
    """`Ball2(radius, width)` is the constraint `|x_g|_2 <= radius_g`."""

    name = "ball2"
    _set = "2-norm ball"
    _cost = (5.0, 1.0)

    def _dual_norms(self, direction: Array) -> Array:
        return row_lengths(direction)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _pull_in(self.radius[groups], self.width, v, x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("SOC", beside(Forms.constant(self.radius[:, None]), x))


@summing_kernel
def _pull_in(radius: Array, width: int, v: Array, x: Array) -> None:
    # x = min(1, radius / |v|) v
    for group in range(radius.size):
        start = group * width
        source, target = v[start : start + width], x[start : start + width]
        size = length(source)
        factor = radius[group] / size if size > radius[group] else 1.0
        for i in range(width):
            target[i] = factor * source[i]
