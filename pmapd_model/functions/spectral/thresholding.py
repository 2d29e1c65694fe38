"""Singular value thresholding of one large matrix, call after call."""

import math

import numpy as np

from pmapd_model.functions.spectral import singular
from pmapd_model.functions.spectral.subspace import Subspace, affordable_products
from pmapd_model.functions.spectral.symmetric import FEW, eigenpairs
from pmapd_model.runtime.arrays import Array

# Subspace iteration seldom settles in fewer products than this.
_LEAST_PRODUCTS = 5
# After each failure it rests for twice as many calls, up to this many.
_LONGEST_REST = 8
# Singular vectors whose values are within this factor of the largest lose only a digit or two.
_LEADING = 30.0


class Thresholding:
    """Takes the quickest accurate route, judged by what the last call found.

    From quickest to surest, they are subspace iteration, the eigenvectors of the Gram matrix
    (only those above the cut, if they were few; in two stages, if far apart), and a singular
    value decomposition.
    """

    def __init__(self) -> None:
        self._rank, self._needs_svd = math.inf, False
        self._subspace: Subspace | None = None
        self._rest = self._resting = 0

    def apply(self, matrix: Array, cut: float, out: Array) -> None:
        """Write the matrix whose singular values are those of `matrix` less `cut`, or zero."""
        if cut == 0:
            out[:] = matrix
            return
        if self._subspace is not None:
            if self._subspace.threshold(matrix, cut, out):
                self._rest = 0
                return
            self._subspace, self._resting = None, self._rest
            self._rest = min(2 * self._rest + 1, _LONGEST_REST)
        if not matrix.any():
            out[:] = 0.0
        elif self._needs_svd or not self._by_gram(matrix, cut, out):
            self._by_svd(matrix, cut, out)

    def _by_gram(self, matrix: Array, cut: float, out: Array) -> bool:
        order = min(matrix.shape)
        if (found := self._pairs_above(matrix, cut)) is None:
            return False
        values, vectors = found
        if not _too_spread(values, order, cut):
            singular.rescaled(matrix, vectors, 1 - cut / values, out)
        else:
            # The leading vectors are accurate, and what they leave has a Gram matrix of its own.
            leading = values > values[-1] / _LEADING
            values, vectors = values[leading], vectors[:, leading]
            singular.rescaled(matrix, vectors, np.ones(values.size), out)
            rest = matrix - out
            found = self._pairs_above(rest, cut)
            if found is None or _too_spread(found[0], order, cut):
                return False
            singular.rescaled(rest, found[1], 1 - cut / found[0], out)
            singular.rescaled(matrix, vectors, 1 - cut / values, rest)
            out += rest
            vectors = np.hstack([found[1], vectors])
        if self._worth_following(order, vectors.shape[1]):
            self._subspace = Subspace(singular.right_vectors(matrix, vectors))
        return True

    def _pairs_above(self, matrix: Array, cut: float) -> tuple[Array, Array] | None:
        """The singular values above the cut, ascending, with their eigenvectors of `gram`."""
        if (gram := singular.gram(matrix)) is None:
            return None
        above = min(cut, 1e150) ** 2 if self._rank < FEW * len(gram) else None
        squares, vectors = eigenpairs(gram, above)
        values = np.sqrt(np.maximum(squares, 0.0))
        return values[values > cut], vectors[:, values > cut]

    def _by_svd(self, matrix: Array, cut: float, out: Array) -> None:
        left, values, right = singular.svd(matrix)
        kept = ~(values <= cut)
        self._rank = int(kept.sum())
        self._needs_svd = _too_spread(values[values <= values[0] / _LEADING], values.size, cut)
        singular.multiply(left[:, kept] * (values[kept] - cut), right[:, kept], out)

    def _worth_following(self, order: int, rank: int) -> bool:
        """Note the rank; True if subspace iteration should take the next call."""
        steady, self._rank = rank == self._rank > 0, rank
        self._resting -= 1
        return steady and self._resting < 0 and affordable_products(order, rank) >= _LEAST_PRODUCTS


def _too_spread(values: Array, order: int, cut: float) -> bool:
    """Whether the Gram matrix would blur a singular value that matters."""
    if not values.size:
        return False
    least = max(cut, values.min()) if values.size == order else cut
    return bool(values.max() > singular.GRAM_RANGE * least)
