"""Variables that live on the unit simplex: by their domain, or for the distance named for them."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.presolve.presolved import Presolved
from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Simplex
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class _UnitSum:
    """The row `coefficient * sum(x) == coefficient`, which a simplex block now enforces."""

    row: int | None
    columns: Indices
    coefficient: float

    def undo(self, matrix: Coupling, reduced_costs: Array, multipliers: Array) -> None:
        # Some entry is off its bound, and its reduced cost, the least of all, is the sum's alone.
        least = reduced_costs[self.columns].min()
        if self.row is None:
            reduced_costs[self.columns] -= least
            return
        found = np.array([-least / self.coefficient])
        multipliers[self.row] += found[0]
        reduced_costs += matrix.take_rows(np.array([self.row])).times(found, transposed=True)


def find_simplices(presolved: Presolved) -> None:
    """Note the columns of each simplex block. A row that a block takes over is no longer active."""
    assembly, choices = presolved.assembly, presolved.choices
    shared = _needs_simplex(choices.shared)
    for number, variable in enumerate(assembly.model.variables):
        declared = isinstance(variable.domain, Simplex)
        if not (declared or shared or _needs_simplex(choices.named[number])):
            continue
        columns = np.arange(*assembly.column_starts[number : number + 2])
        columns = columns[presolved.live[columns]]
        if not columns.size:
            continue
        step = _UnitSum(None, columns, 1.0) if declared else _unit_sum(presolved, columns)
        if step is not None:
            if step.row is not None:
                presolved.active[step.row] = False
            presolved.steps.append(step)
            presolved.simplices.append(columns)


def _needs_simplex(distance: Distance | None) -> bool:
    return distance is not None and distance.interior and distance.fits(Simplex())


def _unit_sum(presolved: Presolved, columns: Indices) -> _UnitSum | None:
    assembly, bounds, matrix = presolved.assembly, presolved.bounds, presolved.assembly.matrix
    if bounds.lower[columns].any() or (bounds.upper[columns] < 1).any():
        return None
    equal = presolved.active & (assembly.row_lower == assembly.row_upper) & ~matrix.in_panel
    for row in np.flatnonzero(equal & (presolved.counts == columns.size)):
        span = slice(*matrix.sparse.indptr[row : row + 2])
        live = presolved.live[matrix.sparse.indices[span]]
        entries = matrix.sparse.data[span][live]
        total = assembly.row_lower[row] - presolved.fixed_part[row]
        if np.array_equal(matrix.sparse.indices[span][live], columns) and (entries == total).all():
            return _UnitSum(int(row), columns, float(total))
    return None
