"""Step sizes for the diagonal multiplier step that keep to its bound.

The bound is `|T^(1/2) (A' sigma A + rho P) T^(1/2)| <= 1`. Schur's test meets it by construction,
but is loose on long rows of mixed signs; there the norm is estimated instead.
"""

from functools import cached_property, partial

import numpy as np

from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.solver.accelerated.lanczos import Lanczos
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.vectors import TINY, copy, spans

# The norm is estimated from below, so the steps keep this much in hand; more after each failure.
_MARGIN, _MORE_MARGIN = 1.03, 1.3
# Absolute values overstate a long row of mixed signs. Past this many times the row's own square,
# they give way to an estimate of the norm.
_LOOSEST_BOUND = 16
# Once they overstate every row by this factor more, they are no longer worked out.
_HOPELESS = 4
# A row gains nothing from a step much beyond its slack's curvature; it gets 1 / this of that.
_SOFTNESS = 2.0


class StepSizes:
    """`tau` by entry of the point, `inverse` by row, and `rho` for a hessian."""

    def __init__(self, state: State) -> None:
        form, self._state = state.form, state
        self.tau, self.rho = np.empty(form.cost.size), 1.0
        self.inverse = np.empty(form.rows)
        """1 / sigma, which is also the step of the row's slack."""
        self._lanczos: Lanczos | None = None
        self._norm, self._margin, self._tries_schur = 1.0, _MARGIN, True

    def tighten(self) -> None:
        """The iteration grew, so the norm was underestimated."""
        self._margin *= _MORE_MARGIN

    def fit(self, tau: Array) -> int:
        """Take the metric's steps, and find the rows'. Returns the pairs of products spent."""
        form, products = self._state.form, 2 if self._tries_schur else 1
        if not self._shape(tau) and form.columns:
            self._lanczos = self._lanczos or Lanczos(form.columns)
            root = np.sqrt(self.tau[: form.columns])
            norm, used = self._lanczos.largest(partial(self._bound_operator, root))
            products += used
            if norm > 0:
                self._norm *= norm
                self.rescale(1.0, 1 / (self._margin * norm))
        return products

    def rescale(self, primal: float, dual: float) -> None:
        """Multiply the variables' steps, and the multipliers'."""
        columns, workers = self._state.form.columns, self._state.workers

        def multiply(start: int, stop: int, values: Array, factor: float) -> None:
            values[start:stop] *= factor

        steps = (self.tau[:columns], primal), (self.tau[columns:], 1 / dual)
        for values, factor in (*steps, (self.inverse, 1 / dual)):
            workers.run(multiply, values.size, values.size / 6, values, factor)
        self.rho *= dual

    def _shape(self, tau: Array) -> bool:
        """Set the steps up to one common factor; True if they meet the bound as they are."""
        form, workers = self._state.form, self._state.workers
        A, steps, rows = form.coupling, self.tau[: form.columns], spans(form.rows)
        copy(tau[: form.columns], steps, workers)
        if form.curving is not None:
            root = np.sqrt(steps)
            steps /= 1 + root * form.curving.abs_matvec(root, 1, workers)
        softness, own = self.inverse, A.abs_matvec(steps, 2, workers)
        softness[: form.equalities] = 0.0
        copy(tau[form.columns :], softness[form.equalities :], workers)

        bounded = False
        if self._tries_schur:
            bounded = self._schur(steps, own, softness) and A.is_explicit and form.curving is None
        else:
            own *= _LOOSEST_BOUND
        self._norm = 1.0 if bounded else self._norm

        def combine(span: slice) -> None:
            inverse = self.inverse[span]
            inverse *= _SOFTNESS
            inverse += self._norm * own[span]
            inverse[inverse <= 0] = 1.0

        workers.map(combine, rows)
        slacks = self.inverse[form.equalities :], self.tau[form.columns :]
        copy(*slacks, workers)
        if any(block.width > 1 for block in form.blocks):
            form.pool(self.tau, workers, steps=True)
            copy(*slacks[::-1], workers)
        self.rho = 1.0
        return bounded

    def _schur(self, steps: Array, own: Array, softness: Array) -> bool:
        """Overwrite each row's own square with its load, unless that is loose; True if none is.

        Schur's test: sigma = s / (|A| T |A|' s) meets the step bound for any positive s.
        """
        A, workers, rows = self._state.form.coupling, self._state.workers, spans(own.size)
        share, one_signed = np.empty(own.size), self._one_signed

        def weigh(span: slice) -> None:
            np.divide(1.0, np.sqrt(own[span] + softness[span] + TINY), out=share[span])

        def cap(span: slice) -> tuple[bool, bool]:
            load, most = loads[span], _LOOSEST_BOUND * own[span]
            load /= share[span]
            np.copyto(most, load, where=one_signed[span])
            np.minimum(load, most, out=own[span])
            tight = bool((load <= most).all())
            return tight, tight or bool((load < _HOPELESS * most).any())

        workers.map(weigh, rows)
        columns = A.abs_rmatvec(share, 1, workers)
        loads = A.abs_matvec(np.multiply(columns, steps, out=columns), 1, workers)
        tight, near = zip(*workers.map(cap, rows), strict=True)
        self._tries_schur = any(near)
        return all(tight)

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
        dual[:rows] /= self.inverse
        dual[rows:] = x[: dual.size - rows]
        return np.multiply(state.adjoint(dual, x), root, out=x)
