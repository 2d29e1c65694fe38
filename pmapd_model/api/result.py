"""What a solve reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmapd_model.display.plotting import Tail, plot_history
from pmapd_model.display.tables import Table
from pmapd_model.runtime.stored import Stored
from pmapd_model.solver.outcome import Evidence, Record

# A line through fewer checks than this shows nothing.
_LEAST_CHECKS = 4
# Over the second half of a run, an error like 1/k falls by 2 and one like 1/k^2 by 4.
_LEAST_FALL = 5.0
# The share of the variance of log(error) that the line must explain; restarts make it jagged.
_LEAST_FIT = 0.8


@dataclass(eq=False, repr=False)
class Result(Stored):
    """The status and quality of an answer. The point and the duals are in the problem itself."""

    status: str
    """One of CVXPY's status strings."""
    message: str
    """Why the solve ended, and what to try if it fell short."""
    value: float
    """The objective as the user wrote it; infinite if the problem is infeasible or unbounded."""
    iterations: int = 0
    primal_residual: float = math.nan
    dual_residual: float = math.nan
    gap: float = math.nan
    """Relative, like the residuals. All three are nan if no iteration was needed for a verdict."""
    setup_time: float = 0.0
    """Seconds spent reading and compiling the model."""
    solve_time: float = 0.0
    """Seconds from then on."""
    history: list[Record] = field(default_factory=list)
    """One record for each check of the stopping test."""
    interrupted: bool = False
    """Whether Ctrl-C ended the solve."""
    variant: str = "accelerated"
    """The variant of the method that gave the answer."""
    evidence: Evidence | None = None
    """What stands behind a status of `optimal`: its `kind`, and whether it `is_proof`."""

    @property
    def rate(self) -> float | None:
        """The factor by which the error fell each iteration over the run's second half.

        It is None if no linear convergence was seen there.
        """
        tail = fit_tail(self.history)
        return tail.rate if tail else None

    def plot(self, ax: Any = None, label: str | None = None) -> Any:
        """Draw the residuals and the gap against iterations, and return the Matplotlib axes.

        To compare runs, pass the same `ax` to each, with a `label`.
        """
        return plot_history(self.history, fit_tail(self.history), ax, label)

    def _state(self) -> dict[str, Any]:
        history = [dict(vars(record)) for record in self.history]
        evidence = self.evidence and dict(vars(self.evidence))
        return {**vars(self), "history": history, "evidence": evidence}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        vars(self).update(state)
        if version:
            self.history = [Record(**record) for record in state["history"]]
            self.evidence = state["evidence"] and Evidence(**state["evidence"])
        elif len(self.history) > 1 and not any(record.restarted for record in self.history):
            # In 0.1.0 only the paper's variant checked its first iteration and went on.
            self.variant = "paper" if self.history[0].iteration <= 1 else "accelerated"

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, value={self.value:.6g}, iterations={self.iterations})"
        )

    def __str__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = [("status", self.status), ("value", f"{self.value:.8g}")]
        if self.evidence is not None:
            rows.append(("evidence", str(self.evidence)))
        rows.append(("iterations", f"{self.iterations:,}"))
        if self.history:
            rate = self.rate
            rows += [
                ("variant", self.variant),
                ("primal residual", f"{self.primal_residual:.1e}"),
                ("dual residual", f"{self.dual_residual:.1e}"),
                ("gap", f"{self.gap:.1e}"),
                ("linear rate", "none seen" if rate is None else f"{rate:.6g} per iteration"),
            ]
        rows.append(
            ("time", f"{self.setup_time:.3g} s to set up, {self.solve_time:.3g} s to solve")
        )
        return Table((), rows, notes=[self.message] if self.message else [])


def fit_tail(history: Sequence[Record]) -> Tail | None:
    """The straight line through the logarithm of the error at the end of a run, if it has one."""
    records = [record for record in history if 0 < record.error < math.inf]
    if len(records) < _LEAST_CHECKS:
        return None
    halfway = min(records[-1].iteration / 2, records[-_LEAST_CHECKS].iteration)
    records = [record for record in records if record.iteration >= halfway]
    start, stop = records[0].iteration, records[-1].iteration
    if start == stop:
        return None
    steps = np.array([record.iteration - start for record in records], dtype=float)
    logs = np.log([record.error for record in records])
    slope, intercept = np.polyfit(steps, logs, 1)
    # In a run too short to have enough checks in its second half, a power law falls further.
    least_fall = _LEAST_FALL ** max(1.0, math.log2(stop / max(start, 1)))
    if -slope * (stop - start) < math.log(least_fall):
        return None
    if np.var(logs - slope * steps) > (1 - _LEAST_FIT) * np.var(logs):
        return None
    return Tail(start, stop, math.exp(intercept), math.exp(slope))
