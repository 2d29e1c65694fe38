"""Where each term goes: onto the variables, onto a slack, or into the constant."""

from dataclasses import dataclass, field

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly, Piece
from pmapd_model.compiler.indexing import increasing, joined, span_of, where
from pmapd_model.compiler.presolve.duplicate_entries import Duplicates, without_duplicates
from pmapd_model.compiler.presolve.reductions import Contradiction, Presolve
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.square import Square
from pmapd_model.functions.grouped.simplex_set import SimplexSet
from pmapd_model.runtime.arrays import Array, Indices, Mask

# Curvatures that agree this closely are one number, reached by different arithmetic.
_SAME_CURVATURE = 1e-14


@dataclass(frozen=True, eq=False)
class Held:
    """A function that stays on distinct columns. Row i is `coefficients[i]` times column i.

    It has no rows if it is the indicator of the columns' domain.
    """

    function: Function
    rows: Indices
    columns: Indices
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Squares:
    """The cost `curvature' (argument - centre)^2 / 2` on some rows."""

    rows: Indices
    curvature: Array
    centre: Array

    def taken(self, chosen: Mask) -> "Squares":
        """The part that a mask chooses."""
        if chosen.all():
            return self
        return Squares(self.rows[chosen], self.curvature[chosen], self.centre[chosen])


@dataclass(eq=False)
class Placement:
    """The terms by destination. `quadratic` and `centre` have an entry for each column."""

    quadratic: Array
    centre: Array
    constant: float = 0.0
    held: list[Held] = field(default_factory=list)
    slacks: list[Piece] = field(default_factory=list)
    constants: list[Piece] = field(default_factory=list)
    """Elementwise functions of fixed entries alone, or whose domain is one point."""
    duplicates: list[Duplicates] = field(default_factory=list)
    merged_squares: list[Squares] = field(default_factory=list)
    slack_squares: list[Squares] = field(default_factory=list)


def place(assembly: Assembly, presolve: Presolve, simplices: list[Indices]) -> Placement:
    """Give each term a place. Each set of columns in `simplices` is kept for its simplex."""
    columns = presolve.live.size
    placement = Placement(np.zeros(columns), np.zeros(columns))
    claimed = np.zeros(columns, dtype=bool)
    for members in simplices:
        claimed[members] = True
        placement.held.append(Held(SimplexSet(1, members.size), members[:0], members, np.empty(0)))
    shift = assembly.offset if presolve.live.all() else assembly.offset + presolve.settled
    squares = [piece for piece in assembly.pieces if isinstance(piece.function, Square)]
    _merge_squares(placement, squares, assembly, presolve, shift, claimed)

    others = [piece for piece in assembly.pieces if not isinstance(piece.function, Square)]
    for piece in sorted(others, key=_priority):
        if isinstance(piece.function, Elementwise):
            span = span_of(piece.rows)
            empty = presolve.counts[span] == 0
            empty |= assembly.row_lower[span] == assembly.row_upper[span]
            if empty.any():
                _add_constant(placement, piece.taken(empty), assembly, shift)
                if empty.all():
                    continue
                piece = piece.taken(~empty)
            piece, duplicates = without_duplicates(piece, assembly, presolve)
            placement.duplicates += [duplicates] if duplicates else []
        held, chosen = _hold(piece, placement, assembly, presolve, shift, claimed)
        if held is not None:
            claimed[held.columns] = True
            placement.held.append(held)
        if not chosen.all():
            placement.slacks.append(piece.taken(~chosen))
    placement.slacks.sort(key=lambda piece: piece.rows[0])
    return placement


def _priority(piece: Piece) -> tuple[bool, float]:
    """Functions of whole groups come first, then those whose steps cost the most."""
    function = piece.function
    return isinstance(function, Elementwise), -function.work / function.size


def _add_constant(placement: Placement, piece: Piece, assembly: Assembly, shift: Array) -> None:
    with np.errstate(all="ignore"):
        value = piece.function.value(piece.function.project(shift[piece.rows]))
    if not np.isfinite(value):
        message = f"the constraints leave {assembly.label_of(piece.rows[0])} no finite value"
        raise Contradiction(message, piece.rows[:0], np.empty(0))
    placement.constant += value
    placement.constants.append(piece)


