"""The second-order cone."""

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.length import length
from pmapd_model.functions.kinds import Cone
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import summing_kernel


class SecondOrderCone(Cone):
    """`SecondOrderCone(count, width)` is `|x|_2 <= t` for each group `(t, x)` of that width."""

    name = "SOC"
    _set = "second-order cone"
    _cost = (8.0, 1.0)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _project(self.width, v, x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("SOC", x)


@summing_kernel
def _project(width: int, v: Array, x: Array) -> None:
    # Outside the cone and its polar, (t, v) goes to (t + |v|) / 2 times (1, v / |v|).
    for start in range(0, v.size, width):
        source, target = v[start + 1 : start + width], x[start + 1 : start + width]
        height, size, factor = v[start], length(source), 1.0
        if size > height:
            height = max(0.5 * (height + size), 0.0)
            factor = height / size if height > 0 else 0.0
        x[start] = height
        for i in range(width - 1):
            target[i] = factor * source[i]
