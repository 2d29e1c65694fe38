"""Many affine expressions as the rows of one matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.capacity import require_room
from pmapd_model.compiler.assemble.matrix import Matrix, same_core, same_sparse
from pmapd_model.compiler.indexing import joined
from pmapd_model.linear.cancellation import may_cancel, summed
from pmapd_model.linear.merging import merged
from pmapd_model.linear.panel import Kronecker, Panel
from pmapd_model.model.expression import Expression
from pmapd_model.runtime.arrays import Array, Indices

# Each panel costs a pointer per row, and a call per product that is worth so many sparse entries.
# Beyond the largest few, those with fewer entries than that are written out.
_FEW_PANELS, _CALL = 32, 20_000
# Below this many entries a sparse product is as quick as a dense one, and presolve sees inside.
_SMALL_CORE = 1024
# Room is checked again each time that this many more entries have been gathered.
_ENTRIES_PER_CHECK = 10_000_000
# Kernels merge the parts, if there are enough entries to repay loading them and calling each.
_LEAST_MERGED, _LEAST_PART = 100_000, 1000

_Placed = tuple[int, int, Panel]
"""A panel, after the row and the column at which it starts."""


class Triplets:
    """The entries and panels of a matrix, gathered one expression at a time."""

    def __init__(self, first_column: dict[int, int], shape: tuple[int, int]) -> None:
        self._first_column, self._shape = first_column, shape
        self._parts: list[tuple[Indices, Indices, Array]] = []
        self._corners: list[tuple[int, int]] = []
        self._panels: list[_Placed] = []
        self._entries = self._checked = 0

    def add(self, expression: Expression, row: int) -> None:
        """Put the linear part of an expression in the rows from `row` on."""
        for variable, linear_map in expression.parts:
            column = self._first_column[id(variable)]
            rows, columns, values, panels = linear_map.split()
            if len(values):
                self._append(rows, columns, values, row, column)
            for panel in panels:
                self._panels.append((row, column, panel))

    def row_vector(self) -> Array:
        """The sum of all rows."""
        sums = np.bincount(self._indices(1, np.intp), self._values(), self._shape[1])
        total = np.asarray(sums, dtype=float)
        for _, column, panel in self._panels:
            rows, columns = panel.left.shape[0], panel.right.shape[1]
            alone = Matrix(sp.csr_array((rows, columns)), (panel,))
            total[column : column + columns] += alone.transposed_times(np.ones(rows))
        return total

    def matrix(self) -> Matrix:
        """The matrix, with repeated entries summed and those that cancel left out."""
        panels = self._worthwhile_panels()
        if not self._parts:
            return Matrix(sp.csr_array(self._shape), panels)
        large = self._entries >= max(_LEAST_MERGED, _LEAST_PART * len(self._parts))
        if large and max(self._entries, *self._shape) < 2**31:
            sparse = merged(self._parts, self._corners, self._shape)
            terms = (part[2] for part in self._parts)
            if sparse.nnz == self._entries or not may_cancel(sparse.data, terms):
                return Matrix(sparse, panels)
        where = self._indices(0, np.int32), self._indices(1, np.int32)
        sparse = summed(self._values(), where, self._shape)
        sparse.eliminate_zeros()
        return Matrix(sparse, panels)

    def _append(
        self, rows: Indices, columns: Indices, values: Array, row: int, column: int
    ) -> None:
        self._count(len(values))
        self._parts.append((rows, columns, values))
        self._corners.append((row, column))

    def _count(self, entries: int) -> None:
        self._entries += entries
        if self._entries - self._checked > _ENTRIES_PER_CHECK:
            self._checked = self._entries
            require_room(sum(self._shape), self._entries)

    def _values(self) -> Array:
        return joined([part[2] for part in self._parts])

    def _indices(self, axis: int, dtype: Any) -> Indices:
        parts = [part[axis] for part in self._parts]
        shifts = np.array([corner[axis] for corner in self._corners], dtype=dtype)
        if not shifts.any():
            return joined(parts, dtype)
        indices = np.concatenate(parts, dtype=dtype)
        indices += np.repeat(shifts, list(map(len, parts)))
        return indices

    def _worthwhile_panels(self) -> tuple[Panel, ...]:
        """Write out the small panels, and return the rest with each shared product made once."""
        sizes = [_entries_of(panel.core) for _, _, panel in self._panels]
        crowded = sorted(sizes)[-_FEW_PANELS - 1] if len(sizes) > _FEW_PANELS else 0
        least = max(_SMALL_CORE, min(crowded, _CALL + self._shape[0]))
        kept: dict[tuple[int, ...], list[Panel]] = {}
        for size, (row, column, panel) in zip(sizes, self._panels, strict=True):
            if size <= least:
                self._write_out(panel, row, column)
                continue
            new = self._placed(panel, row, column)
            peers = kept.setdefault((column, *panel.core.shape), [])
            for index, old in enumerate(peers):
                if same_core(old.core, new.core) and same_sparse(old.right, new.right):
                    peers[index] = Panel(old.left + new.left, old.core, old.right)
                    break
            else:
                peers.append(new)
        return tuple(panel for peers in kept.values() for panel in peers)

    def _write_out(self, panel: Panel, row: int, column: int) -> None:
        core = panel.core
        if isinstance(core, Kronecker):
            inner = sp.kron(sp.csr_array(core.matrix), sp.eye_array(core.before))
            explicit = sp.kron(sp.eye_array(core.after), inner, format="csr")
        else:
            explicit = sp.csr_array(core)
        entries = (panel.left @ explicit @ panel.right).tocoo()
        self._append(entries.row, entries.col, entries.data, row, column)

    def _placed(self, panel: Panel, row: int, column: int) -> Panel:
        left, right = panel.left, panel.right
        pointers = np.pad(left.indptr, (row, self._shape[0] - row - left.shape[0]), mode="edge")
        tall = left.data.copy(), left.indices.copy(), pointers
        wide = right.data.copy(), right.indices + column, right.indptr.copy()
        left = sp.csr_array(tall, shape=(self._shape[0], left.shape[1]))
        right = sp.csr_array(wide, shape=(right.shape[0], self._shape[1]))
        for factor in (left, right):
            factor.sum_duplicates()
            factor.eliminate_zeros()
        return Panel(left, panel.core, right)


def _entries_of(core: Any) -> float:
    """How many entries a core has when written out. An operator cannot be."""
    if isinstance(core, Kronecker):
        return core.matrix.size * core.before * core.after
    return core.size if isinstance(core, np.ndarray) else np.inf
