"""The ball of the 1-norm."""

import numpy as np

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.level import keep_largest
from pmapd_model.functions.grouped.ties import share_geometry
from pmapd_model.functions.kinds import Ball
from pmapd_model.runtime.arrays import Array


class Ball1(Ball):
    """`Ball1(radius, width)` is the constraint `|x_g|_1 <= radius_g`."""

    name = "ball1"
    _set = "1-norm ball"
    _cost = (20.0, 4.0)

    @property
    def entrywise(self) -> bool:  # type: ignore[override]
        """Only for one group; see `share_geometry`."""
        return self.count == 1

    def _dual_norms(self, direction: Array) -> Array:
        return abs(direction).max(axis=1)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        keep_largest(self.radius[groups], tau, self.width, v, x)

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        sizes = abs(x)
        room, depth = share_geometry(sizes, abs(slope), self.radius[:, None])
        return room + np.maximum(self.radius - sizes.sum(axis=1), 0.0)[:, None], depth

    def _expand(self, x: Forms, into: Expansion) -> None:
        above, below = (into.variables(x.shape, lower=0.0) for _ in range(2))
        into.bound(x - above + below, 0.0, 0.0)
        into.bound((above + below).totals() - Forms.constant(self.radius[:, None]), upper=0.0)
