"""Columns and slacks, grouped into the few runs that become the solver's blocks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import increasing, span_of
from pmapd_model.compiler.presolve.parallel_rows import Constraints
from pmapd_model.compiler.presolve.reductions import Presolve
from pmapd_model.compiler.split.choices import Choices
from pmapd_model.compiler.split.placement import Held, Placement
from pmapd_model.distances.domains import Domain, Free
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array, Indices

# Up to this many variables, or inequalities, keep blocks and so names of their own.
_FEW_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Run:
    """A block to be: columns of the assembly, or the slacks of some of its rows."""

    members: Indices
    function: Function | None
    lower: Array
    upper: Array
    term_rows: Indices | None = None
    """The rows of the terms that its function comes from."""


def column_runs(
    assembly: Assembly, presolve: Presolve, placement: Placement, choices: Choices
) -> list[Run]:
    """The live columns, as near to their own order as one function to a block allows."""
    lower, upper = presolve.bounds.lower, presolve.bounds.upper
    sizes = np.diff(assembly.column_starts)
    extra = (0, sizes.size - len(choices.named))
    homes = np.arange(sizes.size)
    if sizes.size > _FEW_BLOCKS:
        homes = np.pad(choices.classes(), extra, constant_values=-1)
    home = np.repeat(homes.astype(np.min_scalar_type(-3 * homes.max(initial=0) - 3)), sizes)

    runs, bare = [], presolve.live.copy()
    for held in placement.held:
        bare[span_of(held.columns)] = False
        runs += _held_runs(held, home, lower, upper)
    columns = np.flatnonzero(bare)
    sides = np.isfinite(lower).astype(np.int8) + np.isfinite(upper)
    # A named distance serves a whole variable, entry by entry.
    sides[assembly.by_column(choices.has_interior())] = 0
    for places in _grouped((3 * home + sides)[bare]):
        span = span_of(columns[places])
        runs.append(Run(columns[places], None, lower[span], upper[span]))
    return sorted(runs, key=lambda run: run.members[0])


def inequality_places(assembly: Assembly, constraints: Constraints) -> list[Indices]:
    """The places in `constraints` of the rows that get a slack, block by block."""
    kept, limits = constraints.kept, constraints.limits
    places = kept[limits.lower[kept] < limits.upper[kept]]
    labels = (np.isfinite(limits.lower[places]) & np.isfinite(limits.upper[places])).astype(int)
    sources = assembly.sources_of(constraints.rows[places])
    if np.count_nonzero(np.diff(sources)) < _FEW_BLOCKS:
        labels += 2 * sources
    return [places[group] for group in _grouped(labels)]


def _held_runs(held: Held, home: Indices, lower: Array, upper: Array) -> list[Run]:
    """An elementwise function follows the columns' order, and is cut where their home changes."""
    function, columns, rows = held.function, held.columns, held.rows
    if not function.takes_bounds:
        return [Run(columns, function, *bounds_under(function), rows if rows.size else None)]
    parts = [(columns, function, rows)]
    if isinstance(function, Elementwise):
        homes = home[span_of(columns)]
        if not increasing(columns) or homes.min() < homes.max():
            order = np.argsort(columns)
            groups = [order[places] for places in _grouped(homes[order])]
            parts = [(columns[group], function.taken(group), rows[group]) for group in groups]
    runs = []
    for members, part, term_rows in parts:
        # Its domain is in the bounds already, but only up to rounding.
        (least, most), span = part.bounds(), span_of(members)
        bounds = np.maximum(lower[span], least), np.minimum(upper[span], most)
        runs.append(Run(members, part, *bounds, term_rows))
    return runs


def bounds_under(function: Function) -> tuple[Array, Array]:
    """The bounds of a block that holds this function and has none of its own."""
    if function.takes_bounds:
        return function.bounds()
    return np.full(function.size, -np.inf), np.full(function.size, np.inf)


def domain_under(function: Function) -> Domain:
    """The domain of a function of whole groups."""
    return getattr(function, "domain", Free())


def _grouped(labels: Indices) -> list[slice | Indices]:
    """The places of each label, in increasing order."""
    order = None
    if not (labels[1:] >= labels[:-1]).all():
        order = np.argsort(labels, kind="stable")
        labels = labels[order]
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), labels.size]
    spans = [slice(start, stop) for start, stop in pairwise(edges) if start < stop]
    return [span if order is None else order[span] for span in spans]
