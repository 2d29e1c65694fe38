"""The two dense methods: Cholesky on the rows' side of the coupling, or on the columns'."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import cholesky
from pmapd_model.linear.factor.base import (
    HARMLESS_GROWTH,
    MOST_ENTRIES,
    TOLERANCE,
    Factor,
    System,
    noise,
)
from pmapd_model.linear.factor.blocks import panel_block
from pmapd_model.linear.factor.gram import FEW_PAIRS, Gram
from pmapd_model.linear.panel import Panel
from pmapd_model.linear.products.base import CALL_WORK
from pmapd_model.linear.products.dense import ENTRY_WORK
from pmapd_model.linear.products.rows import unsigned_arrays
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.jit import kernel

# Eliminating fewer rows than this, or than this share of all, saves less than it costs.
_LEAST_ELIMINATED, _LEAST_SHARE = 100, 0.1
# Up to this many rows are eliminated by a loop in Python, with nothing to compile.
_FEW_ROWS = 400
# A sparse column costs a nanosecond for each pair of its entries. With this few it stays sparse.
_SHORT_COLUMN = 3
# Nanoseconds for a sparse product in SciPy, and for each pair of entries there.
_SCIPY_CALL_WORK, _SCIPY_PAIR_WORK = 250_000.0, 10.0
# Nanoseconds to read an entry while planning, and for a dense entry's term in an eliminated row.
_READ_WORK, _CROSS_WORK = 3.0, 3.0


@dataclass(frozen=True)
class Layout:
    """How to form the Gram matrix of the rows of `sparse + sum(panels)`, and what that costs."""

    sparse: sp.csc_array
    panels: list[Panel]
    kept: Mask
    dense: Mask
    factor_work: float
    solve_work: float

    def build(self, extra: sp.csr_array | None) -> Gram:
        """Copy and allocate what the factorisations will need."""
        blocks = [panel_block(panel) for panel in self.panels]
        return Gram(self.sparse, blocks, extra, self.kept, self.dense)


@kernel
def _drop_orthogonal(
    rows: Indices, starts: Indices, columns: Indices, used: Mask, kept: Mask
) -> None:
    """Take out of `kept` each of the rows, in turn, that shares no column with those before."""
    for row in rows:
        clash = False
        for at in range(starts[row], starts[row + 1]):
            if used[columns[at]]:
                clash = True
                break
        if not clash:
            kept[row] = False
            for at in range(starts[row], starts[row + 1]):
                used[columns[at]] = True


def _kept_rows(sparse: sp.csr_array, pinned: Mask, lengths: Indices) -> Mask:
    """All but a set of orthogonal rows, chosen shortest first so that it is large."""
    kept, used = np.ones(pinned.size, bool), np.zeros(sparse.shape[1], bool)
    rows = np.flatnonzero(~pinned)
    rows = rows[np.argsort(lengths[rows], kind="stable")]
    if rows.size > _FEW_ROWS:
        _drop_orthogonal(rows, *unsigned_arrays(sparse)[:2], used, kept)
        return kept
    for row in rows:
        columns = sparse.indices[sparse.indptr[row] : sparse.indptr[row + 1]]
        if not used[columns].any():
            kept[row], used[columns] = False, True
    return kept


def _counts(matrix: sp.csr_array | sp.csc_array) -> Indices:
    """The number of entries in each row."""
    if matrix.format == "csr":
        return np.diff(matrix.indptr)
    return np.bincount(matrix.indices, minlength=matrix.shape[0])


def _costs(rows: int, kept: float, dense_columns: float) -> tuple[float, float]:
    """Nanoseconds to factor and to solve, leaving out the sparse columns."""
    others = rows - kept
    factor = cholesky.factor_work(kept) + cholesky.gram_work(kept, dense_columns + others)
    solve = cholesky.solve_work(kept) + 2 * ENTRY_WORK * kept * others + 3 * others
    return 20 * CALL_WORK + factor, solve + (4 * CALL_WORK if others else 0.0)


def plan_gram(
    sparse: sp.csr_array | sp.csc_array,
    panels: list[Panel],
    extra: sp.csr_array | None,
    budget: float,
    prices: list[float] | None = None,
) -> Layout | None:
    """The layout for panels with dense cores, or None as soon as a bound passes the budget.

    That bound is appended to `prices`.
    """
    rows, columns = sparse.shape

    def is_beyond(work: float, entries: float) -> bool:
        if prices is not None and work > budget and entries <= MOST_ENTRIES:
            prices.append(work)
        return work > budget or entries > MOST_ENTRIES

    if is_beyond(_READ_WORK * (sparse.nnz + rows + columns), 0):
        return None
    pinned, dense = np.zeros(rows, bool), np.zeros(columns, bool)
    for panel in panels:
        pinned |= _counts(panel.left) > 0
        dense |= _counts(panel.right.T) > 0
    if extra is not None:
        pinned |= _counts(extra) > (extra.diagonal() != 0)

    # Orthogonal rows have at most one entry in each column between them.
    lengths = _counts(sparse)
    most = int(np.searchsorted(np.sort(lengths[~pinned]).cumsum(), columns, side="right"))
    if is_beyond(_costs(rows, rows - most, int(np.count_nonzero(dense)))[0], rows * (rows - most)):
        return None
    kept, least = np.ones(rows, bool), max(_LEAST_ELIMINATED, _LEAST_SHARE * rows)
    if most >= least:
        fewer = _kept_rows(sparse.tocsr(), pinned, lengths)
        kept = fewer if rows - fewer.sum() >= least else kept

    size = int(kept.sum())
    if is_beyond(_costs(rows, size, int(np.count_nonzero(dense)))[0], rows * size):
        return None
    sparse = sparse.tocsc()
    counts = np.diff(sparse.indptr)
    dense |= counts > int((cholesky.gram_work(size, 1) + _SHORT_COLUMN**2) ** 0.5)
    counts[dense] = 0
    thin = float(np.einsum("i,i", counts, counts, dtype=np.int64))
    if 0 < thin <= FEW_PAIRS:
        thin = _SCIPY_CALL_WORK + _SCIPY_PAIR_WORK * thin
        if size == rows and cholesky.gram_work(size, (~dense).sum()) < thin:
            dense[:], thin = True, 0.0
    factor, solve = _costs(rows, size, int(np.count_nonzero(dense)))
    factor += thin + 2 * columns + (0 if extra is None else 8 * extra.nnz)
    if size < rows:
        factor += _CROSS_WORK * size * int(np.count_nonzero(dense))
    if is_beyond(factor, rows * size):
        return None
    return Layout(sparse, panels, kept, dense, factor, solve)


class RowCholesky(Factor):
    """Factors `A T A' + D + R`, when there is no hessian."""

    name = "dense Cholesky by rows"

    def __init__(self, coupling: Coupling, layout: Layout) -> None:
        super().__init__(coupling, None)
        self._layout, self._probe = layout, noise(coupling.shape[0])[0]
        self._set_work(layout.factor_work, layout.solve_work)

    @functools.cached_property
    def _gram(self) -> Gram:
        return self._layout.build(None)

    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        diagonal = system.diagonal - system.slack_tau + system.dual
        return self._gram.factor(system.steps, system.dual, diagonal, deadline, self.workers)

    def _is_accurate(self, system: System) -> bool:
        """Cholesky's errors grow only as the inverse does, once the diagonal is scaled to 1.

        One solve estimates the trace of that inverse, with no pass over the coupling.
        """
        probe, out = np.sqrt(system.diagonal) * self._probe, np.empty(system.dual.size)
        self.solve(probe, out)
        return bool(0 < probe @ out < HARMLESS_GROWTH) or super()._is_accurate(system)

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`."""
        self._gram.solve(residual, out, self.workers)


