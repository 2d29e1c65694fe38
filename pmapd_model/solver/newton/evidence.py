"""What the gradient that is left at a point could be worth: by a lower bound, or by a decrement."""

import math

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.newton.least_squares import LeastSquares
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.newton.vectors import new_vector
from pmapd_model.solver.outcome import LOWER_BOUND, NEWTON_DECREMENT, Evidence

# The decrement's solve is refined to the first share of the residuals, and has lost its digits if
# it leaves the second.
_ACCURACY, _LOST = 1e-4, 0.1
# Along a nearly flat direction, the rows may yet move by this many times the usual size.
_REACH = 10.0
# A dual that the step takes outside its cone by less than this share of the move is on its edge.
_OVERSHOOT = 1e-2


def evidence_within(state: State, allowed: float, is_strict: bool) -> Evidence | None:
    """The strongest reason to think that no point is better than the state's by more than this.

    If `is_strict`, a decrement counts only if its step keeps the duals feasible.
    """
    allowed -= state.smooth_gap + state.sums.violations
    cones = state.gap - state.point.rooms @ state.point.multipliers
    if allowed == math.inf or cones + _dual_bound(state) <= allowed:
        return LOWER_BOUND
    if not state.factorise():
        return None
    decrement, is_feasible = _decrement(state)
    if not (state.gap + decrement <= allowed and (is_feasible or not is_strict)):
        return None
    is_sound = _ACCURACY * state.kkt.miss < _LOST or _flat_gain(state) <= allowed
    return NEWTON_DECREMENT if is_sound else None


def _beyond_rounding(values: Array, state: State) -> Array:
    return np.copysign(np.maximum(abs(values) - state.terms.noise, 0.0), values)


def _dual_bound(state: State) -> float:
    """How far the scalars can lower the Lagrangian before a bound or their curvature stops them.

    With the cones' gap this bounds the objective's error. It is inf if nothing stops one of them.
    """
    layout, point, scalars = state.layout, state.point, state.program.scalars
    x, flat = point.scalars, state.kkt.pattern.hollow[: layout.columns].nonzero()[0]
    if np.count_nonzero(abs(state.terms.gradient[flat]) > state.terms.noise[flat]):
        return math.inf
    held = np.bincount(layout.bounded, layout.sides * point.multipliers, x.size)
    reduced = _beyond_rounding(state.terms.gradient + held, state)
    room = np.where(reduced > 0, x - scalars.lower, scalars.upper - x)
    reach = np.fmin(abs(room), abs(reduced) / (2 * scalars.quadratic))
    return float((abs(reduced) * reach).sum(where=reduced != 0))


def _decrement(state: State) -> tuple[float, bool]:
    """The gradient's product with the Newton step that removes it, after a factorisation.

    Also whether that step keeps the duals in their cones. If not, the barrier is all that holds
    some variable back, and a small gradient may hide a long way down.
    """
    step = new_vector(state.program, state.layout)
    gradient, cones = _beyond_rounding(state.terms.gradient, state), state.cones_of(step)
    state.target.fill(0.0)
    state.set_accuracy(_ACCURACY, 0.0)
    state.kkt.error = math.inf
    state.solve(0.0, gradient, step, cones)
    most = 1 - _OVERSHOOT
    is_feasible = bool((state.point.multipliers + most * step.multipliers >= 0).all())
    step.slacks.fill(0.0)
    for barrier, point, change in zip(state.barriers, state.cones, cones, strict=True):
        is_feasible = is_feasible and barrier.longest(point, change, 1.0) >= most
    return abs(float(gradient @ step.scalars)), is_feasible


def _flat_gain(state: State) -> float:
    """What the gradient may be worth along directions that hardly change any row.

    Nearly collinear columns give such directions, and a solve that has lost its digits misses them.
    A tiny gradient along one takes a large change of the duals to cancel.
    """
    point = state.point.whole.copy()
    change = LeastSquares(state).absorbing(_beyond_rounding(state.terms.gradient, state))
    state.point.whole[:] = point
    state.forget_factor()
    return _REACH * state.size * change
