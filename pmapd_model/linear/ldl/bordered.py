"""A sparse quasi-definite matrix with a dense border, factored through the Schur complement.

With `K = [[K11, K12], [K12', K22]]`, `K11 = L D L'` and `V = |D|^(-1/2) L^-1 K12`, the border's
Schur complement is `K22 - V' sign(D) V`: a Gram matrix, which BLAS forms at full speed.
"""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.linear.factor.ordering import Elimination
from pmapd_model.linear.ldl import symbolic
from pmapd_model.linear.ldl.numeric import (
    Factor,
    Regularisation,
    factorise,
    new_factor,
    scatter,
    substitute,
)
from pmapd_model.linear.ldl.symbolic import Supernodes
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import kernel

# Nanoseconds in a solve, for a pivot, an entry of a sparse factor and one of a dense matrix.
_PIVOT_WORK, _ENTRY_WORK, DENSE_WORK = 8.0, 0.9, 0.25


class Border(NamedTuple):
    """Constant entries `matrix[i, j]` between the nodes `inner[i]` and the border's `nodes[j]`."""

    matrix: Array
    inner: Indices
    nodes: Indices


class Pattern(NamedTuple):
    """The places of a symmetric matrix's entries, each in one triangle. Repeats add up."""

    rows: Indices
    columns: Indices
    signs: Array
    """By node, the sign of its pivot."""
    last: Indices
    """Nodes that are all joined to each other, and so are best eliminated last."""
    border: Border | None = None


class Ordering(NamedTuple):
    """An order for the nodes off the border, with the modelled nanoseconds that it leads to."""

    plan: Elimination | None
    """None if it was given up; `factor_work` is then a lower bound."""
    factor_work: float
    solve_work: float = math.inf


def _numbers(pattern: Pattern) -> Indices:
    """By node, its number among the inner nodes; or -1 less its number in the border."""
    numbers = np.ones(pattern.signs.size, np.int32)
    assert pattern.border is not None
    numbers[pattern.border.nodes] = 0
    numbers = numbers.cumsum(dtype=np.int32) - 1
    numbers[pattern.border.nodes] = -1 - np.arange(pattern.border.nodes.size)
    return numbers


def order(pattern: Pattern, budget: float, most_entries: float) -> Ordering:
    """Order a matrix, unless its factor would take over `budget` nanoseconds or too much room."""
    rows, columns, signs, last, border = pattern
    size, dense_work, dense_entries = signs.size, 0.0, 0
    if border is not None:
        numbers, side = _numbers(pattern), border.nodes.size
        rows, columns, last, size = numbers[rows], numbers[columns], numbers[last], size - side
        inner, crossing = (rows >= 0) & (columns >= 0), (rows >= 0) != (columns >= 0)
        touched = np.append(np.maximum(rows, columns)[crossing], numbers[border.inner])
        rows, columns, last = rows[inner], columns[inner], last[last >= 0]
        dense_entries = side * int(np.count_nonzero(np.bincount(touched)))
        dense_work = dense_entries * (1.0 + symbolic.MULTIPLY_WORK * side / 2)
        dense_work += symbolic.factor_work(side, side)
        dense_entries += side * side
        if dense_work > budget or dense_entries > most_entries:
            return Ordering(None, dense_work if dense_work > budget else math.inf)
    limits = budget - dense_work, most_entries - dense_entries
    plan, work = symbolic.order(size, rows, columns, last, *limits)
    if plan is None:
        return Ordering(None, work + dense_work)
    entries = int(plan.widths @ plan.lengths)
    if border is not None:
        work += DENSE_WORK * (entries - size + plan.left**2 / 2) * border.nodes.size
    solve_work = _PIVOT_WORK * size + _ENTRY_WORK * entries
    solve_work += DENSE_WORK * (plan.left**2 + 2 * dense_entries)
    return Ordering(plan, work + dense_work + pattern.rows.size, solve_work)


class SparseLDL:
    """The factor of a matrix without a border."""

    def __init__(self, plan: Elimination, rows: Indices, columns: Indices, signs: Array) -> None:
        self.nodes, self.positions, self.places = symbolic.analyse(plan, rows, columns)
        self.positions = self.positions.astype(np.intp)
        self.order = np.empty(signs.size, np.intp)
        self.order[self.positions] = np.arange(signs.size)
        self.factor = new_factor(self.nodes, signs[self.order])

    def factorise(self, values: Array, added: Regularisation) -> int:
        """Factor the matrix with these entries, and count the pivots lost."""
        self.factor.values.fill(0.0)
        scatter(values, self.places, self.factor.values)
        return factorise(self.nodes, self.factor, added)

    def solve(self, right: Array) -> Array:
        """The solution for a right-hand side."""
        x = right.take(self.order)
        substitute(self.nodes, self.factor, x, True, True)
        return x.take(self.positions)


