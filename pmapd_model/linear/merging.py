"""Large lists of entries as one compressed matrix, with no copy between them and it."""

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.maps import Coordinates
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import kernel, stream

# An entry is moved back this many places at most to keep its row sorted. SciPy sorts the rest.
_LONGEST_MOVE = 4


@kernel
def _count(rows: Indices, counts: Indices) -> None:
    for row in rows:
        counts[np.uint64(row)] += 1


@kernel
def _place(
    rows: Indices,
    columns: Indices,
    values: Array,
    shift: int,
    starts: Indices,
    ends: Indices,
    indices: Indices,
    data: Array,
) -> bool:
    """Add each entry to its row, at `ends`. True if rows stay sorted, with no repeat or zero."""
    tidy = True
    for entry in range(rows.size):
        row, column = np.uint64(rows[entry]), columns[entry] + shift
        at = end = ends[row]
        ends[row] = end + 1
        while at > starts[row] and indices[np.uint64(at - 1)] >= column:
            if end - at == _LONGEST_MOVE or indices[np.uint64(at - 1)] == column:
                tidy = False
                break
            indices[np.uint64(at)] = indices[np.uint64(at - 1)]
            data[np.uint64(at)] = data[np.uint64(at - 1)]
            at -= 1
        indices[np.uint64(at)], data[np.uint64(at)] = column, values[entry]
        tidy &= values[entry] != 0
    return tidy


def merged(
    parts: list[Coordinates], corners: list[tuple[int, int]], shape: tuple[int, int]
) -> sp.csr_array:
    """The sum of parts that start at these corners, in canonical form and without zeros.

    Its sides and its number of entries must be below 2^31.
    """

    def narrow(indices: Indices) -> Indices:
        return np.require(indices, np.int32, ("C", "W"))

    starts = np.zeros(shape[0] + 1, np.int32)
    placed = [(narrow(part[0]), *part[1:], *at) for part, at in zip(parts, corners, strict=True)]
    for rows, _, _, row, _ in placed:
        _count(rows, starts[row + 1 :])
    ends = np.cumsum(starts, out=starts).copy()
    indices, data, tidy = np.empty(starts[-1], np.int32), np.empty(starts[-1]), True
    for rows, columns, values, row, column in sorted(placed, key=lambda part: part[-1]):
        given = rows, narrow(columns), stream(values), column
        tidy &= _place(*given, starts[row:], ends[row:], indices, data)
    matrix = sp.csr_array((data, indices, starts), shape=shape)
    if tidy:
        matrix.has_canonical_format = True
    else:
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix
