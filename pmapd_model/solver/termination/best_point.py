"""The best point of a run."""

import math
from dataclasses import replace

from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.outcome import Record
from pmapd_model.solver.termination.kkt_errors import Measured
from pmapd_model.solver.vectors import TINY, dot


class BestPoint:
    """Keeps the point with the least error, unless another plainly beats it.

    Errors are relative to each point's own size, which favours a runaway. Objectives are not.
    """

    def __init__(self, form: StandardForm, eps: float, first: Measured, record: Record) -> None:
        self._ranks, self._eps = form.ranks, eps
        # The point on which ranks agree may have left a block's set, which only the audit sees.
        self._is_in_domain = form.link is None
        self.measured, self.record = first, record
        self._ceiling = math.inf
        """The least objective of any point that violated no row beyond rounding."""
        self.offer(first, record)

    def offer(self, new: Measured, record: Record) -> None:
        """Take the new point if it is better. Either one may show that the other is not optimal."""
        old, errors = self.measured, new.errors
        if errors.dual <= self._eps and 0 < old.errors.primal <= self.record.error <= self._eps:
            # A later multiplier prices the old violations better than their own did.
            self.raise_errors(gap=self._worth(old, new) / (old.errors.scale + TINY))
        no_worse = record.error <= self.record.error and not self._beats(old, new, new)
        if no_worse or self._beats(new, old, new):
            self.measured, self.record = new, record
        is_feasible = errors.primal == 0 and self._is_in_domain
        self.lower_ceiling(
            errors.objective + 2 * self._worth(new, new) if is_feasible else math.inf
        )

    def lower_ceiling(self, objective: float) -> None:
        """Note that a feasible point has this objective, which the best one must then match."""
        errors, self._ceiling = self.measured.errors, min(self._ceiling, objective)
        self.raise_errors(gap=(errors.objective - self._ceiling) / (errors.scale + TINY))

    def raise_errors(self, primal: float = 0.0, gap: float = 0.0) -> None:
        """Raise the best point's errors to at least these."""
        primal, gap = max(self.record.primal_residual, primal), max(self.record.gap, gap)
        self.record = replace(self.record, primal_residual=primal, gap=gap)

    def _beats(self, first: Measured, second: Measured, latest: Measured) -> bool:
        """Whether the first is feasible, and clearly lower once its violations are paid for."""
        one, other = first.errors, second.errors
        if not (self._is_in_domain and one.primal <= self._eps and math.isfinite(one.objective)):
            return False
        if not math.isfinite(other.objective):
            return True
        paid = one.objective + 2 * max(self._worth(first, first), self._worth(first, latest))
        return paid < other.objective - self._eps / 2 * min(one.scale, other.scale)

    def _worth(self, point: Measured, by: Measured) -> float:
        at = point.at
        return self._ranks.sum(dot(abs(by.multiplier[at.violated]), abs(at.residual)))[0]
