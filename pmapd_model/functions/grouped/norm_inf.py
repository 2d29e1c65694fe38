"""The infinity norm of each group."""

import numpy as np

from pmapd_model.functions.expansion import Expansion, Forms, beside
from pmapd_model.functions.grouped.level import cut_largest
from pmapd_model.functions.grouped.ties import tie_geometry
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.runtime.arrays import Array


class NormInf(Homogeneous):
    """`NormInf(weight, width)` is `sum_g weight_g max_i |x_gi|`."""

    name = "norm_inf"
    _even = True
    entrywise = True
    _cost = (20.0, 4.0)

    def _values(self, x: Array) -> Array:
        return abs(x).max(axis=1)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        cut_largest(self.weight[groups], tau, self.width, v, x)

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        sizes, slopes = abs(x), abs(slope)
        room, depth = tie_geometry(sizes, slopes, self.weight, 1)
        # At zero every entry is tied, and they share what is left of the weight.
        spare = (self.weight - slopes.sum(axis=1)) / self.width
        return np.minimum(room, sizes.max(axis=1, keepdims=True)), np.maximum(depth, spare[:, None])

    def _expand(self, x: Forms, into: Expansion) -> None:
        level = into.variables((self.count, 1), self.weight[:, None])
        into.bound(beside(level - x, level + x), lower=0.0)
