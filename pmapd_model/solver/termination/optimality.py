"""The stopping test: primal residual, dual residual and gap, in the user's own units."""

import math

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.scaling.equilibration import Scaling
from pmapd_model.solver.termination.kkt_errors import KKTErrors
from pmapd_model.solver.termination.objective import Objective, value_of
from pmapd_model.solver.termination.residuals import aim, complete, settle
from pmapd_model.solver.termination.scales import Scales, Sizes
from pmapd_model.solver.termination.zeros import Zeros
from pmapd_model.solver.vectors import TINY, copy, lift, peak, totals

# One entry's dual residual may be this many times the tolerance on the residual's norm: unlike
# a violated row it harms the user only through the objective, which the gap watches.
_OUTLIER = 100.0
# The residuals shift the objective by their products with the errors of the point and the
# multiplier. Those are unknown, and are taken as this share of the point and the multiplier.
_UNKNOWN_SHARE = 0.25
# The primal residual and the gap are doubled, since their scales are only estimates.
_SAFETY = 2.0
# A constant is discounted once the rest is below the first share of the objective, but only down
# to the second, where rounding in the sum would begin to show.
_DWARFED, _LEAST_VARYING = 0.1, 1e-6


class Judge:
    """Measures points of one problem."""

    def __init__(self, form: StandardForm, scaling: Scaling, workers: Workers, eps: float) -> None:
        self._form, self._unit, self._workers, self._eps = form, scaling.entry, workers, eps
        data = form.b, form.lower, form.upper, form.quadratic
        self._b, self._lower, self._upper, self._quadratic = map(stream, data)
        self.objective, self.scales = Objective(form, workers), Scales(form, scaling, workers)
        self._zeros = Zeros(form, self.objective, self.scales, eps)

    def sizes(self, point: Array) -> Array:
        """Each entry's size, kept away from zero."""
        return self.scales.sizes(point).entry

    def measure(self, point: Array, multiplier: Array, drift: float) -> KKTErrors:
        """The errors of x with this multiplier; the slacks of `point` serve only for cones.

        The gap is only an estimate while the multiplier is wrong. `drift`, the change in the
        objective that the iteration still promises, guards against that.
        """
        ranks = self._form.ranks
        point, residual = self._complete(point)
        sizes, violated = self.scales.sizes(point), np.flatnonzero(residual != 0)
        residual, primal = residual[violated], 0.0
        if violated.size:
            primal = _worst(peak(residual / self.scales.of_rows(violated, point, sizes)))
        primal = _SAFETY * ranks.max(primal)[0]

        gradient, terms = self._pull(multiplier)
        functions = self.objective.function_value(point)
        value = ranks.sum(functions + self.objective.smooth_value(point, gradient, terms))[0]
        if not math.isfinite(value):
            return KKTErrors(value, primal)
        self._zeros.note(value, point, sizes)
        scale = self._objective_scale(value, point, sizes)
        least = self.scales.least_terms(terms, sizes, scale)
        entries = point, gradient, self._form.pool(terms, self._workers), self.scales.reach(sizes)
        fall, *sums, outlier = self._slackness(entries, least)
        price = multiplier[violated] * residual
        slackness, unpaid, stuck_squares, term_squares, loose, owed = ranks.sum(
            functions + fall, *sums, abs(price).sum(), price.sum()
        )
        outlier = ranks.max(outlier)[0]
        dual = max(math.sqrt(stuck_squares / (term_squares + TINY)), outlier / _OUTLIER)
        if math.isnan(dual + slackness + unpaid + loose):
            return KKTErrors(value, primal)

        # The objective exceeds the optimum by at most `above`, and falls short by at most `below`.
        above = max(slackness - owed, 0.0) + _UNKNOWN_SHARE * unpaid
        below = max(owed, 0.0) + _UNKNOWN_SHARE * loose
        steady = _SAFETY * max(above, below)
        below += drift if primal > 0 else 0.0
        doubt = _SAFETY * max(above, below, drift)
        errors = KKTErrors(
            value,
            primal,
            dual,
            gap=doubt / (scale + TINY),
            doubt=doubt,
            scale=scale,
            least=value + owed - slackness - unpaid,
            most=value + loose + below,
            drifting=doubt / steady if steady > 0 else 1.0,
        )
        if primal <= self._eps < errors.worst:
            errors = self._zeros.with_zero_multiplier(errors, _SAFETY * below)
        if primal <= self._eps < errors.worst:
            errors = self._zeros.with_zero_objective(errors, point, sizes, multiplier)
        return errors

    def _objective_scale(self, value: float, point: Array, sizes: Sizes) -> float:
        """The objective's size, less a huge constant, which would make any point look good."""
        ranks = self._form.ranks
        varying = abs(value - ranks.sum(self._form.constant)[0])
        if varying < _DWARFED * abs(value):
            varying += ranks.sum(self.objective.sensitivity(point, sizes.entry))[0]
        return min(abs(value), max(varying / _DWARFED, _LEAST_VARYING * abs(value)))

    def _complete(self, point: Array) -> tuple[Array, Array]:
        """The point with the slacks that its variables imply, and what is left of each row."""
        form, columns, workers = self._form, self._form.columns, self._workers
        residual = form.coupling.matvec(point[:columns], None, workers)
        residual[: form.equalities] -= form.b[: form.equalities]
        completed = np.empty(point.size)
        copy(point[:columns], completed[:columns], workers)

        def fill(part: Block) -> None:
            function, span, rows = part.function, part.span, form.rows_of(part)
            slacks = completed[span]
            complete(self._b[rows], self._lower[span], self._upper[span], residual[rows], slacks)
            if function is not None and not (function.takes_bounds or function.is_finite):
                nearest = point[span] if function.is_indicator else function.project(slacks)
                residual[rows], slacks[:] = slacks - nearest, nearest

        for block in form.blocks:
            if block.start >= columns:
                workers.map(fill, block.parts)
        return completed, residual

    def _pull(self, multiplier: Array) -> tuple[Array, Array]:
        """The rows' part of the Lagrangian's gradient, and the sizes of its terms."""
        form, columns, workers = self._form, self._form.columns, self._workers
        # The slacks' terms are the sizes of the last multipliers, so the two share an array.
        gradient, terms = np.empty(form.cost.size), np.empty(columns + form.rows)
        sizes = lift(multiplier, 0.0, self._b, terms[columns:], workers)
        form.coupling.rmatvec(multiplier, gradient[:columns], workers)
        np.negative(multiplier[form.equalities :], out=gradient[columns:])
        terms = terms[form.equalities :]
        copy(form.coupling.abs_rmatvec(sizes, 1, workers), terms[:columns], workers)
        return gradient, terms

    def _slackness(self, entries: tuple[Array, ...], least: float) -> tuple[float, ...]:
        """How far the Lagrangian can fall, and the reduced costs that nothing stops; see `settle`.

        A very long proximal step leads to a point that minimises the Lagrangian exactly once its
        gradient is changed by `stuck`. The fall is the duality gap of that changed problem. Here
        it lacks the functions' values at the point.
        """

        def step(part: Block) -> tuple[float, ...]:
            own = tuple(array[part.span] for array in (*entries, self._unit, self._quadratic))
            bounds = self._lower[part.span], self._upper[part.span]
            if part.function is None:
                return settle(own, least, *bounds, own[0], False)
            short, target = np.empty((2, part.stop - part.start))
            aim(own, least, short, target)
            lowest = self.objective.prox(part, target, short, own[0])
            fall, *rest = settle(own, least, *bounds, lowest, True)
            return fall - value_of(part, lowest), *rest

        parts: list[tuple[float, ...]] = [(0.0,) * 5]
        for block in self._form.blocks:
            parts += self._workers.map(step, block.parts)
        return *totals(parts)[:-1], max(_worst(part[-1]) for part in parts)


def _worst(size: float) -> float:
    """A nan would slip through later comparisons, so it counts as inf."""
    return math.inf if math.isnan(size) else size
