"""Row activity: the least and the most that a row can be while the columns keep to their bounds.

A row whose limits lie outside that range is redundant. One whose limit is at its end forces every
entry to a bound.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.indexing import every, places_of, some, span_of
from pmapd_model.compiler.presolve.bound_propagation import ROUNDING, TOUCHING
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class _Forced:
    """Rows that hold only with each entry at a bound: at their upper limit if `side` is 1."""

    rows: Indices
    places: Indices
    """With `columns` and `data`, their entries in the columns that were live."""
    columns: Indices
    data: Array
    side: float

    def undo(self, matrix: Coupling, reduced_costs: Array, multipliers: Array) -> None:
        # The least multiplier that presses every entry against the bound where it was fixed.
        least = np.zeros(self.rows.size)
        np.maximum.at(least, self.places, -self.side * reduced_costs[self.columns] / self.data)
        multipliers[self.rows] += self.side * least
        reduced_costs += matrix.take_rows(self.rows).times(self.side * least, transposed=True)


class RowActivity:
    """The reduction, with the rows that it looks at in every round."""

    def __init__(self, presolved: Presolved) -> None:
        self._presolved = presolved
        self._found: tuple[Indices, sp.csr_array, sp.csr_array] | None = None

    def apply(self) -> bool:
        """Take out the redundant rows and the forcing ones. False if none was forcing."""
        presolved = self._presolved
        bounds, assembly, matrix = presolved.bounds, presolved.assembly, presolved.assembly.matrix
        chosen = presolved.active & (presolved.counts > 1)
        if matrix.panels:
            chosen &= ~matrix.in_panel
        if not (some(chosen) and (some(bounds.lower > -np.inf) or some(bounds.upper < np.inf))):
            return False
        if self._found is None:
            self._found = assembly.reuse.result(
                "activity", [matrix], [chosen], lambda: _signed(matrix, places_of(chosen))
            )
        rows, signed, absolute = self._found
        # Side 1 is the least that each row can be, and side -1 the most.
        ends = np.concatenate([bounds.lower, bounds.upper, bounds.lower])
        corners = {1.0: slice(None, signed.shape[1]), -1.0: slice(bounds.lower.size, None)}
        least, most = (csr.times(signed, ends[corner]) for corner in corners.values())
        span = span_of(rows)
        below, above = assembly.row_lower[span], assembly.row_upper[span]
        redundant = chosen[span] & (least >= below) & (most <= above)
        presolved.active[rows[redundant]] = False

        forcing, sizes, is_open = [], np.abs(ends, out=ends), chosen[span] & ~redundant
        if some(bounds.lower_cancelled) or some(bounds.upper_cancelled):
            sizes += np.concatenate(
                [bounds.lower_cancelled, bounds.upper_cancelled, bounds.lower_cancelled]
            )
        for side, excess in ((1.0, least - above), (-1.0, below - most)):
            if some(limited := is_open & np.isfinite(excess)):
                size = csr.times(absolute, sizes[corners[side]]) + abs(presolved.cancelled[span])
                if some(touching := limited & (excess >= -TOUCHING * size)):
                    if some(beyond := touching & (excess > ROUNDING * size)):
                        raise Contradiction.of_row(presolved, rows[beyond.argmax()], side)
                    forcing.append((rows[touching], side))
        return any([_force(presolved, *each) for each in forcing])


def _signed(matrix: Coupling, rows: Indices) -> tuple[Indices, sp.csr_array, sp.csr_array]:
    """The rows, with each negative entry moved to the second half of a doubled vector."""
    part, width = csr.rows_of(matrix.sparse, rows), matrix.shape[1]
    picks = np.multiply(part.data < 0, width, dtype=csr.index_type(2 * width))
    picks += part.indices
    signed = csr.csr(part.data, picks, part.indptr, (rows.size, 2 * width))
    return rows, signed, csr.absolute(signed)


def _force(presolved: Presolved, rows: Indices, side: float) -> bool:
    bounds, part = presolved.bounds, csr.rows_of(presolved.assembly.matrix.sparse, rows)
    live = presolved.live[part.indices]
    places = np.arange(rows.size).repeat(csr.lengths(part))[live]
    columns, data = part.indices[live], part.data[live]
    down = side * data > 0
    # Rows that force one column both ways are left for the solver to find infeasible.
    pressed = np.zeros((2, presolved.live.size), dtype=bool)
    pressed[down.astype(np.intp), columns] = True
    blocked = presolved.reserved | (bounds.lower == bounds.upper) | (pressed[0] & pressed[1])
    waiting = np.zeros(rows.size, dtype=bool)
    waiting[places[blocked[columns]]] = True
    if every(waiting):
        return False
    kept = ~waiting[places]
    places, columns, data, down = places[kept], columns[kept], data[kept], down[kept]
    for source, cancelled, chosen in (
        (bounds.lower, bounds.lower_cancelled, columns[down]),
        (bounds.upper, bounds.upper_cancelled, columns[~down]),
    ):
        bounds.lower[chosen] = bounds.upper[chosen] = source[chosen]
        bounds.lower_cancelled[chosen] = bounds.upper_cancelled[chosen] = cancelled[chosen]
    presolved.active[rows[~waiting]] = False
    presolved.steps.append(_Forced(rows, places, columns, data, side))
    return True
