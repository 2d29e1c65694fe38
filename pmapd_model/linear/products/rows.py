"""Products with a matrix in compressed sparse rows."""

import functools
import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.products.base import (
    CALL_WORK,
    SIGNED,
    PartialSums,
    balanced_edges,
    count_shares,
    memory_work,
    powered,
    unsigned,
)
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel
from pmapd_model.runtime.prefetch import AHEAD, LINE, prefetch
from pmapd_model.runtime.workers import Workers

# Nanoseconds for an entry, for its value unless all are the same, and for a row or column.
_ENTRY_WORK, _VALUE_WORK, _LINE_WORK = 0.35, 0.1, 0.5
# A transpose costs as much as twenty products. For threads it is made only when their own copies
# of the result would exceed this share of the entries.
_MOST_COPIED = 0.25
# Up to this many rows, the processor learns where each one ends.
_LEARNT_ROWS = 4000
# Beyond that, a row of another length than the last costs as much as this many entries.
_SURPRISE = 12
# Rows are sorted by length within windows of this many, which keeps neighbours near in memory.
_WINDOW = 1024
# A longer vector outgrows the second-level cache, which is slow if it is read at random.
_CACHED_COLUMNS = 100_000
# More entries come from main memory, and so are asked for early.
_CACHED_ENTRIES = 1_000_000
# This many entries show whether reads are at random.
_SAMPLE = 16_384


@inline
def _fetch(columns: Indices, values: Array, at: Any, end: Any) -> None:
    """Ask for as many entries as a row has, some way ahead of it."""
    while True:
        prefetch(columns, at + AHEAD)
        prefetch(values, at + AHEAD if values.size > 1 else 0)
        at += LINE
        if at >= end:
            break


@kernel
def _gather(
    start: int,
    stop: int,
    rows: Indices,
    starts: Indices,
    columns: Indices,
    values: Array,
    power: int,
    x: Array,
    out: Array,
    add: bool,
) -> None:
    """out_i = sum_j a_ij x_j, in two chains so that one addition need not wait for the last."""
    for place in range(unsigned(start), unsigned(stop)):
        at, end = np.int64(starts[place]), np.int64(starts[unsigned(place + 1)])
        row = unsigned(rows[place]) if rows.size else place
        even, odd = 0.0, 0.0
        if columns.size > _CACHED_ENTRIES:
            _fetch(columns, values, at, end)
        if values.size == 1:
            while at + 1 < end:
                even += x[columns[unsigned(at)]]
                odd += x[columns[unsigned(at + 1)]]
                at += 2
            if at < end:
                even += x[columns[unsigned(at)]]
            even = powered(values[0], power) * (even + odd)
        elif power == SIGNED:
            while at + 1 < end:
                even += values[unsigned(at)] * x[columns[unsigned(at)]]
                odd += values[unsigned(at + 1)] * x[columns[unsigned(at + 1)]]
                at += 2
            if at < end:
                even += values[unsigned(at)] * x[columns[unsigned(at)]]
            even += odd
        else:
            for k in range(unsigned(at), unsigned(end)):
                even += powered(values[k], power) * x[columns[k]]
        out[row] = even + out[row] if add else even


@kernel
def _scatter(
    start: int,
    stop: int,
    rows: Indices,
    starts: Indices,
    columns: Indices,
    values: Array,
    power: int,
    y: Array,
    out: Array,
    add: bool,
) -> None:
    """out_j = sum_i a_ij y_i, over the rows from start to stop."""
    if not add:
        for column in range(out.size):
            out[column] = 0.0
    for place in range(unsigned(start), unsigned(stop)):
        at, end = np.int64(starts[place]), np.int64(starts[unsigned(place + 1)])
        factor = y[unsigned(rows[place]) if rows.size else place]
        if columns.size > _CACHED_ENTRIES:
            _fetch(columns, values, at, end)
        if values.size == 1:
            factor *= powered(values[0], power)
            for k in range(unsigned(at), unsigned(end)):
                out[columns[k]] += factor
        elif power == SIGNED:
            for k in range(unsigned(at), unsigned(end)):
                out[columns[k]] += values[k] * factor
        else:
            for k in range(unsigned(at), unsigned(end)):
                out[columns[k]] += powered(values[k], power) * factor


