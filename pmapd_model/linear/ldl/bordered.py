"""A sparse quasi-definite matrix with a dense border, factored through the Schur complement.

With `K = [[K11, K12], [K12', K22]]`, `K11 = L D L'` and `U = L^-1 K12`, the border's Schur
complement is `K22 - U' D^-1 U`: a Gram matrix, which BLAS forms at full speed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.factor.ordering import Elimination
from pmapd_model.linear.ldl import symbolic
from pmapd_model.linear.ldl.envelope import Envelope, Rows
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
from pmapd_model.runtime.jit import kernel, one_signature
from pmapd_model.runtime.workers import Workers

# Nanoseconds in a solve, for a pivot, an entry of a sparse factor and one of a dense matrix.
_PIVOT_WORK, _ENTRY_WORK, DENSE_WORK = 4.0, 0.7, 0.12
# Nanoseconds for a multiplication in a Gram matrix.
GRAM_WORK = 0.02
# To the ordering, so many entries of a dense row count as a neighbour, up to a limit.
_PER_NEIGHBOUR, _MOST_NEIGHBOURS = 40, 8
# A pivot that is only regularisation costs its neighbours digits, and each solve refinements. So a
# hollow node waits for a neighbour to go first, unless it has this many fewer neighbours: the first
# number if its pivot is positive, as a free column's is.
_DELAYS = 20, 6
# The steady rows' part of a Gram matrix is formed in about this share of the factorisations: again
# if their weights have changed by more than the second share.
STEADY_SHARE, _SAME_WEIGHT = 0.125, 1e-12
_NOTHING = np.empty(0)


class Border(NamedTuple):
    """Constant entries between some inner nodes, a row each, and the border's `nodes`."""

    matrix: Envelope
    nodes: Indices

    @classmethod
    def of(cls, matrix: Array, inner: Indices, nodes: Indices) -> "Border":
        """That with `matrix[i, j]` between `inner[i]` and `nodes[j]`."""
        envelope, order = Envelope.of(matrix, inner)
        return cls(envelope, nodes[order])

    def add_product(self, team: Workers, x: Array, out: Array, sizes: Array = _NOTHING) -> None:
        """Add these entries' part of the symmetric product, and the sizes of its terms if asked."""
        edge = x.take(self.nodes)
        out[self.nodes] += self.matrix.multiply(team, x, edge, _NOTHING, out)
        if sizes.size:
            sizes[self.nodes] += self.matrix.add_sizes(team, x, edge, sizes)


class Pattern(NamedTuple):
    """The places of a symmetric matrix's entries, each in one triangle. Repeats add up."""

    rows: Indices
    columns: Indices
    signs: Array
    """By node, the sign of its pivot."""
    last: Indices
    """Nodes that are all joined to each other, and so are best eliminated last."""
    hollow: Mask
    """By node, whether its diagonal entry is only regularisation."""
    steady: Mask
    """By node, whether its entries are the same in most factorisations."""
    border: Border | None = None


class Ordering(NamedTuple):
    """An order for the nodes off the border, with the modelled nanoseconds that it leads to."""

    plan: Elimination | None
    """None if it was given up; `factor_work` is then a lower bound."""
    factor_work: float
    solve_work: float = math.inf
    spans: Indices | None = None
    """By inner node, where its row of U begins and ends."""
    gram_work: float = 0.0
    """The part of `factor_work` that is the border's Gram matrix."""


def _numbers(pattern: Pattern) -> Indices:
    """By node, its number among the inner nodes; or -1 less its number in the border."""
    numbers = np.ones(pattern.signs.size, np.int32)
    assert pattern.border is not None
    numbers[pattern.border.nodes] = 0
    numbers = numbers.cumsum(dtype=np.int32) - 1
    numbers[pattern.border.nodes] = -1 - np.arange(pattern.border.nodes.size)
    return numbers


@kernel
def _spread(widths: Indices, lengths: Indices, pattern: Indices, spans: Indices) -> float:
    """Widen the spans as forward substitution does, and count its multiplications."""
    at, count = 0, 0.0
    for group in range(widths.size):
        low, high = 1 << 31, 0
        for place in range(lengths[group]):
            node = pattern[at + place]
            spans[0, node], spans[1, node] = min(spans[0, node], low), max(spans[1, node], high)
            if place < widths[group]:
                low, high = spans[0, node], spans[1, node]
                count += max(high - low, 0) * (lengths[group] - place - 1)
        at += lengths[group]
    return count


def _gram_work(spans: Indices, shares: Array) -> tuple[float, float]:
    """That of rows with these spans, each formed in a share of the times; and their entries."""
    widths = np.maximum(spans[1] - spans[0], 0.0)
    return float((shares * widths) @ (0.3 + GRAM_WORK * widths / 2)), float(widths.sum())


