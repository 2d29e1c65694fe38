"""The primal residual, the dual residual and the gap of a point, in the user's own units.

Each is relative to magnitudes found at the point itself, so rescaling a row, a variable or the
objective changes nothing, and an inactive bound loosens nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.termination.feasibility import (
    LEAST_SHARE,
    Completed,
    completed,
    usual_size,
    violation,
)
from pmapd_model.solver.termination.kernels import Entries, least_terms
from pmapd_model.solver.termination.objective import ROUNDING, Objective
from pmapd_model.solver.vectors import TINY, copy, dot, lift, squared, weighted

LONG_STEP = 1e4
"""The length of the step that parts the reduced costs into a gap and a dual residual."""
# One entry's dual residual may be this many times the tolerance on the residual's norm: unlike
# a violated row it harms the user only through the objective, which the gap watches.
_OUTLIER = 100.0
# With this many times the tolerance on `Descent.unrest`, shadow prices hold to ten times it.
_UNREST = 3.0
# The residuals shift the objective by their products with the errors of the point and the
# multiplier. Those are unknown, and are taken as this share of the point and the multiplier.
_UNKNOWN_SHARE = 0.25
# The primal residual and the gap are doubled, since their scales are only estimates.
_SAFETY = 2.0
# When the Lagrangian's terms cancel by more than this factor, the point's size only tells where
# the origin is. The sizes are cut until they do not, but to no less than the second share.
_CANCELLATION, _DEEPEST_CUT = 300.0, 1e-8
# The error of an objective that is zero may be this many times its rounding.
_ZERO_SLACK = 10.0
# Stands in for a scale of zero; its square is still a normal number.
_NEGLIGIBLE = 1e-100
# Reduced costs that add up to this share of the objective are too small to matter.
_LEAST_COST = 1e-4
# A huge constant would make any point look good. It is discounted once the rest is below the first
# share of the objective, but only down to the second, where rounding in the sum would show.
_DWARFED, _LEAST_VARYING = 0.1, 1e-6


@dataclass(frozen=True)
class KKTErrors:
    """The objective, and three relative errors."""

    objective: float
    primal: float = math.inf
    dual: float = math.inf
    gap: float = math.inf
    scale: float = math.inf
    """What the gap is relative to: the objective, unless it is all rounding or all constant."""
    needs_multiplier: bool = True
    """False if these are the errors with the multiplier zero, which bounds the objective."""
    cancellation: float = 1.0
    """The Lagrangian's terms over the objective, which is large far from the origin."""
    is_zero: bool = False
    """Whether the objective and its error are down to rounding."""

    @property
    def worst(self) -> float:
        """The largest of the three."""
        return max(self.primal, self.dual, self.gap)


class Measured(NamedTuple):
    """A point's errors, and what they were worked out from."""

    errors: KKTErrors
    at: Completed
    multiplier: Array
    entries: Entries | None = None
    """None if the errors are infinite."""
    functions: float = 0.0
    """The blocks' functions at the point, over all ranks."""
    least_cost: float = 0.0
    """A reduced cost or a multiplier below this, in units, is as good as zero."""
    largest: float = math.inf
    """The largest relative entry of the dual residual."""


