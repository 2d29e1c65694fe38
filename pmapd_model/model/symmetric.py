"""Between symmetric matrix expressions and their svec, which the spectral functions take."""

import math
from typing import Any

import numpy as np

from pmapd_model.functions.spectral.svec import svec_indices, svec_order, svec_scale
from pmapd_model.linear.maps import added
from pmapd_model.model.affine import Affine, E
from pmapd_model.model.parts import by_kind
from pmapd_model.runtime.arrays import Array, Indices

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
    scale = np.tile(svec_scale(matrices.shape[-1]), lower.shape[1])
    if asymmetry(matrices) is None:
        return matrices.gathered(lower).weighted(scale)
    return matrices.gathered(lower).plus(matrices.gathered(upper)).weighted(scale / 2)


def asymmetry(matrices: Affine[E]) -> E | None:
    """The entries below the diagonal less those above it; None if these are plainly zero."""
    lower, upper = mirrored(matrices.shape)
    off = lower != upper
    below, above = matrices.gathered(lower[off]), matrices.gathered(upper[off])
    difference = below.plus(above, -1.0)
    sparse, panels = by_kind(difference.parts)
    if panels or (abs(difference.offset) > _SAME * abs(matrices.offset).max(initial=0)).any():
        return difference
    for maps in sparse.values():
        largest = max(abs(each.entries()[2]).max(initial=0.0) for each in maps)
        if abs(added(maps).entries()[2]).max(initial=0.0) > _SAME * largest:
            return difference
    return None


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
