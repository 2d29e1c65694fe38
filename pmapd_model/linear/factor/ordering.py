"""A minimum-degree ordering that counts its own cost and the factor's, and can give up.

The libraries order a matrix in one call of unknown length. This is the quotient-graph method,
with the approximate degrees of Amestoy, Davis and Duff (SIAM J. Matrix Anal. Appl. 17, 1996).
An eliminated node becomes an element, the clique of its live neighbours, which is also the
pattern of its column of L. Lists are cleaned lazily: a stale entry leads, by parents, to the
element that absorbed it. So a dense row costs no more to keep up than a sparse one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime.arrays import Indices, Mask
from pmapd_model.runtime.jit import inline, kernel, one_signature

# Once a pivot touches this share of the nodes left, LAPACK is quicker on all of them.
_DENSE_SHARE = 0.35
# A list is cleaned at every touch up to this length; a longer one earns `_CREDIT` entries a touch.
_SHORT_LIST, _CREDIT = 32, 4
# The least effort for an entry, a node and a squared degree, as a band matrix needs.
_ENTRY_EFFORT, _NODE_EFFORT, _SQUARE_EFFORT = 6.0, 4.0, 0.7

# A node's fields. PARENT is -1 for a live node, and itself for an element not yet absorbed.
# For an element, DEGREE is its size and NEXT is where its members begin in the pattern.
# UNSEEN is the part of the degree that the graph does not show.
_PARENT, _LENGTH, _DEGREE, _NEXT, _PREVIOUS, _MARK, _SEEN, _OUTSIDE, _UNSEEN = range(9)
_FRESH = np.array([[-(field in (_PARENT, _MARK)) for field in range(9)]], np.int32)
# The counters that carry the elimination from one call to the next.
_LEFT, _GROUPS, _USED, _LEAST, _TICK, _EFFORT, _FINISHED = range(7)


class Graph(NamedTuple):
    """Each node's neighbours, as in a CSR matrix."""

    indptr: Indices
    indices: Indices


@dataclass(frozen=True)
class Elimination:
    """The pivots so far, in groups whose columns of L share a pattern (supernodes).

    A group's pattern lists its own `width` pivots first, and has `length` nodes in all.
    """

    widths: Indices
    lengths: Indices
    pattern: Indices
    left: int
    in_tail: Mask
    """By node, once finished: it is among those left."""
    effort: int
    """List entries visited so far."""
    finished: bool
    """Whether the nodes left are best factored as one dense block."""


@inline
def _root(nodes: Indices, node: Any) -> Any:
    """The node if it is live, or else the element that now stands for it."""
    while nodes[node, _PARENT] >= 0 and nodes[node, _PARENT] != node:
        above = nodes[nodes[node, _PARENT], _PARENT]
        nodes[node, _PARENT] = above
        node = above
    return node


@inline
def _enlist(nodes: Indices, heads: Indices, node: Any, degree: Any) -> None:
    """Put the node first among those of this degree."""
    after, heads[degree] = heads[degree], node
    nodes[node, _DEGREE], nodes[node, _NEXT], nodes[node, _PREVIOUS] = degree, after, -1
    if after >= 0:
        nodes[after, _PREVIOUS] = node


