"""The largest singular value of a matrix."""

import numpy as np

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.grouped.level import cut_largest
from pmapd_model.functions.spectral import singular
from pmapd_model.functions.spectral.base import MatrixNorm
from pmapd_model.functions.spectral.symmetric import eigenpairs, spectrum
from pmapd_model.runtime.arrays import Array


class SigmaMax(MatrixNorm):
    """`SigmaMax(weight, rows, columns)` is `sum_g weight_g |X_g|_2`, each X_g column-major."""

    name = "sigma_max"

    def _values(self, x: Array) -> Array:
        if self._small:
            return singular.batch_svd(self._matrices(x))[1][:, 0]
        return np.array([_largest(matrix) for matrix in self._matrices(x)])

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        totals = self.weight[groups] * tau[:: self.width]
        sources, targets = self._matrices(v), self._matrices(x)
        if self._small:
            left, values, right = singular.batch_svd(sources)
            targets[:] = (left * _capped(values, totals)[:, None, :]) @ right
        else:
            for group in range(len(totals)):
                _cap(sources[group], totals[group : group + 1], targets[group])

    def _expand(self, x: Forms, into: Expansion) -> None:
        level = into.variables((self.count, 1), self.weight[:, None])
        into.cone("PSD", self._bordered(x, level * self._identity()))


def _capped(values: Array, totals: Array) -> Array:
    """Each row of singular values cut down to the level that takes its total off them."""
    capped = np.empty(values.shape)
    cut_largest(totals, np.ones(values.size), values.shape[-1], values.ravel(), capped.ravel())
    return capped


def _cap(matrix: Array, total: Array, out: Array) -> None:
    if (gram := singular.gram(matrix)) is not None:
        squares, vectors = eigenpairs(gram)
        values = np.sqrt(np.maximum(squares, 0.0))
        level = _capped(values, total)[-1]
        if level * singular.GRAM_RANGE > values[-1]:
            cut = values > level
            singular.rescaled(matrix, vectors[:, cut], level / values[cut] - 1, out)
            out += matrix
            return
    left, values, right = singular.svd(matrix)
    singular.multiply(left * _capped(values, total), right, out)


def _largest(matrix: Array) -> float:
    if (gram := singular.gram(matrix)) is None:
        return float(singular.svd(matrix)[1][0])
    return float(np.sqrt(spectrum(gram)[-1]))
