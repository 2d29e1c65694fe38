"""A model as one matrix, with limits on its rows and bounds on its columns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.indexing import every, places_of, some, spread
from pmapd_model.compiler.reuse import Reuse
from pmapd_model.functions.base import Function
from pmapd_model.linear.coupling import Coupling
from pmapd_model.model.program import Model, Quadratic, Range, Term
from pmapd_model.runtime.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Piece:
    """A function of some rows: one term, several of one family, or part of either."""

    function: Function
    rows: Indices

    def taken(self, chosen: Mask) -> "Piece":
        """The part on the groups that a mask chooses."""
        if every(chosen):
            return self
        rows = self.rows.reshape(chosen.size, -1)[chosen].ravel()
        return Piece(self.function.taken(places_of(chosen)), rows)


@dataclass(eq=False)
class Assembly:
    """Every argument of a model, as rows of `matrix @ x + offset`.

    The rows are those of the terms, the guards, the quadratics and the ranges, in that order:
    each of these is a *source* of rows. The limits bound `matrix @ x`. Those before
    `first_explicit` only repeat what the domain of a function implies: presolve may use them, but
    they need no rows of their own. The columns are the variables' entries, then one for each row
    that a quadratic must name. The sparse part of the matrix stores no zeros.
    """

    model: Model
    reuse: Reuse
    matrix: Coupling
    offset: Array
    row_lower: Array
    row_upper: Array
    row_starts: Indices
    column_starts: Indices
    cost: Array
    constant: float
    lower: Array
    upper: Array
    pieces: list[Piece]
    named_rows: Indices
    """The rows that the columns after the variables stand for."""
    hessian: sp.csr_array | None = None

    def __post_init__(self) -> None:
        self.first_quadratic = len(self.model.terms) + len(self.model.guards)
        self.first_range = self.first_quadratic + len(self.model.quadratics)
        """These two are numbers of sources, and the next two of their first rows."""
        self.first_explicit = int(self.row_starts[self.first_quadratic])
        self.first_range_row = int(self.row_starts[self.first_range])

    def sources_of(self, rows: Indices) -> Indices:
        """The number of the source that each row comes from."""
        return self.row_starts[1:].searchsorted(rows, side="right")

    def by_term(self, passed: Mask, rows: Indices) -> Mask:
        """The outcome of a test on these rows, with all of a term failed if any of it did."""
        if np.count_nonzero(passed) in (0, passed.size):
            return passed
        terms, whole = self.sources_of(rows), np.ones(self.row_starts.size, dtype=bool)
        whole[terms[~passed]] = False
        return whole[terms]

    def by_column(self, by_variable: list[bool] | Mask) -> Mask:
        """A mask over the variables as one over the columns."""
        mask, chosen = np.zeros(self.lower.size, dtype=bool), np.asarray(by_variable)
        if some(chosen):
            starts = self.column_starts[: chosen.size + 1]
            mask[: starts[-1]] = chosen.repeat(starts[1:] - starts[:-1])
        return mask

    def variables_of(self, columns: Indices) -> Indices:
        """The distinct numbers of the variables, and then of the quadratics' names, in columns."""
        stops = self.column_starts[1:]
        ends = stops.searchsorted([columns.min(), columns.max()], side="right")
        return ends[:1] if ends[0] == ends[1] else np.unique(stops.searchsorted(columns, "right"))

    def source(self, number: int) -> Term | Quadratic | Range | None:
        """The source with this number, or None for a guard."""
        if number >= self.first_range:
            return self.model.ranges[number - self.first_range]
        if number >= self.first_quadratic:
            return self.model.quadratics[number - self.first_quadratic]
        return self.model.terms[number] if number < len(self.model.terms) else None

    def label_of(self, row: int) -> str:
        """The user's text for what a row comes from."""
        number = int(self.sources_of(np.array([row]))[0])
        source = self.source(number)
        if isinstance(source, Range) and source.members is not None:
            return source.members(int(row - self.row_starts[number]))
        return source.label() if source else "the domain of an atom"

    @cached_property
    def magnitudes(self) -> Array:
        """By row: `Range.magnitude`, or 0."""
        sizes = [each.magnitude for each in self.model.ranges]
        return spread([0.0] * self.first_range + sizes, self.row_starts)

    def values_of(self, x: Array) -> list[Array]:
        """Each variable's entries."""
        edges = self.column_starts[: len(self.model.variables) + 1].tolist()
        return [x[start:stop] for start, stop in pairwise(edges)]
