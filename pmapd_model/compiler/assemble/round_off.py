"""Coefficients of constraints that stand for zero: cos(pi/2) times data, or a tail of 1e-30.

Taken at their word, they fix variables and tie them together as firmly as any other, since
presolve and scaling ignore a row's size. But a number that is merely in small units must stay. So
one counts as round-off only beside others that share its units: in the same constraint, and on the
same column or variable.
"""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import places_of, some
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.panel import Core, Panel
from pmapd_model.runtime.arrays import Array, Indices, probe

# Nothing larger is round-off, whatever stands beside it.
_TINY = 1e-11
# Round-off is below this share of its neighbours, or the second if they are in other columns.
_BESIDE_COLUMN, _BESIDE_VARIABLE = 1e-14, 1e-24
# Rows that fall gradually to round-off's size were weighted so, and are meant.
_GRADUAL = 1e-7
# A dense matrix loses entries below this share of both their row and their column, such as a
# Gaussian's tails. Their products are subnormal, which slows BLAS tenfold. So many are sampled.
_UNDERFLOWING, _SAMPLE = 1e-100, 2000
# Sums by key are kept in a table with at most this many places for each entry.
_SPARSEST_TABLE = 8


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


def without_tails(matrix: Coupling) -> Coupling:
    """The matrix, with a cleaned copy of each dense core that has many entries near underflow."""
    panels = [Panel(each.left, _without_tails(each.core), each.right) for each in matrix.panels]
    is_same = all(new.core is old.core for new, old in zip(panels, matrix.panels, strict=True))
    return matrix if is_same else Coupling(matrix.sparse, panels, trim=False)


def _without_tails(core: Core) -> Core:
    if not isinstance(core, np.ndarray):
        return core
    sample = abs(core.ravel("K").take(((probe(_SAMPLE) - 1) * core.size).astype(np.intp)))
    if not some((sample > 0) & (sample < _UNDERFLOWING * min(sample.max(), 1.0))):
        return core
    sizes = abs(core)
    beside = np.minimum.outer(sizes.max(axis=1), sizes.max(axis=0))
    return np.where(sizes < _UNDERFLOWING * beside, 0.0, core)


def _free_rows(assembly: Assembly) -> None:
    matrix, lower, upper = assembly.matrix, assembly.row_lower, assembly.row_upper
    first = assembly.first_range_row
    images = abs(matrix.times(probe(matrix.shape[1]))[first:])
    if not some((images <= _TINY) & (images > 0)):
        return
    limits = np.maximum(*(np.where(np.isinf(side), 0.0, np.abs(side)) for side in (lower, upper)))
    chosen = (limits <= _TINY) & (lower < np.inf) & (upper > -np.inf)
    chosen[:first] = False
    sizes = matrix.sizes(np.ones(matrix.shape[1]))
    starts, sources = assembly.row_starts, assembly.sources_of(np.arange(lower.size))
    largest = _largest_in(starts, sizes)[sources]
    is_tiny = sizes <= np.minimum(_BESIDE_COLUMN * largest, _TINY)
    between = np.where(is_tiny | (sizes >= _GRADUAL * largest), 0.0, sizes)
    gradual = _largest_in(starts, between)[sources] > 0
    chosen &= is_tiny & ~gradual & (sizes > 0)
    chosen &= limits <= _BESIDE_COLUMN * np.maximum(largest, assembly.magnitudes)
    lower[chosen], upper[chosen] = -np.inf, np.inf


def _without_entries(assembly: Assembly) -> Coupling:
    matrix, sparse = assembly.matrix, assembly.matrix.sparse
    lengths, sizes = csr.lengths(sparse), np.abs(sparse.data)
    limit = np.minimum(_BESIDE_COLUMN * _largest_in(sparse.indptr, sizes), _TINY)
    limit[: assembly.first_range_row] = 0.0
    dropped = sizes <= limit.repeat(lengths)
    if not (tiny := places_of(dropped)).size:
        return matrix
    # A row with one entry is a bound, which says nothing of its column's units.
    telling = sizes * (lengths > 1).repeat(lengths)
    edges = sparse.indptr[assembly.row_starts]
    sources = np.arange(edges.size - 1).repeat(edges[1:] - edges[:-1])
    columns, starts = sparse.indices, assembly.column_starts
    variable_of = np.arange(starts.size - 1).repeat(starts[1:] - starts[:-1])
    for group_of, share in ((None, _BESIDE_COLUMN), (variable_of, _BESIDE_VARIABLE)):
        if tiny.size:
            keys = sources * matrix.shape[1] + (columns if group_of is None else group_of[columns])
            if edges.size * matrix.shape[1] > _SPARSEST_TABLE * keys.size:
                keys = np.unique(keys, return_inverse=True)[1]
            tiny = tiny[sizes[tiny] > share * np.bincount(keys, telling)[keys[tiny]]]
    dropped[tiny] = False
    kept = places_of(~dropped)
    left = csr.csr(sparse.data[kept], columns[kept], kept.searchsorted(sparse.indptr), matrix.shape)
    return Coupling(left, matrix.panels, trim=False)


def _largest_in(edges: Indices, values: Array) -> Array:
    """The largest value in each run. An empty run gets one of the next."""
    return np.maximum.reduceat(np.append(values, 0.0), edges[:-1])
