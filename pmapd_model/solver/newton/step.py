"""One step: Mehrotra's predictor and corrector, in the homogeneous embedding.

The embedding is that of Andersen and Ye for monotone problems, with a scale tau for the point and
a slack kappa for the gap. Dividing by tau after each step keeps it at 1. A step then is the usual
one plus `growth`, the change of tau, times one more direction, and no right-hand side is larger
than the residuals: nothing depends on where the origin is.
"""

from typing import NamedTuple

import numpy as np

from pmapd_model.solver.newton import kernels
from pmapd_model.solver.newton.cones.base import Pair
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.newton.vectors import Vector, new_vector

# A step goes at least the first share of the way to the boundary, and stops short by at least the
# second. The third number is the power in Mehrotra's rule for centring.
_ORTHANT, _CONES = (0.995, 1e-4, 6), (0.99, 1e-3, 4)
# Between those shares, it stops short by this share of what the predictor did.
_SHORTFALL = 0.1
# A step that the boundary cuts short stays further from it, by up to this share.
_RESERVE = 0.2
# After a step that leaves less than this share of the residuals, the next leaves tau alone, which
# spares a solve.
_FALLING = 0.35
# However short the predictor falls, a step aims to leave at most this share of the gap.
_MOST_CENTRING = 0.3
# After a corrected step shorter than this, one that mostly centres is taken instead.
_SHORT, _CENTRING = 0.1, 0.5
# The predictor only guides the step, so its solve may miss by this many times as much.
_ROUGH = 100.0
# Further correctors are tried on a step shorter than this. Each aims this much further, and
# the next is tried if it gained this share of that.
_LONG_ENOUGH, _FURTHER, _LEAST_GAIN = 0.95, 0.3, 0.1


class _Direction(NamedTuple):
    """What a step changes besides the point, and the share of it that reaches the boundary."""

    growth: float
    kappa: float
    reach: float


class _Move(NamedTuple):
    """A vector, and each barrier's part of it."""

    vector: Vector
    cones: list[Pair]


def _new_move(state: State) -> _Move:
    vector = new_vector(state.program, state.layout)
    return _Move(vector, state.cones_of(vector))


