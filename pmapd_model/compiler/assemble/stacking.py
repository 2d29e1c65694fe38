"""Many affine expressions as the rows of one matrix."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from pmapd_model.compiler.assemble.capacity import require_room
from pmapd_model.compiler.indexing import every
from pmapd_model.linear import csr
from pmapd_model.linear.cancellation import may_cancel, summed
from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.maps import Entry
from pmapd_model.linear.merging import merged
from pmapd_model.linear.panel import Core, Kronecker, Panel, core_times
from pmapd_model.linear.placement import panel_entries
from pmapd_model.model.parts import Parts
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


class Stack:
    """The entries and panels of expressions, each from its own row on."""

    def __init__(
        self, parts: Sequence[Parts], starts: list[int], first_column: dict[int, int], width: int
    ) -> None:
        self._shape = starts[-1], width
        self._blocks: list[tuple[Indices, Indices, Array, int, int]] = []
        """Rows, columns and values, then the row and the column at which they start."""
        self._panels: list[tuple[Panel, int, int]] = []
        self._entries = self._checked = 0
        singles = []
        for pairs, row in zip(parts, starts, strict=False):
            for variable, each in pairs:
                column = first_column[id(variable)]
                if type(each) is Entry:
                    singles.append((row + each.at, column + each.column, each.weight))
                    continue
                rows, columns, values, panels = each.split()
                self._append(rows, columns, values, row, column)
                for panel in panels:
                    self._panels.append((panel, row, column))
        if singles:
            at, to, weights = zip(*singles, strict=True)
            self._append(np.array(at, np.int32), np.array(to, np.int32), np.array(weights), 0, 0)

    def row_vector(self) -> Array:
        """The sum of all rows."""
        total = np.zeros(self._shape[1])
        if self._blocks:
            values, _, columns = self._coordinates()
            total = np.asarray(np.bincount(columns, values, total.size), dtype=float)
        for panel, _, column in self._panels:
            inner = csr.times(panel.left, np.ones(panel.left.shape[0]), transposed=True)
            sums = csr.times(panel.right, core_times(panel.core, inner, True), transposed=True)
            total[column : column + sums.size] += sums
        return total

    def matrix(self) -> Coupling:
        """The matrix, with repeated entries summed and those that cancel left out."""
        panels = self._worthwhile_panels() if self._panels else []
        if not self._blocks:
            return Coupling(csr.zero(self._shape), panels, trim=False)
        self._blocks.sort(key=itemgetter(4))  # then most rows come out sorted
        large = self._entries >= max(_LEAST_MERGED, _LEAST_PART * len(self._blocks))
        if large and max(self._entries, *self._shape) < 2**31:
            parts, corners = [b[:3] for b in self._blocks], [b[3:] for b in self._blocks]
            sparse = merged(parts, corners, self._shape)
            terms = (part[2] for part in parts)
            if sparse.nnz == self._entries or not may_cancel(sparse.data, terms):
                return Coupling(sparse, panels, trim=False)
        values, rows, columns = self._coordinates()
        sparse = summed(values, (rows, columns), self._shape)
        if not every(sparse.data != 0):
            sparse.eliminate_zeros()
        return Coupling(sparse, panels, trim=False)

    def _append(
        self, rows: Indices, columns: Indices, values: Array, row: int, column: int
    ) -> None:
        if len(values):
            self._blocks.append((rows, columns, values, row, column))
            self._entries += len(values)
            if self._entries - self._checked > _ENTRIES_PER_CHECK:
                self._checked = self._entries
                require_room(sum(self._shape), self._entries)

    def _coordinates(self) -> tuple[Array, Indices, Indices]:
        rows, columns, values, down, across = zip(*self._blocks, strict=True)
        if len(values) == 1:
            return values[0], rows[0] + down[0], columns[0] + across[0]
        shifts = np.array([down, across], np.int32).repeat(list(map(len, values)), axis=1)
        shifts[0] += np.concatenate(rows)
        shifts[1] += np.concatenate(columns)
        return np.concatenate(values), shifts[0], shifts[1]

    def _worthwhile_panels(self) -> list[Panel]:
        """Write out the small panels, and return the rest with each shared product made once."""
        sizes = [_entries_of(panel.core) for panel, _, _ in self._panels]
        crowded = sorted(sizes)[-_FEW_PANELS - 1] if len(sizes) > _FEW_PANELS else 0
        least = max(_SMALL_CORE, min(crowded, _CALL + self._shape[0]))
        kept: dict[tuple[int, ...], list[Panel]] = {}
        for size, (panel, row, column) in zip(sizes, self._panels, strict=True):
            if size <= least:
                entries = panel_entries(panel).tocoo()
                self._append(entries.row, entries.col, entries.data, row, column)
                continue
            new = self._placed(panel, row, column)
            peers = kept.setdefault((column, *panel.core.shape), [])
            for index, old in enumerate(peers):
                if old.shares_product(new):
                    peers[index] = Panel(old.left + new.left, old.core, old.right)
                    break
            else:
                peers.append(new)
        return [panel for peers in kept.values() for panel in peers]

    def _placed(self, panel: Panel, row: int, column: int) -> Panel:
        """A map's `split` gives factors in canonical form, in arrays of their own."""
        (height, width), left, right = self._shape, panel.left, panel.right
        pointers = np.zeros(height + 1, left.indptr.dtype)
        pointers[row : row + left.indptr.size] = left.indptr
        pointers[row + left.indptr.size :] = left.indptr[-1]
        left = csr.csr(left.data, left.indices, pointers, (height, left.shape[1]))
        right = csr.csr(right.data, right.indices + column, right.indptr, (right.shape[0], width))
        for factor in (left, right):
            if not every(factor.data != 0):
                factor.eliminate_zeros()
        return Panel(left, panel.core, right)


def _entries_of(core: Core) -> float:
    """How many entries a core has when written out. An operator cannot be."""
    if isinstance(core, Kronecker):
        return core.matrix.size * core.before * core.after
    return core.size if isinstance(core, np.ndarray) else np.inf
