"""Rows with one live entry, which become bounds."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.indexing import places_of, some, span_of
from pmapd_model.compiler.presolve.bound_propagation import Intervals
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class _Folded:
    """Rows that set a bound: the lower if `side` is 1, the upper if -1."""

    rows: Indices
    columns: Indices
    coefficients: Array
    side: float
    alone: bool
    """Whether they have no entries in fixed columns either."""

    def undo(self, matrix: Coupling, reduced_costs: Array, multipliers: Array) -> None:
        columns = span_of(self.columns)
        held = (np.maximum if self.side > 0 else np.minimum)(reduced_costs[columns], 0.0)
        left = reduced_costs[columns] - held
        found = np.divide(held, self.coefficients, out=held)
        multipliers[span_of(self.rows)] -= found
        if not self.alone and some(found):
            reduced_costs -= matrix.take_rows(self.rows).times(found, transposed=True)
        reduced_costs[columns] = left


def fold_singleton_rows(presolved: Presolved) -> bool:
    """Turn them into bounds. False if there were none."""
    assembly, bounds = presolved.assembly, presolved.bounds
    rows = places_of(presolved.active & (presolved.counts == 1))
    if presolved.choices.as_written:
        unequal = assembly.row_lower[rows] < assembly.row_upper[rows]
        rows = rows[unequal | (rows < assembly.first_explicit)]
    if not rows.size:
        return False
    columns, coefficients = presolved.lone_entries(rows)
    new = Intervals.solving(*presolved.limits_of(rows), coefficients)
    if some(presolved.reserved) or presolved.choices.any_named:
        kept = ~(presolved.reserved[columns] | _unwanted_second(presolved, columns, new))
        rows, columns, coefficients = rows[kept], columns[kept], coefficients[kept]
        new = Intervals.solving(*presolved.limits_of(rows), coefficients)
    presolved.active[span_of(rows)] = False

    setters = bounds.narrow(columns, new)
    steps = [
        _Folded(rows[span], columns[span], coefficients[span], side, presolved.all_live)
        for span, side in zip(map(span_of, setters), (1.0, -1.0), strict=True)
        if rows[span].size
    ]
    presolved.steps += steps
    for step in steps:
        met, crossed = bounds.meeting(step.columns)
        if some(crossed):
            place = np.argmax(step.columns == met[crossed][0])
            multiplier = -step.side / step.coefficients[place]
            raise Contradiction.of_row(presolved, step.rows[place], multiplier)
        if met.size:
            bounds.close(met)
            inside = bounds.lower[met].clip(assembly.lower[met], assembly.upper[met])
            bounds.lower[met] = bounds.upper[met] = inside
    return True


def bounded_by_ranges(presolved: Presolved) -> Mask:
    """By column: one of the model's ranges has set a bound on it."""
    bounded = np.zeros(presolved.live.size, dtype=bool)
    for step in presolved.steps:
        if isinstance(step, _Folded):
            bounded[step.columns[step.rows >= presolved.assembly.first_range_row]] = True
    return bounded


def _unwanted_second(presolved: Presolved, columns: Indices, new: Intervals) -> Mask | bool:
    """Where a second bound would rule out the distance that was named for the variable."""
    if not presolved.choices.any_named:
        return False
    bounds = presolved.bounds
    has_lower, has_upper = np.isfinite(bounds.lower[columns]), np.isfinite(bounds.upper[columns])
    second = np.isfinite(new.lower) & ~has_lower & has_upper
    second |= np.isfinite(new.upper) & ~has_upper & has_lower
    return presolved.assembly.by_column(presolved.choices.one_sided())[columns] & second
