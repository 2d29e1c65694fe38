"""A sparse semidefinite constraint, as one small constraint for each clique of its pattern.

On a chordal pattern, a matrix is semidefinite just if it is a sum of semidefinite matrices on the
cliques, and a dual on the pattern can be completed just if it is semidefinite on each. See
Vandenberghe and Andersen, "Chordal graphs and semidefinite optimization" (2015).
"""

from typing import NamedTuple

import numpy as np

from pmapd_model.functions.cones.semidefinite import SemidefiniteCone
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.spectral.svec import smat, svec, svec_indices, svec_order, svec_size
from pmapd_model.linear.ldl import symbolic
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.form import Block, StandardForm

# A smaller matrix, or one with a larger share of its entries, stays whole.
_LEAST_ORDER, _DENSEST = 30, 0.25
# Splitting must cut a step's work to this share.
_WORTHWHILE = 0.5
# Nanoseconds in a step: for a block, for each of its entries, for a multiplication of its
# matrices, and for an entry of its Schur complement.
_BLOCK_WORK, _ENTRY_WORK, _PRODUCT_WORK, _SCHUR_WORK = 1e4, 400.0, 1.0, 8.0
# A completion is of the dual plus this share of its largest entry times the identity.
_SHIFT = 1e-13


class Clique(NamedTuple):
    """The vertices that no earlier clique has, and those that it shares with one."""

    own: Indices
    shared: Indices


class Split(NamedTuple):
    """A matrix on some of a form's rows, and its cliques."""

    rows: slice
    cliques: list[Clique]

    def complete(self, multiplier: Array) -> None:
        """Fill in the entries off the cliques, so that the matrix is as definite as they are."""
        Z = smat(multiplier[self.rows])
        if not (np.isfinite(Z).all() and Z.any()):
            return
        Z *= (sign := np.copysign(1.0, Z.trace()))
        members = map(np.concatenate, self.cliques)
        least = min(np.linalg.eigvalsh(Z[each[:, None], each])[0] for each in members)
        shift, is_done = _SHIFT * abs(Z).max() - 2 * min(least, 0.0), np.zeros(len(Z), bool)
        for own, shared in self.cliques:
            is_done[shared] = False
            rest, rows = np.flatnonzero(is_done), Z[shared]
            weights = np.linalg.solve(rows[:, shared] + shift * np.eye(shared.size), rows[:, own])
            Z[own[:, None], rest] = Z.T[own[:, None], rest] = weights.T @ rows[:, rest]
            is_done[own] = is_done[shared] = True
        multiplier[self.rows] = sign * svec(Z)


def sparse_counts(form: StandardForm, block: Block) -> Indices | None:
    """If the block is of large sparse matrices, how many numbers each entry of each is made of."""
    cone = block.function
    if not isinstance(cone, SemidefiniteCone) or cone.order < _LEAST_ORDER:
        return None
    if block.start < form.columns or cone.scale is not None:
        return None
    rows = form.rows_of(block)
    counts = form.coupling.counts()[rows] + (form.b[rows] != 0)
    is_sparse = np.count_nonzero(counts) <= _DENSEST * counts.size
    return counts.reshape(cone.count, -1) if is_sparse else None


def expand(form: StandardForm, block: Block, counts: Indices, into: Expansion) -> list[Split]:
    """Ask for the block's cones, each split if that pays."""
    splits, width = [], block.width
    for group, own in enumerate(counts):
        symbols, cliques = (
            block.start + group * width + np.arange(width),
            _cliques(own, form.columns),
        )
        if len(cliques) == 1:
            into.cone("PSD", Forms.of(symbols[None]))
            continue
        _add_cones(cliques, symbols, into)
        first = form.rows_of(block).start + group * width
        splits.append(Split(slice(first, first + width), cliques))
    return splits


