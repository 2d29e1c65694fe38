"""Finds the straight lines of entries in a sparse matrix.

Sums along an axis, differences, stencils, broadcasts and slices all lay their entries along
lines, which can be multiplied without reading an index, and often without reading a value.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.products.base import unsigned
from pmapd_model.linear.products.rows import unsigned_arrays
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import kernel

# Starting a run costs about as much as this many entries of a compressed row.
_LEAST_LENGTH = 16
# Rows of up to this many kinds may alternate, as the parts of a gradient in space do.
_LONGEST_PERIOD = 3
# With a longer step between columns, each entry would read a cache line of its own.
_LONGEST_STEP = 4

# The fields of a run. Its values begin at OFFSET, or all equal its weight if that is negative.
ROW, COLUMN, ROW_STEP, COLUMN_STEP, LENGTH, OFFSET = range(6)


@dataclass(frozen=True)
class Runs:
    """A matrix as the sum of runs and of the entries that belong to none."""

    table: Indices
    weights: Array
    values: Array
    rest: sp.csr_array


@kernel
def _trace(
    starts: Indices,
    columns: Indices,
    data: Array,
    free: Mask,
    places: Indices,
    table: Indices,
    weights: Array,
    values: Array,
    most_left: int,
) -> tuple[int, int]:
    """From each free entry follow a line along its row, or else down the same place in later rows.

    Returns the number of runs and of values written. It gives up once `most_left` is exceeded.
    """
    rows, count, stored = starts.size - 1, 0, 0
    for row in range(rows):
        first, end = np.int64(starts[row]), np.int64(starts[row + 1])
        for at in range(first, end):
            if not free[unsigned(at)]:
                continue
            column = np.int64(columns[unsigned(at)])
            length, period, step = 0, 0, 1
            while at + length < end:
                place = unsigned(at + length)
                if columns[place] != column + length or not free[place]:
                    break
                places[unsigned(length)] = place
                length += 1
            while length < _LEAST_LENGTH and period < _LONGEST_PERIOD:
                period += 1
                length, below = 1, row + period
                while below < rows:
                    place = unsigned(starts[unsigned(below)] + at - first)
                    if place >= starts[unsigned(below + 1)]:
                        break
                    if length == 1:
                        step = columns[place] - column
                    if unsigned(step) > _LONGEST_STEP or not free[place]:
                        break
                    if columns[place] != column + length * step:
                        break
                    places[unsigned(length)] = place
                    length, below = length + 1, below + period
            if length < _LEAST_LENGTH:
                most_left -= 1
                if most_left < 0:
                    return 0, 0
                continue
            weight, uniform = data[unsigned(at)], True
            for index in range(length):
                free[places[index]] = False
                values[unsigned(stored + index)] = data[places[index]]
                uniform &= data[places[index]] == weight
            table[count, ROW], table[count, COLUMN] = row, column
            table[count, ROW_STEP], table[count, COLUMN_STEP] = period, step
            table[count, LENGTH], table[count, OFFSET] = length, -1 if uniform else stored
            weights[count] = weight
            count, stored = count + 1, stored + (0 if uniform else length)
    return count, stored


def find_runs(matrix: sp.csr_array, least_entries: float) -> Runs | None:
    """The runs of a matrix with sorted rows, or None if they hold under `least_entries`."""
    most = matrix.nnz // _LEAST_LENGTH
    table, weights = np.empty((most, 6), np.int64), np.empty(most)
    free, values = np.ones(matrix.nnz, bool), np.empty(matrix.nnz)
    places = np.empty(max(matrix.shape), np.uint64)
    results = table, weights, values, int(matrix.nnz - least_entries)
    count, stored = _trace(*unsigned_arrays(matrix), free, places, *results)
    if table[:count, LENGTH].sum() < least_entries:
        return None
    left = np.flatnonzero(free).astype(matrix.indptr.dtype)
    if left.size < matrix.shape[0]:
        rows = np.searchsorted(matrix.indptr, left, side="right")
        starts = np.bincount(rows, minlength=matrix.shape[0] + 1).cumsum()
    else:
        starts = np.searchsorted(left, matrix.indptr)
    entries = matrix.data[left], matrix.indices[left], starts.astype(left.dtype)
    rest = sp.csr_array(entries, shape=matrix.shape)
    return Runs(table[:count].copy(), weights[:count].copy(), values[:stored].copy(), rest)
