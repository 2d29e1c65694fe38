"""The largest entry of each group."""

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.level import cut_top
from pmapd_model.functions.grouped.ties import tie_geometry
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.runtime.arrays import Array


class Max(Homogeneous):
    """`Max(weight, width)` is `sum_g weight_g max_i x_gi`.

    With several arguments interleaved, it is the sum of their elementwise maximum.
    """

    name = "max"
    entrywise = True
    _cost = (20.0, 4.0)

    def _values(self, x: Array) -> Array:
        return x.max(axis=1)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        cut_top(self.weight[groups], tau, self.width, v, x)

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        return tie_geometry(x, slope, self.weight, 1)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.bound(x - into.variables((self.count, 1), self.weight[:, None]), upper=0.0)