class ColumnCholesky(Factor):
    """Factors `T^-1 + P + A' (D + R)^-1 A`, and recovers the multiplier by Woodbury's identity.

    An equality row has only R. That costs it the digits that R leaves to any elimination order.
    """

    name = "dense Cholesky by columns"
    # Each solve cancels those digits anew, so its error varies severalfold from the one checked.
    _tolerance = TOLERANCE / 3

    def __init__(
        self, coupling: Coupling, hessian: sp.csr_array | None, layout: Layout, compact: Coupling
    ) -> None:
        """`compact` is the same matrix in another form, whose products may be quicker."""
        super().__init__(coupling, hessian)
        self._layout, self._quicker = layout, min(coupling, compact, key=lambda each: each.work)
        self._weights, self._scaled, self._move = (np.empty(coupling.shape[i]) for i in (0, 0, 1))
        around = self._quicker.work + 3 * CALL_WORK + sum(coupling.shape)
        self._set_work(layout.factor_work, layout.solve_work + around)

    @functools.cached_property
    def _gram(self) -> Gram:
        return self._layout.build(self._hessian)

    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        self._weights, diagonal = 1 / system.dual, None
        if self._gram.eliminates:
            diagonal = self._coupling.abs_rmatvec(self._weights, 2, self.workers)
            diagonal += system.primal + self._curvature
        return self._gram.factor(self._weights, system.primal, diagonal, deadline, self.workers)

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`, and `move` if there is a hessian."""
        back, workers = self._move, self.workers
        self._quicker.rmatvec(np.multiply(residual, self._weights, out=self._scaled), back, workers)
        if force is not None:
            back -= force
        self._gram.solve(back, back, workers)
        np.subtract(residual, self._quicker.matvec(back, self._scaled, workers), out=out)
        out *= self._weights
        if move is not None:
            np.negative(back, out=move)
