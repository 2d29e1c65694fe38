"""The diagonal metric of Step 2, frozen between restarts.

An entry's step is the inverse of the curvature that it meets. Near a bound that is the
curvature of the distance, which grows as the room to the bound shrinks. As in an interior-point
method, the step is long for an entry with room, and short for one that its reduced cost holds at
the bound. Both are blurred by a period's usual movement, so an entry counts as free or as pinned
only once the iteration can tell. Kinks count as bounds, and a function adds its own curvature.
"""

import copy
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.accelerated.geometry import Terms, data_of, shape_of
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.accelerated.step_sizes import (
    Period,
    Tuning,
    retune_by_geometry,
    retune_entries,
    retune_groups,
)
from pmapd_model.solver.form import Block, Scaling, StandardForm
from pmapd_model.solver.vectors import squared

# One period changes the primal weight by at most this factor, and a run by at most the second.
_LARGEST_CHANGE, _LARGEST_DRIFT = 1e3, 1e20
# The change of primal weight when only the point or only the multiplier moved.
_ONE_SIDED_CHANGE = 10.0
# A change in the same direction as the last is raised by this power of that one.
_MOMENTUM = 0.4
# Rounding in the gradient moves the point, the more so the longer its steps, which would lengthen
# them without end. So the point and the gradient each count as moving by this share of themselves.
_ROUNDING = 1e-14
# A step times the hessian's diagonal stays below this, or the reach if greater:
# more would amplify the solve's rounding.
_LONGEST_CURVED = 1e4


@dataclass(frozen=True)
class Reach:
    """How far a multiplier step lets a step size stray, as shares of the plain one."""

    least: float
    most: float
    most_slack: float
    unbounded: float
    """The share for a variable with no bound or kink."""


def damped(ratio: float) -> float:
    """The part of an imbalance to correct at once; all of it would oscillate."""
    return min(max(math.sqrt(ratio), 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)


class Metric:
    """Step sizes `tau`, about `unit^2 / primal weight` for an entry of which nothing is known."""

    def __init__(self, form: StandardForm, scaling: Scaling, primal_weight: float) -> None:
        self._form, self._unit = form, scaling.entry
        self.primal_weight = self._first_primal_weight = primal_weight
        self.tau = scaling.entry**2 / primal_weight
        self.tau /= 1 + self.tau * form.quadratic
        self.change = 1.0
        """The factor by which the last period changed the primal weight."""
        self.movement = 0.0
        """The usual distance that an entry moved in the last period, per root of its step."""
        self.origin_squares = 0.0
        """The squared length, in units, of an origin whose rounding is now in the data."""
        self.relative_move = 1.0
        """The last period's move, as a share of the point."""
        self._data = data_of(form)
        self._count, self._capped = scaling.entry.size, np.empty(0, int)

    def narrowed(self, form: StandardForm, unit: Array, tau: Array) -> "Metric":
        """This metric for a part of the point; the entries left out count as standing still."""
        part = copy.copy(self)
        part._form, part._unit, part.tau = form, unit, tau
        part._data = data_of(form)
        return part

    def update(self, state: State, reach: Reach, lean: float, unseen: float) -> None:
        """Learn from the period that has just ended.

        `lean` multiplies the change of weight, and `unseen` adds to the multiplier's squared move.
        """
        form, points = self._form, (state.point, state.anchor)
        primal, _, dual = state.moves(points, state.anchor_gradient, state.dual_anchor, self.tau)
        if (capped := self._capped).size:  # the primal weight has no hold on these
            moved = state.point[capped] - state.anchor[capped]
            primal = max(primal - squared(moved, 1 / self.tau[capped]), min(primal, dual))
        extent, pull = state.extents(self.tau)
        primal += _ROUNDING**2 * (extent + self.origin_squares * self.primal_weight)
        dual += _ROUNDING**2 * pull + unseen
        primal, dual, extent, count = state.total(primal, dual, extent, self._count)
        if not 0 < primal + dual < math.inf:
            return
        self.relative_move = math.sqrt(primal / extent) if extent > 0 else 1.0
        change = self._reweigh(primal, dual, lean)
        self.movement = math.sqrt(primal * change / count)
        blur = math.sqrt((primal * change + dual / change) / count)
        for block in form.blocks:
            is_slack = block.start >= form.columns
            most = reach.most_slack if is_slack else reach.most
            unbounded = most if is_slack else reach.unbounded
            tuning = Tuning(self.primal_weight**-0.5, change, blur, reach.least, most, unbounded)
            state.workers.map(partial(self._retune_part, state, tuning), block.parts)
        if form.hessian is not None:
            steps = self.tau[: form.columns]
            excess = steps * form.hessian.diagonal() / max(reach.most, _LONGEST_CURVED)
            self._capped = np.flatnonzero(excess > 1)
            steps[self._capped] /= excess[self._capped]

    def _reweigh(self, primal: float, dual: float, lean: float) -> float:
        """Move the weight toward equal progress of the point and its gradient, as PDLP does."""
        if min(primal, dual) > 0:
            change = damped(math.sqrt(dual / primal)) * lean
        else:
            change = _ONE_SIDED_CHANGE if dual > 0 else 1 / _ONE_SIDED_CHANGE
        if (change - 1) * (self.change - 1) > 0:
            change *= min(max(self.change**_MOMENTUM, 1 / _ONE_SIDED_CHANGE), _ONE_SIDED_CHANGE)
        if (
            not 1 / _LARGEST_DRIFT
            < self.primal_weight * change / self._first_primal_weight
            < _LARGEST_DRIFT
        ):
            change = 1.0
        self.primal_weight, self.change = self.primal_weight * change, change
        return change

    def _retune_part(self, state: State, tuning: Tuning, part: Block) -> None:
        function, span = part.function, part.span
        sign, gradient, old_gradient = state.gradients(part)
        x, data = state.point[span], Terms(*(values[span] for values in self._data))
        moves = x, state.anchor[span], gradient, old_gradient
        period = Period(*moves, self._unit[span], data.quadratic, self.tau[span])
        if function is None or isinstance(function, Elementwise):
            reader, shape = shape_of(function, x)
            retune = retune_entries.bind(shape_at=reader)
            retune(tuning, period, data, shape, sign, part.distance.interior)
        elif function.entrywise and part.entrywise:
            geometry = function.geometry(x, -sign * gradient - data.slope - data.quadratic * x)
            retune_by_geometry(tuning, period, geometry)
        else:
            retune_groups(tuning, period, function.width)
