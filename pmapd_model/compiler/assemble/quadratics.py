"""Each quadratic on columns: the variables' own if its argument only selects them, else new."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import every, joined, some
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.panel import Panel
from pmapd_model.runtime.arrays import Array, Indices, Mask


class _Selection(NamedTuple):
    """Argument i of the quadratics is `scale[i]` times column `columns[i]`, plus its offset."""

    columns: Indices
    scale: Array
    is_named: Mask
    matrix: Coupling
    """The assembly's, with the new columns."""
    weights: sp.csr_array
    """The quadratics' matrices along a diagonal."""
    hessian: sp.csr_array


def add_quadratics(assembly: Assembly) -> None:
    """Give the assembly its hessian, and the columns that name arguments."""
    rows = np.arange(assembly.first_explicit, assembly.first_range_row)
    given = [assembly.matrix, *(quadratic.matrix for quadratic in assembly.model.quadratics)]
    found = assembly.reuse.result("hessian", given, [], lambda: _selection(assembly, rows))
    assembly.matrix, assembly.hessian = found.matrix, found.hessian
    named = assembly.named_rows = rows[found.is_named]
    if named.size:
        sizes = np.bincount(assembly.sources_of(named))
        stops = assembly.cost.size + sizes[sizes > 0].cumsum()
        assembly.column_starts = np.concatenate([assembly.column_starts, stops])
        assembly.row_lower[named] = assembly.row_upper[named] = -assembly.offset[named]
        assembly.cost = np.concatenate([assembly.cost, np.zeros(named.size)])
        assembly.lower = np.concatenate([assembly.lower, np.full(named.size, -np.inf)])
        assembly.upper = np.concatenate([assembly.upper, np.full(named.size, np.inf)])
    shift = np.where(found.is_named, 0.0, assembly.offset[rows])
    if some(shift):
        slope = csr.times(found.weights, shift)
        np.add.at(assembly.cost, found.columns, found.scale * slope)
        assembly.constant += float(shift @ slope) / 2


def _selection(assembly: Assembly, rows: Indices) -> _Selection:
    matrix = assembly.matrix
    counts = matrix.counts()[rows]
    is_named = ~assembly.by_term(counts <= 1, rows)
    lone = (counts == 1) & ~is_named
    entries = matrix.sparse.indptr[rows[lone]]
    columns, scale = np.zeros(rows.size, np.int32), is_named.astype(float)
    columns[lone], scale[lone] = matrix.sparse.indices[entries], matrix.sparse.data[entries]
    if some(is_named):
        columns[is_named] = matrix.shape[1] + np.arange(np.count_nonzero(is_named))
        matrix = _with_names(matrix, rows[is_named], columns[is_named])

    blocks = [quadratic.matrix for quadratic in assembly.model.quadratics]
    starts = (assembly.row_starts[assembly.first_quadratic :] - assembly.first_explicit).tolist()
    data, lengths = joined([b.data for b in blocks]), joined([*map(csr.lengths, blocks)], np.intp)
    indices = joined([b.indices + at for b, at in zip(blocks, starts, strict=False)], np.int32)
    weights = csr.csr(data, indices, np.concatenate([[0], lengths.cumsum()]), (rows.size,) * 2)

    shape = (matrix.shape[1],) * 2
    data = data.copy() if every(scale == 1) else data * (scale.repeat(lengths) * scale[indices])
    if csr.increasing(columns):
        pointers = weights.indptr[columns.searchsorted(np.arange(shape[0] + 1))]
        hessian = csr.csr(data, columns.take(indices), pointers, shape)
        hessian.sum_duplicates()
    else:
        hessian = csr.from_entries(data, columns.repeat(lengths), columns.take(indices), shape)
    if not every(hessian.data != 0):
        hessian.eliminate_zeros()
    return _Selection(columns, scale, is_named, matrix, weights, hessian)


def _with_names(matrix: Coupling, rows: Indices, columns: Indices) -> Coupling:
    """Each of these rows ends in -1, in a column of its own."""
    sparse, width = matrix.sparse, matrix.shape[1] + columns.size
    ends = sparse.indptr[rows + 1]
    pointers = sparse.indptr + rows.searchsorted(np.arange(sparse.indptr.size))
    entries = np.insert(sparse.data, ends, -1.0), np.insert(sparse.indices, ends, columns), pointers
    panels = [Panel(p.left, p.core, _widened(p.right, width)) for p in matrix.panels]
    return Coupling(csr.csr(*entries, (matrix.shape[0], width)), panels, trim=False)


def _widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    return csr.csr(matrix.data, matrix.indices, matrix.indptr, (matrix.shape[0], width))
