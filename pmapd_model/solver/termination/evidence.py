"""What stands behind `optimal`, once a point's KKT errors are within the tolerance.

The objective exceeds the optimum by at most the gap plus the dual residual times the distance to
the optimum, which is unknown. So the multiplier is corrected until no dual residual is left, and
then gives a lower bound. Where that fails, the errors are only an estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.outcome import LOWER_BOUND, SUSTAINED_CONVERGENCE, Evidence
from pmapd_model.solver.termination.kernels import Entries
from pmapd_model.solver.termination.kkt_errors import KKT, LONG_STEP, Measured
from pmapd_model.solver.vectors import TINY, dot, peak, squared

# A lower bound is exact for costs that differ from the user's by this share of their terms.
_BACKWARD_ERROR = 1e-9
# What is left after a step of this length is within that share if the step stops near the point.
_ENDLESS_STEP = 10 / _BACKWARD_ERROR
FAR = 100.0
"""A bound this many times further away than an entry's reach does not hold it."""
# Nor does a kink at which the slope jumps by less than this share of the reduced cost's terms.
_FAINT_KINK = 1e-2
# Conjugate gradients end at this share of the terms, which is rounding.
_SOLVED = 1e-13
# They get this many steps, or as many as fit in the second number of modelled nanoseconds, of
# which Python takes the third for each.
_STEPS, _AFFORDABLE, _STEP_WORK = 30, 1e7, 4e4
# With this weight a correction passes if it is 0.1 sqrt(eps) of the multiplier: 1e-3 by default.
_STIFFNESS = 0.02


class Dual(NamedTuple):
    """A multiplier, and the reduced costs that it leaves."""

    multiplier: Array
    gradient: Array
    decrement: float = 0.0
    """The fall of the objective that its correction points to."""
    lost: float = 0.0
    """What a bound loses because the correction has linearised a hessian at another point."""


def evidence_for(kkt: KKT, measured: Measured) -> tuple[Evidence | None, float]:
    """The strongest evidence at hand, and its relative gap; or None, and the gap that it found."""
    errors, at, entries = measured.errors, measured.at, measured.entries
    if not errors.needs_multiplier:
        return LOWER_BOUND, errors.gap
    assert entries is not None
    (free, slopes), is_near = _free_variables(kkt, entries), measured.largest <= kkt.eps
    dual = Dual(measured.multiplier, entries.gradient)
    if is_near:  # an optimal multiplier is on the edge of the dual's domain, so it is drawn in
        dual = _moved(kkt, dual, -kkt.eps / 4 * dual.multiplier)
    if free.size:
        dual = _corrected(kkt, measured, entries, dual, free, slopes)
    if not (gap := dual.decrement / (errors.scale + TINY)) <= kkt.eps:
        return None, gap
    left = peak((dual.gradient[free] + slopes) / entries.terms[free])
    if is_near and not kkt.form.ranks.any(left > 10 * _SOLVED):
        descent = kkt.objective.descent(entries._replace(gradient=dual.gradient), _ENDLESS_STEP)
        (owed,) = kkt.form.ranks.sum(dot(dual.multiplier[at.violated], at.residual))
        gap = (measured.functions + descent.fall + dual.lost - owed) / (errors.scale + TINY)
        if descent.largest <= _BACKWARD_ERROR and gap <= kkt.eps:
            return LOWER_BOUND, gap
    return SUSTAINED_CONVERGENCE, errors.gap


def _moved(kkt: KKT, dual: Dual, change: Array) -> Dual:
    form = kkt.form
    pull = np.r_[form.coupling.rmatvec(change, None, kkt.workers), -change[form.equalities :]]
    return Dual(dual.multiplier + change, dual.gradient + pull)


def _corrected(
    kkt: KKT, measured: Measured, entries: Entries, dual: Dual, free: Indices, slopes: Array
) -> Dual:
    """The least relative change of the multiplier that cancels the free variables' reduced costs.

    With nearly collinear columns a tiny dual residual can hide a large error. This change does not
    depend on the basis in which those variables are written, so it shows that error. It solves
    `(A' W A + P) move = gradient` on their columns, by conjugate gradients, whose decrement rises
    toward the true one at every step.
    """
    form, workers, columns = kkt.form, kkt.workers, kkt.form.columns
    A, y, move, decrement = form.coupling, dual.multiplier, np.zeros(columns), 0.0
    floor, scale = measured.least_cost / kkt.scaling.row, measured.errors.scale
    weights = (abs(y) + floor) ** 2 * (_STIFFNESS * max(int((abs(y) > floor).sum()), 1))
    weights /= scale + TINY
    terms, whole = entries.terms[free], np.zeros(columns)
    direction = residual = (dual.gradient[free] + slopes) / terms
    steps = _steps(form, free.size)
    basis = np.empty((steps, free.size))
    for step in range(steps):
        if peak(residual) <= _SOLVED or decrement > kkt.eps * scale:
            break
        energy, whole[free] = squared(residual), direction / terms
        basis[step] = residual / math.sqrt(energy)
        rows = A.matvec(whole, None, workers)
        image, curvature = A.rmatvec(weights * rows, None, workers), squared(rows, weights)
        if form.curving is not None:
            curved = form.curving.matvec(whole, None, workers)
            image, curvature = image + curved, curvature + dot(whole, curved)
        if not curvature > 0:
            break
        length = energy / curvature
        move += length * whole
        decrement += length * energy / 2
        residual = residual - length * image[free] / terms
        # Rounding would soon undo the orthogonality on which finding a faint direction depends.
        earlier = basis[: step + 1]
        residual -= np.einsum("i,ij", np.einsum("ij,j", earlier, residual), earlier)
        direction = residual + squared(residual) / energy * direction
    dual = _moved(kkt, dual, -weights * A.matvec(move, None, workers))
    if form.curving is not None:
        curved = form.curving.matvec(move, None, workers)
        dual.gradient[:columns] -= curved
        dual = dual._replace(lost=dot(move, curved) / 2)
    return dual._replace(decrement=decrement)


def _steps(form: StandardForm, count: int) -> int:
    return max(_STEPS, int(_AFFORDABLE / (_STEP_WORK + form.coupling.work + _STEPS * count)))


def _free_variables(kkt: KKT, entries: Entries) -> tuple[Indices, Array]:
    """The columns with no bound, kink or curvature to speak of, and their functions' slopes.

    In a tall fit on few columns, those that are well off their one bound count too.
    """
    form, slopes = kkt.form, np.zeros(kkt.form.columns)
    at, is_flat = Entries(*(array[: slopes.size] for array in entries)), np.zeros(slopes.size, bool)
    for block in form.blocks:
        function, span = block.function, block.span
        if block.start >= form.columns or form.link is not None:
            continue
        if function is None:
            is_flat[span] = True
        elif isinstance(function, Elementwise) and function.kinks() is not None:
            x, far = at.point[span], FAR * at.reach[span]
            left, right = function.slopes(x - far)[0], function.slopes(x + far)[1]
            is_flat[span] = right - left < _FAINT_KINK * at.terms[span]
            slopes[span] = np.clip(-at.gradient[span], *function.slopes(x))
    is_flat &= LONG_STEP * at.quadratic * at.reach < at.terms
    below, above = (at.point - at.lower) / at.reach, (at.upper - at.point) / at.reach
    nearer = np.minimum(below, above)
    free = np.flatnonzero(is_flat & (nearer > 0.5) & (np.maximum(below, above) > FAR))
    if free.size > min(_steps(form, free.size), np.count_nonzero(~form.constrains) / 2):
        free = free[nearer[free] > FAR]
    return free, slopes[free]
