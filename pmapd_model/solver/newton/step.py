"""One step: Mehrotra's predictor and corrector, in the homogeneous embedding.

The embedding is that of Andersen and Ye for monotone problems, with a scale tau for the point and
a slack kappa for the gap. Dividing by tau after each step keeps it at 1. A step then is the usual
one plus `growth`, the change of tau, times one more direction, and no right-hand side is larger
than the residuals: nothing depends on where the origin is.
"""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.solver.newton import kernels
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.newton.vectors import new_vector

# A step goes this share of the way to the boundary of an orthant, or of other cones.
_BOLD, _WARY = 0.995, 0.99
# A step that the boundary cuts short stays further from it, by up to this share.
_RESERVE = 0.2
# After a step this long the residuals are falling, so the next leaves tau alone and spares a solve.
_FULL = 0.8
# However short the predictor falls, a step aims to leave at most this share of the gap.
_MOST_CENTRING = 0.3
# A step that leaves the path's neighbourhood shrinks by this factor, at most so many times.
_BACKTRACK, _MOST_BACKTRACKS = 0.8, 25
# After a corrected step shorter than this, one that mostly centres is taken instead.
_SHORT, _CENTRING = 0.1, 0.5
# The predictor only guides the step, so its solve may miss by this many times as much.
_ROUGH = 100.0
# Gondzio's correctors are tried on a step shorter than this. Each aims this much further, and
# the next is tried if it gained this share of that.
_LONG_ENOUGH, _FURTHER, _LEAST_GAIN = 0.9, 0.3, 0.2


class _Direction(NamedTuple):
    """What a step changes besides the point, and the share of it that reaches the boundary."""

    growth: float
    kappa: float
    reach: float


class Stepper:
    """Takes steps on one state."""

    def __init__(self, state: State, correctors: int) -> None:
        self._state, self._correctors = state, correctors
        vectors = [new_vector(state.program, state.layout) for _ in range(3)]
        self._step, self._homogeneous, self._change = vectors
        self._cones = [state.cones_of(vector) for vector in vectors]
        self._paired = state.pair_of(self._change, state.paired)
        self._pair_targets = state.target[state.point.slacks.size :]
        self._bold = _WARY if state.barriers else _BOLD
        self._is_symmetric = all(barrier.is_symmetric for barrier in state.barriers)
        self.tau = 1.0
        """What the scale would be if the point were never divided by it."""
        self.length = 0.0

    def step(self) -> float:
        """Move the point, after a factorisation. Returns the share of the residuals left."""
        state = self._state
        mu, kappa = (state.gap + state.kappa) / (state.degree + 1), state.kappa
        state.target.fill(0.0)
        np.multiply(state.complementary.s, -2.0, out=state.target[state.paired])
        # A log-determinant's pairs have no place in the embedding.
        self._is_embedded = not (state.priced or (state.degree and self.length > _FULL))
        if self._is_embedded:
            self._homogeneous.scalars.fill(0.0)
            response = state.solve(1.0, self._homogeneous, self._cones[1]) + state.gap
            self._response = min(response, 0.0) - kappa
        else:
            degree = state.degree + sum(barrier.degree for barrier in state.priced)
            mu, self._response = (state.gap + state.smooth_gap) / degree, -math.inf

        # Predict with lambda infinite, choose lambda from how far that gets, then correct.
        state.target *= 0.5
        if state.priced:
            self._change.whole.fill(0.0)
            self._aim(0.0, len(state.priced))
        predicted = self._direction(1.0, -kappa, _ROUGH)
        centring = min((1 - min(predicted.reach, 1.0)) ** 3, _MOST_CENTRING)
        self._aim(centring * mu, len(state.barriers))
        wanted = centring * mu - kappa - predicted.growth * predicted.kappa
        direction = self._recentred(1 - centring, wanted, centring * mu)
        length = self._length(direction)
        if length < _SHORT:
            centring = _CENTRING
            self._change.whole.fill(0.0)
            self._aim(centring * mu, len(state.barriers))
            direction = self._recentred(1 - centring, centring * mu - kappa, centring * mu)
            length = self._length(direction)

        scale, left = 1 + length * direction.growth, 1 - length * (1 - centring)
        state.advance(self._step, length / scale)
        state.kappa = (kappa + length * direction.kappa) / scale if self._is_embedded else left * mu
        self.tau, self.length = self.tau * scale, length
        return left / scale

    def _aim(self, mu: float, count: int) -> None:
        """Set the targets of the pairs, and of the first so many barriers."""
        state, changes = self._state, self._cones[2]
        for k in range(count):
            state.barriers[k].aim(state.cones[k], mu, changes[k], state.target[state.spans[k]])
        kernels.aim(state.point, mu, self._change, self._pair_targets)

    def _direction(self, share: float, kappa_target: float, limit: float = 1.0) -> _Direction:
        """Solve for the step that meets the targets and removes this share of the residuals."""
        state, step = self._state, self._step
        np.negative(state.smooth.lag, out=step.scalars)
        excess = state.solve(share, step, self._cones[0], limit) + share * (state.kappa + state.gap)
        growth = -(excess + kappa_target) / self._response
        kappa = kappa_target - state.kappa * growth if self._is_embedded else 0.0
        rate = kernels.combine(state.point, step, growth, self._homogeneous, self._change)
        reach = 1 / max(self._bold, rate, -growth, -kappa / state.kappa)
        for barrier, cones, change in zip(state.barriers, state.cones, self._cones[2], strict=True):
            reach = barrier.longest(cones, change, reach)
        return _Direction(growth, kappa, reach)

    def _recentred(self, share: float, kappa_target: float, mu: float) -> _Direction:
        """The direction after Gondzio's correctors, which pull outlying pairs back toward mu."""
        best, point = self._direction(share, kappa_target), self._state.point
        for _ in range(self._correctors):
            if best.reach >= _LONG_ENOUGH or not point.rooms.size:
                break
            kept = self._step.whole.copy(), self._change.whole.copy()
            trial = min(best.reach + _FURTHER, 1.0)
            kernels.recentre(point, mu, self._change, trial, self._pair_targets)
            found = self._direction(share, kappa_target)
            if not found.reach > best.reach:
                self._step.whole[:], self._change.whole[:] = kept
                break
            best, gain = found, (found.reach - best.reach) / (trial - best.reach)
            if gain < _LEAST_GAIN:
                break
        return best

    def _length(self, direction: _Direction) -> float:
        """The share of a direction to take: inside the cones, and near the central path."""
        state, (ds, dz), length = self._state, self._paired, self._bold * direction.reach
        length *= 1 - _RESERVE * max(1 - direction.reach, 0.0)
        if self._is_symmetric:
            return length
        slope, bend = state.complementary.s @ dz + state.complementary.z @ ds, ds @ dz
        for _ in range(_MOST_BACKTRACKS):
            own = (1 + length * direction.growth) * (state.kappa + length * direction.kappa)
            own *= self._is_embedded
            mu = float(state.gap + length * (slope + length * bend) + own) / (state.degree + 1)
            parts = zip(state.barriers, state.cones, self._cones[2], strict=True)
            if all(each.is_near_path(point, change, length, mu) for each, point, change in parts):
                break
            length *= _BACKTRACK
        return length
