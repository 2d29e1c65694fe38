"""Squares, which need no function: the standard form has a diagonal quadratic of its own."""

from dataclasses import dataclass, field

import numpy as np

from pmapd_model.compiler.indexing import every, joined, some, span_of
from pmapd_model.compiler.presolve.presolved import Presolved
from pmapd_model.functions.elementwise.square import Square
from pmapd_model.linear.csr import increasing
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.heap import unwritten_zeros


@dataclass(frozen=True, eq=False)
class SquaredRows:
    """The cost `curvature' (argument - centre)^2 / 2` on some rows."""

    rows: Indices
    curvature: Array
    centre: Array

    def taken(self, chosen: Mask) -> "SquaredRows":
        """The part that a mask chooses."""
        if every(chosen):
            return self
        return SquaredRows(self.rows[chosen], self.curvature[chosen], self.centre[chosen])


@dataclass(eq=False)
class Squares:
    """A model's squares. `quadratic` and `centre` have an entry for each column."""

    quadratic: Array
    centre: Array
    constant: float = 0.0
    merged: list[SquaredRows] = field(default_factory=list)
    """Those of one live entry or none, which the fields above hold."""
    slacks: list[SquaredRows] = field(default_factory=list)


def merge_squares(presolved: Presolved, shift: Array, on_simplex: Mask) -> Squares:
    """Add up the squares of single entries, as one square about their weighted mean."""
    result, parts = Squares(unwritten_zeros(on_simplex.size), unwritten_zeros(on_simplex.size)), []
    for piece in presolved.assembly.pieces:
        if not isinstance(function := piece.function, Square):
            continue
        curvature = 2 * function.gain * function.scale
        squares = SquaredRows(piece.rows, curvature, function.origin).taken(curvature > 0)
        counts = presolved.counts[squares.rows]
        if some(single := counts == 1):
            lone = squares.taken(single)
            columns, coefficients = presolved.lone_entries(lone.rows)
            weights = lone.curvature * coefficients**2
            targets = (lone.centre - shift[span_of(lone.rows)]) / coefficients
            if some(claimed := on_simplex[columns]) and not _uniform(weights, columns, on_simplex):
                counts[single] += claimed
                columns, weights, targets = columns[~claimed], weights[~claimed], targets[~claimed]
            parts.append((columns, weights, targets))
        if some(empty := counts == 0):
            fixed = squares.taken(empty)
            result.constant += float(fixed.curvature @ (shift[fixed.rows] - fixed.centre) ** 2) / 2
        if not every(mixed := counts > 1):
            result.merged.append(squares.taken(~mixed))
        if some(mixed):
            result.slacks.append(squares.taken(mixed))
    if not parts:
        return result
    columns, weights, targets = (joined(part, part[0].dtype) for part in zip(*parts, strict=True))
    quadratic, centre = result.quadratic, result.centre
    if increasing(columns):
        span = span_of(columns)
        quadratic[span], centre[span] = weights, targets
        return result
    quadratic += np.bincount(columns, weights, quadratic.size)
    shares = np.divide(weights, quadratic[columns], out=np.zeros(weights.size), where=weights > 0)
    centre += np.bincount(columns, shares * targets, centre.size)
    result.constant += float(weights @ (targets - centre[columns]) ** 2) / 2
    return result


def _uniform(weights: Array, columns: Indices, on_simplex: Mask) -> bool:
    return not np.ptp(np.bincount(columns, weights, on_simplex.size)[on_simplex])
