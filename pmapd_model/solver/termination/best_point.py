"""The best point of a run, whose claim later evidence can take away."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.outcome import Record
from pmapd_model.solver.termination.kkt_errors import KKTErrors
from pmapd_model.solver.termination.zeros import SURELY_NONZERO
from pmapd_model.solver.vectors import TINY


@dataclass(eq=False)
class BestPoint:
    """A checked point."""

    errors: KKTErrors
    record: Record
    point: Array
    multiplier: Array

    def yields_to(self, new: KKTErrors) -> bool:
        """An objective taken for zero gives way to any surer measurement of it."""
        old = self.errors
        surer = old.vanishing and not new.vanishing and new.doubt < old.doubt
        return new.worst <= old.worst or (surer and abs(new.objective) > SURELY_NONZERO * new.doubt)

    def confront(self, later: KKTErrors, eps: float) -> None:
        """Raise the gap if a later point shows that the optimum lies elsewhere.

        An ill-conditioned problem has plateaus on which all residuals are small.
        """
        errors, miss = self.errors, 0.0
        if later.primal <= eps:
            miss = max(miss, errors.objective - later.most)
        if later.dual <= eps:
            miss = max(miss, later.least - errors.objective)
        self._raise(0.0, miss / (errors.scale + TINY))

    def doubt_zero(self) -> None:
        """Withdraw the claim that the objective is zero."""
        self._raise(0.0, 1.0)

    def passes_audit(self, form: StandardForm, eps: float) -> bool:
        """Put the point to the user's own model; if it fails, it carries that error."""
        errors, gap, violation = self.errors, self.errors.gap, 0.0
        if form.audit is not None:
            audit = form.audit(self.point[: form.columns])
            violation = audit.violation
            if audit.objective is not None:
                gap = gap / 2 + abs(audit.objective - errors.objective) / (errors.scale + TINY)
        gap, violation = form.ranks.max(*np.nan_to_num([gap, violation], nan=math.inf))
        if max(gap, violation) <= eps:
            return True
        self._raise(violation, gap)
        return False

    def _raise(self, primal: float, gap: float) -> None:
        if primal > self.errors.primal or gap > self.errors.gap:
            primal, gap = max(self.errors.primal, primal), max(self.errors.gap, gap)
            self.errors = replace(self.errors, primal=primal, gap=gap)
            self.record = replace(self.record, primal_residual=primal, gap=gap)