class KKT:
    """Measures points of one problem; `slope` is the usual one at its first point, in units."""

    def __init__(
        self, form: StandardForm, scaling: Scaling, slope: float, workers: Workers, eps: float
    ) -> None:
        self.form, self.scaling, self.workers, self.eps = form, scaling, workers, eps
        self.objective, self._slope, self._seen = Objective(form, workers), slope, 0.0
        self._has_duals = form.ranks.any(bool(form.constrains.any()))
        self._data = [stream(a) for a in (scaling.entry, form.quadratic, form.lower, form.upper)]

    def sizes(self, point: Array, share: float = LEAST_SHARE) -> Array:
        """Each entry's size plus this share of the usual one. A slack's is that of its row."""
        form, x = self.form, self._sizes_of_variables(point, share)
        rows = form.coupling.abs_matvec(x, 1, self.workers) + abs(form.b) + _NEGLIGIBLE
        return form.pool(np.r_[x, rows[form.equalities :]], self.workers)

    def glance(self, point: Array) -> Measured:
        """Only the objective, and whether any row is violated at all."""
        at, ranks = completed(self.form, point, self.workers), self.form.ranks
        (value,) = ranks.sum(self.objective.value(at.point))
        primal = math.inf if ranks.any(at.violated.size > 0) or not math.isfinite(value) else 0.0
        return Measured(KKTErrors(value, primal), at, np.zeros(self.form.rows))

    def measure(self, point: Array, multiplier: Array) -> Measured:
        """The errors of x with this multiplier; the slacks of `point` serve only for cones."""
        form, workers, ranks = self.form, self.workers, self.form.ranks
        at, multiplier = completed(form, point, workers), multiplier.copy()
        gradient, terms = self._pull(multiplier)
        functions = self.objective.function_value(at.point)
        smooth = self.objective.smooth_value(at.point, gradient, terms)
        functions, value = ranks.sum(functions, functions + smooth)
        if not math.isfinite(value):
            return Measured(KKTErrors(value), at, multiplier)

        sizes = self._sizes_of_variables(point, LEAST_SHARE)
        total, constant = ranks.sum(dot(sizes, terms[: form.columns]), form.constant)
        varying = (abs(value - constant) + total) / _DWARFED
        scale = min(abs(value), max(varying, _LEAST_VARYING * abs(value)))
        reach, rows = self._reach(sizes, terms[: form.columns], total, abs(value))
        primal = _SAFETY * violation(form, at, sizes, rows, workers)
        least = self._least_cost(form.pool(terms, workers), reach, scale)
        terms += form.pool(self._least_terms(float(least)), workers)
        entries = Entries(at.point, gradient, terms, reach, *self._data)
        descent = self.objective.descent(entries, LONG_STEP)
        worth = multiplier[at.violated] * at.residual
        owed, loose = ranks.sum(worth.sum(), abs(worth).sum())

        # The objective exceeds the optimum by at most `above`, and falls short by at most `below`.
        above = max(functions + descent.fall - owed, 0.0) + _UNKNOWN_SHARE * descent.worth
        below = max(owed + _UNKNOWN_SHARE * loose, loose / _SAFETY)
        if math.isnan(above + below + descent.residual):
            return Measured(KKTErrors(value, primal), at, multiplier)
        unrest = descent.unrest / _UNREST if self._has_duals else 0.0
        dual = max(descent.residual, descent.largest / _OUTLIER, unrest)
        bound = _SAFETY * max(above, below)
        errors = KKTErrors(value, primal, dual, bound / (scale + TINY), scale)
        errors = replace(errors, cancellation=total / (abs(value) + loose + TINY))
        if primal <= self.eps:
            noise = ROUNDING * (total + abs(constant))
            errors = self._where_all_vanishes(errors, at.point, bound, _SAFETY * below, noise)
        return Measured(errors, at, multiplier, entries, functions, least, descent.largest)

    def _where_all_vanishes(
        self, errors: KKTErrors, point: Array, bound: float, below: float, noise: float
    ) -> KKTErrors:
        """A feasible point's errors if the objective or the multiplier tends to zero.

        Relative errors then never fall. But an objective that cannot be told from its own rounding
        is measured against that, and the multiplier zero may give a lower bound.
        """
        value, eps, objective = errors.objective, self.eps, self.objective
        if objective.is_constant:
            return replace(errors, dual=0.0, gap=0.0, needs_multiplier=False)
        excess = max(value - objective.lowest, 0.0)
        if errors.worst > eps and excess <= max(bound, eps * errors.scale):
            bound = max(excess, below)
            gap = bound / (errors.scale + TINY)
            errors = replace(errors, dual=0.0, gap=gap, needs_multiplier=False)
        if abs(value) <= 3 * bound + 100 * noise:
            rounding = objective.rounding(point, ROUNDING * self.sizes(point, 1.0))
            if max(abs(value), bound / _ZERO_SLACK) <= rounding:
                scale = _ZERO_SLACK**2 * rounding / eps
                return replace(errors, dual=0.0, gap=0.0, scale=scale, is_zero=True)
        return errors

    def _pull(self, multiplier: Array) -> tuple[Array, Array]:
        """The rows' part of the Lagrangian's gradient, and the sizes of its terms."""
        form, columns, workers = self.form, self.form.columns, self.workers
        (gradient, terms), sizes = np.empty((2, form.cost.size)), abs(multiplier)
        form.coupling.rmatvec(multiplier, gradient[:columns], workers)
        np.negative(multiplier[form.equalities :], out=gradient[columns:])
        copy(form.coupling.abs_rmatvec(sizes, 1, workers), terms[:columns], workers)
        terms[columns:] = sizes[form.equalities :]
        return gradient, terms

    def _sizes_of_variables(self, point: Array, share: float) -> Array:
        x, unit = point[: self.form.columns], self.scaling.entry[: self.form.columns]
        usual = usual_size(self.form, x, unit, self.workers)
        self._seen = min(max(self._seen, usual), 1.0)
        # A point that shrinks to the origin keeps a little of the size that the run has seen.
        floor = share * max(usual, share**3 * self._seen, _NEGLIGIBLE)
        return lift(x, floor, unit, np.empty(x.size), self.workers)

    def _reach(self, sizes: Array, terms: Array, total: float, value: float) -> tuple[Array, Array]:
        """How far each entry may be from the optimum, and the size of each row's terms.

        A variable's reach is its size, measured from an origin so near that the objective's
        `value` is no small difference of huge terms, whose sum is `total`.
        """
        form, workers, side = self.form, self.workers, abs(self.form.b)
        if is_far := total > _CANCELLATION * value and not self.objective.is_constant:
            # A multiplier that runs away, as on an infeasible problem, says nothing of the origin.
            terms = np.minimum(
                terms, _CANCELLATION * self._slope / self.scaling.entry[: sizes.size]
            )
            # Each of the entries that make up the sum keeps an equal part of what is allowed.
            shares = sizes * terms / total
            squares, whole = form.ranks.sum(squared(shares), shares.sum())
            allowed = _CANCELLATION * value * squares / (whole**2 * terms + TINY)
            sizes = np.clip(allowed, _DEEPEST_CUT * sizes, sizes)
        rows = form.coupling.abs_matvec(sizes, 1, workers)
        # A constant does not move, but its slack needs a step that beats rounding.
        reach, with_side = np.empty(form.cost.size), rows + side
        fixed = form.pool_rows(_DEEPEST_CUT * with_side + _NEGLIGIBLE, workers)
        moving = np.add(rows, fixed, out=rows)
        reach[: sizes.size], reach[sizes.size :] = sizes, moving[form.equalities :]
        return form.pool(reach, workers, steps=True), moving if is_far else with_side

    def _least_terms(self, least: float) -> Array:
        cost, unit = stream(self.form.cost), self._data[0]
        out, noise = np.empty(unit.size), 100 * ROUNDING * least
        self.workers.run(least_terms, out.size, out.size, least, noise, cost, unit, out)
        return out

    def _least_cost(self, terms: Array, reach: Array, scale: float) -> float:
        """What keeps the terms of each reduced cost away from zero, in units."""
        unit, workers = self.scaling.entry, self.workers
        sums = weighted(terms, unit, (1, 1), workers), weighted(reach, unit, (1, -1), workers)
        total, extent, count = self.form.ranks.sum(*sums, terms.size)
        # Where all terms vanish the objective sets the scale, unless it is far from its optimum.
        negligible = min(_LEAST_COST * scale / (extent + TINY), LEAST_SHARE * self._slope)
        return max(LEAST_SHARE * total / max(count, 1), negligible, _NEGLIGIBLE)
