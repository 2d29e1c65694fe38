"""The linear part of an expression: pairs of a leaf and the map that acts on it."""

from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pmapd_model.linear.maps import Entry, LinearMap, SparseMap, Triplets, added, pooled
from pmapd_model.linear.maps_panel import Chain, PanelMap, added_panels

Parts = tuple[tuple[Any, LinearMap], ...]
"""Each leaf is a variable, or before lowering perhaps an atom or a parameter."""

# Up to this many parts are handled one by one; more are put off, merged and handled together.
FEW_PARTS = 8
# Chains of operators cannot be added up, so a recurrence would double them until memory ran out.
MOST_CHAINS = 1000


class Pending:
    """A weighted sum of parts that is not yet worked out, so a step of a long fold is O(1)."""

    __slots__ = ("operands",)

    def __init__(self, operands: "list[tuple[float, Parts | Pending]]") -> None:
        self.operands = operands

    def resolve(self) -> Parts:
        """The parts of the sum. An operand that several sums share is visited once."""
        waiting: dict[Pending, int] = {}
        stack = [self]
        while stack:
            for _, operand in stack.pop().operands:
                if isinstance(operand, Pending):
                    waiting[operand] = waiting.get(operand, 0) + 1
                    if waiting[operand] == 1:
                        stack.append(operand)
        factors, found, stack = {self: 1.0}, [], [self]
        while stack:
            node = stack.pop()
            for factor, operand in reversed(node.operands):
                factor *= factors[node]
                if not isinstance(operand, Pending):
                    found.append(scaled(operand, factor))
                    continue
                factors[operand] = factors.get(operand, 0.0) + factor
                waiting[operand] -= 1
                if not waiting[operand]:
                    stack.append(operand)
        parts = merged(part for group in reversed(found) for part in group)
        self.operands = [(1.0, parts)]
        return parts


def scaled(parts: Parts, factor: float) -> Parts:
    """The parts times a number."""
    return parts if factor == 1 else tuple([(leaf, each.scaled(factor)) for leaf, each in parts])


def merged(parts: Iterable[tuple[Any, LinearMap]]) -> Parts:
    """The same sum. If it has many parts, each leaf is left with one sparse map."""
    given = tuple(parts)
    if len(given) <= FEW_PARTS:
        return given
    sparse, others = by_kind(given)
    result: list[tuple[Any, LinearMap]] = [(leaf, added(maps)) for leaf, maps in sparse.items()]
    panels: dict[Any, list[PanelMap]] = {}
    for leaf, each in others:
        panels.setdefault(leaf, []).append(each)
    for leaf, group in panels.items():
        result += [(leaf, each) for each in added_panels(group)]
        if sum(isinstance(each.core, Chain) for each in group) > MOST_CHAINS:
            raise ValueError(
                f"An expression sums more than {MOST_CHAINS:,} products of operators or large "
                f"matrices with {leaf}, as a recurrence like s = s + A @ s does after ten steps. "
                "Give each step a variable of its own, and tie them with constraints."
            )
    return tuple(result)


def by_kind(parts: Parts) -> tuple[dict[Any, list[SparseMap]], list[Any]]:
    sparse: dict[Any, list[SparseMap]] = {}
    others = []
    for leaf, each in parts:
        if isinstance(each, SparseMap):
            sparse.setdefault(leaf, []).append(each)
        else:
            others.append((leaf, each))
    return sparse, others


class SideBySide:
    """The sparse maps of many leaves as one matrix, so that an operation on rows is done once."""

    def __init__(self, parts: Parts) -> None:
        sparse, self.others = by_kind(parts)
        self.leaves = list(sparse)
        starts = [0, *accumulate(leaf.size for leaf in sparse)]
        self.starts = np.array(starts)
        maps = [added(group) for group in sparse.values()]
        self.matrix = None
        if maps:
            self.matrix = Triplets(*pooled(maps, starts[:-1]), (maps[0].shape[0], starts[-1]))

    def mapped(self, operation: Callable[[LinearMap], LinearMap]) -> Parts:
        """The parts after an operation that keeps a sparse map sparse, without the empty ones."""
        parts = [(leaf, operation(each)) for leaf, each in self.others]
        if self.matrix is None:
            return tuple(parts)
        result = operation(self.matrix)
        rows, columns, values, _ = result.split()
        order = np.argsort(columns, kind="stable")
        rows, columns, values = rows[order], columns[order], values[order]
        owners = np.searchsorted(self.starts, columns, side="right") - 1
        columns = columns - self.starts[owners]
        cuts = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
        for first, last in pairwise(cuts):
            leaf = self.leaves[owners[first]]
            shape, span = (result.shape[0], leaf.size), slice(first, last)
            if last - first == 1:
                entry = Entry(int(rows[first]), int(columns[first]), float(values[first]), shape)
                parts.append((leaf, entry))
            else:
                parts.append((leaf, Triplets(rows[span], columns[span], values[span], shape)))
        return tuple(parts)
