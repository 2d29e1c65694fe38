"""Rows that need no iteration: bounds in disguise, and empty, idle and forcing rows.

Each reduction leaves a step that gives its rows their multipliers afterwards, from the *push* on
each column: the Lagrangian's gradient so far, which a lower bound must hold where it is positive
and an upper bound where it is negative. The reductions and their multipliers are those of
Andersen and Andersen, "Presolving in linear programming" (1995).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.assemble.matrix import Matrix
from pmapd_model.compiler.indexing import span_of
from pmapd_model.compiler.presolve.bound_propagation import ROUNDING, Intervals
from pmapd_model.compiler.presolve.row_activity import Activity
from pmapd_model.runtime.arrays import Array, Indices, Mask

# A chain of equalities gives up one entry a round, at the price of a few iterations each.
_MOST_ROUNDS = 12


class Contradiction(Exception):
    """No point is feasible. With the steps so far, these rows' multipliers prove it."""

    def __init__(self, message: str, rows: Indices, multipliers: Array) -> None:
        super().__init__(message)
        self.rows, self.multipliers = rows, multipliers


class Step(Protocol):
    """A reduction, as the way back sees it."""

    def undo(self, matrix: Matrix, push: Array, multipliers: Array) -> None:
        """Add the multipliers of the rows that it removed, and their part of the push."""


@dataclass(frozen=True, eq=False)
class _Folded:
    """Rows with one live entry that set a bound: the lower if `side` is 1, the upper if -1."""

    rows: Indices
    columns: Indices
    coefficients: Array
    side: float
    alone: bool
    """Whether they have no entries in fixed columns either."""

    def undo(self, matrix: Matrix, push: Array, multipliers: Array) -> None:
        columns = span_of(self.columns)
        held = (np.maximum if self.side > 0 else np.minimum)(push[columns], 0.0)
        left = push[columns] - held
        found = np.divide(held, self.coefficients, out=held)
        multipliers[span_of(self.rows)] -= found
        if not self.alone and found.any():
            push -= matrix.take_rows(self.rows).transposed_times(found)
        push[columns] = left


@dataclass(frozen=True, eq=False)
class _Forced:
    """Rows that hold only with each entry at a bound: at their upper limit if `side` is 1."""

    rows: Indices
    entries: sp.coo_array
    """Their entries in the columns that were live."""
    side: float

    def undo(self, matrix: Matrix, push: Array, multipliers: Array) -> None:
        # The least multiplier that presses every entry against the bound where it was fixed.
        least = np.zeros(self.rows.size)
        np.maximum.at(
            least, self.entries.row, -self.side * push[self.entries.col] / self.entries.data
        )
        multipliers[self.rows] += self.side * least
        push += matrix.take_rows(self.rows).transposed_times(self.side * least)