def order(pattern: Pattern, budget: float, most_entries: float) -> Ordering:
    """Order a matrix, unless its factor would take over `budget` nanoseconds or too much room."""
    rows, columns, signs, last, hollow, steady, border = pattern
    delays = np.where(signs > 0, *_DELAYS) * hollow
    size, unseen, spans = signs.size, np.zeros(1, np.int32), None
    gram_work = dense_work = dense_entries = 0.0
    if border is not None:
        numbers, side, own = _numbers(pattern), border.nodes.size, border.matrix.rows
        high, low = _ends(pattern, numbers)
        last, late, size = numbers[last], numbers[own.nodes], size - side
        inner, crossing = low >= 0, (low < 0) & (high >= 0)
        rows, columns, last = high[inner], low[inner], last[last >= 0]
        delays, shares = delays[numbers >= 0], 1 - (1 - STEADY_SHARE) * steady[numbers >= 0]
        spans = np.repeat([[side], [0]], size, axis=1)
        spans[:, late], unseen = (own.lows, own.highs), np.zeros(size, np.int32)
        unseen[late] = np.minimum(1 + (own.highs - own.lows) // _PER_NEIGHBOUR, _MOST_NEIGHBOURS)
        np.minimum.at(spans[0], high[crossing], -1 - low[crossing].astype(np.int64))
        np.maximum.at(spans[1], high[crossing], -low[crossing].astype(np.int64))
        (gram_work, dense_entries), dense_work = (
            _gram_work(spans, shares),
            symbolic.factor_work(side, side),
        )
        if (least := gram_work + dense_work) > budget or dense_entries + side**2 > most_entries:
            return Ordering(None, least if least > budget else math.inf)
    limits = budget - dense_work - gram_work, most_entries - dense_entries
    plan, work = symbolic.order(size, rows, columns, last, (delays, unseen), *limits)
    if plan is None:
        return Ordering(None, work + dense_work + gram_work)
    entries = int(plan.widths @ plan.lengths)
    if spans is not None:
        work += DENSE_WORK * _spread(*symbolic.groups(plan), spans)
        gram_work, dense_entries = _gram_work(spans, shares)
        dense_entries += side**2
        if entries + dense_entries > most_entries:
            return Ordering(None, math.inf)
    solve_work = _PIVOT_WORK * size + _ENTRY_WORK * entries
    solve_work += DENSE_WORK * (2 * plan.left**2 + 2 * dense_entries)
    work += dense_work + gram_work + pattern.rows.size
    return Ordering(plan, work, solve_work, spans, gram_work)


def _ends(pattern: Pattern, numbers: Indices) -> tuple[Indices, Indices]:
    """By entry, the higher of its nodes' numbers and the lower."""
    rows, columns = numbers[pattern.rows], numbers[pattern.columns]
    return np.maximum(rows, columns), np.minimum(rows, columns)


class SparseLDL:
    """The factor of a matrix without a border."""

    def __init__(self, plan: Elimination, rows: Indices, columns: Indices, signs: Array) -> None:
        self.nodes, self.positions, self.places = symbolic.analyse(plan, rows, columns)
        self.order = np.empty(signs.size, np.uint32)
        self.order[self.positions] = np.arange(signs.size)
        self.factor = new_factor(self.nodes, signs.take(self.order))
        self.names = self.order.take(self.nodes.pattern)

    def factorise(self, values: Array, added: Regularisation, team: Workers) -> int:
        """Factor the matrix with these entries, and count the pivots lost."""
        self.factor.values.fill(0.0)
        scatter(values, self.places, self.factor.values)
        return factorise(self.nodes, self.factor, added)

    def solve(self, right: Array, team: Workers) -> Array:
        """The solution for a right-hand side."""
        x = right.copy()
        substitute(self.nodes, self.names, self.factor, x, True, True)
        return x


@one_signature
@kernel
def _copy_rows(source: Rows, chosen: Indices, targets: Indices, rows: Rows) -> None:
    """Set each target row to the chosen one, or to zero if that is negative."""
    for k in range(targets.size):
        own, origin = chosen[k], rows.origins[targets[k]]
        for j in range(rows.lows[targets[k]], rows.highs[targets[k]]):
            rows.values[unsigned(origin + j)] = 0.0
        for j in range(source.lows[own], source.highs[own] if own >= 0 else 0):
            rows.values[unsigned(origin + j)] = source.values[unsigned(source.origins[own] + j)]


@one_signature
@kernel
def _substitute_rows(
    nodes: Supernodes, factor: Factor, slots: Indices, rows: Rows, changed: Any
) -> None:
    """`U = L^-1 U`, where a node's row is `slots[node]`, or else zero. Marks those it changes."""
    for node in range(nodes.firsts.size - 1):
        first, start = nodes.firsts[node], nodes.starts[node]
        length = nodes.starts[node + 1] - start
        for k in range(nodes.firsts[node + 1] - first):
            own = slots[first + k]
            if own < 0:
                continue
            low, high, source = rows.lows[own], rows.highs[own], rows.origins[own]
            for i in range(k + 1, length):
                share = factor.values[nodes.offsets[node] + k * length + i]
                other = slots[nodes.pattern[start + i]]
                if other < 0 or rows.lows[other] > low or rows.highs[other] < high:
                    continue  # the zeros that pad a supernode
                changed[other], target = True, rows.origins[other]
                for j in range(low, high):
                    rows.values[unsigned(target + j)] -= share * rows.values[unsigned(source + j)]


class BorderedLDL:
    """The factor of a matrix with a border."""

    def __init__(self, plan: Elimination, spans: Indices, pattern: Pattern) -> None:
        assert pattern.border is not None
        self._border = border = pattern.border
        numbers, side = _numbers(pattern), border.nodes.size
        (high, low), kept = _ends(pattern, numbers), np.flatnonzero(numbers >= 0)
        inner, corner = low >= 0, high < 0
        self._inner = sparse = SparseLDL(plan, high[inner], low[inner], pattern.signs[kept])
        sparse.names = kept.astype(np.uint32).take(sparse.names)

        reached = np.flatnonzero(spans[0] < spans[1])
        nodes = kept[reached]
        kinds = 2 * pattern.steady[nodes] + (pattern.signs[nodes] > 0)
        self._U = Envelope(nodes, spans[:, reached], side, kinds)
        self._first_steady = int(np.count_nonzero(kinds < 2))
        self._steady: tuple[Array, Array] | None = None
        """The weights of the rows from there on, and their Gram matrix."""
        self._pivots = sparse.positions[reached[self._U.order]].astype(np.intp)
        self._slots, self._sources = np.full(kept.size, -1), np.full(reached.size, -1)
        self._slots[self._pivots] = np.arange(reached.size)
        own, crossing = numbers[border.matrix.rows.nodes], ~inner & ~corner
        self._sources[self._slots[sparse.positions[own]]] = np.arange(own.size)
        self._crossed = self._slots[sparse.positions[high[crossing]]]
        self._changed = np.ones(reached.size, bool)
        """By row of U, whether it may differ from that of the border."""

        places = np.full((3, high.size), -1)
        places[0, inner] = sparse.places
        places[1, crossing] = self._U.rows.origins[self._crossed] - 1 - low[crossing]
        places[2, corner] = (-1 - high[corner].astype(np.int64)) * side - 1 - low[corner]
        sparse.places, self._crossing, self._corner = places
        self._dense, self._names = symbolic.dense(side), border.nodes.astype(np.uint32)
        self._schur = new_factor(self._dense, pattern.signs[border.nodes])

    def renew(self, border: Border) -> None:
        """Take another border of the same pattern. The steady rows' Gram matrix stays if it can."""
        old, self._border = self._border, border
        self._changed.fill(True)
        if self._steady is not None and (
            (self._crossed >= self._first_steady).any()
            or not np.array_equal(border.matrix.rows.values, old.matrix.rows.values)
        ):
            self._steady = None

    def factorise(self, values: Array, added: Regularisation, team: Workers) -> int:
        """As for `SparseLDL`. The floors do not see the entries between border and inner nodes."""
        sparse, rows, changed = self._inner, self._U.rows, np.flatnonzero(self._changed)
        replaced = sparse.factorise(values, added, team)
        _copy_rows(self._border.matrix.rows, self._sources[changed], changed, rows)
        scatter(values, self._crossing, rows.values)
        self._changed[changed] = False
        _substitute_rows(sparse.nodes, sparse.factor, self._slots, rows, self._changed)
        self._weights = -1 / sparse.factor.pivots.take(self._pivots)
        self._schur.values[:] = self._steady_gram(team)
        self._U.gram(team, self._weights, self._schur.values, (0, self._first_steady))
        self._changed[self._crossed] = True
        scatter(values, self._corner, self._schur.values)
        return replaced + factorise(self._dense, self._schur, added)

    def solve(self, right: Array, team: Workers) -> Array:
        """The solution for a right-hand side."""
        sparse, nodes, x = self._inner, self._border.nodes, right.copy()
        substitute(sparse.nodes, sparse.names, sparse.factor, x, True, False)
        x[nodes] -= self._U.multiply(team, x, _NOTHING, _NOTHING, x)
        substitute(self._dense, self._names, self._schur, x, True, True)
        self._U.multiply(team, _NOTHING, x.take(nodes), self._weights, x)
        substitute(sparse.nodes, sparse.names, sparse.factor, x, False, True)
        return x

    def _steady_gram(self, team: Workers) -> Array | float:
        """The part of the Gram matrix that a sum of squares adds, which is formed only once."""
        first = self._first_steady
        if not (weights := self._weights[first:]).size:
            return 0.0
        if (
            self._steady is None
            or self._changed[first:].any()
            or not (abs(weights - self._steady[0]) <= _SAME_WEIGHT * abs(weights)).all()
        ):
            gram = np.zeros(self._schur.values.size)
            self._U.gram(team, self._weights, gram, (first, self._weights.size))
            self._steady = weights, gram
        return self._steady[1]


def ldl(ordering: Ordering, pattern: Pattern) -> SparseLDL | BorderedLDL:
    """The factor for an order, not yet given any numbers."""
    assert ordering.plan is not None
    if ordering.spans is None:
        return SparseLDL(ordering.plan, pattern.rows, pattern.columns, pattern.signs)
    return BorderedLDL(ordering.plan, ordering.spans, pattern)
