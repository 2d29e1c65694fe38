"""The fourth pass: columns and slacks in the few runs that become the solver's blocks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmapd_model.compiler.indexing import every, places_of, some, span_of
from pmapd_model.compiler.presolve.parallel_rows import Constraints
from pmapd_model.compiler.split.placement import Held, Placement
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.linear.csr import increasing
from pmapd_model.runtime.arrays import Indices

# Up to this many variables, or inequalities, keep blocks and so names of their own.
_FEW_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Run:
    """A block to be: columns of the assembly, or the slacks of some of its rows."""

    members: Indices
    function: Function | None = None
    term_rows: Indices | None = None
    """The rows of the terms that its function comes from."""


@dataclass(eq=False)
class Layout:
    """The order of the standard form. Its rows are the constraints', then the terms'."""

    placement: Placement
    variables: list[Run]
    slacks: list[Run]
    """Those of the inequalities, then of the squares, then of the other terms."""
    equalities: Indices
    inequalities: list[Indices]
    """Like the equalities, places in the constraints, run by run."""


def lay_out(placement: Placement) -> Layout:
    """Group the live columns and the rows that need a slack."""
    constraints = placement.constraints
    is_equal = constraints.lower == constraints.upper
    unequal = _inequality_runs(constraints, places_of(~is_equal))
    slacks = [Run(constraints.rows[places]) for places in unequal]
    slacks += [Run(squares.rows, None, squares.rows) for squares in placement.squares.slacks]
    slacks += [Run(piece.rows, piece.function, piece.rows) for piece in placement.slacks]
    return Layout(placement, _column_runs(placement), slacks, places_of(is_equal), unequal)


def _column_runs(placement: Placement) -> list[Run]:
    """The live columns, as near to their own order as one function to a block allows."""
    presolved = placement.presolved
    choices, bounds, starts = presolved.choices, presolved.bounds, presolved.assembly.column_starts
    sizes = starts[1:] - starts[:-1]
    homes: Indices = np.arange(min(sizes.size, _FEW_BLOCKS), dtype=np.int8)
    if sizes.size > _FEW_BLOCKS:
        homes = np.full(sizes.size, -1, np.int32)
        homes[: len(choices.named)] = 0 if choices.uniform else choices.classes()
    home = homes.repeat(sizes)

    runs = [run for held in placement.held for run in _held_runs(held, home)]
    bare = presolved.live & ~placement.claimed
    if (columns := places_of(bare)).size:
        sides = np.isfinite(bounds.lower).view(np.int8) + np.isfinite(bounds.upper)
        if choices.any_named:  # a named distance serves a whole variable, entry by entry
            sides[presolved.assembly.by_column(choices.has_interior())] = 0
        runs += [Run(columns[places]) for places in _grouped((3 * home + sides)[bare])]
    return sorted(runs, key=lambda run: run.members[0])


def _inequality_runs(constraints: Constraints, places: Indices) -> list[Indices]:
    if not places.size:
        return []
    span = span_of(places)
    labels: Indices = np.isfinite(constraints.upper[span] - constraints.lower[span]).view(np.int8)
    sources = constraints.presolved.assembly.sources_of(constraints.rows[span])
    if np.count_nonzero(sources[1:] != sources[:-1]) < _FEW_BLOCKS:
        labels = labels + 2 * sources
    return [places[group] for group in _grouped(labels)]


def _held_runs(held: Held, home: Indices) -> list[Run]:
    """An elementwise function follows the columns' order, and is cut where their home changes."""
    function, columns, rows = held.function, held.columns, held.rows
    if isinstance(function, Elementwise):
        homes = home[span_of(columns)]
        if not (increasing(columns) and every(homes == homes[0])):
            order = columns.argsort()
            groups = [order[places] for places in _grouped(homes[order])]
            return [Run(columns[group], function.taken(group), rows[group]) for group in groups]
    return [Run(columns, function, rows if rows.size else None)]


def _grouped(labels: Indices) -> list[slice | Indices]:
    """The places of each label, in increasing order."""
    order = None
    if some(labels[1:] < labels[:-1]):
        order = labels.argsort(kind="stable")
        labels = labels[order]
    edges = [-1, *places_of(labels[1:] != labels[:-1]).tolist(), labels.size - 1]
    spans = [slice(before + 1, last + 1) for before, last in pairwise(edges)]
    return [span if order is None else order[span] for span in spans]
