"""Symmetric matrices as vectors.

svec lists the lower triangle column by column, with the entries off the diagonal times sqrt 2,
so that it keeps inner products. Leading axes count matrices.
"""

import functools
import math

import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime.arrays import Array, Indices


def svec_size(order: int) -> int:
    """The length of the svec of a matrix with `order` rows."""
    return order * (order + 1) // 2


def svec_order(size: int) -> int:
    """The number of rows of the matrix whose svec has this length."""
    return math.isqrt(2 * size)


@functools.lru_cache(maxsize=16)
def svec_indices(order: int) -> tuple[Indices, Indices]:
    """The row and the column of each entry of svec; the row is never the smaller."""
    columns, rows = np.triu_indices(order)
    rows.flags.writeable = columns.flags.writeable = False  # every caller gets the same two
    return rows, columns


@functools.lru_cache(maxsize=16)
def svec_scale(order: int) -> Array:
    """The factor on each entry of svec: 1 on the diagonal and sqrt 2 off it."""
    rows, columns = svec_indices(order)
    scale = np.where(rows == columns, 1.0, math.sqrt(2))
    scale.flags.writeable = False
    return scale


def svec_matrix(order: int) -> sp.csr_array:
    """The map from a column-major matrix to the svec of its symmetric part.

    Its transpose maps svec back to the full symmetric matrix.
    """
    rows, columns = svec_indices(order)
    entries = np.tile(np.arange(rows.size), 2)
    places = np.concatenate([rows + order * columns, columns + order * rows])
    values = np.tile(svec_scale(order) / 2, 2)
    return sp.csr_array((values, (entries, places)), shape=(rows.size, order * order))


def svec(matrices: Array) -> Array:
    """The svec of each symmetric matrix. Only the lower triangles are read."""
    order = matrices.shape[-1]
    rows, columns = svec_indices(order)
    return matrices[..., rows, columns] * svec_scale(order)


def smat(vectors: Array) -> Array:
    """The full symmetric matrix of each svec."""
    order = svec_order(vectors.shape[-1])
    rows, columns = svec_indices(order)
    matrices = np.empty((*vectors.shape[:-1], order, order))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / svec_scale(order)
    return matrices