class Presolve:
    """The bounds on the columns, and the rows whose limits are still to be enforced."""

    def __init__(self, assembly: Assembly, blurs: tuple[Array, Array] | None = None) -> None:
        self._assembly, self._matrix = assembly, assembly.matrix
        self.steps: list[Step] = []
        self.bounds = Intervals.exact(assembly.lower, assembly.upper)
        self._row_blur = assembly.offset
        if blurs is not None:
            self._row_blur = np.abs(assembly.offset) + blurs[0]
            self.bounds.lower_blur[:] = self.bounds.upper_blur[:] = blurs[1]
        self.active = (assembly.row_lower != -np.inf) | (assembly.row_upper != np.inf)
        self._substitute()

    def run(self, full: bool, one_sided: Mask, reserved: Mask) -> None:
        """Reduce. Unless `full`, only turn inequalities on single entries into bounds.

        Columns that are `one_sided` get no second bound, and `reserved` ones no bound at all.
        """
        self._require_room_in_limits()
        for _ in range(_MOST_ROUNDS if full else 1):
            self._fold(full, one_sided, reserved)
            fixed = self._substitute_if_changed()
            if full:
                self._weigh(reserved)
                fixed |= self._substitute_if_changed()
            if not fixed:
                break
        self._drop_empty()

    def undo(self, push: Array, multipliers: Array) -> None:
        """Add the multipliers of the rows that were removed, using up `push`."""
        for step in reversed(self.steps):
            step.undo(self._matrix, push, multipliers)

    def bounded_by_ranges(self) -> Mask:
        """By column: one of the model's ranges has set a bound on it."""
        bounded = np.zeros(self.live.size, dtype=bool)
        for step in self.steps:
            if isinstance(step, _Folded):
                bounded[step.columns[step.rows >= self._assembly.first_range_row]] = True
        return bounded

    def limits_of(self, rows: Indices) -> tuple[Array, Array, Array]:
        """The limits on the live part of these rows, and the size of what cancelled in them."""
        assembly, span = self._assembly, span_of(rows)
        lower, upper = assembly.row_lower[span], assembly.row_upper[span]
        blur = self._row_blur[span]
        blur = np.abs(blur) if blur.any() else np.broadcast_to(0.0, blur.size)
        if self.live.all():
            return lower, upper, blur
        return (
            lower - self.settled[span],
            upper - self.settled[span],
            blur + self._settled_size[span],
        )

    def _substitute(self) -> None:
        bounds, matrix = self.bounds, self._matrix
        self.live = bounds.lower < bounds.upper
        self.counts = matrix.counts(self.live)
        self.values = np.zeros(self.live.size)
        """The fixed columns' values, and 0 for the live ones."""
        self.settled = self._settled_size = np.zeros(matrix.shape[0])
        fixed = np.flatnonzero(~self.live & np.isfinite(bounds.lower))
        if fixed.size:
            self.values[fixed] = bounds.lower[fixed]
            sizes = np.abs(self.values)
            sizes[fixed] += bounds.lower_blur[fixed]
            self.settled, self._settled_size = matrix.times(self.values), matrix.sizes(sizes)

    def _substitute_if_changed(self) -> bool:
        changed = not np.array_equal(self.live, self.bounds.lower < self.bounds.upper)
        if changed:
            self._substitute()
        return changed

    def _contradiction(self, row: int, multiplier: float) -> Contradiction:
        message = (
            f"{self._assembly.label_of(row)} cannot hold with the other constraints and bounds"
        )
        return Contradiction(message, np.array([row]), np.array([multiplier]))

    def _require_room_in_limits(self) -> None:
        """Limits that cross as given have no multiplier to show it: both sides' cancel."""
        assembly = self._assembly
        rows = np.flatnonzero(~(assembly.row_lower < assembly.row_upper))
        blur = np.abs(self._row_blur[rows])
        limits = Intervals(assembly.row_lower[rows], assembly.row_upper[rows], blur, blur)
        met, crossed = limits.meeting(np.arange(rows.size))
        if crossed.any():
            label = assembly.label_of(int(rows[met[crossed][0]]))
            raise Contradiction(f"no value satisfies {label}", rows[:0], np.empty(0))
        assembly.row_upper[rows] = assembly.row_lower[rows]

        met, crossed = self.bounds.meeting(np.flatnonzero(~self.live))
        if crossed.any():
            number = np.searchsorted(assembly.column_starts, met[crossed][0], side="right") - 1
            name = assembly.model.variables[number].name
            raise Contradiction(f"the bounds of {name} cross", rows[:0], np.empty(0))
        self.bounds.close(met)

    def _fold(self, equalities: bool, one_sided: Mask, reserved: Mask) -> None:
        assembly, bounds = self._assembly, self.bounds
        rows = np.flatnonzero(self.active & (self.counts == 1))
        if not equalities:
            unequal = assembly.row_lower[rows] < assembly.row_upper[rows]
            rows = rows[unequal | (rows < assembly.first_explicit)]
        if not rows.size:
            return
        columns, coefficients = self._matrix.lone_entries(rows, self.live)
        new = Intervals.solving(*self.limits_of(rows), coefficients)
        if one_sided.any() or reserved.any():
            has_lower, has_upper = (np.isfinite(b[columns]) for b in (bounds.lower, bounds.upper))
            second = np.isfinite(new.lower) & ~has_lower & has_upper
            second |= np.isfinite(new.upper) & ~has_upper & has_lower
            kept = ~(reserved[columns] | (one_sided[columns] & second))
            rows, columns, coefficients = rows[kept], columns[kept], coefficients[kept]
            new = Intervals.solving(*self.limits_of(rows), coefficients)
        self.active[span_of(rows)] = False

        setters = bounds.narrow(columns, new)
        alone = bool(self.live.all())
        steps = [
            _Folded(rows[span], columns[span], coefficients[span], side, alone)
            for span, side in zip(map(span_of, setters), (1.0, -1.0), strict=True)
            if rows[span].size
        ]
        self.steps += steps
        for step in steps:
            met, crossed = bounds.meeting(step.columns)
            if crossed.any():
                place = np.argmax(step.columns == met[crossed][0])
                raise self._contradiction(step.rows[place], -step.side / step.coefficients[place])
            bounds.close(met)
            inside = np.clip(bounds.lower[met], assembly.lower[met], assembly.upper[met])
            bounds.lower[met] = bounds.upper[met] = inside

    def _weigh(self, reserved: Mask) -> None:
        """Compare each row's limits with the least and the most that the bounds let it be."""
        bounds, assembly = self.bounds, self._assembly
        rows = np.flatnonzero(self.active & (self.counts > 1) & ~self._matrix.in_panel)
        if not rows.size or not (
            np.isfinite(bounds.lower).any() or np.isfinite(bounds.upper).any()
        ):
            return
        activity = Activity(self._matrix.take_rows(rows).sparse, bounds, self._row_blur[rows])
        lower, upper = assembly.row_lower[rows], assembly.row_upper[rows]
        least, most = activity.extreme(1.0), activity.extreme(-1.0)
        idle = (least >= lower) & (most <= upper)
        self.active[rows[idle]] = False
        reached = [
            (side, *activity.reaching(side, extreme, limit))
            for side, extreme, limit in ((1.0, least, upper), (-1.0, most, lower))
        ]
        for side, places, beyond in reached:
            if beyond.any():
                raise self._contradiction(rows[places[beyond][0]], side)
        for side, places, _ in reached:
            if not idle[places].all():
                self._force(rows[places[~idle[places]]], side, reserved)

    def _force(self, rows: Indices, side: float, reserved: Mask) -> None:
        bounds = self.bounds
        entries = self._matrix.sparse[rows].tocoo()
        live = self.live[entries.col]
        places, columns, data = entries.row[live], entries.col[live], entries.data[live]
        down = side * data > 0
        # Rows that force one column both ways are left for the solver to find infeasible.
        blocked = reserved | (bounds.lower == bounds.upper)
        blocked[np.intersect1d(columns[down], columns[~down])] = True
        waiting = np.zeros(rows.size, dtype=bool)
        waiting[places[blocked[columns]]] = True
        kept = ~waiting[places]
        if not kept.any():
            return
        places, columns, data, down = places[kept], columns[kept], data[kept], down[kept]
        for source, blur, chosen in (
            (bounds.lower, bounds.lower_blur, columns[down]),
            (bounds.upper, bounds.upper_blur, columns[~down]),
        ):
            bounds.lower[chosen] = bounds.upper[chosen] = source[chosen]
            bounds.lower_blur[chosen] = bounds.upper_blur[chosen] = blur[chosen]
        self.active[rows[~waiting]] = False
        entries = sp.coo_array((data, (places, columns)), shape=entries.shape)
        self.steps.append(_Forced(rows, entries, side))

    def _drop_empty(self) -> None:
        rows = np.flatnonzero(self.active & (self.counts == 0))
        lower, upper, blur = self.limits_of(rows)
        for excess, side in ((-upper, 1.0), (lower, -1.0)):
            broken = excess > ROUNDING * blur
            if broken.any():
                raise self._contradiction(rows[np.argmax(broken)], side)
        self.active[rows] = False
