"""CSR matrices from arrays that are known to be valid.

SciPy checks every matrix that it builds, which on a small model takes longer than the arithmetic.
This is the one module that goes past those checks, to the compiled routines behind them.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import _sparsetools

from pmapd_model.runtime.arrays import Array, Indices

Shape = tuple[int, int]

_BLANK = {key: value for key, value in vars(sp.csr_array((1, 1))).items() if "_has_" not in key}


def index_type(size: int) -> type[np.integer[Any]]:
    """The narrowest type that SciPy accepts for indices up to `size`."""
    return np.int32 if size < 2**31 else np.int64


def csr(data: Array, indices: Indices, indptr: Indices, shape: Shape) -> sp.csr_array:
    """The matrix that holds these very arrays, unless their indices are of another type."""
    kind = index_type(max(shape[0], shape[1], data.size))
    matrix = object.__new__(sp.csr_array)
    vars(matrix).update(_BLANK, _shape=shape)
    matrix.data = data
    matrix.indices, matrix.indptr = np.asarray(indices, kind), np.asarray(indptr, kind)
    return matrix


def zero(shape: Shape) -> sp.csr_array:
    """The matrix with no entries."""
    return csr(np.empty(0), np.empty(0, np.int32), np.zeros(shape[0] + 1, np.int32), shape)


def from_entries(values: Array, rows: Indices, columns: Indices, shape: Shape) -> sp.csr_array:
    """The matrix in canonical form: its rows sorted, and repeated entries added up."""
    count = len(values)
    kind = index_type(max(*shape, count))
    arrays = np.empty(shape[0] + 1, kind), np.empty(count, kind), np.empty(count)
    given = np.asarray(rows, kind), np.asarray(columns, kind), values
    _sparsetools.coo_tocsr(*shape, count, *given, *arrays)
    indptr, indices, data = arrays
    if not _sparsetools.csr_has_canonical_format(shape[0], indptr, indices):
        _sparsetools.csr_sort_indices(shape[0], *arrays)
        _sparsetools.csr_sum_duplicates(*shape, *arrays)
        data, indices = data[: indptr[-1]], indices[: indptr[-1]]
    matrix = csr(data, indices, indptr, shape)
    matrix.has_canonical_format = True
    return matrix


def symmetric_part(matrix: sp.csr_array | sp.csc_array, factor: float) -> sp.csr_array:
    """That of a square matrix of float64, times a factor, in canonical form and in new arrays."""
    given = matrix.indptr, matrix.indices[: matrix.nnz], matrix.data[: matrix.nnz]
    indptr, indices, data = mirror = [np.empty_like(each) for each in given]
    _sparsetools.csr_tocsc(*matrix.shape, *given, *mirror)
    if matrix.has_canonical_format and not any(
        map(np.count_nonzero, map(np.not_equal, given, mirror))
    ):
        whole = csr(data * factor, indices, indptr, matrix.shape)
        whole.has_canonical_format = True
        return whole
    whole = sp.csr_array((matrix + matrix.T) * (factor / 2))
    whole.sum_duplicates()
    return whole


def lengths(matrix: sp.csr_array) -> Indices:
    """The number of entries in each row."""
    return matrix.indptr[1:] - matrix.indptr[:-1]


def times(matrix: sp.csr_array, x: Array, transposed: bool = False) -> Array:
    """The product of the matrix, or of its transpose, with a vector."""
    rows, columns = matrix.shape[::-1] if transposed else matrix.shape
    if x.shape != (columns,):
        raise ValueError(f"A {rows} by {columns} matrix cannot map {x.shape}.")
    product = np.zeros(rows)
    routine = _sparsetools.csc_matvec if transposed else _sparsetools.csr_matvec
    routine(rows, columns, matrix.indptr, matrix.indices, matrix.data, x, product)
    return product


def absolute(matrix: sp.csr_array) -> sp.csr_array:
    """The sizes of the entries, on the same pattern."""
    return csr(np.abs(matrix.data), matrix.indices, matrix.indptr, matrix.shape)


def rows_of(matrix: sp.csr_array, rows: Indices) -> sp.csr_array:
    """These rows, in this order. A run of rows shares the matrix's entries."""
    pointers, shape = matrix.indptr, (rows.size, matrix.shape[1])
    if rows.size and rows[-1] - rows[0] == rows.size - 1 and increasing(rows):
        pointers = pointers[rows[0] : rows[-1] + 2]
        span = slice(pointers[0], pointers[-1])
        return csr(matrix.data[span], matrix.indices[span], pointers - pointers[0], shape)
    indptr = np.zeros(rows.size + 1, pointers.dtype)
    np.add.accumulate(pointers[1:][rows] - pointers[rows], out=indptr[1:])
    indices, data = np.empty(indptr[-1], pointers.dtype), np.empty(indptr[-1])
    given = rows.astype(pointers.dtype), pointers, matrix.indices, matrix.data
    _sparsetools.csr_row_index(rows.size, *given, indices, data)
    return csr(data, indices, indptr, shape)


def columns_of(matrix: sp.csr_array, columns: Indices) -> sp.csr_array:
    """These distinct columns, in this order. Rows that were sorted stay so."""
    number = np.full(matrix.shape[1], -1, matrix.indices.dtype)
    number[columns] = np.arange(columns.size)
    renumbered = number.take(matrix.indices)
    kept = (renumbered >= 0).nonzero()[0]
    indptr, shape = kept.searchsorted(matrix.indptr), (matrix.shape[0], columns.size)
    part = csr(matrix.data[kept], renumbered[kept], indptr, shape)
    if not increasing(columns):
        part.sort_indices()
    return part


def same_sparse(first: sp.csr_array, second: sp.csr_array) -> bool:
    """Whether two matrices store the same entries in the same order."""
    return first.shape == second.shape and all(
        np.array_equal(getattr(first, part), getattr(second, part))
        for part in ("indptr", "indices", "data")
    )


def increasing(indices: Indices) -> bool:
    """Whether each index is above the last."""
    return not np.count_nonzero(indices[1:] <= indices[:-1])
