"""The sum of the singular values of a matrix."""

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.groups import Prox
from pmapd_model.functions.spectral import singular
from pmapd_model.functions.spectral.base import MatrixNorm
from pmapd_model.functions.spectral.thresholding import Thresholding
from pmapd_model.runtime.arrays import Array

# The ranks tried in turn for a cheap value, while they are a small share of the short side.
_SKETCH_RANKS = (12, 48, 192)
# What a sketch may leave out, relative to the matrix, and still count as only rounding error.
_SKETCH_ERROR = 1e-13


class NuclearNorm(MatrixNorm):
    """`NuclearNorm(weight, rows, columns)` is `sum_g weight_g |X_g|_*`, each X_g column-major."""

    name = "normNuc"

    def _values(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return np.full(len(x), np.nan)
        if self._small:
            return np.linalg.svd(self._matrices(x), compute_uv=False).sum(axis=1)
        return np.array([_nuclear_norm(matrix) for matrix in self._matrices(x)])

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        cuts = self.weight[groups] * tau[:: self.width]
        left, values, right = singular.batch_svd(self._matrices(v))
        self._matrices(x)[:] = (left * np.maximum(values - cuts[:, None], 0.0)[:, None, :]) @ right

    def _new_prox(self) -> Prox:
        if self._small:
            return self._prox
        thresholdings = [Thresholding() for _ in range(self.count)]

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            cuts = self.weight[groups] * tau[:: self.width]
            jobs = thresholdings[groups], self._matrices(v), cuts, self._matrices(x)
            for thresholding, source, cut, target in zip(*jobs, strict=True):
                thresholding.apply(source, cut, target)

        return prox

    def _expand(self, x: Forms, into: Expansion) -> None:
        costs = self.weight[:, None] * self._identity() / 2
        into.cone("PSD", self._bordered(x, into.variables(costs.shape, costs)))


def _nuclear_norm(matrix: Array) -> float:
    """The step's output has low rank, so first try to catch its range with a few combinations."""
    for rank in _SKETCH_RANKS:
        if 4 * rank > min(matrix.shape):
            break
        mixing = np.random.default_rng(0).standard_normal((rank, matrix.shape[1])).T
        basis = scipy.linalg.qr(blas.dgemm(1.0, matrix, mixing), mode="economic")[0]
        reduced = blas.dgemm(1.0, basis, matrix, trans_a=1)
        rest = blas.dgemm(-1.0, basis, reduced, 1.0, matrix)
        if blas.dnrm2(rest.ravel("F")) <= _SKETCH_ERROR * blas.dnrm2(reduced.ravel("F")):
            matrix = reduced
            break
    return float(scipy.linalg.svdvals(matrix, check_finite=False).sum())
