"""The diagonal multiplier step, which needs only products."""

import math
from functools import cached_property

import numpy as np

from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.jit import stream
from pmapd_model.solver.blocks import Lanes, Turn
from pmapd_model.solver.lanczos import Lanczos
from pmapd_model.solver.metric import Metric, Reach, damped
from pmapd_model.solver.passes import ascend
from pmapd_model.solver.state import State
from pmapd_model.solver.vectors import TINY, dot, moves, weighted

# One long step shortens the multiplier step of all its rows, so the range is lopsided.
_REACH = Reach(least=0.001, most=10.0, most_slack=100.0, unbounded=1.0)
# The norm is estimated from below, so the steps keep this much in hand; more after each failure.
_MARGIN, _MORE_MARGIN = 1.03, 1.3
# Absolute values overstate a long row of mixed signs. Past this many times the row's own square,
# they give way to an estimate of the norm.
_LOOSEST_BOUND = 16
# A row gains nothing from a step much beyond its slack's curvature; it gets 1 / this of that.
_SOFTNESS = 2.0


class DiagonalStep:
    """`change = sigma (A x - z - b)`, with x reflected.

    Each slack takes its Step 2 after the variables, with the step 1 / sigma of its row. That
    minimises the augmented Lagrangian in z exactly, so slacks take no share of the step bound,
    which is `|T^(1/2) (A' sigma A + rho P) T^(1/2)| <= 1`.
    """

    work = 0.0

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
        self._tau, self._rho = np.empty(form.cost.size), 1.0
        self._inverse = np.empty(form.rows)
        """1 / sigma."""
        self._lanczos: Lanczos | None = None
        self._norm, self._margin = 1.0, _MARGIN
        self._period: tuple[Array, Array, float] | None = None
        self.update_work = 0.0
        self.scale = scale
        """The variables' steps over the metric's, which sets this step's own balance."""

    def reach(self, iteration: int) -> Reach:
        """How far the metric may stray."""
        return _REACH

    def observe(self) -> float:
        """Before a restart, note the moves. They set this step's own balance, not the metric's."""
        state, columns = self._state, self._state.form.columns
        moved = state.point[:columns] - state.anchor[:columns], state.next_dual - state.dual_anchor
        self._period = *moved, self._imbalance(*moved)
        return 0.0

    def tighten(self) -> None:
        """The iteration grew, so the norm was underestimated."""
        self._margin *= _MORE_MARGIN

    def update(self, metric: Metric, deadline: float) -> bool:
        """Work out the step sizes for this metric."""
        form, products = self._state.form, 2
        if not self._shape_steps(metric.tau) and form.columns:
            self._lanczos = self._lanczos or Lanczos(form.columns)
            root = np.sqrt(self._tau[: form.columns])
            norm, used = self._lanczos.largest(lambda vector: self._bound_operator(root, vector))
            products += used
            if norm > 0:
                self._norm *= norm
                self._rescale(1.0, 1 / (self._margin * norm))
        if self._period is not None:
            (moved, dual_moved, before), self._period = self._period, None
            now = self._imbalance(moved, dual_moved)
            if 0 < before < math.inf and 0 < now < math.inf:
                self.scale = now / before * damped(before)
        self._rescale(self.scale, 1 / self.scale)
        self.update_work = products * form.coupling.work
        return True

    def prepare(self, weight: float) -> None:
        """Hand the step sizes and the weight of d0 to the blocks."""
        for block in self._state.variables:
            block.prepare(self._state.lanes, self._tau, weight)
        for block in self._state.slacks:
            block.prepare(self._slack_lanes, self._tau, weight)

    def advance(self, turn: Turn) -> None:
        """Step 2 for the slacks, then Step 3."""
        state, form = self._state, self._state.form
        split, rows, workers = form.equalities, form.rows, state.workers
        x, product, change = state.reflected[: form.columns], state.product, state.change
        form.coupling.matvec(x, product, workers)
        if split:
            arrays = product, self._b, self._inverse, state.dual, state.dual_anchor, change
            workers.run(ascend, split, split / 2, turn.ahead, turn.measured, *arrays)
        for block in state.slacks:
            block.advance(turn, workers)
        state.averaged = 0 if turn.measured else rows
        if form.curving is not None:
            np.subtract(x, state.dual[rows:], out=change[rows:])
            change[rows:] *= self._rho / (1 + self._rho)

    def squared_length(self) -> float:
        """The last step's squared length, in the norm in which the iteration is nonexpansive."""
        state = self._state
        pairs = (state.reflected, state.point), (state.next_gradient, state.gradient)
        primal, cross, _ = moves(state.form.columns, *pairs, self._tau, state.workers)
        return primal - 2 * cross + self._dual_length(state.change)

    def _shape_steps(self, tau: Array) -> bool:
        """Set the steps up to one common factor; True if they meet the bound as they are."""
        form, workers = self._state.form, self._state.workers
        A, steps = form.coupling, self._tau[: form.columns]
        steps[:] = tau[: form.columns]
        if form.curving is not None:
            root = np.sqrt(steps)
            steps /= 1 + root * form.curving.abs_matvec(root, 1, workers)
        softness = np.r_[np.zeros(form.equalities), tau[form.columns :]]
        # Schur's test: sigma = s / (|A| T |A|' s) meets the step bound for any positive s.
        own = A.abs_matvec(steps, 2, workers)
        share = 1 / np.sqrt(own + softness + TINY)
        load = A.abs_matvec(steps * A.abs_rmatvec(share, 1, workers), 1, workers) / share
        own *= _LOOSEST_BOUND
        np.copyto(own, load, where=self._one_signed)
        bounded = A.is_explicit and form.curving is None and bool((load <= own).all())
        if bounded:
            self._norm = 1.0
        inverse = self._norm * np.minimum(load, own) + _SOFTNESS * softness
        inverse[inverse <= 0] = 1.0
        self._tau[form.columns :] = inverse[form.equalities :]
        inverse[form.equalities :] = form.pool(self._tau, workers, steps=True)[form.columns :]
        self._inverse, self._rho = inverse, 1.0
        return bounded

    @cached_property
    def _one_signed(self) -> Mask:
        """The rows whose entries share a sign, so that absolute values overstate nothing."""
        A, workers = self._state.form.coupling, self._state.workers
        ones = np.ones(A.shape[1])
        signed = abs(A.matvec(ones, None, workers))
        return (signed >= (1 - 1e-9) * A.abs_matvec(ones, 1, workers)) & A.is_explicit

    def _bound_operator(self, root: Array, vector: Array) -> Array:
        """The operator of the step bound, on a vector."""
        state, rows = self._state, self._state.form.rows
        x, dual = root * vector, np.empty(state.dual.size)
        state.form.coupling.matvec(x, dual[:rows], state.workers)
        dual[:rows] /= self._inverse
        dual[rows:] = x[: dual.size - rows]
        return np.multiply(state.adjoint(dual, x), root, out=x)

    def _dual_length(self, dual: Array) -> float:
        form = self._state.form
        length = weighted(dual[: form.rows], self._inverse, (2, 1), self._state.workers)
        if form.curving is not None:
            length += dot(dual[form.rows :], form.curving.matvec(dual[form.rows :])) / self._rho
        return length

    def _imbalance(self, moved: Array, dual_moved: Array) -> float:
        """How much further the point moved than the multiplier, each in its own metric."""
        primal = weighted(moved, self._tau, (2, -1), self._state.workers)
        primal, dual = self._state.form.ranks.sum(primal, self._dual_length(dual_moved))
        return math.sqrt(primal / dual) if dual > 0 else math.inf

    def _rescale(self, primal: float, dual: float) -> None:
        columns = self._state.form.columns
        self._tau[:columns] *= primal
        self._tau[columns:] /= dual
        self._inverse /= dual
        self._rho *= dual
