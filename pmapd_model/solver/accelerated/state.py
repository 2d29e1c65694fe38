"""The running state of the accelerated variant."""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.primal_steps import Lanes, primal_step_of
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.vectors import blend, copy, moves, totals, weighted

# Modelled nanoseconds that Python spends on an iteration.
_LOOP_WORK = 5_000.0


class State:
    """Every array of the iteration, allocated once.

    After a measured iteration, `point` is the output of Step 2 and `dual + change` that of Step 3.
    The dual holds the multiplier y, then, if there is a hessian P = F'F, a vector w: F w is the
    multiplier of the rows F x = z, which are never formed. So the coupling's gradient is
    A'y + P w on the variables, which the gradients hold, and -y on the slacks.
    """

    def __init__(
        self, form: StandardForm, point: Array, multiplier: Array, workers: Workers
    ) -> None:
        columns = form.columns
        self.form, self.workers = form, workers
        self.point, self.reflected, self.anchor = point.copy(), point.copy(), np.empty(point.size)
        self.dual = np.r_[multiplier, point[: 0 if form.hessian is None else columns]]
        self.change, self.next_dual, self.dual_anchor = (np.zeros(self.dual.size) for _ in range(3))
        self.gradient, self.next_gradient, self.anchor_gradient = (
            np.zeros(columns) for _ in range(3)
        )
        self.product, self._curved = np.zeros(form.rows), np.zeros(self.dual.size - form.rows)
        self.age = 0
        """Iterations since the last restart."""
        self.averaged = 0
        """How many entries of `dual` already hold the next iteration's average."""
        self._looked = False
        primal_steps = [primal_step_of(form, block, self.point) for block in form.blocks]
        self.variables = [
            primal_step for primal_step in primal_steps if primal_step.block.start < columns
        ]
        self.slacks = [
            primal_step for primal_step in primal_steps if primal_step.block.start >= columns
        ]
        self.lanes = Lanes(0, self.reflected, self.anchor, self.gradient, 1.0)
        self.work = (
            _LOOP_WORK
            + form.coupling.work
            + sum(primal_step.work for primal_step in primal_steps)
            + 2.0 * self.dual.size
        )
        """Modelled nanoseconds of an iteration, without the solve of a factored preconditioner."""
        if form.curving is not None:
            self.work += form.curving.work
        self.look_ahead()
        self.restart()

    @property
    def multiplier(self) -> Array:
        """The last output of Step 3, once `look_ahead` has run."""
        return self.next_dual[: self.form.rows]

    def total(self, *parts: float) -> tuple[float, ...]:
        """Sums over this rank's entries, as sums over the whole problem's."""
        return tuple(self.form.ranks.sum(*parts))

    def predict(self, mix: float) -> None:
        """Step 1: the multiplier that Step 2 sees, and its gradient."""
        if (done := self.averaged) < self.dual.size:
            arrays = self.dual[done:], self.change[done:], self.dual_anchor[done:]
            blend((mix, 2 * mix, 1 - mix), *arrays, self.workers)
        if self.age <= 1:  # the first two averages are outputs of Step 3, whose gradient is known
            copy(self.next_gradient, self.gradient, self.workers)
        elif self._looked:  # the gradient is linear, so it is the same average of known ones
            arrays = self.gradient, self.next_gradient, self.anchor_gradient
            blend((-mix, 2 * mix, 1 - mix), *arrays, self.workers)
        else:
            self.adjoint(self.dual, self.gradient)
        self.averaged, self._looked = 0, False

    def look_ahead(self) -> None:
        """Fill `next_dual` and `next_gradient`; it must follow a period's first iteration."""
        self.workers.run(self._look, self.dual.size, self.dual.size / 3)
        self.adjoint(self.next_dual, self.next_gradient)
        self._looked = True

    def _look(self, start: int, stop: int) -> None:
        np.add(self.dual[start:stop], self.change[start:stop], out=self.next_dual[start:stop])

    def adjoint(self, dual: Array, out: Array) -> Array:
        """Write A'y + P w to `out`."""
        form = self.form
        form.coupling.rmatvec(dual[: form.rows], out, self.workers)
        if form.curving is not None:
            out += form.curving.matvec(dual[form.rows :], self._curved, self.workers)
        return out

    def gradients(self, block: Block) -> tuple[float, Array, Array]:
        """A sign, and what it multiplies to give a block's gradient now and at the anchor."""
        if block.start < self.form.columns:
            return 1.0, self.next_gradient[block.span], self.anchor_gradient[block.span]
        rows = self.form.rows_of(block)
        return -1.0, self.next_dual[rows], self.dual_anchor[rows]

    def moves(
        self, points: tuple[Array, Array], gradient: Array, dual: Array, tau: Array
    ) -> tuple[float, ...]:
        """`vectors.moves` over the whole point; the turn is from this gradient and its dual."""
        form, workers = self.form, self.workers
        sums = moves(form.columns, points, (self.next_gradient, gradient), tau, workers)
        if not self.slacks:
            return sums
        slacks, rows = slice(form.columns, None), slice(form.equalities, form.rows)
        pairs = (points[0][slacks], points[1][slacks]), (dual[rows], self.next_dual[rows])
        return totals([sums, moves(form.rows - form.equalities, *pairs, tau[slacks], workers)])

    def extents(self, tau: Array) -> tuple[float, float]:
        """The squared sizes of the point and of its gradient, in the norms of `moves`."""
        form, workers = self.form, self.workers
        pull = weighted(self.next_gradient, tau, (2, 1), workers)
        pull += weighted(self.multiplier[form.equalities :], tau[form.columns :], (2, 1), workers)
        return weighted(self.point, tau, (2, -1), workers), pull

    def restart(self) -> None:
        """Anchor the averages at the last outputs, after `look_ahead`."""
        copy(self.point, self.anchor, self.workers)
        copy(self.next_gradient, self.anchor_gradient, self.workers)
        copy(self.next_dual, self.dual, self.workers)
        copy(self.next_dual, self.dual_anchor, self.workers)
        self.age, self.averaged = 0, self.dual.size

    def retreat(self) -> None:
        """Give up the iterations since the last restart."""
        self.point[:] = self.reflected[:] = self.anchor
        self.next_dual[:], self.next_gradient[:] = self.dual_anchor, self.anchor_gradient
        self.restart()
