"""Sparse LDL by QDLDL, for systems so small that even complete fill would do no harm."""

import numpy as np
import qdldl
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor.base import Factor, System
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline

# QDLDL orders and factors in one call, so it is used only if the worst case has this few
# multiplications, which take about 20 ms.
_MOST_MULTIPLICATIONS = 3e7
# Nanoseconds for a multiplication while factoring, and for an entry of L and a row in a solve.
_MULTIPLY_WORK, _ENTRY_WORK, _ROW_WORK = 0.6, 1.2, 5.0


class SmallLDL(Factor):
    """Needs no compiled kernels. Making one costs about as much as an update."""

    name = "sparse LDL"

    def __init__(self, coupling: Coupling, hessian: sp.csr_array | None) -> None:
        super().__init__(coupling, hessian)
        size = sum(coupling.shape)
        self._upper, self._right = _upper_triangle(coupling.to_sparse(), hessian), np.zeros(size)
        # Factoring the identity in this pattern fixes the order and counts the fill.
        values, self._upper.data = self._upper.data, np.zeros(self._upper.nnz)
        self._upper.data[self._upper.indptr[1:] - 1] = 1.0
        self._solver = qdldl.Solver(self._upper, upper=True)
        self._upper.data = values
        counts = np.diff(self._solver.factors()[0].indptr)
        factor = 60_000 + 40 * size + 12 * counts.sum() + _MULTIPLY_WORK * (counts**2.0).sum() / 2
        self._set_work(factor, 3000 + _ROW_WORK * size + _ENTRY_WORK * counts.sum())

    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        primal, dual = system.primal, system.dual
        self._upper.data[self._upper.indptr[1:] - 1] = np.append(primal + self._curvature, -dual)
        self._solver.update(self._upper, upper=True)
        _, pivots, order = self._solver.factors()
        return bool((np.where(order < primal.size, pivots, -pivots) > 0).all())

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`, and `move` if there is a hessian."""
        columns = self._right.size - residual.size
        if force is not None:
            self._right[:columns] = force
        np.negative(residual, out=self._right[columns:])
        solution = self._solver.solve(self._right)
        out[:] = solution[columns:]
        if move is not None:
            move[:] = solution[:columns]


def _upper_triangle(A: sp.csr_array, hessian: sp.csr_array | None) -> sp.csc_matrix:
    """That of `[[P, A'], [A, 0]]`, with room for a diagonal entry at the end of each column."""
    entries, nodes = A.tocoo(), np.arange(sum(A.shape))
    parts = [(entries.col, entries.row + A.shape[1], entries.data), (nodes, nodes, nodes + 1.0)]
    if hessian is not None:
        P = hessian.tocoo()
        above = P.row < P.col
        parts.append((P.row[above], P.col[above], P.data[above]))
    row, column, value = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sp.csc_matrix((value, (row, column)), shape=(nodes.size, nodes.size))


def is_small(coupling: Coupling, hessian: sp.csr_array | None) -> bool:
    """Whether the worst case is small: unlinked columns go first, and all the rest fills in."""
    linked = 0 if hessian is None else int((np.diff(hessian.indptr) > 1).sum())
    spare = _MOST_MULTIPLICATIONS - (coupling.shape[0] + linked) ** 3 / 6
    counts = np.bincount(coupling.sparse.indices, minlength=coupling.shape[1]).astype(float)
    for panel in coupling.panels:
        counts += panel.left.nnz * (np.bincount(panel.right.indices, minlength=counts.size) > 0)
    return bool((counts**2).sum() / 2 < spare)
