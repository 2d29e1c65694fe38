"""A sparse matrix plus panels, with the row and column work that the passes need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.compiler.indexing import increasing, span_of
from pmapd_model.linear.panel import Kronecker, Panel
from pmapd_model.linear.thin import thin_product
from pmapd_model.runtime.arrays import Array, Indices, Mask

# This many entries of a core at a time stay in the cache between `abs` and the product.
_STRIP = 1 << 16


@dataclass(frozen=True, eq=False)
class Matrix:
    """The sum of `sparse` and the panels. `sparse` has sorted rows, no repeats and no zeros."""

    sparse: sp.csr_array
    panels: tuple[Panel, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.sparse.shape

    @cached_property
    def in_panel(self) -> Mask:
        """By row: a panel adds to it."""
        touched = np.zeros(self.shape[0], dtype=bool)
        for panel in self.panels:
            touched |= np.diff(panel.left.indptr) > 0
        return touched

    def times(self, x: Array) -> Array:
        """The product with `x`."""
        product = self.sparse @ x
        for panel in self.panels:
            inner = panel.right @ x
            if inner.any():
                product += panel.left @ _through(panel.core, inner, transposed=False)
        return product

    def transposed_times(self, y: Array) -> Array:
        """The product of the transpose with `y`."""
        product = self.sparse.T @ y
        for panel in self.panels:
            inner = panel.left.T @ y
            if inner.any():
                product += panel.right.T @ _through(panel.core, inner, transposed=True)
        return product

    def sizes(self, x: Array) -> Array:
        """By row, the sum of its terms' sizes at `x`, which rounding is relative to."""
        total = with_data(self.sparse, np.abs(self.sparse.data)) @ np.abs(x)
        for panel in self.panels:
            inner = abs(panel.right) @ np.abs(x)
            if inner.any():
                total += abs(panel.left) @ _sizes_through(panel.core, inner)
        return total

    def counts(self, live: Mask) -> Indices:
        """By row, its entries in `live` columns. A panel that reaches one counts as two."""
        pointers = self.sparse.indptr
        if not live.all():
            pointers = np.concatenate([[0], np.cumsum(live[self.sparse.indices])])[pointers]
        counts = np.diff(pointers)
        for panel in self.panels:
            if live[panel.right.indices].any():
                counts[np.diff(panel.left.indptr) > 0] += 2
        return counts

    def lone_entries(self, rows: Indices, live: Mask) -> tuple[Indices, Array]:
        """The column and coefficient of each of these rows, whose `counts` are one."""
        if live.all():
            places = span_of(self.sparse.indptr[span_of(rows)])
            return self.sparse.indices[places].astype(np.intp), self.sparse.data[places]
        part = self.sparse[rows]
        kept = live[part.indices]
        return part.indices[kept].astype(np.intp), part.data[kept]

    def take_rows(self, rows: Indices) -> "Matrix":
        """These rows, in this order."""
        if rows.size == self.shape[0] and increasing(rows):
            return self
        panels = (Panel(_rows_of(p.left, rows), p.core, p.right) for p in self.panels)
        return Matrix(_rows_of(self.sparse, rows), tuple(p for p in panels if p.left.nnz))

    def take_columns(self, columns: Indices) -> "Matrix":
        """These distinct columns, in this order."""
        if columns.size == self.shape[1] and increasing(columns):
            return self
        panels = (Panel(p.left, p.core, _columns_of(p.right, columns)) for p in self.panels)
        return Matrix(_columns_of(self.sparse, columns), tuple(p for p in panels if p.right.nnz))


def with_data(matrix: sp.csr_array, data: Array) -> sp.csr_array:
    """The same pattern with other entries."""
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def same_sparse(first: sp.csr_array, second: sp.csr_array) -> bool:
    """Whether two sparse matrices store the same entries in the same order."""
    return first.shape == second.shape and all(
        np.array_equal(getattr(first, part), getattr(second, part))
        for part in ("indptr", "indices", "data")
    )


def same_core(first: Any, second: Any) -> bool:
    """Whether two cores are the same matrix. Operators are only ever the same as themselves."""
    if first is second:
        return True
    if isinstance(first, Kronecker) and isinstance(second, Kronecker):
        alike = (first.before, first.after) == (second.before, second.after)
        return alike and same_core(first.matrix, second.matrix)
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return False
    if first.shape != second.shape or not np.array_equal(first[:1], second[:1]):
        return False
    shared = first.ctypes.data == second.ctypes.data and first.strides == second.strides
    return shared or np.array_equal(first, second)


def _rows_of(matrix: sp.csr_array, rows: Indices) -> sp.csr_array:
    if isinstance(span_of(rows), slice):
        pointers = matrix.indptr[rows[0] : rows[-1] + 2]
        span = slice(pointers[0], pointers[-1])
        parts = matrix.data[span], matrix.indices[span], pointers - pointers[0]
        return sp.csr_array(parts, shape=(rows.size, matrix.shape[1]))
    return matrix[rows]


def _columns_of(matrix: sp.csr_array, columns: Indices) -> sp.csr_array:
    part = matrix[:, columns]
    part.sort_indices()
    return part


def _through(core: Any, vector: Array, transposed: bool) -> Array:
    if isinstance(core, LinearOperator):
        image = core.rmatvec(vector) if transposed else core.matvec(vector)
        return np.asarray(image, dtype=float).ravel()
    if isinstance(core, Kronecker):
        matrix = core.matrix.T if transposed else core.matrix
        if core.before == 1:
            return (vector.reshape(core.after, -1) @ matrix.T).ravel()
        return (matrix @ vector.reshape(core.after, -1, core.before)).ravel()
    return thin_product(core.T if transposed else core, vector)


def _sizes_through(core: Any, sizes: Array) -> Array:
    """`|core| sizes`, without a copy of a dense core. For an operator it is an estimate."""
    if isinstance(core, LinearOperator):
        return np.full(core.shape[0], np.abs(_through(core, sizes, False)).max(initial=0.0))
    if isinstance(core, Kronecker):
        return _through(Kronecker(np.abs(core.matrix), core.before, core.after), sizes, False)
    strips = 1 + core.size // _STRIP
    if core.flags.c_contiguous:
        return np.concatenate([np.abs(strip) @ sizes for strip in np.array_split(core, strips)])
    pairs = zip(np.array_split(core, strips, axis=1), np.array_split(sizes, strips), strict=True)
    return sum((np.abs(strip) @ part for strip, part in pairs), np.zeros(core.shape[0]))
