"""The KKT system with unit weights on the scalars and the cones.

It is as well conditioned as the data, which that of a step near the optimum is not.
"""

import math

import numpy as np

from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.solver.newton.state import State

# The weight of a variable that nothing draws anywhere, beside those that are drawn.
_FREE = 1e-8
# The least squares are solved to this share of their data.
_ACCURACY = 1e-6
# A miss below this share of the data, or of the room between the bounds, is an exact fit's noise.
_EXACT = 1e-13


class LeastSquares:
    """One factorisation for all the fits. It replaces the state's, and the point's cones."""

    def __init__(self, state: State) -> None:
        program, kkt, (self.anchor, drawn) = state.program, state.kkt, _anchors(state)
        self._state, self._drawn, columns = state, drawn, program.columns
        self._x, self._z = slice(columns), slice(columns, columns + program.slacks)
        self._rows = slice(columns, columns + program.rows)
        self._slack_rows = slice(columns + program.equalities, self._z.stop + program.equalities)
        self._cone_rows = slice(self._slack_rows.stop, self._rows.stop)
        for barrier, cones in zip(state.barriers, state.cones, strict=True):
            cones.s[:] = cones.z[:] = barrier.centre()
            barrier.scale(cones, kkt.values[barrier])
        kkt.diagonal.fill(0.0)
        kkt.diagonal[self._x], kkt.diagonal[self._slack_rows] = np.where(drawn, 1.0, _FREE), -1.0
        kkt.factorise(1.0)

    def nearest(self) -> Array:
        """Set the scalars nearest to their anchors, and the usual size; give the cones' sizes."""
        state, x, anchor = self._state, self._state.point.scalars, self.anchor
        right = np.zeros(state.kkt.diagonal.size)
        right[self._x], right[self._rows] = anchor[self._x] * self._drawn, state.program.h
        right[self._slack_rows] -= anchor[self._z]
        solution = self._solved(right)
        x[:] = anchor
        x[self._x] = solution[self._x]
        x[self._z] -= solution[self._slack_rows]
        solution[self._x] -= anchor[self._x]
        miss, room = self._largest(solution), _usual_room(state)
        is_real = miss > _EXACT * max(abs(right).max(initial=0.0), room)
        state.size = miss if is_real else room or 1.0
        return abs(solution[self._cone_rows])

    def balance(self) -> Array:
        """Set the duals that leave the least gradient, and the usual slope; give the terms' own."""
        state, program = self._state, self._state.program
        state.point.whole[state.point.scalars.size :] = 0.0
        gradient = state.gradient()
        right = np.zeros(state.kkt.diagonal.size)
        right[self._x], right[self._slack_rows] = -gradient[self._x], gradient[self._z]
        solution = self._solved(right)
        state.point.duals[:] = solution[self._rows]
        solution[self._slack_rows] += gradient[self._z]
        miss, data = self._largest(solution), abs(right).max(initial=0.0)
        _, quadratic, _, lower, upper = program.scalars
        slopes = self._z.stop
        bend = (quadratic[:slopes].sum() + abs(program.hessian.values).sum()) / max(slopes, 1)
        miss = max(miss * (miss > _EXACT * data), (upper - lower)[slopes:].max(initial=0.0) / 2)
        state.steepness = miss + bend * state.size or data or 1.0
        return gradient

    def absorbing(self, gradient: Array) -> float:
        """The length of the least change of the duals that cancels the columns' gradient."""
        right = np.zeros(self._state.kkt.diagonal.size)
        right[self._x] = gradient[self._x]
        return math.sqrt(abs(right @ self._solved(right)))

    def _solved(self, right: Array) -> Array:
        weight = 1 / (_ACCURACY * math.sqrt(right @ right) + 1e-300)
        return self._state.kkt.solve(right, np.full(right.size, weight))

    def _largest(self, misses: Array) -> float:
        """Over the columns that are drawn and the rows that have a slack."""
        columns = abs(misses[self._x]).max(initial=0.0, where=self._drawn)
        return float(abs(misses[self._slack_rows.start : self._rows.stop]).max(initial=columns))


def _anchors(state: State) -> tuple[Array, Mask]:
    """The point to which each scalar's terms draw it, and by column whether any does."""
    program = state.program
    cost, quadratic, centre, lower, upper = program.scalars
    slopes = program.columns + program.slacks
    anchor, drawn = np.zeros(cost.size), (lower > -np.inf) | (upper < np.inf) | (quadratic > 0)
    for function, span in program.smooth:
        anchor[span], drawn[span] = function.origin / state.factors.scalars[span], True
    anchor[program.kinked], drawn[program.kinked] = cost[slopes:], True
    anchor = np.minimum(np.maximum(np.where(quadratic > 0, centre, anchor), lower), upper)
    anchor[slopes:] = (lower[slopes:] + upper[slopes:]) / 2
    return anchor, drawn[: program.columns]


def _usual_room(state: State) -> float:
    """The geometric mean of the bounds' widths, or of their distances from zero; else zero."""
    program = state.program
    lower, upper = (side[: program.columns + program.slacks] for side in program.scalars[3:])
    rooms = np.where(upper < np.inf, upper, 0.0) - np.where(lower > -np.inf, lower, 0.0)
    rooms = rooms[(rooms > 0) & ((upper > 0) | (lower > -np.inf))]
    return math.exp(np.log(rooms).sum() / rooms.size) if rooms.size else 0.0