def unsigned_arrays(matrix: sp.csr_array | sp.csc_array) -> tuple[Indices, Indices, Array]:
    """Starts, indices and values as the kernels take them, shared with the matrix if possible."""

    def narrow(indices: Indices) -> Indices:
        if max(matrix.nnz, *matrix.shape) >= 2**31:
            return indices.astype(np.uint64)
        return np.require(indices, np.int32, ["C", "W"]).view(np.uint32)

    return narrow(matrix.indptr), narrow(matrix.indices), np.require(matrix.data, float, ["C", "W"])


def _sorted_rows(matrix: sp.csr_array) -> Indices | None:
    """An order that brings rows of equal length together, if their ends are costly to foresee."""
    if matrix.shape[0] <= _LEARNT_ROWS:
        return None
    lengths = np.diff(matrix.indptr)
    if _SURPRISE * np.count_nonzero(lengths[1:] != lengths[:-1]) < matrix.nnz + lengths.size:
        return None
    keys = np.minimum(lengths, 255).astype(np.uint8)  # NumPy sorts bytes by counting
    firsts = range(0, keys.size, _WINDOW)
    return np.concatenate([at + keys[at : at + _WINDOW].argsort(kind="stable") for at in firsts])


def _better_by_columns(matrix: sp.csr_array) -> bool:
    """Whether rows reach at random into a long vector, where columns would into a short one."""
    rows, columns = matrix.shape
    if columns < max(_CACHED_COLUMNS, 4 * rows) or matrix.nnz < 2 * columns:
        return False
    lines = np.sort(matrix.indices[matrix.nnz // 2 :][:_SAMPLE] // 8)
    return bool(2 * np.count_nonzero(np.diff(lines)) > lines.size)


class _Rows:
    """The arrays of the kernels. One value stands for all if they are equal."""

    def __init__(self, matrix: sp.csr_array) -> None:
        order, self.count = _sorted_rows(matrix), matrix.shape[0]
        starts, columns, values = unsigned_arrays(matrix if order is None else matrix[order])
        if values.size > 1 and values[0] == values[-1] and values.min() == values.max():
            values = values[:1].copy()
        rows = starts[:0] if order is None else order.astype(starts.dtype)
        self.arrays = rows, starts, columns, values
        self.work = CALL_WORK + _ENTRY_WORK * matrix.nnz + _VALUE_WORK * values.size
        self.work += _LINE_WORK * sum(matrix.shape) + memory_work(sum(matrix.shape) + values.size)
        self._edges: dict[int, list[int]] = {}

    def shared(self, shares: int) -> list[int]:
        """Edges between threads that give each about as much work."""
        if shares not in self._edges:
            cost = self.arrays[1] + 2 * np.arange(self.count + 1)
            self._edges[shares] = balanced_edges(cost, shares)
        return self._edges[shares]


class RowProduct:
    """One stored orientation serves both products."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, self._flipped = matrix, _better_by_columns(matrix)
        self._stored = _Rows(sp.csr_array(matrix.T) if self._flipped else matrix)
        self._sums = PartialSums()
        self.work = self._stored.work

    @functools.cached_property
    def _transpose(self) -> _Rows:
        return _Rows(self._matrix if self._flipped else sp.csr_array(self._matrix.T))

    def apply(
        self, x: Array, out: Array, transposed: bool, power: int, add: bool, workers: Workers | None
    ) -> None:
        """Write `M x` or `M' x` to `out`, or add it."""
        rows, scatters = self._stored, transposed != self._flipped
        shares = count_shares(workers, self.work)
        if workers is None or shares == 1:
            (_scatter if scatters else _gather)(0, rows.count, *rows.arrays, power, x, out, add)
        elif scatters and shares * out.size <= _MOST_COPIED * self._matrix.nnz:
            arguments = *rows.arrays, power, x
            self._sums.run(workers, _scatter, rows.shared(shares), arguments, out, add)
        else:
            rows = self._transpose if scatters else rows
            parts = itertools.pairwise(rows.shared(shares))
            workers.each(_gather, [(*part, *rows.arrays, power, x, out, add) for part in parts])
