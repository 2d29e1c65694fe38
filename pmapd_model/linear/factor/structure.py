"""The layout of a sparse factor, worked out once from the order of elimination."""

import operator
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.factor.supernodes import (
    FIRST,
    LENGTH,
    PATTERN,
    RUN,
    TAIL,
    VALUES,
    WIDE,
    WIDTH,
    Sparse,
)
from pmapd_model.linear.factor.tail import Tail
from pmapd_model.linear.factor.tree import (
    LEAST_RUN,
    MULTIPLY_WORK,
    RUN_WORK,
    SCATTER_WORK,
    TOUCH_WORK,
    Tree,
)
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import kernel
from pmapd_model.runtime.workers import Workers


@kernel
def _sort_patterns(
    groups: Indices,
    sources: Indices,
    unsorted: Indices,
    positions: Indices,
    touches: tuple[Indices, Indices, Indices],
    pattern: Indices,
) -> None:
    """Renumber and sort each pattern by two transpositions, of which the first is `touches`.

    A group's first pivot is already in its place, and does not count as touched.
    """
    starts, owners, places = touches
    for at in range(unsorted.size):
        starts[unsigned(positions[unsigned(unsorted[at])] + 2)] += 1
    for group in range(len(groups)):
        starts[unsigned(groups[group, FIRST] + 2)] -= 1
    for node in range(2, starts.size):
        starts[node] += starts[node - 1]
    for group in range(len(groups)):
        for at in range(sources[group] + 1, sources[group] + groups[group, LENGTH]):
            slot = unsigned(positions[unsigned(unsorted[unsigned(at)])] + 1)
            owners[unsigned(starts[slot])] = group
            starts[slot] += 1
        pattern[groups[group, PATTERN]] = groups[group, FIRST]
        sources[group] = groups[group, PATTERN] + 1
    for node in range(positions.size):
        for at in range(starts[node], starts[node + 1]):
            owner = unsigned(owners[unsigned(at)])
            pattern[unsigned(sources[owner])] = node
            if at < places.size:
                places[unsigned(at)] = sources[owner] - groups[owner, PATTERN]
            sources[owner] += 1


@kernel
def _mark_runs(groups: Indices, pattern: Indices, head: int, costs: Array) -> None:
    """Set each group's RUN, and add the nanoseconds of its updates to their nodes of the head."""
    for group in range(len(groups)):
        below, width, length = groups[group, PATTERN], groups[group, WIDTH], groups[group, LENGTH]
        run, last = length, pattern[below + length - 1]
        while run > 1 and pattern[unsigned(below + run - 1)] == last - length + run:
            run -= 1
        groups[group, RUN] = run = run if length - run >= LEAST_RUN else length
        pair = SCATTER_WORK + MULTIPLY_WORK * width if width > 1 else SCATTER_WORK
        for place in range(length):
            node = pattern[unsigned(below + place)]
            if node >= head:
                break
            loose = max(run - place, 0) if width == 1 else length - place
            cost = TOUCH_WORK + pair * loose + RUN_WORK * (length - place - loose)
            costs[unsigned(node + 1)] += cost


@kernel
def _lower_triangle(graph: Sparse, order: Indices, positions: Indices, out: Sparse) -> None:
    """The entries below the diagonal, renumbered and by column."""
    starts, rows, entries = graph
    new_starts, new_rows, new_entries = out
    count = 0
    for j in range(order.size):
        for at in range(starts[order[j]], starts[order[j] + 1]):
            row = positions[unsigned(rows[unsigned(at)])]
            if row > j:
                new_rows[count], new_entries[count] = row, entries[unsigned(at)]
                count += 1
        new_starts[j + 1] = count


class Structure:
    """The arrays that `supernodes` works on. The first `columns` nodes are the variables."""

    def __init__(self, graph: sp.csr_array, tree: Tree, columns: int, workers: Workers) -> None:
        plan, size, (arranged, cuts) = tree.plan, graph.shape[0], tree.arranged()
        widths, lengths = plan.widths[arranged], plan.lengths[arranged]
        groups = np.empty((widths.size, 7), np.int32)
        groups[:, WIDTH], groups[:, LENGTH] = widths, lengths
        for field, sizes in (FIRST, widths), (PATTERN, lengths), (VALUES, widths * lengths):
            groups[:, field] = sizes.cumsum() - sizes
        self.owners = np.repeat(np.arange(widths.size, dtype=np.int32), widths)
        self.has_wide = bool(widths.max(initial=0) >= WIDE)
        self.head = head = self.owners.size
        sources = tree.starts[arranged].astype(np.int32)
        pivots = plan.pattern[np.arange(head) + (sources - groups[:, FIRST])[self.owners]]
        self.order = np.append(pivots, np.flatnonzero(plan.in_tail).astype(np.int32))
        positions = np.empty(size, np.int32)
        positions[self.order] = np.arange(size, dtype=np.int32)

        pattern, self.costs = np.empty_like(plan.pattern), np.zeros(head + 1)
        """Modelled nanoseconds to factor the columns before each."""
        starts, owners = np.zeros(size + 2, np.int32), np.empty_like(pattern)
        places = np.empty(pattern.size - widths.size - tree.reach.sum(), np.int32)
        sorting = groups, sources, plan.pattern, positions, (starts, owners, places), pattern
        jobs: list[tuple[Any, ...]] = [
            (_sort_patterns, *sorting),
            (self._set_matrix, graph, positions),
        ]
        if workers.shares(graph.nnz) > 1:
            workers.each(operator.call, jobs)
        else:
            for job in jobs:
                operator.call(*job)
        self.touches = starts, owners[: places.size].copy(), places
        _mark_runs(groups, pattern, head, self.costs)
        self.costs.cumsum(out=self.costs)
        self.lower = groups, pattern, np.empty(int(widths @ lengths)), np.empty(head)

        self.cut_groups, self.cut_nodes = cuts, np.append(groups[:, FIRST], head)[cuts]
        """Where each subtree begins, and last where the top does."""
        self.cut_solves = np.append(0.0, tree.solve_works[arranged].cumsum())[cuts]
        """Modelled nanoseconds of a solve before each cut."""

        groups[:, TAIL], ranks = lengths - tree.reach[arranged], np.empty_like(arranged)
        ranks[arranged] = np.arange(arranged.size)
        windows = [(window, np.sort(ranks[members])) for window, members in tree.windows]
        for _, members in windows:
            groups[members, TAIL] = lengths[members]
        self.tail_variables = np.flatnonzero(plan.in_tail[:columns])
        self.tail_rows = np.flatnonzero(plan.in_tail[columns:])
        self.tail = Tail(self.lower, plan.left, self.tail_variables.size, windows)

    def _set_matrix(self, graph: sp.csr_array, positions: Indices) -> None:
        """Set the head's columns of the matrix, and the tail's entries with their flat places."""
        size, count, head = positions.size, graph.nnz // 2, self.head
        self.matrix = np.zeros(size + 1, np.int32), np.empty(count, np.int32), np.empty(count)
        indices = (np.asarray(part, np.int32) for part in (graph.indptr, graph.indices))
        _lower_triangle((*indices, graph.data), self.order, positions, self.matrix)
        starts, rows, entries = self.matrix
        offsets = np.repeat(np.arange(size - head) * (size - head) - head, np.diff(starts[head:]))
        self.tail_entries = offsets + rows[starts[head] :], entries[starts[head] :]