@kernel
def _reach(nodes: Supernodes, reached: Mask) -> None:
    """Mark the nodes that forward substitution reaches from those marked."""
    for node in range(nodes.firsts.size - 1):
        rows, stop = nodes.starts[node], nodes.starts[node + 1]
        for j in range(rows, rows + nodes.firsts[node + 1] - nodes.firsts[node]):
            if reached[nodes.pattern[j]]:
                for i in range(j, stop):
                    reached[nodes.pattern[i]] = True
                break


@kernel
def _substitute_rows(nodes: Supernodes, factor: Factor, slots: Indices, rows: Array) -> None:
    """`V = |D|^(-1/2) L^-1 V`, where a node's row of V is `rows[slots[node]]`, or else zero."""
    for node in range(nodes.firsts.size - 1):
        first, start = nodes.firsts[node], nodes.starts[node]
        length = nodes.starts[node + 1] - start
        for k in range(nodes.firsts[node + 1] - first):
            if slots[first + k] < 0:
                continue
            source = unsigned(slots[first + k])
            for i in range(k + 1, length):
                share = factor.values[nodes.offsets[node] + k * length + i]
                target = unsigned(slots[nodes.pattern[start + i]])
                for j in range(rows.shape[1]):
                    rows[target, j] -= share * rows[source, j]
            share = 1.0 / math.sqrt(abs(factor.pivots[first + k]))
            for j in range(rows.shape[1]):
                rows[source, j] *= share


class BorderedLDL:
    """The factor of a matrix with a border."""

    def __init__(self, plan: Elimination, pattern: Pattern) -> None:
        assert pattern.border is not None
        self._border = border = pattern.border
        numbers, side = _numbers(pattern), border.nodes.size
        rows, columns = numbers[pattern.rows], numbers[pattern.columns]
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        inner, corner = low >= 0, high < 0
        crossing, kept = ~inner & ~corner, np.flatnonzero(numbers >= 0)
        self._inner = sparse = SparseLDL(plan, rows[inner], columns[inner], pattern.signs[kept])
        self._order = kept[sparse.order]

        dense_rows, crossed = (sparse.positions[n] for n in (numbers[border.inner], high[crossing]))
        reached = np.zeros(kept.size, bool)
        reached[dense_rows] = reached[crossed] = True
        _reach(sparse.nodes, reached)
        # The dense rows come first, then the others of their sign, then those of the other sign.
        reached[dense_rows], self._sign = False, pattern.signs[border.inner[0]]
        alike = sparse.factor.signs == self._sign
        parts = dense_rows, np.flatnonzero(reached & alike), np.flatnonzero(reached & ~alike)
        self._reached, self._alike = np.concatenate(parts), parts[0].size + parts[1].size
        self._slots = np.full(kept.size, -1)
        self._slots[self._reached] = np.arange(self._reached.size)
        self._rows = np.empty((self._reached.size, side))

        places = np.full((3, rows.size), -1)
        places[0, inner] = sparse.places
        places[1, crossing] = self._slots[crossed] * side - 1 - low[crossing]
        places[2, corner] = (-1 - high[corner].astype(np.int64)) * side - 1 - low[corner]
        sparse.places, self._crossing, self._corner = places
        self._dense = symbolic.dense(side)
        self._schur = new_factor(self._dense, pattern.signs[border.nodes])

    def factorise(self, values: Array, added: Regularisation) -> int:
        """As for `SparseLDL`. The floors do not see the entries between border and inner nodes."""
        sparse, rows, matrix = self._inner, self._rows, self._border.matrix
        replaced = sparse.factorise(values, added)
        rows[: len(matrix)], rows[len(matrix) :] = matrix, 0.0
        scatter(values, self._crossing, rows.reshape(-1))
        _substitute_rows(sparse.nodes, sparse.factor, self._slots, rows)
        pivots = sparse.factor.pivots[self._reached]
        self._roots = np.copysign(np.sqrt(abs(pivots)), pivots)
        alike, others = rows[: self._alike], rows[self._alike :]
        schur = np.matmul(alike.T, alike, out=self._schur.values.reshape(rows.shape[1], -1))
        if others.size:
            schur -= others.T @ others
        if self._sign > 0:
            np.negative(schur, out=schur)
        scatter(values, self._corner, self._schur.values)
        return replaced + factorise(self._dense, self._schur, added)

    def solve(self, right: Array) -> Array:
        """The solution for a right-hand side."""
        sparse, reached, nodes = self._inner, self._reached, self._border.nodes
        x, solution = right.take(self._order), np.empty(right.size)
        substitute(sparse.nodes, sparse.factor, x, True, False)
        part = x.take(reached)
        edge = right.take(nodes) - (part * abs(self._roots)) @ self._rows
        substitute(self._dense, self._schur, edge, True, True)
        x[reached] = part - self._rows @ edge / self._roots
        substitute(sparse.nodes, sparse.factor, x, False, True)
        solution[self._order], solution[nodes] = x, edge
        return solution


def ldl(plan: Elimination, pattern: Pattern) -> SparseLDL | BorderedLDL:
    """The factor for an order, not yet given any numbers."""
    if pattern.border is None:
        return SparseLDL(plan, pattern.rows, pattern.columns, pattern.signs)
    return BorderedLDL(plan, pattern)
