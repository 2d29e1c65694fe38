"""Variables that live on the unit simplex: by their domain, or for the distance named for them."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.assemble.matrix import Matrix
from pmapd_model.compiler.presolve.reductions import Presolve
from pmapd_model.compiler.split.choices import Choices
from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Simplex
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class _UnitSum:
    """The row `coefficient * sum(x) == coefficient`, which a simplex block now enforces."""

    row: int | None
    columns: Indices
    coefficient: float

    def undo(self, matrix: Matrix, push: Array, multipliers: Array) -> None:
        # Some entry is off its bound, and its push, the least of all, is the sum's alone.
        least = push[self.columns].min()
        if self.row is None:
            push[self.columns] -= least
            return
        found = np.array([-least / self.coefficient])
        multipliers[self.row] += found[0]
        push += matrix.take_rows(np.array([self.row])).transposed_times(found)


def find_simplices(assembly: Assembly, presolve: Presolve, choices: Choices) -> list[Indices]:
    """The columns of each simplex block. A row that a block takes over is no longer active."""
    declared = np.array([isinstance(v.domain, Simplex) for v in assembly.model.variables], bool)
    shared = _needs_simplex(choices.shared)
    wanted = declared | np.array([shared or _needs_simplex(d) for d in choices.named], dtype=bool)
    simplices: list[Indices] = []
    for number in np.flatnonzero(wanted):
        columns = np.arange(*assembly.column_starts[number : number + 2])
        columns = columns[presolve.live[columns]]
        if not columns.size:
            continue
        step = _UnitSum(None, columns, 1.0)
        if not declared[number]:
            found = _unit_sum(assembly, presolve, columns)
            if found is None:
                continue
            step = found
            presolve.active[step.row] = False
        presolve.steps.append(step)
        simplices.append(columns)
    return simplices


def _needs_simplex(distance: Distance | None) -> bool:
    return distance is not None and distance.interior and distance.fits(Simplex())


def _unit_sum(assembly: Assembly, presolve: Presolve, columns: Indices) -> _UnitSum | None:
    bounds, matrix = presolve.bounds, assembly.matrix
    if bounds.lower[columns].any() or (bounds.upper[columns] < 1).any():
        return None
    equal = presolve.active & (assembly.row_lower == assembly.row_upper) & ~matrix.in_panel
    for row in np.flatnonzero(equal & (presolve.counts == columns.size)):
        span = slice(*matrix.sparse.indptr[row : row + 2])
        live = presolve.live[matrix.sparse.indices[span]]
        entries, total = matrix.sparse.data[span][live], presolve.limits_of(np.array([row]))[0][0]
        if np.array_equal(matrix.sparse.indices[span][live], columns) and (entries == total).all():
            return _UnitSum(int(row), columns, float(total))
    return None
