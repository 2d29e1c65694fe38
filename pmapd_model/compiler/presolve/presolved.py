"""The record that every reduction works on.

A reduction leaves a step that gives its rows their multipliers afterwards, from the reduced cost
of each column: the Lagrangian's gradient so far, which a lower bound must hold where it is
positive and an upper bound where it is negative. The reductions and their multipliers are those
of Andersen and Andersen, "Presolving in linear programming" (1995).
"""

from typing import Protocol

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.choices import Choices
from pmapd_model.compiler.indexing import every, places_of, some, span_of
from pmapd_model.compiler.presolve.bound_propagation import Intervals
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.heap import unwritten_zeros

# The square of a smaller number, or of its reciprocal, is near the end of the floats' range.
_FAINT = 1e-100


class Step(Protocol):
    """A reduction, as postsolve sees it."""

    def undo(self, matrix: Coupling, reduced_costs: Array, multipliers: Array) -> None:
        """Add the multipliers of the rows that it removed, and their part of the reduced costs."""


class Presolved:
    """The bounds on the columns, and the rows whose limits are still to be enforced."""

    def __init__(
        self, assembly: Assembly, choices: Choices, noise: tuple[Array, Array] | None = None
    ) -> None:
        """`noise`, by row and by column, adds to the sizes that are taken to have cancelled."""
        self.assembly, self.choices = assembly, choices
        self.steps: list[Step] = []
        self.bounds = Intervals.exact(assembly.lower, assembly.upper)
        self.cancelled = assembly.offset
        """By row, up to sign, the size of the numbers that cancelled in its limits."""
        if noise is not None:
            self.cancelled = np.abs(assembly.offset) + noise[0]
            self.bounds.lower_cancelled[:] = self.bounds.upper_cancelled[:] = noise[1]
        self.active = (assembly.row_lower != -np.inf) | (assembly.row_upper != np.inf)
        self.reserved = np.zeros(assembly.lower.size, dtype=bool)
        """By column: it must get no bound."""
        self.simplices: list[Indices] = []
        """The columns of each simplex block."""
        sparse = assembly.matrix.sparse
        self.faint = sparse.indptr[1:].searchsorted(places_of(abs(sparse.data) < _FAINT), "right")
        """The rows with an entry that nothing can be divided by."""
        self.live = assembly.lower < assembly.upper
        """By column: it is not fixed."""
        self._substitute()

    def substitute_fixed(self) -> bool:
        """Take out the columns whose bounds have met since the last call. False if none have."""
        live = self.bounds.lower < self.bounds.upper
        changed = some(live != self.live)
        if changed:
            self.live = live
            self._substitute()
        return changed

    def limits_of(self, rows: Indices) -> tuple[Array, Array, Array]:
        """The limits on the live part of these rows, and the size of what cancelled in them."""
        span = span_of(rows)
        lower, upper = self.assembly.row_lower[span], self.assembly.row_upper[span]
        cancelled = np.abs(self.cancelled[span]) if some(self.cancelled) else np.zeros(rows.size)
        if self.all_live:
            return lower, upper, cancelled
        fixed = self.fixed_part[span]
        return lower - fixed, upper - fixed, cancelled + self._fixed_size[span]

    def lone_entries(self, rows: Indices) -> tuple[Indices, Array]:
        """The live column and its coefficient in each of these rows, whose `counts` are one."""
        sparse = self.assembly.matrix.sparse
        if self.all_live:
            places = span_of(sparse.indptr[span_of(rows)])
            return sparse.indices[places].astype(np.intp), sparse.data[places]
        part = csr.rows_of(sparse, rows)
        kept = self.live.take(part.indices)
        return part.indices[kept].astype(np.intp), part.data[kept]

    def undo(self, reduced_costs: Array, multipliers: Array) -> None:
        """Add the multipliers of the rows that were removed, using up the reduced costs."""
        for step in reversed(self.steps):
            step.undo(self.assembly.matrix, reduced_costs, multipliers)

    def _substitute(self) -> None:
        bounds, matrix = self.bounds, self.assembly.matrix
        self.all_live = every(self.live)
        self.counts = matrix.counts(None if self.all_live else self.live)
        """By row, its entries in live columns. Only a row with one is divided by its entry."""
        self.counts[self.faint[self.counts[self.faint] == 1]] = 2
        self.values = unwritten_zeros(self.live.size)
        """The fixed columns' values, and 0 for the live ones."""
        self.fixed_part = self._fixed_size = unwritten_zeros(matrix.shape[0])
        if not self.all_live:
            fixed = places_of(~self.live & np.isfinite(bounds.lower))
            self.values[fixed] = bounds.lower[fixed]
            sizes = np.abs(self.values)
            sizes[fixed] += bounds.lower_cancelled[fixed]
            if some(sizes):
                self.fixed_part, self._fixed_size = matrix.times(self.values), matrix.sizes(sizes)


class Contradiction(Exception):
    """No point is feasible. With the steps so far, these rows' multipliers prove it."""

    def __init__(
        self, message: str, presolved: Presolved, multipliers: list[tuple[int, float]]
    ) -> None:
        super().__init__(message)
        self.presolved, self.multipliers = presolved, multipliers

    @classmethod
    def of_row(cls, presolved: Presolved, row: int, multiplier: float) -> "Contradiction":
        """One row that the bounds so far do not allow."""
        label = presolved.assembly.label_of(row)
        message = f"{label} cannot hold with the other constraints and bounds"
        return cls(message, presolved, [(row, multiplier)])
