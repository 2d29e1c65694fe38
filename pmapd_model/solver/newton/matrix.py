"""The matrix of a program: a list of entries, and one dense block that stays with BLAS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear import csr
from pmapd_model.linear.panel import Panel
from pmapd_model.linear.placement import count_entries, panel_entries
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import kernel, one_signature

# A dense block may have this many places for each entry: BLAS is that much quicker on them.
_MOST_PADDING = 10.0
# A block with fewer entries than this does not repay the calls of BLAS.
_LEAST_DENSE = 4000


class Entries(NamedTuple):
    """A sparse matrix, entry by entry. Repeats add up."""

    rows: Indices
    columns: Indices
    values: Array

    def taken(self, chosen: Mask | Indices | slice) -> "Entries":
        """Some of the entries."""
        if type(chosen) is np.ndarray and chosen.dtype == bool:  # a mask is slow to index with
            chosen = chosen.nonzero()[0]
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def transposed(self) -> "Entries":
        """The transpose."""
        return Entries(self.columns, self.rows, self.values)

    def times(self, matrix: sp.csr_array) -> "Entries":
        """The product with a matrix on the right."""
        chosen = csr.rows_of(matrix, self.columns)
        counts = csr.lengths(chosen)
        values = self.values.repeat(counts) * chosen.data
        return Entries(self.rows.repeat(counts), chosen.indices.astype("i4", copy=False), values)


@one_signature
@kernel
def add_times(entries: Entries, share: float, x: Array, out: Array) -> None:
    """Add a share of the matrix's product with x."""
    rows, columns, values = entries
    for at in range(values.size):
        out[unsigned(rows[at])] += share * values[at] * x[unsigned(columns[at])]


class Dense(NamedTuple):
    """The entries on some rows and some columns."""

    rows: Indices
    columns: Indices
    values: Array


class Matrix(NamedTuple):
    """The sum of both parts. Its arrays are its own."""

    entries: Entries
    dense: Dense | None
    shape: tuple[int, int]


def summed(*parts: Entries) -> Entries:
    """The entries of all these matrices, in new arrays."""
    rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Entries(rows, columns, values)


def entries_of(matrix: sp.csr_array) -> Entries:
    """A matrix's entries, which may share its memory."""
    starts = matrix.indptr
    rows = np.arange(starts.size - 1, dtype=np.int32).repeat(starts[1:] - starts[:-1])
    return Entries(rows, matrix.indices.astype(np.int32, copy=False), matrix.data)


def dense_part(panels: Sequence[Panel]) -> tuple[list[Panel], Indices, Indices]:
    """The panels that fill one block well, from the largest down, and its rows and columns."""
    chosen: list[Panel] = []
    rows = columns = np.zeros(1, bool)
    entries = 0.0
    for panel in sorted(panels, key=count_entries, reverse=True):
        down = rows | (panel.left.indptr[1:] > panel.left.indptr[:-1])
        across = columns | (np.bincount(panel.right.indices, minlength=panel.right.shape[1]) > 0)
        filled = entries + count_entries(panel)
        if np.count_nonzero(down) * np.count_nonzero(across) <= _MOST_PADDING * filled:
            rows, columns, entries = down, across, filled
            chosen.append(panel)
    return chosen * (entries >= _LEAST_DENSE), np.flatnonzero(rows), np.flatnonzero(columns)


def matrix_of(entries: Entries, panels: Sequence[Panel], shape: tuple[int, int]) -> Matrix:
    """The negative of the sum of some entries and some panels."""
    if not panels:
        return Matrix(Entries(*entries[:2], -entries.values), None, shape)
    chosen, rows, columns = dense_part(panels)
    parts = [entries, *(entries_of(panel_entries(p)) for p in panels if p not in chosen)]
    entries = summed(*parts)
    np.negative(entries.values, out=entries.values)
    if not chosen:
        return Matrix(entries, None, shape)
    values = None
    for panel in chosen:
        left, right = -csr.rows_of(panel.left, rows), csr.columns_of(panel.right, columns)
        if not isinstance(panel.core, np.ndarray):
            part = panel_entries(Panel(left, panel.core, right)).toarray()
        elif _is_identity(right):
            part = left @ panel.core
        else:
            part = left @ (panel.core @ right)
        values = part if values is None else np.add(values, part, out=values)
    assert values is not None
    return Matrix(entries, Dense(rows, columns, values), shape)


def written_out(matrix: Matrix) -> Matrix:
    """The same matrix without a dense block."""
    if (dense := matrix.dense) is None:
        return matrix
    rows, columns = np.nonzero(dense.values)
    places = dense.rows[rows].astype(np.int32), dense.columns[columns].astype(np.int32)
    entries = Entries(*places, dense.values[rows, columns])
    return Matrix(summed(matrix.entries, entries), None, matrix.shape)


def _is_identity(matrix: sp.csr_array) -> bool:
    size = matrix.shape[0]
    return matrix.shape[1] == matrix.nnz == size and bool((matrix.diagonal() == 1).all())
