"""The negative log-determinant of a symmetric matrix."""

import numpy as np
from scipy.linalg import lapack

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, PSDCone
from pmapd_model.distances.log_det import LogDet
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.groups import Prox
from pmapd_model.functions.spectral.barrier import barrier_prox, log_det_prox
from pmapd_model.functions.spectral.base import SymmetricCost
from pmapd_model.functions.spectral.root import BarrierRoot
from pmapd_model.runtime.arrays import Array

# At other orders a decomposition takes no longer than the products that would replace it.
_FOLLOWED_ORDERS = range(40, 400)


class NegLogDet(SymmetricCost):
    """`NegLogDet(weight, order)` is `-sum_g weight_g log det X_g`, each X_g as svec."""

    name = "log_det"

    def _domain(self) -> Domain:
        return PSDCone()

    def _values(self, x: Array) -> Array:
        if self._space.small and len(x) > 1:
            return self._by_eigenvalues(x)
        values = np.empty(len(x))
        for group, row in enumerate(x):
            factor, failed = lapack.dpotrf(self._space.unpacked(row), lower=1, overwrite_a=1)
            if failed:
                values[group] = self._by_eigenvalues(row[None])[0]
            else:
                values[group] = -2 * np.log(factor.diagonal()).sum()
        return values

    def _by_eigenvalues(self, x: Array) -> Array:
        """An eigenvalue that is not positive, but only by rounding, counts as that rounding."""
        values = self._space.eigenvalues(x)
        rounding = np.finfo(float).eps * abs(values[:, -1:])
        values = np.where((values <= 0) & (values >= -self.order * rounding), rounding, values)
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(values, 0.0)).sum(axis=1)

    def _project(self, x: Array) -> Array:
        space = self._space
        if not space.small and not any(lapack.dpotrf(space.unpacked(row), 1)[1] for row in x):
            return x
        return space.positive_part(x)

    def _support(self, direction: Array) -> tuple[Array, float]:
        return -self._space.positive_part(-direction), 0.0

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return self._space.positive_part(direction), 0.0

    def falls_forever(self, direction: Array) -> bool:
        return bool(self._rows(direction)[self.weight > 0].any())

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        strength = self.weight[groups] * tau[:: self.width]
        x[:] = barrier_prox(self._space, v.reshape(-1, self.width), strength).ravel()

    def _new_prox(self) -> Prox:
        if self.order not in _FOLLOWED_ORDERS:
            return self._prox
        roots = [BarrierRoot(self._space) for _ in range(self.count)]

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            strengths, shape = self.weight[groups] * tau[:: self.width], (-1, self.width)
            jobs = roots[groups], v.reshape(shape), strengths, x.reshape(shape)
            for root, source, strength, target in zip(*jobs, strict=True):
                target[:] = root.step(source, strength)

        return prox

    def _accepts(self, distance: Distance) -> bool:
        return isinstance(distance, LogDet)

    def _interior_prox(self, distance: Distance, floor: float) -> Prox:
        return log_det_prox(self._space, self.weight, floor)

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("log_det" if self.weight.any() else "PSD", x, self.weight)
