"""Entries that are clearly at a bound or a kink go exactly there, since users count nonzeros.

An interior point is a little way off each active bound, which then has a reduced cost that is not
little. The move is made only as far as the model shows it to be harmless.
"""

import numpy as np

from pmapd_model.compiler.indexing import places_of, some, span_of
from pmapd_model.compiler.postsolve import measures
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.compiler.split.standard_form import Compiled
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array, Indices, Mask, probe
from pmapd_model.solver.vectors import peak

# No entry moves by more than this share of the largest number in the model.
_NEAR = 1e-4
# The move may use up this share of the tolerance, on the objective and on each constraint.
_SHARE_OF_EPS = 0.05
# Each attempt leaves out the entries that spoilt the last.
_MOST_ATTEMPTS = 4


def on_active_bounds(
    compiled: Compiled, repair: Repair, x: Array, multipliers: Array, gradient: Array, eps: float
) -> tuple[Array, float]:
    """The point after the move, and the rise in the objective.

    `gradient` is the Lagrangian's, without the bounds and the functions held on the variables.
    """
    columns, targets = _clearly_active(compiled, x, multipliers, gradient)
    if not columns.size:
        return x, 0.0
    assembly, matrix, allowed = compiled.assembly, compiled.assembly.matrix, _SHARE_OF_EPS * eps
    products = matrix.times(x)
    objective = measures.objective(assembly, x, products)
    budget, before = allowed * abs(objective), None
    for _ in range(_MOST_ATTEMPTS):
        moved = x.copy()
        moved[columns] = targets
        change = matrix.times(moved - x)
        after = measures.violations(assembly, products + change, change != 0)
        before = measures.violations(assembly, products, change != 0) if before is None else before
        worse = places_of(after > before)
        spoilt = worse[after[worse] > allowed * measures.scales(assembly, x, worse)]
        spoilt = np.concatenate([spoilt, repair.rows_off_domain(moved)])
        if spoilt.size:
            marks = np.zeros(products.size)
            marks[spoilt] = probe(spoilt.size)
            kept = matrix.times(marks, transposed=True)[columns] == 0
        else:
            # By duality, a violation lowers the objective by at most its multiplier's worth.
            gain = abs(multipliers[worse]) @ (after - before)[worse]
            loss = measures.objective(assembly, moved, products + change) - objective
            if gain <= budget and loss <= budget:
                return (moved, loss) if _audit_agrees(compiled, x, moved, allowed) else (x, 0.0)
            gaps = np.abs(targets - x[columns])
            kept = gaps < gaps.max() / 30
        if not some(kept):
            break
        columns, targets = columns[kept], targets[kept]
    return x, 0.0


def _clearly_active(
    compiled: Compiled, x: Array, multipliers: Array, gradient: Array
) -> tuple[Indices, Array]:
    """The columns whose gap is relatively smaller than their reduced cost, and where they go."""
    assembly, presolved = compiled.assembly, compiled.presolved
    below, above = presolved.bounds.lower, presolved.bounds.upper
    held = [
        (each.function, span_of(each.columns))
        for each in compiled.placement.held
        if isinstance(each.function, Elementwise)
    ]
    for function, span in held:
        if (kinks := function.kinks()) is not None:
            below, above = below.copy(), above.copy()
            below[span] = np.maximum(below[span], np.where(kinks <= x[span], kinks, -np.inf))
            above[span] = np.minimum(above[span], np.where(kinks >= x[span], kinks, np.inf))
    is_down = x - below <= above - x
    targets = np.where(is_down, below, above)
    gaps = np.abs(targets - x)
    near: Mask = (gaps > 0) & (gaps < np.inf)
    if some(near):
        gaps /= _largest(x, assembly.offset, assembly.magnitudes)
        near &= gaps <= _NEAR
    for columns in presolved.simplices:
        near[columns] = False
    if not some(near):
        return places_of(near), x[:0]

    slopes = gradient.copy()
    for function, span in held:
        if some(near[span]):
            left, right = function.slopes(np.where(near[span], targets[span], x[span]))
            slopes[span] += np.where(is_down[span], right, left)
    pressure = np.where(is_down, slopes, -slopes)
    columns = places_of(near & (pressure > gaps * _largest(assembly.cost, gradient, multipliers)))
    return columns, targets[columns]


def _audit_agrees(compiled: Compiled, x: Array, moved: Array, allowed: float) -> bool:
    """Where cones stand in for atoms, the atoms themselves have the last word."""
    assembly = compiled.assembly
    if (audit := assembly.model.audit) is None:
        return True
    new, violation = audit(assembly.values_of(moved))
    if new is None and violation <= allowed:
        return True
    old, was = audit(assembly.values_of(x))
    holds = violation <= max(was, allowed)
    return holds and (old is None or new is None or new - old <= allowed * abs(old))


def _largest(*arrays: Array) -> float:
    return max(map(peak, arrays))
