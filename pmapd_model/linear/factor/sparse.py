"""Sparse LDL of the quasi-definite system: a sparse head, and a dense tail left to LAPACK.

A quasi-definite matrix has an LDL factorisation in any order (Vanderbei, SIAM J. Optim. 5, 1995),
so the order is chosen once, for sparsity alone.
"""

import functools

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import cholesky, supernodes
from pmapd_model.linear.factor.base import Factor, System, expired
from pmapd_model.linear.factor.ordering import Elimination
from pmapd_model.linear.factor.sharing import Sharing
from pmapd_model.linear.factor.structure import Structure
from pmapd_model.linear.factor.tree import Tree
from pmapd_model.linear.products.base import CALL_WORK
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.heap import unwritten_zeros


class SparseLDL(Factor):
    """Threads share the subtrees of the elimination tree, and then the updates to the tail."""

    name = "supernodal LDL"

    def __init__(
        self,
        coupling: Coupling,
        hessian: sp.csr_array | None,
        graph: sp.csr_array,
        plan: Elimination,
    ) -> None:
        super().__init__(coupling, hessian)
        size, columns = graph.shape[0], coupling.shape[1]
        tree = Tree(plan, size, columns if hessian is None else 0)
        self._source = graph, tree
        self._no_force, self._no_move = unwritten_zeros(columns), np.empty(columns)
        self._sharings: dict[int, Sharing] = {}
        factor = tree.factor_work + cholesky.factor_work(plan.left) + graph.nnz + 5 * size
        solve = 6 * CALL_WORK + cholesky.solve_work(plan.left) + tree.solve_works.sum()
        self._set_work(factor, solve)

    @functools.cached_property
    def _structure(self) -> Structure:
        structure = Structure(*self._source, self._coupling.shape[1], self.workers)
        del self._source
        return structure

    def _sharing(self) -> Sharing:
        if self.workers.count not in self._sharings:
            self._sharings[self.workers.count] = Sharing(self._structure, self.workers)
        return self._sharings[self.workers.count]

    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        L, primal, dual, sharing = self._structure, system.primal, system.dual, self._sharing()
        diagonal = primal if self._hessian is None else primal + self._curvature, dual
        source = L.lower, L.matrix, L.order, diagonal, L.touches, L.owners
        factor_columns = supernodes.factor_columns.bind(HAS_WIDE=L.has_wide)
        for spans in sharing.rounds:
            pairs = zip(spans, sharing.lanes, strict=False)
            calls = [(*span, *source, lane.scratch) for span, lane in pairs]
            if expired(deadline) or not all(self.workers.each(factor_columns, calls)):
                self._sharings.clear()  # a column that fails leaves its terms in the lane
                return False
        corner = np.append(diagonal[0][L.tail_variables], -dual[L.tail_rows])
        return L.tail.factor(corner, L.tail_entries, deadline, self.workers)

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`, and `move` if there is a hessian."""
        L, sharing = self._structure, self._sharing()
        *spans, top = sharing.spans
        lanes = sharing.lanes[: len(spans)]
        right = L.lower, L.order, (self._no_force if force is None else force, residual)
        outs = L.lower, L.order, (self._no_move if move is None else move, out)
        x, part, shared = lanes[0].x, lanes[0].part, slice(top[2], None)
        own = [(span, lane.x, lane.part) for span, lane in zip(spans, lanes, strict=True)]
        for lane in lanes:
            lane.x[shared] = 0.0
        self.workers.each(supernodes.solve_forward, [(*right, *each, False) for each in own])
        for lane in lanes[1:]:
            x[shared] += lane.x[shared]
        supernodes.solve_forward(*right, top, x, part, True)
        L.tail.cholesky.solve(x[L.head :])
        supernodes.solve_backward(*outs, top, x, part)
        for lane in lanes[1:]:
            lane.x[shared] = x[shared]
        self.workers.each(supernodes.solve_backward, [(*outs, *each) for each in own])
