"""The symbolic factorisation: an order, its supernodes, and the place of every update.

A quasi-definite matrix has an LDL' factorisation in any order (Vanderbei, SIAM J. Optim. 5, 1995),
so the order is chosen once, for sparsity alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.factor.ordering import Elimination, Graph, eliminate
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Indices
from pmapd_model.runtime.jit import inline, kernel, one_signature

# Nanoseconds in the factorisation: for a pivot, an entry of L, a scattered update, and a
# multiplication in BLAS. The ordering takes the last for a unit of its effort.
PIVOT_WORK, ENTRY_WORK, SCATTER_WORK, MULTIPLY_WORK, _EFFORT_WORK = 10.0, 1.5, 0.5, 0.035, 5.0
# An ordering may take as long as this many factorisations at the budget.
_ORDERING_FACTORS = 2.0
# A supernode joins its parent if at most this share of the result is zeros, and if it has this
# many rows below its pivots: a shorter one is as quick alone.
_MOST_ZEROS, _LEAST_JOINED = 0.2, 6
_JOIN_GAIN = SCATTER_WORK / MULTIPLY_WORK
# A column of up to this many entries is too short for vector instructions to pay.
_NARROW = 12
# A matrix of up to this many nodes is factored whole in less time than it is ordered.
_TINY = 64


class Supernodes(NamedTuple):
    """Runs of pivots whose columns of L share a pattern. Nodes are numbered in pivot order.

    Supernode k is a column-major rectangle at `offsets[k]`, with a row for each node of its
    pattern, which begins with its own pivots and is sorted. The first `narrow` are single short
    columns, level by level from the leaves of the tree, so that few wait for the one before.
    """

    narrow: int
    firsts: Indices
    starts: Indices
    offsets: Indices
    pattern: Indices
    owners: Indices
    """By node, its supernode."""
    relative: Indices
    """For each supernode and each later one that it updates, its rows' places in that pattern."""
    targets: Indices
    """In place of that, for each update by a narrow column, its place among the values."""


def factor_work(widths: Any, lengths: Any) -> float:
    """Modelled nanoseconds to factor supernodes of these shapes."""
    widths, lengths = np.asarray(widths, float), np.asarray(lengths, float)
    below = lengths - widths
    products = widths * (lengths * below + widths * widths / 3) / 2
    work = widths * (PIVOT_WORK + ENTRY_WORK * lengths) + MULTIPLY_WORK * products
    return float((work + SCATTER_WORK / 2 * below * below).sum())


@one_signature
@kernel
def _link(rows: Indices, columns: Indices, marks: Indices, graph: Graph) -> None:
    """List each edge once at both ends, unless both are marked -2. `indptr` has a spare place."""
    starts, lists = graph
    for stage in range(2):
        for at in range(rows.size):
            i, j = rows[at], columns[at]
            if i != j and marks[i] + marks[j] > -4:
                if stage:
                    lists[starts[i + 1]], lists[starts[j + 1]] = j, i
                starts[i + 2 - stage] += 1
                starts[j + 2 - stage] += 1
        for node in range(0 if stage else marks.size):
            starts[node + 2] += starts[node + 1]
    kept = begin = 0
    for node in range(marks.size):
        for at in range(begin, starts[node + 1]):
            if marks[lists[at]] != node:
                marks[lists[at]], lists[kept] = node, lists[at]
                kept += 1
        begin, starts[node + 1] = starts[node + 1], kept


