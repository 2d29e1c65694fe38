"""What a run of the solver starts from, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pmapd_model.runtime.arrays import Array


@dataclass(frozen=True)
class Record:
    """One check of the stopping test. The residuals and the gap are relative."""

    iteration: int
    seconds: float
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    restarted: bool = False

    @property
    def error(self) -> float:
        """The largest of the three, which `eps` bounds."""
        return max(self.primal_residual, self.dual_residual, self.gap)


@dataclass(frozen=True)
class Evidence:
    """What stands behind a status of `optimal`."""

    kind: str
    """A "lower bound", a "Newton decrement" or "sustained convergence", in those words."""

    @property
    def is_proof(self) -> bool:
        """Only a lower bound proves that no better point exists; the others estimate it."""
        return self == LOWER_BOUND

    def __str__(self) -> str:
        return f"{self.kind} ({'a proof' if self.is_proof else 'an estimate'})"


LOWER_BOUND = Evidence("lower bound")
NEWTON_DECREMENT = Evidence("Newton decrement")
SUSTAINED_CONVERGENCE = Evidence("sustained convergence")


@dataclass(eq=False)
class Outcome:
    """The end of a run.

    After `infeasible`, `multiplier` is a certificate y: `y'(A x - (0, z) - b)` is positive on
    the whole domain. After `unbounded`, `point` is a direction of descent. Otherwise they are the
    best point and multiplier seen, and `record` describes them.
    """

    status: str
    message: str
    point: Array
    multiplier: Array
    iterations: int
    record: Record
    history: list[Record] = field(default_factory=list)
    memory: Any = None
    """What a later run on a like problem can reuse; the solver checks that it still fits."""
    interrupted: bool = False
    """Ctrl-C ended the run. The caller stores the point, then raises KeyboardInterrupt."""
    stalled: bool = False
    """The run could get no further, though no limit had been reached."""
    variant: str = "accelerated"
    """The one that gave the answer."""
    evidence: Evidence | None = None
    """None unless the status is `optimal`."""


@dataclass(eq=False)
class Start:
    """A first guess. It may lie outside the domain, and nan marks an entry with no guess."""

    point: Array
    multiplier: Array | None = None
    memory: Any = None


Observer = Callable[[Record, Array, Array], bool]
"""Sees each check with its point and multiplier, which it must not keep; True ends the run."""
