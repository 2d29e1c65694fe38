"""The largest eigenvalue of a symmetric matrix."""

import numpy as np

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.level import keep_top
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.functions.spectral.base import SymmetricCost
from pmapd_model.functions.spectral.svec import svec
from pmapd_model.runtime.arrays import Array


class LambdaMax(SymmetricCost, Homogeneous):
    """`LambdaMax(weight, order)` is `sum_g weight_g lambda_max(X_g)`, each X_g as svec."""

    name = "lambda_max"

    def _values(self, x: Array) -> Array:
        return self._space.eigenvalues(x)[:, -1]

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        values, vectors = self._space.decompose(v.reshape(-1, self.width))
        excess = np.empty(values.shape)
        total = self.weight[groups] * tau[:: self.width]
        keep_top(total, np.ones(values.size), self.order, values.ravel(), excess.ravel())
        np.subtract(v, self._space.rebuild(excess, vectors).ravel(), out=x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        level = into.variables((self.count, 1), self.weight[:, None])
        into.cone("PSD", level * svec(np.eye(self.order)) - x)
