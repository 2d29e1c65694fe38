"""Between symmetric matrix expressions and their svec, which the spectral functions take."""

import math
from typing import Any

import numpy as np

from pmapd_model.functions.spectral.svec import svec_indices, svec_order, svec_scale
from pmapd_model.model.affine import Affine, E
from pmapd_model.runtime.arrays import Array, Indices, probe

# Mirrored coefficients that differ by less than this, relatively, differ by rounding.
_SAME = 1e-12
# An entry that has cancelled keeps the rounding error of the largest.
_ROUNDING = 1e-14


def mirrored(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Positions of the lower triangles and of their mirror images, one column for each matrix.

    As in CVXPY, the last two axes hold the matrices.
    """
    order, count = shape[-1], math.prod(shape[:-2])
    rows, columns = (index[:, None] for index in svec_indices(order))
    first = np.arange(count)
    return first + count * (rows + order * columns), first + count * (columns + order * rows)


def unpacked(vector: Affine[E]) -> E:
    """The symmetric matrix whose svec is `vector`."""
    order = svec_order(vector.size)
    rows, columns = svec_indices(order)
    index = np.empty((order, order), dtype=np.int64)
    index[rows, columns] = index[columns, rows] = np.arange(vector.size)
    return vector.weighted(1 / svec_scale(order)).gathered(index)


def packed(matrices: Affine[E]) -> E:
    """The svec of the symmetric part of each matrix, as a column."""
    lower, upper = mirrored(matrices.shape)
    scale = svec_scale(matrices.shape[-1])
    scale = scale if lower.shape[1] == 1 else np.tile(scale, lower.shape[1])
    if _is_symmetric(matrices, lower, upper):
        return matrices.gathered(lower).weighted(scale)
    return matrices.gathered(lower).plus(matrices.gathered(upper)).weighted(scale / 2)


def asymmetry(matrices: Affine[E]) -> E | None:
    """The entries below the diagonal less those above it; None if these are always zero."""
    lower, upper = mirrored(matrices.shape)
    if _is_symmetric(matrices, lower, upper):
        return None
    off = lower != upper
    return matrices.gathered(lower[off]).plus(matrices.gathered(upper[off]), -1.0)


def _is_symmetric(matrices: Affine[Any], lower: Indices, upper: Indices) -> bool:
    """Each leaf's part is tried at one random point, as in `mirror_sign`."""
    images: dict[Any, Array] = {None: matrices.offset}
    for leaf, each in matrices.parts:
        images[leaf] = images.get(leaf, 0.0) + each.apply(probe(leaf.size))
    for image in images.values():
        below, sizes = image[lower], abs(image)
        noise = _SAME * sizes[lower] + _ROUNDING * sizes.max(initial=0.0)
        if np.count_nonzero(abs(below - image[upper]) <= noise) < below.size:
            return False
    return True


def mirror_sign(matrix: Affine[Any], bound: Array | float) -> float:
    """1 if a square `matrix - bound` is always symmetric, -1 if always skew, and otherwise 0.

    The linear part is tried at one random point, which costs a product and sees inside a panel.
    """
    random = np.random.default_rng(0)
    point = {leaf: random.standard_normal(leaf.size) for leaf in dict(matrix.parts)}
    linear = sum((each.apply(point[leaf]) for leaf, each in matrix.parts), np.zeros(matrix.size))
    both = np.array([linear, matrix.offset - bound]).reshape(2, *matrix.shape)
    images, sizes = both.swapaxes(1, 2), abs(both)
    noise = _SAME * sizes + _ROUNDING * sizes.max(axis=(1, 2), keepdims=True)
    return next((sign for sign in (1.0, -1.0) if (abs(both - sign * images) <= noise).all()), 0.0)
