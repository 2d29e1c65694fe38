"""How threads share the head of a sparse factor."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmapd_model.linear.factor.base import SLICE_WORK
from pmapd_model.linear.factor.structure import Structure
from pmapd_model.linear.factor.supernodes import LENGTH, PANEL, Scratch
from pmapd_model.linear.ldl.blas import GEMM
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.workers import Workers

# The threads pass the factor between their caches, so a job must be this many times longer.
_CACHE_DISCOUNT = 3


class Lane:
    """One thread's vectors. It uses only its own subtrees' entries, the top's and the tail's."""

    def __init__(self, size: int, longest: int) -> None:
        self.x, self.part = np.empty(size), np.empty(longest)
        places, (scaled, product) = np.empty(size, np.int32), np.empty((2, PANEL * longest))
        self.scratch = Scratch(np.zeros(size), np.zeros(longest), places, scaled, product, GEMM)


class Sharing:
    """The leaves can be cut anywhere, the subtrees only between each other, the top not at all."""

    def __init__(self, L: Structure, workers: Workers) -> None:
        stages = np.arange(L.cut_nodes[0] + 1), L.cut_nodes, np.array([L.cut_nodes[-1], L.head])
        self.rounds = [spans for cuts in stages for spans in _rounds(L.costs, cuts, workers)]
        """The columns that each thread factors, in rounds short enough to interrupt."""
        edges = _even_edges(L.cut_solves, _shares(L.cut_solves, 1 / 2, workers))
        groups = itertools.pairwise([*L.cut_groups[edges].tolist(), len(L.lower[0])])
        nodes = itertools.pairwise([*L.cut_nodes[edges].tolist(), L.order.size])
        self.spans = [first + second for first, second in zip(groups, nodes, strict=True)]
        """The groups and the nodes that each thread solves for, and last those of the top."""
        count = max([len(self.spans) - 1, *(len(spans) for spans in self.rounds)])
        longest = L.lower[0][:, LENGTH].max()
        self.lanes = [Lane(L.order.size, longest) for _ in range(count)]


def _shares(cumulative: Array, portion: float, workers: Workers) -> int:
    """How many threads a portion of some work is worth, if it can be cut only at these costs."""
    work = portion * (cumulative[-1] - cumulative[0])
    return max(1, min(workers.shares(work / _CACHE_DISCOUNT), cumulative.size - 1))


def _rounds(costs: Array, cuts: Indices, workers: Workers) -> Iterator[list[tuple[int, int]]]:
    shares = _shares(costs[cuts], 1, workers)
    parts = itertools.pairwise(cuts[_even_edges(costs[cuts], shares)])
    slices = 1 + math.floor((costs[cuts[-1]] - costs[cuts[0]]) / shares / SLICE_WORK)
    edges = [
        (first + _even_edges(costs[first : last + 1], slices)).tolist() for first, last in parts
    ]
    for index in range(slices if cuts[0] < cuts[-1] else 0):
        yield [(own[index], own[index + 1]) for own in edges]


def _even_edges(cumulative: Array, parts: int) -> Any:
    """The positions nearest to those that would cut the cost into equal parts."""
    if parts <= 1 or cumulative.size == 1:
        return np.array([0] * max(parts, 1) + [cumulative.size - 1])
    targets = np.linspace(cumulative[0], cumulative[-1], parts + 1)[1:-1]
    above = cumulative.searchsorted(targets).clip(1, cumulative.size - 1)
    nearest = above - (targets - cumulative[above - 1] < cumulative[above] - targets)
    return np.concatenate([[0], nearest, [cumulative.size - 1]])