def order(
    size: int,
    rows: Indices,
    columns: Indices,
    last: Indices,
    biases: tuple[Any, Any],
    budget: float,
    most_entries: float,
) -> tuple[Elimination | None, float]:
    """A minimum-degree order with `last` at the end, and the nanoseconds of a factorisation.

    `biases` are the `delays` and the `unseen` of `eliminate`. It gives up, with a lower bound on
    the nanoseconds, once they pass the budget or L has too many entries.
    """
    if size == last.size or (size <= _TINY and not np.count_nonzero(biases[1])):
        none = np.empty(0, np.int64)
        plan = Elimination(none, none, last[:0], size, np.ones(size, bool), 0, True)
        work = factor_work(size, size)
        return plan if work <= budget and size**2 <= most_entries else None, work
    marks = np.full(size, -1, np.int32)
    marks[last] = -2
    graph = Graph(np.zeros(size + 2, np.int64), np.empty(2 * rows.size, np.int32))
    _link(rows, columns, marks, graph)
    graph = Graph(graph.indptr[:-1], graph.indices[: graph.indptr[size]])
    allowance = _ORDERING_FACTORS * budget / _EFFORT_WORK
    work, entries, counted = 0.0, 0, 0
    for plan in eliminate(graph, last, int(min(allowance / 8, 5e6)) + 100_000, *biases):
        widths, lengths = plan.widths[counted:], plan.lengths[counted:]
        work, entries = work + factor_work(widths, lengths), entries + int(widths @ lengths)
        counted = plan.widths.size
        # The newest element is a clique that has yet to be factored.
        clique = plan.left if plan.finished else int((plan.lengths - plan.widths)[-1:].sum())
        total = work + clique * clique * (ENTRY_WORK + MULTIPLY_WORK * clique / 6)
        if entries + clique**2 > most_entries:
            return None, math.inf
        if total > budget or (plan.effort > allowance and not plan.finished):
            return None, max(total, budget)
    return plan, total


def groups(plan: Elimination) -> tuple[Indices, Indices, Indices]:
    """The widths, the lengths and the patterns of a plan's groups, with its tail as the last."""
    tail = plan.in_tail.nonzero()[0].astype(np.int32)
    widths, lengths = (np.concatenate((each, [tail.size])) for each in (plan.widths, plan.lengths))
    return widths, lengths, np.concatenate((plan.pattern, tail))


class _Tree(NamedTuple):
    """By group of the ordering. `tops` is the group that stands for its supernode."""

    parents: Indices
    tops: Indices
    widths: Indices
    zeros: Indices
    sizes: Indices
    ends: Indices
    heights: Indices
    """How many levels are below it; -1 unless it and all of those are narrow."""
    youngest: Indices
    """One more than the last of its children so far that is not narrow."""


@inline
def _is_twin(pattern: Indices, first: int, other: int, count: int, marks: Indices) -> bool:
    """Whether two lists of so many nodes in the pattern are the same set."""
    for place in range(first, first + count):
        marks[pattern[place]] = first
    place = other
    while place < other + count and marks[pattern[place]] == first:
        place += 1
    return place == other + count


@one_signature
@kernel
def _amalgamate(
    groups: tuple[Indices, Indices, Indices, Indices],
    tree: _Tree,
    positions: Indices,
    marks: Indices,
    most: int,
) -> None:
    """Join groups to parents of nearly the same pattern, and number the pivots in postorder.

    Siblings with the same rows below their pivots form a chain, so they can be joined as well.
    Narrow groups, of up to `most` nodes, are left alone, and the first numbers left for them.
    """
    starts, widths, lengths, pattern = groups
    parents, tops, merged, zeros, sizes, ends, heights, youngest = tree
    count = widths.size
    for group in range(count):
        for place in range(starts[group], starts[group] + widths[group]):
            positions[pattern[place]] = group
        merged[group] = sizes[group] = widths[group]
    for group in range(count - 1):
        parent, below = count - 1, lengths[group] - widths[group]
        first = starts[group] + widths[group]
        for place in range(first, first + below):
            parent = min(parent, positions[pattern[place]])
        parents[group], tops[group] = parent, group
        if below >= most:
            elder, youngest[parent] = youngest[parent] - 1, group + 1
            is_like = elder >= 0 and lengths[elder] - widths[elder] == below
            if is_like and _is_twin(pattern, first, starts[elder] + widths[elder], below, marks):
                parents[elder] = group
    heights[count - 1] = -1
    for group in range(count - 1):
        parent, below = parents[group], lengths[group] - widths[group]
        if heights[group] >= 0 and lengths[group] <= most:
            heights[parent] = (
                max(heights[parent], heights[group] + 1) if heights[parent] >= 0 else -1
            )
            continue
        heights[group] = heights[parent] = -1
        sizes[parent] += sizes[group]
        width, length = merged[group], merged[parent] + lengths[parent] - widths[parent]
        empty = zeros[group] + zeros[parent] + width * (length - below)
        full = (width + merged[parent]) * (length + (width - merged[parent]) / 2)
        pays = width * (length * length - below * below) <= _JOIN_GAIN * below * below
        if below >= _LEAST_JOINED and pays and empty <= _MOST_ZEROS * full:
            tops[group], zeros[parent] = parent, empty
            merged[parent] += width
    # From the root down, `ends` counts down a supernode's own places and `sizes` its children's.
    tops[count - 1], ends[count - 1] = count - 1, positions.size
    for group in range(count - 1, -1, -1):
        if heights[group] >= 0:
            continue
        top = tops[group] = tops[tops[group]]
        if top == group:
            if group < count - 1:
                above = tops[parents[group]]
                ends[group] = sizes[above]
                sizes[above] -= sizes[group]
            sizes[group] = ends[group] - merged[group]
        ends[top] -= widths[group]
        for place in range(widths[group]):
            positions[pattern[starts[group] + place]] = ends[top] + place


