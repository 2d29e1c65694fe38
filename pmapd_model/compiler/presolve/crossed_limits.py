"""Limits and bounds that cross as given. No multiplier shows it, since both sides' cancel."""

import numpy as np

from pmapd_model.compiler.indexing import places_of
from pmapd_model.compiler.presolve.bound_propagation import Intervals
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved


def close_crossed_limits(presolved: Presolved) -> None:
    """Make those that cross by rounding equal, and refuse the others."""
    assembly, bounds = presolved.assembly, presolved.bounds
    if (rows := places_of(~(assembly.row_upper - assembly.row_lower >= 0))).size:
        cancelled = np.abs(presolved.cancelled[rows])
        limits = Intervals(assembly.row_lower[rows], assembly.row_upper[rows], cancelled, cancelled)
        met, crossed = limits.meeting(np.arange(rows.size))
        if crossed.any():
            label = assembly.label_of(int(rows[met[crossed][0]]))
            raise Contradiction(f"no value satisfies {label}", presolved, [])
        assembly.row_upper[rows] = assembly.row_lower[rows]
    if not presolved.all_live and (columns := places_of(~(bounds.upper - bounds.lower >= 0))).size:
        met, crossed = bounds.meeting(columns)
        if crossed.any():
            variable = assembly.model.variables[assembly.variables_of(met[crossed])[0]]
            raise Contradiction(f"the bounds of {variable.name} cross", presolved, [])
        bounds.close(met)
