"""Sparse LDL of the quasi-definite system: a sparse head, and a dense tail left to LAPACK.

A quasi-definite matrix has an LDL factorisation in any order (Vanderbei, SIAM J. Optim. 5, 1995),
so the order is chosen once, for sparsity alone.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import cholesky, supernodes
from pmapd_model.linear.factor.base import SLICE_WORK, Factor, System, expired
from pmapd_model.linear.factor.ordering import Elimination
from pmapd_model.linear.factor.structure import Structure
from pmapd_model.linear.factor.tree import Tree
from pmapd_model.linear.products.base import CALL_WORK
from pmapd_model.runtime.arrays import Array

# The threads pass the factor between their caches, so a job must be this many times longer.
_CACHE_DISCOUNT = 3


class _Lane:
    """One thread's vectors. It uses only its own subtrees' entries, the top's and the tail's."""

    def __init__(self, size: int, longest: int) -> None:
        self.work, self.x = np.zeros(size), np.empty(size)
        self.sums, self.part = np.zeros(longest), np.empty(longest)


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
        self._source, self._longest = (graph, tree), int(plan.lengths.max())
        self._no_force, self._no_move = np.zeros(columns), np.empty(columns)
        self._lanes: list[_Lane] = []
        self._spans: dict[int, list[tuple[int, ...]]] = {}
        factor = tree.factor_work + cholesky.factor_work(plan.left) + graph.nnz + 5 * size
        solve = 6 * CALL_WORK + cholesky.solve_work(plan.left) + tree.solve_works.sum()
        self._set_work(factor, solve)

    @functools.cached_property
    def _structure(self) -> Structure:
        structure = Structure(*self._source, self._coupling.shape[1])
        del self._source
        return structure

    def _lanes_for(self, work: float) -> list[_Lane]:
        shares = self.workers.shares(work / _CACHE_DISCOUNT)
        while len(self._lanes) < shares:
            self._lanes.append(_Lane(sum(self._coupling.shape), self._longest))
        return self._lanes[:shares]

    def _factor(self, system: System, deadline: float | None) -> bool:
        L, primal, dual = self._structure, system.primal, system.dual
        diagonal = primal if self._hessian is None else primal + self._curvature, dual
        source = L.lower, L.matrix, L.order, diagonal, L.touches, L.owners

        def head(start: int, stop: int, lane: _Lane) -> Any:
            return supernodes.factor_columns(start, stop, *source, lane.work, lane.sums)

        leaves, top = np.arange(L.cut_nodes[0] + 1), np.array([L.cut_nodes[-1], L.head])
        if not all(self._share(head, cuts, deadline) for cuts in (leaves, L.cut_nodes, top)):
            self._lanes.clear()  # a column that fails leaves its terms behind
            return False
        variables, rows = np.split(L.order[L.head :], [L.tail.cholesky.positives])
        corner = np.append(diagonal[0][variables], -dual[rows - primal.size])
        return L.tail.factor(corner, L.tail_entries, deadline, self.workers)

    def _share(self, job: Any, cuts: Any, deadline: float | None) -> bool:
        """Run `job` on the columns that the cuts span, in slices. Threads part only at a cut."""
        costs = self._structure.costs
        work = costs[cuts[-1]] - costs[cuts[0]]
        lanes = self._lanes_for(work)
        parts = itertools.pairwise(cuts[_even_edges(costs[cuts], len(lanes))])
        slices = math.ceil(work / len(lanes) / SLICE_WORK)
        edges = [first + _even_edges(costs[first : last + 1], slices) for first, last in parts]
        for index in range(slices):
            calls = [(*at[index : index + 2], lane) for at, lane in zip(edges, lanes, strict=True)]
            if expired(deadline) or not all(self.workers.each(job, calls)):
                return False
        return True

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`, and `move` if there is a hessian."""
        L = self._structure
        lanes = self._lanes_for(L.cut_solves[-1] / 2)
        *spans, top = self._spans.get(len(lanes)) or self._cut(len(lanes))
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

    def _cut(self, shares: int) -> list[tuple[int, ...]]:
        """The groups and the nodes that each thread solves for, and then those of the top."""
        L = self._structure
        edges = _even_edges(L.cut_solves, shares)
        groups = itertools.pairwise([*L.cut_groups[edges].tolist(), len(L.lower[0])])
        nodes = itertools.pairwise([*L.cut_nodes[edges].tolist(), L.order.size])
        self._spans[shares] = [first + second for first, second in zip(groups, nodes, strict=True)]
        return self._spans[shares]


def _even_edges(cumulative: Array, parts: int) -> Any:
    """The positions nearest to those that would cut the cost into equal parts."""
    if parts <= 1 or cumulative.size == 1:
        return np.array([0] * max(parts, 1) + [cumulative.size - 1])
    targets = np.linspace(cumulative[0], cumulative[-1], parts + 1)[1:-1]
    above = cumulative.searchsorted(targets).clip(1, cumulative.size - 1)
    nearest = above - (targets - cumulative[above - 1] < cumulative[above] - targets)
    return np.concatenate([[0], nearest, [cumulative.size - 1]])
