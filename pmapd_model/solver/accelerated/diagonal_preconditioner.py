"""The diagonal multiplier step, which needs only products."""

import math

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.jit import stream
from pmapd_model.solver.accelerated.halpern import Bend
from pmapd_model.solver.accelerated.kernels import Ascent, Turn, ascend
from pmapd_model.solver.accelerated.metric import Metric, Reach, damped
from pmapd_model.solver.accelerated.primal_steps import Lanes
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.accelerated.step_bound import StepSizes
from pmapd_model.solver.vectors import dot, moves, weighted


class DiagonalPreconditioner:
    """`change = sigma (A x - z - b)`, with x reflected.

    Each slack takes its Step 2 after the variables, with the step 1 / sigma of its row. That
    minimises the augmented Lagrangian in z exactly, so slacks take no share of the step bound.
    """

    work = 0.0
    reach = Reach(least=0.003, most=10.0, most_slack=100.0, unbounded=1.0)
    """One long step shortens the multiplier step of all its rows, so the range is lopsided."""

    def __init__(self, state: State, scale: float = 1.0) -> None:
        form = state.form
        self._state, equalities = state, form.equalities
        self._b = stream(form.b)
        self._slack_lanes = Lanes(
            form.columns,
            state.product[equalities:],
            self._b[equalities:],
            state.dual[equalities : form.rows],
            -1.0,
            (state.dual_anchor[equalities:], state.change[equalities:]),
        )
        self.sizes, self._bend = StepSizes(state), Bend(state)
        self._period: tuple[Array, Array, float] | None = None
        self.update_work = 0.0
        self.scale = scale
        """The variables' steps over the metric's, which sets this step's own primal weight."""

    def observe(self) -> float:
        """Before a restart, note the moves. They set this step's own weight, not the metric's."""
        state, columns = self._state, self._state.form.columns
        moved = state.point[:columns] - state.anchor[:columns], state.next_dual - state.dual_anchor
        self._period = *moved, self._imbalance(*moved)
        return 0.0

    def tighten(self) -> None:
        """The iteration grew, so the norm was underestimated."""
        self.sizes.tighten()

    def update(self, metric: Metric, deadline: Deadline) -> bool:
        """Work out the step sizes for this metric."""
        products = self.sizes.fit(metric.tau)
        if self._period is not None:
            (moved, dual_moved, before), self._period = self._period, None
            now = self._imbalance(moved, dual_moved)
            if 0 < before < math.inf and 0 < now < math.inf:
                self.scale = now / before * damped(before)
        self.sizes.rescale(self.scale, 1 / self.scale)
        self.update_work = products * self._state.form.coupling.work
        return True

    def prepare(self, weight: float) -> None:
        """Hand the step sizes and the weight of d0 to the blocks."""
        for primal_step in self._state.variables:
            primal_step.prepare(self._state.lanes, self.sizes.tau, weight)
        for primal_step in self._state.slacks:
            primal_step.prepare(self._slack_lanes, self.sizes.tau, weight)

    def advance(self, turn: Turn) -> None:
        """Step 2 for the slacks, then Step 3."""
        state, form = self._state, self._state.form
        split, rows, workers = form.equalities, form.rows, state.workers
        x, product, change = state.reflected[: form.columns], state.product, state.change
        form.coupling.matvec(x, product, workers)
        if split:
            arrays = product, self._b, self.sizes.inverse, state.dual, state.dual_anchor, change
            workers.run(ascend, split, split, turn, Ascent(*arrays))
        for primal_step in state.slacks:
            primal_step.advance(turn, workers)
        state.averaged = 0 if turn.measured else rows
        if form.curving is not None:
            np.subtract(x, state.dual[rows:], out=change[rows:])
            change[rows:] *= self.sizes.rho / (1 + self.sizes.rho)

    def squared_length(self) -> float:
        """The last step's squared length, in the norm in which the iteration is nonexpansive."""
        state = self._state
        pairs = (state.reflected, state.point), (state.next_gradient, state.gradient)
        primal, cross, _ = moves(state.form.columns, *pairs, self.sizes.tau, state.workers)
        return state.total(primal - 2 * cross + self._dual_length(state.change))[0]

    def begin(self) -> None:
        """Note a period's first outputs."""
        self._bend.begin(with_slacks=False)

    def bend(self) -> tuple[float, ...]:
        """What `HalpernWeights` learns from."""
        return self._bend.diagonal(self.sizes.tau, self.sizes.inverse, self.sizes.rho)

    def _dual_length(self, dual: Array) -> float:
        form = self._state.form
        length = weighted(dual[: form.rows], self.sizes.inverse, (2, 1), self._state.workers)
        if form.curving is not None:
            length += (
                dot(dual[form.rows :], form.curving.matvec(dual[form.rows :])) / self.sizes.rho
            )
        return length

    def _imbalance(self, moved: Array, dual_moved: Array) -> float:
        """How much further the point moved than the multiplier, each in its own metric."""
        primal = weighted(moved, self.sizes.tau, (2, -1), self._state.workers)
        primal, dual = self._state.total(primal, self._dual_length(dual_moved))
        return math.sqrt(primal / dual) if dual > 0 else math.inf
