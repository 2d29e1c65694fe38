"""The unit simplex."""

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, Simplex
from pmapd_model.distances.simplex_entropy import SimplexEntropy, entropy_step
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.level import keep_top
from pmapd_model.functions.grouped.ties import share_geometry
from pmapd_model.functions.groups import Prox, dimension
from pmapd_model.functions.kinds import Indicator
from pmapd_model.runtime.arrays import Array


class SimplexSet(Indicator):
    """`SimplexSet(count, width)` is the constraint `x_g >= 0` and `sum_i x_gi = 1`."""

    name = "simplex"
    _cost = (20.0, 4.0)

    def __init__(self, count: int, width: int) -> None:
        self.count = dimension(count, "the count of simplices", least=0)
        self.width = dimension(width, "the width of a simplex")

    @property
    def entrywise(self) -> bool:  # type: ignore[override]
        """Only for one group; see `share_geometry`."""
        return self.count == 1

    def _domain(self) -> Domain:
        return Simplex()

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        keep_top(np.ones(groups.stop - groups.start), tau, self.width, v, x)

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        return share_geometry(x, slope, 1.0)

    def _accepts(self, distance: Distance) -> bool:
        return isinstance(distance, SimplexEntropy)

    def _interior_prox(self, distance: Distance, floor: float) -> Prox:
        width = self.width

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            rows = v.reshape(-1, width), x.reshape(-1, width)
            x[:] = entropy_step(*rows, weight[::width], floor).ravel()

        return prox

    def _support(self, direction: Array) -> tuple[Array, float]:
        return direction, float(direction.max(axis=1).sum())

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return np.zeros_like(direction), 0.0

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.bound(x, lower=0.0)
        into.bound(x.totals(), 1.0, 1.0)