@one_signature
@kernel
def _eliminate(
    starts: Indices,
    lists: Indices,
    nodes: Indices,
    heads: Indices,
    pattern: Indices,
    groups: Indices,
    counters: Indices,
    waiting: int,
    allowance: int,
) -> None:
    """Take pivots until the effort passes the allowance, `pattern` is full or the rest is dense."""
    left, used, least = counters[_LEFT], counters[_USED], counters[_LEAST]
    tick, effort = counters[_TICK], counters[_EFFORT]
    for node in range(left - 1 if used == 0 else -1, -1, -1):
        if nodes[node, _OUTSIDE] == 0:
            _enlist(nodes, heads, node, np.int64(nodes[node, _DEGREE]))
    while effort < allowance and used + left <= pattern.size and not counters[_FINISHED]:
        while heads[least] < 0:
            least += 1
        pivot = np.int64(heads[least])

        # The new element: the pivot's live neighbours and the members of its elements.
        pattern[used], end = pivot, used + 1
        nodes[pivot, _PARENT] = nodes[pivot, _MARK] = pivot
        for at in range(starts[pivot], starts[pivot] + nodes[pivot, _LENGTH]):
            other = _root(nodes, np.int64(lists[at]))
            if nodes[other, _MARK] == pivot:
                continue
            nodes[other, _MARK] = pivot
            if nodes[other, _PARENT] < 0:
                pattern[end], end = other, end + 1
                continue
            for place in range(nodes[other, _NEXT], nodes[other, _NEXT] + nodes[other, _DEGREE]):
                node = pattern[place]
                if nodes[node, _MARK] != pivot:
                    pattern[end], end, nodes[node, _MARK] = node, end + 1, pivot
            effort += nodes[other, _DEGREE]
            nodes[other, _PARENT] = pivot

        # Clean the members' lists, and count what each other element has outside the new one.
        first_tick = tick
        for place in range(used, end):
            node = pattern[place]
            if nodes[node, _OUTSIDE] < 0:
                continue
            after, before = nodes[node, _NEXT], nodes[node, _PREVIOUS]
            if after >= 0:
                nodes[after, _PREVIOUS] = before
            if before >= 0:
                nodes[before, _NEXT] = after
            else:
                heads[nodes[node, _DEGREE]] = after
            # OUTSIDE holds a live node's credit, and is 0 just after a cleaning.
            nodes[node, _OUTSIDE] += _CREDIT
            if place == used or nodes[node, _LENGTH] > _SHORT_LIST + nodes[node, _OUTSIDE]:
                continue
            tick, kept, nodes[node, _OUTSIDE] = tick + 1, starts[node], 0
            for at in range(starts[node], starts[node] + nodes[node, _LENGTH]):
                other = _root(nodes, np.int64(lists[at]))
                if nodes[other, _MARK] == pivot or nodes[other, _SEEN] == tick:
                    continue
                if nodes[other, _PARENT] >= 0:
                    fresh = nodes[other, _SEEN] <= first_tick
                    nodes[other, _OUTSIDE] = nodes[other, _DEGREE if fresh else _OUTSIDE] - 1
                lists[kept], kept, nodes[other, _SEEN] = other, kept + 1, tick
            effort += nodes[node, _LENGTH]
            lists[kept], nodes[node, _LENGTH] = pivot, kept + 1 - starts[node]

        # A member with no neighbour outside joins the pivot's group.
        live = used + 1
        for place in range(used + 1, end):
            node = pattern[place]
            outside = max(nodes[node, _UNSEEN] - nodes[pivot, _UNSEEN], 0)
            nodes[node, _UNSEEN] = outside + nodes[pivot, _UNSEEN]
            if nodes[node, _OUTSIDE] != 0:
                continue
            for at in range(starts[node], starts[node] + nodes[node, _LENGTH] - 1):
                other = lists[at]
                if nodes[other, _PARENT] < 0:
                    outside += 1
                elif nodes[other, _OUTSIDE] > 0:
                    outside += nodes[other, _OUTSIDE]
                else:
                    nodes[other, _PARENT] = pivot
            nodes[node, _DEGREE] = min(nodes[node, _DEGREE], outside)
            if outside == 0:
                pattern[place], pattern[live] = pattern[live], node
                nodes[node, _PARENT], live = pivot, live + 1
        left -= live - used
        for place in range(live, end):
            node = pattern[place]
            if nodes[node, _OUTSIDE] < 0:
                continue
            degree = nodes[node, _DEGREE] + end - live + nodes[pivot, _UNSEEN]
            degree = min(degree, left + nodes[node, _UNSEEN]) - 1
            least = min(least, degree)
            _enlist(nodes, heads, np.int64(node), degree)

        nodes[pivot, _NEXT], nodes[pivot, _DEGREE] = live, end - live
        groups[0, counters[_GROUPS]], groups[1, counters[_GROUPS]] = live - used, end - used
        counters[_GROUPS] += 1
        counters[_FINISHED] = left <= waiting or end - live - waiting >= _DENSE_SHARE * (
            left - waiting
        )
        used, effort = end, effort + 3 * (end - used)
    counters[_LEFT], counters[_USED], counters[_LEAST] = left, used, least
    counters[_TICK], counters[_EFFORT] = tick, effort


def least_effort(entries: float, nodes: int, degrees: Indices) -> float:
    """About the effort of an ordering without fill, in which nodes of these degrees go late.

    A short list is cleaned whenever a neighbour is eliminated, so it costs its length squared.
    """
    short = degrees[degrees <= _SHORT_LIST].astype(float)
    return _ENTRY_EFFORT * entries + _NODE_EFFORT * nodes + _SQUARE_EFFORT * float(short @ short)


def eliminate(
    graph: Graph | sp.csr_array,
    last: Indices,
    stride: int,
    delays: Any = 0,
    unseen: Any = 0,
) -> Iterator[Elimination]:
    """Order a symmetric pattern with no diagonal, reporting after each `stride` of effort.

    Among nodes of equal degree the earliest goes first. The nodes in `last` wait for the others:
    a negative credit keeps them out of the lists by degree.
    A node's degree counts as higher by its entry of `delays`, which may be negative, until a
    neighbour is eliminated. `unseen` is by node the worth, in neighbours, of a dense row that is
    not in the graph. Eliminating a node gives its neighbours that row.
    """
    size, degrees = graph.indptr.size - 1, graph.indptr[1:] - graph.indptr[:-1]
    nodes = _FRESH.repeat(size, axis=0)
    nodes[:, _LENGTH], nodes[:, _UNSEEN], nodes[last, _OUTSIDE] = degrees, unseen, -1
    nodes[:, _DEGREE] = np.minimum(degrees + delays, size) + unseen
    heads = np.full(size + 1 + np.asarray(unseen).max(), -1, np.int32)

    starts, lists = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    pattern, groups = np.empty(3 * (lists.size + size), np.int32), np.empty((2, size), np.int64)
    counters = np.zeros(7, np.int64)
    counters[_LEFT] = size
    while not counters[_FINISHED]:
        if counters[_USED] + size > pattern.size:
            full, pattern = pattern[: counters[_USED]], np.empty(2 * pattern.size, np.int32)
            pattern[: full.size] = full
        allowance = int(counters[_EFFORT]) + stride
        _eliminate(starts, lists, nodes, heads, pattern, groups, counters, last.size, allowance)
        left, count, used, _, _, effort, finished = counters.tolist()
        widths, lengths = groups[:, :count]
        in_tail = nodes[: size if finished else 0, _PARENT] < 0
        yield Elimination(widths, lengths, pattern[:used], left, in_tail, effort, bool(finished))
