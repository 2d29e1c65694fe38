"""The cone of positive semidefinite matrices."""

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, PSDCone
from pmapd_model.distances.log_det import LogDet
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.groups import Prox, dimension
from pmapd_model.functions.kinds import Cone
from pmapd_model.functions.spectral.barrier import log_det_prox
from pmapd_model.functions.spectral.base import OnSymmetric
from pmapd_model.functions.spectral.symmetric import FEW, Symmetric, eigenpairs
from pmapd_model.runtime.arrays import Array


class SemidefiniteCone(OnSymmetric, Cone):
    """`SemidefiniteCone(count, order)`: each group is the svec of a matrix in the cone."""

    name = "PSD"
    _set = "semidefinite cone"

    def __init__(self, count: int, order: int) -> None:
        self.order = dimension(order, "the order of a semidefinite cone")
        self._space = Symmetric(self.order)
        super().__init__(count, self._space.width)

    def _domain(self) -> Domain:
        return PSDCone()

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        x[:] = self._space.positive_part(v.reshape(-1, self.width)).ravel()

    def _project(self, x: Array) -> Array:
        return x if self._space.is_definite(x) else self._space.positive_part(x)

    def distances(self, x: Array) -> Array:
        if self.scale is not None:
            return super().distances(x)
        negative = np.minimum(self._space.eigenvalues(self._rows(x)), 0.0)
        return np.sqrt((negative * negative).sum(axis=1))

    def _new_prox(self) -> Prox:
        if self._space.small:
            return self._prox
        ranks = np.full(self.count, self.order // 2)

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            rows = zip(v.reshape(-1, self.width), x.reshape(-1, self.width), strict=True)
            for group, (source, target) in enumerate(rows, groups.start):
                target[:], ranks[group] = self._nearest(source, ranks[group])

        return prox

    def _nearest(self, v: Array, rank: int) -> tuple[Array, int]:
        """A projection and its rank. An extreme rank last time means few eigenvectors suffice."""
        space = self._space
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan), rank
        if self.order - rank < FEW * self.order:
            values, vectors = eigenpairs(space.unpacked(-v), above=0.0)
            nearest = v + space.squared(vectors * np.sqrt(values))
            # The sum is rounded in proportion to v, which must not dwarf the result.
            if abs(v).max() <= 100 * abs(nearest).max():
                return nearest, self.order - values.size
        values, vectors = eigenpairs(space.unpacked(v), 0.0 if rank < FEW * self.order else None)
        positive = values > 0
        return space.squared(vectors[:, positive] * np.sqrt(values[positive])), positive.sum()

    def _accepts(self, distance: Distance) -> bool:
        return isinstance(distance, LogDet)

    def _interior_prox(self, distance: Distance, floor: float) -> Prox:
        return log_det_prox(self._space, np.zeros(self.count), floor)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("PSD", x)
