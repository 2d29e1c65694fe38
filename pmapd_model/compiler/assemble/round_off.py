"""Coefficients of constraints that stand for zero: cos(pi/2) times data, or a tail of 1e-30.

Taken at their word, they fix variables and tie them together as firmly as any other, since
presolve and scaling ignore a row's size. But a number that is merely in small units must stay. So
one counts as round-off only beside others that share its units: in the same constraint, and on the
same column or variable.
"""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import places_of, probe, some
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices

# Nothing larger is round-off, whatever stands beside it.
_TINY = 1e-11
# Round-off is below this share of its neighbours, or the second if they are in other columns.
_BESIDE_COLUMN, _BESIDE_VARIABLE = 1e-14, 1e-24
# Rows that fall gradually to round-off's size were weighted so, and are meant.
_GRADUAL = 1e-7


def drop_round_off(assembly: Assembly) -> None:
    """Take such entries out of the ranges' rows, and the limits off rows that have no others."""
    matrix, first = assembly.matrix, assembly.first_range_row
    has_tiny = some(np.abs(matrix.sparse.data[matrix.sparse.indptr[first] :]) <= _TINY)
    if has_tiny or (matrix.panels and some(matrix.in_panel[first:])):
        _free_rows(assembly)
    if has_tiny:
        assembly.matrix = assembly.reuse.result(
            "round-off", [matrix], [], lambda: _without_entries(assembly)
        )


def _free_rows(assembly: Assembly) -> None:
    matrix, lower, upper = assembly.matrix, assembly.row_lower, assembly.row_upper
    limits = np.maximum(*(np.where(np.isinf(side), 0.0, np.abs(side)) for side in (lower, upper)))
    chosen = (limits <= _TINY) & (lower < np.inf) & (upper > -np.inf)
    chosen[: assembly.first_range_row] = False
    if not (some(chosen) and some(chosen & (abs(matrix.times(probe(matrix.shape[1]))) <= _TINY))):
        return
    sizes = matrix.sizes(np.ones(matrix.shape[1]))
    sources = assembly.sources_of(np.arange(lower.size))
    largest = _largest_by(sources, sizes)
    is_tiny = sizes <= np.minimum(_BESIDE_COLUMN * largest, _TINY)
    gradual = (
        _largest_by(sources, np.where(is_tiny | (sizes >= _GRADUAL * largest), 0.0, sizes)) > 0
    )
    chosen &= is_tiny & ~gradual & (sizes > 0)
    chosen &= limits <= _BESIDE_COLUMN * np.maximum(largest, assembly.magnitudes[sources])
    lower[chosen], upper[chosen] = -np.inf, np.inf


def _without_entries(assembly: Assembly) -> Coupling:
    matrix, sparse = assembly.matrix, assembly.matrix.sparse
    lengths, sizes = csr.lengths(sparse), np.abs(sparse.data)
    rows = np.arange(matrix.shape[0]).repeat(lengths)
    chosen = sizes <= np.minimum(_BESIDE_COLUMN * _largest_by(rows, sizes), _TINY)
    chosen &= rows >= assembly.first_range_row
    if not (tiny := places_of(chosen)).size:
        return matrix
    # A row with one entry is a bound, which says nothing of its column's units.
    telling = np.where(lengths[rows] > 1, sizes, 0.0)
    sources, columns = assembly.sources_of(rows), sparse.indices
    variables = assembly.column_starts[1:].searchsorted(columns, side="right")
    shape, limit = (assembly.row_starts.size, matrix.shape[1] + assembly.column_starts.size), 0.0
    for keys, share in ((columns, _BESIDE_COLUMN), (variables, _BESIDE_VARIABLE)):
        sums = csr.from_entries(telling, sources, keys, shape)
        limit = np.maximum(limit, share * sums[sources[tiny], keys[tiny]])
    chosen[tiny] = sizes[tiny] <= limit
    kept = places_of(~chosen)
    left = csr.csr(sparse.data[kept], columns[kept], kept.searchsorted(sparse.indptr), matrix.shape)
    return Coupling(left, matrix.panels, trim=False)


def _largest_by(labels: Indices, values: Array) -> Array:
    """For each entry, the largest value with its label. The labels are in order."""
    largest = np.zeros(labels[-1] + 1)
    np.maximum.at(largest, labels, values)
    return largest[labels]
