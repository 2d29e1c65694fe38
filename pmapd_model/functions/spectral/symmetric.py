"""Eigendecompositions of batches of symmetric matrices held as svec, one in each row."""

import functools
import math

import numpy as np
from scipy.linalg import blas, lapack

from pmapd_model.functions.spectral.svec import svec_indices, svec_scale, svec_size
from pmapd_model.runtime.arrays import Array, Indices

# Up to this order NumPy's loop over a batch, which releases the GIL, beats a Python loop over
# SciPy's LAPACK, and NumPy's own copy of OpenBLAS wakes no threads to fight with SciPy's.
SMALL_ORDER = 48
# Finding only some eigenvectors pays while they are fewer than this share of them all.
FEW = 0.15
# Columns of workspace; with SciPy's default LAPACK falls back on its slower, unblocked code.
_WORKSPACE = 64


def spectrum(matrix: Array) -> Array:
    """The ascending eigenvalues, from the lower triangle."""
    return lapack.dsyev(matrix, compute_v=0, lower=1, lwork=_WORKSPACE * len(matrix))[0]


def eigenpairs(matrix: Array, above: float | None = None) -> tuple[Array, Array]:
    """Ascending eigenvalues, with eigenvectors as columns: all, or those `above` a number.

    Only the lower triangle is read, and the matrix is left as it was.
    """
    if above is not None:
        values, vectors, found, _, failed = lapack.dsyevr(
            matrix, range="V", lower=1, vl=above, vu=np.finfo(float).max
        )
        if not failed:
            return values[:found], vectors[:, :found]
    values, vectors, failed = lapack.dsyevd(matrix, lower=1)
    if failed:
        values, vectors, failed = lapack.dsyev(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("LAPACK found no eigendecomposition of a spectral block")
    first = 0 if above is None else np.searchsorted(values, above, side="right")
    return values[first:], vectors[:, first:]


class Symmetric:
    """The symmetric matrices of one order."""

    def __init__(self, order: int) -> None:
        self.order, self.width = order, svec_size(order)
        self.small = order <= SMALL_ORDER

    @functools.cached_property
    def _scale(self) -> Array:
        return svec_scale(self.order)

    @functools.cached_property
    def _indices(self) -> tuple[Indices, Indices]:
        return svec_indices(self.order)

    @property
    def work(self) -> float:
        """The nanoseconds to decompose and rebuild one."""
        return 1000.0 + 70.0 * self.order**2 + 0.15 * self.order**3

    def unpacked(self, vector: Array) -> Array:
        """One matrix, in Fortran order, with only its lower triangle filled."""
        return lapack.dtpttr(self.order, vector / self._scale, uplo="L")[0]

    def squared(self, factor: Array) -> Array:
        """The svec of `factor factor'`."""
        if not factor.size:
            return np.zeros(self.width)
        return lapack.dtrttp(blas.dsyrk(1.0, factor, lower=1), uplo="L")[0] * self._scale

    def eigenvalues(self, x: Array) -> Array:
        """The ascending eigenvalues of each matrix; nan for a matrix that is not finite."""
        if not np.isfinite(x).all():
            return np.full((len(x), self.order), math.nan)
        if self.small or not len(x):
            return np.asarray(np.linalg.eigvalsh(self._stacked(x)), dtype=float)
        return np.array([spectrum(self.unpacked(row)) for row in x])

    def decompose(self, x: Array) -> tuple[Array, Array]:
        """The ascending eigenvalues of each matrix, and its eigenvectors as columns."""
        if not np.isfinite(x).all():
            shape = len(x), self.order, self.order
            return np.full(shape[:2], math.nan), np.full(shape, math.nan)
        if self.small or not len(x):
            return tuple(np.linalg.eigh(self._stacked(x)))  # type: ignore[return-value]
        values, vectors = zip(*(eigenpairs(self.unpacked(row)) for row in x), strict=True)
        return np.array(values), vectors[0][None] if len(x) == 1 else np.array(vectors)

    def rebuild(self, values: Array, vectors: Array) -> Array:
        """The svec of each `vectors diag(values) vectors'`, for nonnegative values."""
        if self.small or not len(values):
            matrices = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
            return matrices[:, *self._indices] * self._scale
        factors = (
            q * np.sqrt(w) if w.all() else q[:, w != 0] * np.sqrt(w[w != 0])
            for w, q in zip(values, vectors, strict=True)
        )
        return np.array([self.squared(factor) for factor in factors])

    def is_definite(self, x: Array) -> bool:
        """Whether all the matrices are positive definite, which costs a tenth of a projection."""
        try:
            return bool(np.isfinite(np.linalg.cholesky(self._stacked(x))).all())
        except np.linalg.LinAlgError:
            return False

    def positive_part(self, x: Array) -> Array:
        """The nearest positive semidefinite matrices."""
        values, vectors = self.decompose(x)
        return self.rebuild(np.maximum(values, 0.0), vectors)

    def _stacked(self, x: Array) -> Array:
        matrices = np.zeros((len(x), self.order, self.order))
        matrices[:, *self._indices] = x / self._scale
        return matrices