class Stepper:
    """Takes steps on one state."""

    def __init__(self, state: State, correctors: int) -> None:
        self._state, self._correctors = state, correctors
        self._step, self._scaled, self._homogeneous = (_new_move(state) for _ in range(3))
        self._spares: list[_Move] = []
        """Where a step and its scaled form wait while a further corrector is tried."""
        self._lag = state.smooth.lag[: None if state.smooth.terms else 0]
        self._cone_targets = [state.target[span] for span in state.spans]
        self._pair_targets = state.target[state.point.slacks.size :]
        self._wariest, self._least_gap, self._power = _CONES if state.barriers else _ORTHANT
        self._bold = self._wariest
        self.tau = 1.0
        """What the scale would be if the point were never divided by it."""
        self._left, self._is_embedded = 1.0, True

    def step(self) -> float:
        """Move the point, after a factorisation. Returns the share of the residuals left."""
        state = self._state
        if not state.degree:  # kappa keeps pace with the gap, or tau takes the place of a step
            state.kappa = max(state.kappa, state.smooth_gap)
        elif not self._is_embedded:
            state.kappa = state.gap / state.degree
        mu, kappa = (state.gap + state.kappa) / (state.degree + 1), state.kappa
        # A log-determinant's pairs have no place in the embedding.
        self._is_embedded = not (state.priced or (state.degree and self._left < _FALLING))
        self._change = self._scaled if self._is_embedded else self._step
        target, rooms = state.paired_target, state.complementary.s
        if self._is_embedded:
            np.multiply(rooms, -2.0, out=target)
            state.solve(1.0, self._lag[:0], *self._homogeneous)
            self._response = min(state.worth(self._homogeneous.vector) + state.gap, 0.0) - kappa
        else:
            degree = state.degree + sum(barrier.degree for barrier in state.priced)
            mu = (state.gap + state.smooth_gap) / degree

        # Predict with lambda infinite, choose lambda from how far that gets, then correct.
        np.negative(rooms, out=target)
        if state.priced:
            self._change.vector.whole.fill(0.0)
            self._aim(0.0, len(state.priced))
        predicted = self._direction(1.0, -kappa, _ROUGH)
        centring = min((1 - min(predicted.reach, 1.0)) ** self._power, _MOST_CENTRING)
        self._bold = max(
            self._wariest, 1 - max(_SHORTFALL * (1 - predicted.reach), self._least_gap)
        )
        direction = self._corrected(1 - centring, centring * mu, predicted)
        length = self._length(direction)
        if length < _SHORT:
            centring = _CENTRING
            self._change.vector.whole.fill(0.0)
            direction = self._corrected(1 - centring, centring * mu, _Direction(0.0, 0.0, 0.0))
            length = self._length(direction)

        scale, left = 1 + length * direction.growth, 1 - length * (1 - centring)
        state.advance(self._step.vector, length / scale)
        state.kappa = (kappa + length * direction.kappa) / scale
        self.tau, self._left = self.tau * scale, left / scale
        return self._left

    def _aim(self, mu: float, count: int) -> None:
        """Set the targets of the pairs, and of the first so many barriers."""
        state, changes = self._state, self._change.cones
        for k in range(count):
            state.barriers[k].aim(state.cones[k], mu, changes[k], self._cone_targets[k])
        kernels.aim(state.point, mu, self._change.vector, self._pair_targets)

    def _direction(self, share: float, kappa_target: float, limit: float = 1.0) -> _Direction:
        """Solve for the step that meets the targets and removes this share of the residuals."""
        state, step, rate = self._state, self._step.vector, self._bold
        growth = kappa = 0.0
        state.solve(share, self._lag, step, self._step.cones, limit)
        if self._is_embedded:
            excess = state.worth(step) + share * (state.kappa + state.gap)
            growth = -(excess + kappa_target) / self._response
            kappa, other = kappa_target - state.kappa * growth, self._homogeneous.vector.whole
            kernels.combine(state.point.whole, step.whole, growth, other, self._change.vector.whole)
            rate = max(rate, -growth, -kappa / state.kappa)
        reach = 1 / max(rate, kernels.fastest_fall(state.point, self._change.vector))
        for k, barrier in enumerate(state.barriers):
            reach = barrier.longest(state.cones[k], self._change.cones[k], reach)
        return _Direction(growth, kappa, reach)

    def _mehrotra(self, mu: float, along: _Direction) -> float:
        """Aim at mu, corrected for the curvature along the last change; give kappa's target."""
        self._aim(mu, len(self._state.barriers))
        return mu - self._state.kappa - along.growth * along.kappa

    def _corrected(self, share: float, mu: float, along: _Direction) -> _Direction:
        """The direction after Mehrotra's corrector, and after more if it is short.

        Those are Gondzio's, which pull outlying pairs back toward mu. Cones repeat Mehrotra's.
        """
        state, wanted = self._state, self._mehrotra(mu, along)
        best = self._direction(share, wanted)
        for _ in range(self._correctors):
            if best.reach >= _LONG_ENOUGH:
                break
            trial = min(best.reach + _FURTHER, 1.0)
            if state.barriers:
                wanted = self._mehrotra(mu, best)
            else:
                kernels.recentre(state.point, mu, self._change.vector, trial, self._pair_targets)
            self._swap()
            found = self._direction(share, wanted)
            if not found.reach > best.reach:
                self._swap()
                break
            best, gain = found, (found.reach - best.reach) / (trial - best.reach)
            if gain < _LEAST_GAIN:
                break
        return best

    def _swap(self) -> None:
        self._spares = self._spares or [_new_move(self._state), _new_move(self._state)]
        self._spares, (self._step, self._scaled) = [self._step, self._scaled], self._spares
        self._change = self._scaled if self._is_embedded else self._step

    def _length(self, direction: _Direction) -> float:
        """The share of a direction to take."""
        return self._bold * direction.reach * (1 - _RESERVE * max(1 - direction.reach, 0.0))
