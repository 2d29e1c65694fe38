"""Optima at which the multipliers or the objective vanish, and with them a relative error."""

from dataclasses import replace

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.termination.kkt_errors import KKTErrors
from pmapd_model.solver.termination.objective import Objective
from pmapd_model.solver.termination.scales import Scales, Sizes
from pmapd_model.solver.vectors import TINY, dot

# An objective counts as zero when moving each entry by this many `eps` changes it as much.
_ZERO_MOVE = 1e-3
# A cost above this many times the least is a big M, beside which a real optimum would look zero.
_MODEST = 1e4
# A multiplier can run away while the point is wrong, so it counts only up to this many costs.
_MODEST_PRICE = 1e2
# At the origin the sizes are a floor far below the model's scale, and this makes up most of it.
_ORIGIN_SLACK = 1e4
# The share of its terms by which rounding may change a long sum.
_ROUNDING = 1e-13
# An objective this many times its own doubt is not zero.
SURELY_NONZERO = 3.0


class Zeros:
    """Second opinions on feasible points that fail the relative test."""

    def __init__(
        self, form: StandardForm, objective: Objective, scales: Scales, eps: float
    ) -> None:
        self._form, self._objective, self._scales, self._eps = form, objective, scales, eps
        self._first_scale: float | None = None
        self._has_costs = bool(form.cost.any())
        self._move = max(_ZERO_MOVE * eps, _ROUNDING)

    def note(self, value: float, point: Array, sizes: Sizes) -> None:
        """Remember the size of the first objective, so that a runaway point loosens nothing."""
        if self._first_scale is None:
            self._first_scale = abs(value) + self._sensitivity(point, 1.0, sizes)

    def with_zero_multiplier(self, errors: KKTErrors, below: float) -> KKTErrors:
        """The errors, lowered if the multiplier zero proves more than the iteration's.

        `below` is the doubt that comes of the point's violations.
        """
        value = errors.objective
        excess = max(value - self._objective.lowest, 0.0)
        if excess > max(errors.doubt, self._eps * errors.scale):
            return errors
        doubt = max(excess, min(below, 2 * abs(value)))
        gap, least = doubt / (errors.scale + TINY), value - excess
        return replace(
            errors, dual=0.0, gap=gap, doubt=doubt, least=least, drifting=1.0, unpriced=True
        )

    def with_zero_objective(
        self, errors: KKTErrors, point: Array, sizes: Sizes, multiplier: Array
    ) -> KKTErrors:
        """The errors, against the objective's sensitivity if it cannot be told from zero."""
        form, size = self._form, abs(errors.objective)
        terms = form.ranks.sum(abs(form.constant) + self._cost_terms(sizes))[0]
        if size > SURELY_NONZERO * errors.doubt + _ROUNDING * terms:
            return errors
        change = self._sensitivity(point, self._move, sizes)
        prices = self._scales.modest_prices(multiplier, _MODEST_PRICE)
        change += self._move * form.ranks.sum(dot(prices, sizes.row))[0]
        modest = _MODEST * self._move * self._scales.least_cost_of(sizes)
        change = max(min(change, modest), change * _ROUNDING / self._move)
        change *= _ORIGIN_SLACK if sizes.at_origin else 1.0
        scale = min(change / self._eps, _ZERO_MOVE * (self._first_scale or 0.0))
        gap = (size + errors.doubt) / (scale + TINY)
        if max(errors.primal, gap) >= errors.worst:
            return errors
        dual = min(errors.dual, gap)
        return replace(errors, dual=dual, gap=gap, scale=scale, drifting=1.0, vanishing=True)

    def _cost_terms(self, sizes: Sizes) -> float:
        return dot(abs(self._form.cost), sizes.entry) if self._has_costs else 0.0

    def _sensitivity(self, point: Array, share: float, sizes: Sizes) -> float:
        return self._form.ranks.sum(self._objective.sensitivity(point, sizes.entry, share))[0]
