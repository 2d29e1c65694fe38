"""The factored preconditioner: Step 3 on rows made orthonormal in the metric."""

import numpy as np

from pmapd_model.linear.factor import Factor
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.jit import stream
from pmapd_model.solver.accelerated.halpern import Bend
from pmapd_model.solver.accelerated.kernels import Turn
from pmapd_model.solver.accelerated.metric import Metric, Reach
from pmapd_model.solver.accelerated.primal_steps import Lanes
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.vectors import blend, squared

# Steps stray from the plain one by this factor. A wider range costs accuracy in the factorisation.
_RANGE = 1e4
# A variable with no bound or kink is best solved for exactly, which this long a step nearly does.
_UNBOUNDED = 1e7
# Each time the iteration grows, which only rounding can cause, the longest step shrinks this much.
_CAUTION = 10


class FactoredPreconditioner:
    """`change = (A T A' + T_z)^-1 (A x - z - b)` at the reflected point."""

    scale = 1.0
    """The variables' steps over the metric's."""

    def __init__(self, state: State, factor: Factor) -> None:
        form = state.form
        self.factor, self._state = factor, state
        factor.workers = state.workers
        self.work, self.update_work = factor.solve_work, factor.update_work
        self._slack_lanes = Lanes(
            form.columns,
            state.reflected[form.columns :],
            state.anchor[form.columns :],
            state.dual[form.equalities : form.rows],
            -1.0,
        )
        self._force, self._lag = np.zeros((2, state.dual.size - form.rows))
        self._caution, self._b, self._bend = 1.0, stream(form.b), Bend(state)

    @property
    def reach(self) -> Reach:
        """How far the metric may stray."""
        most = _RANGE / self._caution
        return Reach(1 / _RANGE, most, most, _UNBOUNDED / self._caution)

    def observe(self) -> float:
        """Before a restart, the multiplier's squared move that its gradient does not show."""
        state = self._state
        moved = state.multiplier - state.dual_anchor[: state.form.rows]
        return squared(moved, self.factor.padding)

    def tighten(self) -> None:
        """The iteration grew, so rounding errors are being amplified."""
        self._caution = min(self._caution * _CAUTION, _RANGE / 100)

    def update(self, metric: Metric, deadline: Deadline) -> bool:
        """Factor for this metric; False if that fails."""
        form = self._state.form
        self._tau = tau = metric.tau
        slack_tau = np.r_[np.zeros(form.equalities), tau[form.columns :]]
        return self.factor.update(tau[: form.columns], slack_tau, deadline)

    def prepare(self, weight: float) -> None:
        """Hand the step sizes and the weight of d0 to the blocks."""
        for primal_step in self._state.variables:
            primal_step.prepare(self._state.lanes, self._tau, weight)
        for primal_step in self._state.slacks:
            primal_step.prepare(self._slack_lanes, self._tau, weight)

    def advance(self, turn: Turn) -> None:
        """Step 2 for the slacks, then Step 3."""
        state, form = self._state, self._state.form
        for primal_step in state.slacks:
            primal_step.advance(turn, state.workers)
        x, residual = state.reflected[: form.columns], state.product
        form.coupling.matvec(x, residual, state.workers)
        split = form.equalities
        residual[:split] -= self._b[:split]
        if state.slacks:
            slacks = residual[split:], self._b[split:], self._slack_lanes.reflected
            blend((1.0, -1.0, -1.0), *slacks, state.workers)
        if form.curving is None:
            self.factor.solve(residual, state.change)
            return
        move = state.change[form.rows :]
        np.subtract(state.dual[form.rows :], x, out=self._lag)
        form.curving.matvec(self._lag, self._force, state.workers)
        self.factor.solve(residual, state.change[: form.rows], self._force, move)
        move -= self._lag

    def squared_length(self) -> float:
        """The last step's squared length, in the norm in which the iteration is nonexpansive."""
        state = self._state
        points = state.reflected, state.point
        primal, cross, dual = state.moves(points, state.gradient, state.dual, self._tau)
        return state.total(primal - 2 * cross + dual)[0]

    def begin(self) -> None:
        """Note a period's first outputs."""
        self._bend.begin(with_slacks=True)

    def bend(self) -> tuple[float, ...]:
        """What `HalpernWeights` learns from."""
        return self._bend.factored(self._tau)