def _add_cones(cliques: list[Clique], symbols: Indices, into: Expansion) -> None:
    """An entry goes to the first clique that has it, and each hands a new variable to the next."""
    order, parts = sum(clique.own.size for clique in cliques), []
    for clique in cliques:
        members = np.sort(np.concatenate(clique))
        rows, columns = (members[index] for index in svec_indices(members.size))
        parts.append(columns * order - columns * (columns + 1) // 2 + rows)
    entries = np.concatenate(parts)
    ranked = np.argsort(entries, kind="stable")
    repeats = np.flatnonzero(np.diff(entries[ranked]) == 0)
    handed = into.variables((repeats.size, 1)).symbols.ravel()
    forms = Forms(np.repeat(symbols[entries, None], 2, axis=1), np.zeros((entries.size, 2)))
    forms.symbols[ranked[repeats + 1], 0] = forms.symbols[ranked[repeats], 1] = handed
    forms.weights[:, 0], forms.weights[ranked[repeats], 1] = 1.0, -1.0
    sizes = [part.size for part in parts]
    widths = np.repeat(sizes, sizes)
    for width in np.unique(widths):
        into.cone("PSD", forms[widths == width].reshape(-1, width))


def _work(size: int, overlaps: int, columns: float) -> float:
    """That of a clique with so many entries that it shares, and so many columns of the form."""
    nodes = min(overlaps, 2 * svec_size(size)) + columns
    own = _BLOCK_WORK + size**2 * (_ENTRY_WORK / 2 + _PRODUCT_WORK * size)
    return own + nodes**2 * (_SCHUR_WORK + symbolic.MULTIPLY_WORK * nodes / 6)


def _cliques(counts: Indices, columns: int) -> list[Clique]:
    """Those of a minimum-degree order, each joined to its parent if that is less work.

    They come depth first, from the root.
    """
    order, used = svec_order(counts.size), np.flatnonzero(counts)
    down, across = (index[used].astype(np.int32) for index in svec_indices(order))
    plan, _ = symbolic.order(order, down, across, down[:0], (0, 0), np.inf, np.inf)
    assert plan is not None
    widths, lengths, pattern = symbolic.groups(plan)
    parts = np.split(pattern, lengths.cumsum()[:-1])
    owns = [part[:width].tolist() for part, width in zip(parts, widths, strict=True)]
    shareds = [part[width:] for part, width in zip(parts, widths, strict=True)]
    owners, root = np.empty(order, np.intp), len(parts) - 1
    owners[np.concatenate(owns).astype(np.intp)] = np.repeat(np.arange(root + 1), widths)
    loads = np.bincount(np.minimum(owners[down], owners[across]), counts[used], root + 1).tolist()
    sizes, overlaps = lengths.tolist(), [svec_size(each.size) for each in shareds]
    parents = [int(owners[each].min(initial=root)) for each in shareds]
    for child, parent in enumerate(parents[:-1]):
        overlaps[parent] += svec_size(shareds[child].size)

    def work(size: int, overlap: int, load: float) -> float:
        return _work(size, overlap, min(load, columns))

    children: list[list[int]] = [[] for _ in parts]
    total = 0.0
    for child, parent in enumerate(parents[:-1]):
        overlap = overlaps[parent] + overlaps[child] - 2 * svec_size(shareds[child].size)
        joined = sizes[parent] + len(owns[child]), overlap, loads[parent] + loads[child]
        alone, other = (work(sizes[k], overlaps[k], loads[k]) for k in (child, parent))
        if work(*joined) > alone + other:
            total += alone
            children[parent].append(child)
            continue
        sizes[parent], overlaps[parent], loads[parent] = joined
        owns[parent] += owns[child]
        children[parent] += children[child]
    total += work(sizes[root], overlaps[root], loads[root])
    if total > _WORTHWHILE * work(order, 0, counts.sum()):
        return [Clique(np.arange(order), pattern[:0])]
    cliques, waiting = [], [root]
    while waiting:
        group = waiting.pop()
        cliques += [Clique(np.array(owns[group]), shareds[group])] if owns[group] else []
        waiting += children[group]
    return cliques