def _merge_squares(
    placement: Placement,
    pieces: list[Piece],
    assembly: Assembly,
    presolve: Presolve,
    shift: Array,
    claimed: Mask,
) -> None:
    """Add up the squares of single entries, as one square about their weighted mean."""
    merged = []
    for piece in pieces:
        function = piece.function
        assert isinstance(function, Square)
        curvature = 2 * function.gain * function.scale
        squares = Squares(piece.rows, curvature, function.origin).taken(curvature > 0)
        counts = presolve.counts[squares.rows]
        lone = squares.taken(counts == 1)
        columns, coefficients = assembly.matrix.lone_entries(lone.rows, presolve.live)
        weights = lone.curvature * coefficients**2
        targets = (lone.centre - shift[lone.rows]) / coefficients
        if claimed[columns].any() and not _uniform(weights, columns, claimed):
            free = ~claimed[columns]
            counts[counts == 1] = np.where(free, 1, 2)
            columns, weights, targets = columns[free], weights[free], targets[free]
        merged.append((columns, weights, targets))
        fixed = squares.taken(counts == 0)
        placement.constant += float(fixed.curvature @ (shift[fixed.rows] - fixed.centre) ** 2) / 2
        if (counts <= 1).any():
            placement.merged_squares.append(squares.taken(counts <= 1))
        if (counts > 1).any():
            placement.slack_squares.append(squares.taken(counts > 1))
    if not any(part[0].size for part in merged):
        return
    columns, weights, targets = (joined(part, part[0].dtype) for part in zip(*merged, strict=True))
    quadratic, centre = placement.quadratic, placement.centre
    if increasing(columns):
        quadratic[span_of(columns)], centre[span_of(columns)] = weights, targets
        return
    quadratic += np.bincount(columns, weights, quadratic.size)
    shares = np.divide(weights, quadratic[columns], out=np.zeros(weights.size), where=weights > 0)
    centre += np.bincount(columns, shares * targets, centre.size)
    placement.constant += float(weights @ (targets - centre[columns]) ** 2) / 2


def _uniform(weights: Array, columns: Indices, claimed: Mask) -> bool:
    return not np.ptp(np.bincount(columns, weights, claimed.size)[claimed])


def _hold(
    piece: Piece,
    placement: Placement,
    assembly: Assembly,
    presolve: Presolve,
    shift: Array,
    claimed: Mask,
) -> tuple[Held | None, Mask]:
    """The part of a piece that can stay on the variables, and which of its groups that is."""
    function, rows = piece.function, piece.rows
    elementwise = isinstance(function, Elementwise)
    nothing = None, np.zeros(function.count, dtype=bool)
    if not all(term.local for term in assembly.model.terms[-1:] if term.function is function):
        return nothing
    # A row that is still active has a domain that did not become a bound.
    span = span_of(rows)
    fits = assembly.by_term((presolve.counts[span] == 1) & ~presolve.active[span], rows)
    if not fits.any():
        return nothing
    columns, scale = assembly.matrix.lone_entries(rows[where(fits)], presolve.live)
    if not fits.all():  # the other rows get stand-ins, which are never chosen
        known = np.maximum(np.cumsum(fits) - 1, 0)
        columns, scale = columns[known], scale[known]
    fits &= ~claimed[columns]
    if not elementwise:
        fits &= _suits_groups(piece.function, columns, placement, presolve)
        fits = assembly.by_term(fits, rows)
    if not increasing(columns):
        places, first = np.flatnonzero(fits), np.full(claimed.size, rows.size)
        np.minimum.at(first, columns[places], places)
        fits &= first[columns] == np.arange(rows.size)

    plain = (scale == 1) & (shift[span] == 0)
    for attempt in (fits, fits & plain):
        chosen = attempt if elementwise else assembly.by_term(attempt, rows)
        groups = chosen[:: function.width]
        if not groups.any() or (function.family is None and not groups.all()):
            break
        part = piece.taken(groups)
        composed: Function | None = part.function
        if not plain[chosen].all():
            composed = part.function.composed(scale[chosen], shift[part.rows])
        if composed is not None:
            held = Held(composed, part.rows, columns[where(chosen)], scale[where(chosen)])
            if not function.takes_bounds:
                leading = placement.quadratic[held.columns[:: function.width]]
                placement.quadratic[held.columns] = np.repeat(leading, function.width)
            return held, groups
    return nothing


def _suits_groups(
    function: Function, columns: Indices, placement: Placement, presolve: Presolve
) -> Mask:
    """By row, whether a function that is not elementwise can share its column with the rest."""
    lower, upper = presolve.bounds.lower[columns], presolve.bounds.upper[columns]
    if function.takes_bounds and not function.is_indicator:
        # Without slopes there is no telling a folded bound's multiplier from the function's.
        return ~presolve.bounded_by_ranges()[columns]
    curvature = placement.quadratic[columns].reshape(function.count, function.width)
    level = np.abs(curvature - curvature[:, :1]) <= _SAME_CURVATURE * curvature
    return np.isinf(lower) & np.isinf(upper) & level.ravel()
