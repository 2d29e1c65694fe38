"""Rows that share no column, whose Gram matrix is diagonal."""

import numpy as np

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor.base import Factor, System
from pmapd_model.linear.products.base import CALL_WORK
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline


def has_orthogonal_rows(coupling: Coupling) -> bool:
    """Whether no column has two entries."""
    sparse = coupling.sparse
    if coupling.panels or sparse.nnz > sparse.shape[1]:
        return False
    return bool(np.bincount(sparse.indices).max(initial=0) <= 1)


class Division(Factor):
    """Divides by the diagonal of `A T A' + D + R`, when there is no hessian."""

    name = "division, as the rows are orthogonal"

    def __init__(self, coupling: Coupling) -> None:
        super().__init__(coupling, None)
        self.update_work = 20 * CALL_WORK + coupling.work + 4.0 * sum(coupling.shape)
        self.solve_work = CALL_WORK + 0.3 * coupling.shape[0]

    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        self._inverse = 1 / (system.diagonal - system.slack_tau + system.dual)
        return True

    def _is_accurate(self, system: System) -> bool:
        """Nothing cancels, so only overflow can spoil it."""
        return bool(np.isfinite(self._inverse).all())

    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`."""
        np.multiply(residual, self._inverse, out=out)
