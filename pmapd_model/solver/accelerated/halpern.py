"""How fast a period's averages let go of their anchor.

Halpern's weight 1 / (k + 1) is the best for an iteration that only rotates, as on a linear
program. One that contracts gains from a weight 1 / (1 + g + ... + g^k), with g > 1 (Park and Ryu,
"Exact optimal accelerated complexity for fixed-point iterations", 2022). Each period measures
which kind it has been, and so sets g for the next.

Let d be the move of the iterate over the period, and e the change of its step. The step is firmly
nonexpansive, so `-<d, e> >= |e|^2`. A rotation attains equality; a mode that decays without
turning, over about n steps, has a ratio of about n.
"""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import summing_kernel
from pmapd_model.solver.accelerated.kernels import Turn
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.vectors import copy, dot, totals

# g exceeds 1 by this many times the ratio's excess over 1, per iteration of the period.
_GAIN = 4.0
# Beyond this g the anchor is gone within two steps, and nothing more is gained.
_FASTEST = 2.5
# The odds against the anchor stop here, short of overflow.
_LONGEST_ODDS = 1e12


class HalpernWeights:
    """The weights of the averages."""

    def __init__(self, growth: float = 1.0) -> None:
        self.growth, self._odds = min(growth, _FASTEST), 0.0

    def turn(self, age: int, measured: bool) -> Turn:
        """The weights of the iteration that follows so many in its period."""
        odds = self._odds if age else 0.0
        self._odds = ahead = min(self.growth * odds + 1, _LONGEST_ODDS)
        return Turn(odds / (odds + 1), ahead / (ahead + 1), measured)

    def learn(self, inner: float, square: float, age: int) -> None:
        """Take in `<d, e>` and `|e|^2` of a period of this length."""
        excess = -inner / square - 1 if square > 0 else 0.0
        wanted = min(1 + _GAIN * excess / age, _FASTEST) if excess > 0 else 1.0
        # An entry that meets a bound damps a rotation too, but only once, so g rises by halves.
        self.growth = min(wanted, (wanted + self.growth) / 2)


@summing_kernel
def _bend(
    start: int,
    stop: int,
    weights: tuple[float, float, float],
    points: tuple[Array, ...],
    gradients: tuple[Array, ...],
    tau: Array,
) -> tuple[float, float]:
    """`<d, e>` and `|e|^2` in the norm `a x^2 / tau - 2 b x g + c tau g^2`."""
    (a, b, c), (point, reflected, anchor, first) = weights, points
    next_gradient, gradient, anchor_gradient, first_gradient = gradients
    inner = square = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        step, turned = reflected[i] - point[i], gradient[i] - anchor_gradient[i]
        moved, change = point[i] - step - anchor[i], step - (first[i] - anchor[i])
        turn = next_gradient[i] - first_gradient[i] - turned
        by_move, by_turn = a * change / tau[i] - b * turn, c * tau[i] * turn - b * change
        inner += moved * by_move + turned * by_turn
        square += change * by_move + turn * by_turn
    return inner, square


class Bend:
    """Keeps a period's first outputs, and finds `<d, e>` and `|e|^2` in the norm of either step."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._point, self._gradient = np.empty(state.point.size), np.empty(state.gradient.size)
        self._dual = np.empty(state.dual.size)

    def begin(self, with_slacks: bool) -> None:
        """Note the outputs of the first iteration, after `look_ahead`."""
        state, size = self._state, None if with_slacks else self._gradient.size
        copy(state.point[:size], self._point[:size], state.workers)
        copy(state.next_gradient, self._gradient, state.workers)
        copy(state.next_dual, self._dual, state.workers)

    def factored(self, tau: Array) -> tuple[float, ...]:
        """In the norm of the factored preconditioner."""
        form, variables = self._state.form, slice(self._gradient.size)
        slacks, rows = slice(form.columns, None), slice(form.equalities, form.rows)
        parts = self._sums(
            (1.0, 1.0, 1.0), self._points(variables), self._gradients(), tau[variables]
        )
        parts += self._sums((1.0, -1.0, 1.0), self._points(slacks), self._duals(rows), tau[slacks])
        return self._state.total(*totals(parts))

    def diagonal(self, tau: Array, inverse: Array, rho: float) -> tuple[float, ...]:
        """In the norm of the diagonal step."""
        form, variables = self._state.form, slice(self._gradient.size)
        duals = self._duals(slice(form.rows))
        parts = self._sums(
            (1.0, 1.0, 0.0), self._points(variables), self._gradients(), tau[variables]
        )
        parts += self._sums((0.0, 0.0, 1.0), duals, duals, inverse)
        if form.curving is not None:
            ahead, dual, anchor, first = self._duals(slice(form.rows, None))
            change = ahead - first - (dual - anchor)
            image = form.curving.matvec(change, None, self._state.workers) / rho
            parts.append((dot(dual - anchor, image), dot(change, image)))
        return self._state.total(*totals(parts))

    def _points(self, span: slice) -> tuple[Array, ...]:
        state = self._state
        return state.point[span], state.reflected[span], state.anchor[span], self._point[span]

    def _gradients(self) -> tuple[Array, ...]:
        state = self._state
        return state.next_gradient, state.gradient, state.anchor_gradient, self._gradient

    def _duals(self, span: slice) -> tuple[Array, ...]:
        state = self._state
        return state.next_dual[span], state.dual[span], state.dual_anchor[span], self._dual[span]

    def _sums(
        self,
        weights: tuple[float, float, float],
        points: tuple[Array, ...],
        gradients: tuple[Array, ...],
        tau: Array,
    ) -> list[tuple[float, ...]]:
        return self._state.workers.run(_bend, tau.size, tau.size, weights, points, gradients, tau)