@one_signature
@kernel
def _split(
    shapes: tuple[Indices, Indices, Indices], pattern: Indices, positions: Indices, out: Indices
) -> None:
    """Number the pivots of groups with these starts, widths and lengths; list each one's column."""
    (starts, widths, lengths), count, at = shapes, 0, 0
    for group in range(starts.size):
        for place in range(starts[group], starts[group] + widths[group]):
            positions[pattern[place]], count = count, count + 1
    for group in range(starts.size):
        first, length = at, lengths[group]
        for place in range(starts[group], starts[group] + length):
            node, free = positions[pattern[place]], at
            while free > first and out[free - 1] > node:
                out[free], free = out[free - 1], free - 1
            out[free], at = node, at + 1
        for skipped in range(1, widths[group]):
            for place in range(first + skipped, first + length):
                out[at], at = out[place], at + 1


@inline
def _place(nodes: Supernodes, owner: Any, node: Any) -> Any:
    """The node's place in a supernode's pattern."""
    if node < nodes.firsts[owner + 1]:
        return node - nodes.firsts[owner]
    low, count = nodes.starts[owner], nodes.starts[owner + 1] - nodes.starts[owner]
    while count > 1:
        half = count >> 1
        low += half if nodes.pattern[unsigned(low + half)] <= node else 0
        count -= half
    return low - nodes.starts[owner]


@inline
def _next_place(nodes: Supernodes, owner: Any, node: Any, last: Any) -> Any:
    """That of a node after the `last` place, and most often just after it."""
    is_next = nodes.pattern[unsigned(nodes.starts[owner] + last + 1)] == node
    return last + 1 if is_next else _place(nodes, owner, node)


@one_signature
@kernel
def _locate(nodes: Supernodes, rows: Indices, columns: Indices, places: Indices) -> int:
    """Find the places among the values, and fill `relative` if it has room; count that."""
    narrow, firsts, starts, offsets, pattern, owners, relative, targets = nodes
    for at in range(places.size):
        row, column = max(rows[at], columns[at]), min(rows[at], columns[at])
        owner = owners[column]
        shift = (column - firsts[owner]) * (starts[owner + 1] - starts[owner])
        places[at] = offsets[owner] + shift + _place(nodes, owner, row)
    count = 0
    for source in range(narrow if places.size else 0):
        for j in range(starts[source] + 1, starts[source + 1]):
            owner = owners[pattern[j]]
            shift = (pattern[j] - firsts[owner]) * (starts[owner + 1] - starts[owner])
            place = pattern[j] - firsts[owner] - 1
            for i in range(j, starts[source + 1]):
                place = _next_place(nodes, owner, pattern[i], place)
                targets[count], count = offsets[owner] + shift + place, count + 1
    count = 0
    for source in range(narrow, firsts.size - 1):
        end, stop = 0, starts[source + 1]
        for j in range(starts[source] + firsts[source + 1] - firsts[source], stop):
            if pattern[j] >= end:
                owner = owners[pattern[j]]
                end = firsts[owner + 1]
                place = -1
                for i in range(stop - j if relative.size else 0):
                    place = relative[count + i] = _next_place(nodes, owner, pattern[j + i], place)
                count += stop - j
    return count


