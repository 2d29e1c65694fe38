"""Singular value thresholding by following the few singular vectors that the last call kept.

Two checks make the result safe. The residual of the triplets found is the size of a change to
the matrix that would make them exact, and thresholding never magnifies a change. And the rest of
the matrix is proved to have no singular value above the cut, so that none was missed.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from pmapd_model.functions.spectral import singular
from pmapd_model.runtime.arrays import Array

# The error allowed, as a share of the cut. It is what the Gram matrix gives at its worst.
_TOLERANCE = 5e-10
_ROUNDING = 1e-14
# While the cut stays the same, the first residual measures how far the iteration moved. The error
# may then be this share of it, which vanishes as the iteration converges, but never the loosest.
_PROGRESS, _LOOSEST = 1e-4, 1e-6
# One vector may outgrow another by this much before they are made orthonormal again.
_MOST_SKEW = 1e4
# Bounds tried on the norm of the rest, as shares of the cut. A lower one serves for more calls.
_CEILINGS = (0.7, 0.9, 1.0)
# A product is mostly memory traffic, so however few the vectors, this many cost a decomposition.
_MOST_PRODUCTS = 25


def affordable_products(order: int, rank: int) -> int:
    """How many products with the Gram matrix cost as much as finding its top eigenvectors."""
    return min(_MOST_PRODUCTS, int(order / (1.5 * (rank + 4))))


class Subspace:
    """Orthonormal right singular vectors, and what is known of the matrix outside them."""

    def __init__(self, vectors: Array) -> None:
        self._vectors, self._cut = vectors, 0.0
        self._rest: Array | None = None
        self._ceiling = math.inf
        """A proved bound on the 2-norm of `_rest`."""

    def threshold(self, matrix: Array, cut: float, out: Array) -> bool:
        """Write the thresholded matrix, or return False and leave `out` undefined."""
        if (found := self._iterate(matrix, cut)) is None:
            return False
        images, values = found
        if not self._rest_is_small(matrix, images * cut, cut, out):
            return False
        singular.multiply(images * (cut - cut / values), self._vectors, out)
        return True

    def _iterate(self, matrix: Array, cut: float) -> tuple[Array, Array] | None:
        """The images of the updated vectors and their lengths, in units of the cut."""
        vectors, tolerance = self._vectors, _TOLERANCE
        following, self._cut = cut == self._cut, cut
        # The other squared singular values should lie between 0 and twice this.
        middle = min(self._ceiling / cut, 1.0) ** 2 / 2
        budget = affordable_products(min(matrix.shape), vectors.shape[1])
        while True:
            images = blas.dgemm(1 / cut, matrix, vectors)
            squares, turn, failed = lapack.dsyev(blas.dgemm(1.0, images, images, trans_a=1))
            if failed or squares[0] <= 1 or not squares[-1] < singular.GRAM_RANGE**2 * squares[0]:
                return None
            vectors, images = blas.dgemm(1.0, vectors, turn), blas.dgemm(1.0, images, turn)
            values, product = np.sqrt(squares), blas.dgemm(1 / cut, matrix, images, trans_a=1)
            error = blas.dnrm2((product / values - vectors * values).ravel("F"))
            if following:
                tolerance, following = min(max(_PROGRESS * error, _TOLERANCE), _LOOSEST), False
            # After a very long step the result is far smaller than the cut, and sets the scale.
            goal = max(tolerance * min(values[-1] - 1, 1.0), _ROUNDING * values[-1])
            if error <= goal:
                self._vectors = vectors
                return images, values
            # A Chebyshev polynomial of degree d gains cosh(d rate) on the other vectors.
            slowest, fastest = (math.acosh(squares[end] / middle - 1) for end in (0, -1))
            needed = math.acosh(2 * error / goal) / slowest
            if not needed < budget:
                return None
            degree = math.ceil(min(needed, math.log(_MOST_SKEW) / (fastest - slowest + 1e-9)))
            budget -= degree + 1
            before, vectors = vectors, product / middle - vectors
            for _ in range(degree - 1):
                images = blas.dgemm(1 / cut, matrix, vectors)
                after = blas.dgemm(2 / middle / cut, matrix, images, -2.0, vectors, trans_a=1)
                before, vectors = vectors, after - before
            vectors = lapack.dorgqr(*lapack.dgeqrf(vectors)[:2])[0]

    def _rest_is_small(self, matrix: Array, images: Array, cut: float, scratch: Array) -> bool:
        """Whether `matrix - images vectors'` has a 2-norm of at most `cut`."""
        if self._rest is not None and self._ceiling < cut:
            # The norm grew by no more than the Frobenius norm of the change.
            np.subtract(matrix, self._rest, out=scratch)
            change = blas.dgemm(-1.0, images, self._vectors, 1.0, scratch, 0, 1, overwrite_c=1)
            flat = change.ravel("F")
            if 1e-100 < cut < 1e100 and blas.ddot(flat, flat) <= (cut - self._ceiling) ** 2:
                return True
        self._rest, self._ceiling = None, math.inf
        rest = blas.dgemm(-1.0, images, self._vectors, 1.0, matrix, trans_b=1)
        if (gram := singular.gram(rest)) is None:
            return False
        for share in _CEILINGS:
            # ceiling^2 I - gram has a Cholesky factor just if the norm is below the ceiling.
            slack = gram / -cut / cut
            slack[np.diag_indices_from(slack)] += share**2
            if not lapack.dpotrf(slack, lower=1, clean=0, overwrite_a=1)[1]:
                self._rest, self._ceiling = rest, share * cut
                return True
        return False
