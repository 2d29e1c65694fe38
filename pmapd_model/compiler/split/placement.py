"""The third pass: each term goes onto the variables, onto a slack, or into the constant."""

from dataclasses import dataclass, field

import numpy as np

from pmapd_model.compiler.assemble.assembly import Piece
from pmapd_model.compiler.indexing import every, places_of, some, span_of, where
from pmapd_model.compiler.presolve.duplicate_entries import Duplicates, without_duplicates
from pmapd_model.compiler.presolve.parallel_rows import Constraints
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved
from pmapd_model.compiler.presolve.singleton_rows import bounded_by_ranges
from pmapd_model.compiler.split.squares import Squares, merge_squares
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.square import Square
from pmapd_model.functions.grouped.simplex_set import SimplexSet
from pmapd_model.linear.csr import increasing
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


@dataclass(eq=False)
class Placement:
    """The terms by destination."""

    constraints: Constraints
    presolved: Presolved
    shift: Array
    """By row, its offset and its fixed columns' part."""
    claimed: Mask
    """By column: a function is held on it."""
    squares: Squares
    constant: float
    held: list[Held] = field(default_factory=list)
    slacks: list[Piece] = field(default_factory=list)
    constants: list[Piece] = field(default_factory=list)
    """Elementwise functions of fixed entries alone, or whose domain is one point."""
    duplicates: list[Duplicates] = field(default_factory=list)


def place(constraints: Constraints) -> Placement:
    """Give each term a place."""
    presolved, assembly = constraints.presolved, constraints.presolved.assembly
    claimed, held = np.zeros(presolved.live.size, dtype=bool), []
    for members in presolved.simplices:
        claimed[members] = True
        held.append(Held(SimplexSet(1, members.size), members[:0], members, np.empty(0)))
    shift = assembly.offset if presolved.all_live else assembly.offset + presolved.fixed_part
    squares = merge_squares(presolved, shift, claimed)
    placement = Placement(constraints, presolved, shift, claimed, squares, squares.constant, held)

    others = [piece for piece in assembly.pieces if not isinstance(piece.function, Square)]
    for piece in sorted(others, key=_priority) if others[1:] else others:
        if isinstance(piece.function, Elementwise):
            span = span_of(piece.rows)
            empty = presolved.counts[span] == 0
            empty |= assembly.row_lower[span] == assembly.row_upper[span]
            if some(empty):
                _add_constant(placement, piece.taken(empty))
                if every(empty):
                    continue
                piece = piece.taken(~empty)
            piece, duplicates = without_duplicates(piece, presolved)
            placement.duplicates += [duplicates] if duplicates else []
        chosen = _hold(placement, piece)
        if chosen is None or not every(chosen):
            placement.slacks.append(piece if chosen is None else piece.taken(~chosen))
    placement.slacks.sort(key=lambda piece: piece.rows[0])
    return placement


def _priority(piece: Piece) -> tuple[bool, float]:
    """Functions of whole groups come first, then those whose steps cost the most."""
    function = piece.function
    return isinstance(function, Elementwise), -function.work / function.size


def _add_constant(placement: Placement, piece: Piece) -> None:
    with np.errstate(all="ignore"):
        value = piece.function.value(piece.function.project(placement.shift[piece.rows]))
    if not np.isfinite(value):
        presolved = placement.presolved
        label = presolved.assembly.label_of(piece.rows[0])
        raise Contradiction(f"the constraints leave {label} no finite value", presolved, [])
    placement.constant += value
    placement.constants.append(piece)


def _hold(placement: Placement, piece: Piece) -> Mask | None:
    """Keep on the variables what can stay there, and return which groups that is, if any."""
    presolved, assembly = placement.presolved, placement.presolved.assembly
    function, rows, span = piece.function, piece.rows, span_of(piece.rows)
    elementwise, last = isinstance(function, Elementwise), assembly.model.terms[-1]
    fits = presolved.counts[span] == 1
    if not some(fits) or (last.function is function and not last.local):
        return None
    # A row that is still active has a domain that did not become a bound.
    fits = assembly.by_term(fits & ~presolved.active[span], rows)
    if not some(fits):
        return None
    columns, scale = presolved.lone_entries(rows[where(fits)])
    if columns.size < rows.size:  # the other rows get stand-ins, which are never chosen
        known = np.maximum(fits.cumsum() - 1, 0)
        columns, scale = columns[known], scale[known]
    fits &= ~placement.claimed[columns]
    if not elementwise and some(fits):
        fits = assembly.by_term(fits & _suits_groups(placement, function, columns), rows)
    if not some(fits):
        return None
    if not increasing(columns):
        places, first = places_of(fits), np.full(presolved.live.size, rows.size)
        np.minimum.at(first, columns[places], places)
        fits &= first[columns] == np.arange(rows.size)

    plain = (scale == 1) & (placement.shift[span] == 0)
    for attempt in (fits, fits & plain):
        chosen = attempt if elementwise else assembly.by_term(attempt, rows)
        groups = chosen[:: function.width]
        if not (every(groups) or (some(groups) and function.family is not None)):
            break
        part, picked = piece.taken(groups), where(chosen)
        composed: Function | None = part.function
        if not every(plain[picked]):
            composed = part.function.composed(scale[picked], placement.shift[part.rows])
        if composed is not None:
            held = Held(composed, part.rows, columns[picked], scale[picked])
            placement.claimed[span_of(held.columns)] = True
            placement.held.append(held)
            if placement.squares.merged and not function.takes_bounds:
                quadratic, width = placement.squares.quadratic, function.width
                quadratic[held.columns] = quadratic[held.columns[::width]].repeat(width)
            return groups
    return None


def _suits_groups(placement: Placement, function: Function, columns: Indices) -> Mask:
    """By row, whether a function that is not elementwise can share its column with the rest."""
    bounds, span = placement.presolved.bounds, span_of(columns)
    if function.takes_bounds and not function.is_indicator:
        # Without slopes there is no telling a folded bound's multiplier from the function's.
        return ~bounded_by_ranges(placement.presolved)[span]
    suits = np.isinf(bounds.lower[span]) & np.isinf(bounds.upper[span])
    if placement.squares.merged:
        curvature = placement.squares.quadratic[span].reshape(function.count, function.width)
        suits &= (np.abs(curvature - curvature[:, :1]) <= _SAME_CURVATURE * curvature).ravel()
    return suits