def analyse(
    plan: Elimination, rows: Indices, columns: Indices
) -> tuple[Supernodes, Indices, Indices]:
    """The supernodes, each node's position in pivot order, and each entry's place in L."""
    if not plan.widths.size:
        places = np.minimum(rows, columns) * np.int64(plan.left) + np.maximum(rows, columns)
        return dense(plan.left), np.arange(plan.left, dtype=np.int32), places
    (widths, lengths, pattern), positions = groups(plan), np.empty(plan.in_tail.size, np.int32)
    tree, starts = _Tree(*np.zeros((8, widths.size), np.int64)), lengths.cumsum() - lengths
    # A target has 32 bits, and joining groups at most trebles the values.
    most, marks = _NARROW * (widths @ lengths < 2**30), np.zeros(positions.size, np.int64)
    _amalgamate((starts, widths, lengths, pattern), tree, positions, marks, most)

    narrow, wide = (tree.heights >= 0).nonzero()[0], (tree.heights < 0).nonzero()[0]
    kinds = (tree.heights * (_NARROW + 1) + lengths) * (_NARROW + 1) + widths
    kinds = kinds[narrow]  # NumPy sorts small integers by radix
    narrow = narrow[kinds.astype(np.min_scalar_type(kinds.max(initial=0))).argsort(kind="stable")]
    shorts = -_ranges(-lengths[narrow], widths[narrow])
    short = np.empty(shorts.sum(), np.int32)
    _split((starts[narrow], widths[narrow], lengths[narrow]), pattern, positions, short)

    # One sort orders every other pattern. A group that was joined to another gives only its pivots.
    is_top = tree.tops[wide] == wide
    given = np.where(is_top, lengths[wide], widths[wide])
    keys = (tree.ends[tree.tops[wide]] << 32).repeat(given)
    keys += positions.take(pattern[_ranges(starts[wide], given)])
    keys.sort()
    tops = wide[is_top & (tree.widths[wide] > 0)]
    tops, count = tops[tree.ends[tops].argsort()], shorts.size
    edges = np.zeros((3, 1 + count + tops.size), np.int64)
    merged, own = edges[0, 1:], tree.widths[tops]
    merged[:count], merged[count:] = 1, own
    edges[1, 1 : 1 + count], edges[1, 1 + count :] = shorts, own + lengths[tops] - widths[tops]
    edges[2, 1:] = merged * edges[1, 1:]
    owners = np.arange(merged.size, dtype=np.int32).repeat(merged)
    pattern = np.concatenate((short, keys), dtype=np.int32, casting="unsafe")
    targets = np.empty(shorts @ (shorts - 1) // 2, np.uint32)
    firsts, starts, offsets = edges.cumsum(axis=1)
    nodes = Supernodes(count, firsts, starts, offsets, pattern, owners, owners[:0], targets)
    places = np.empty(rows.size, np.int64)
    count = _locate(nodes, positions.take(rows), positions.take(columns), places)
    nodes = Supernodes(*nodes[:6], np.empty(count, np.int32), targets)
    _locate(nodes, owners, owners, places[:0])
    return nodes, positions, places


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """So many consecutive numbers from each first one."""
    numbers = (firsts + counts - counts.cumsum()).repeat(counts)
    return numbers + np.arange(numbers.size)


def dense(size: int) -> Supernodes:
    """A full matrix, as one supernode."""
    firsts, starts, offsets = np.array([[0, size], [0, size], [0, size * size]], np.int64)
    pattern, owners = np.arange(size, dtype=np.int32), np.zeros(size, np.int32)
    return Supernodes(
        0, firsts, starts, offsets, pattern, owners, owners[:0], np.empty(0, np.uint32)
    )
