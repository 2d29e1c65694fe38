"""Decides when a run ends, and what it may claim."""

import copy
import math
import time
from dataclasses import replace

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline, elapsed
from pmapd_model.solver.outcome import SUSTAINED_CONVERGENCE, Evidence, Observer, Outcome, Record
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.best_point import BestPoint
from pmapd_model.solver.termination.evidence import evidence_for
from pmapd_model.solver.termination.faint_ray import faint_ray
from pmapd_model.solver.termination.kkt_errors import KKT, KKTErrors, Measured
from pmapd_model.solver.termination.rays import MESSAGES, Rays, Verdict
from pmapd_model.solver.vectors import TINY

# An objective right to eps leaves points and duals right to only its root. So a run with cheap
# iterations goes on toward this share of eps, for as long again or this many iterations.
_POLISH, _POLISH_ITERATIONS, _BEST_POSSIBLE = 1e-4, 300, 1e-10
# A run has stalled when its error has not halved for this many iterations, and this many times
# the iterations that came before.
_STALL_ITERATIONS, _STALL_RATIO = 20_000, 3
# A stalled run within this many eps, and this error, is `optimal_inaccurate`.
_NEARLY, _NEARLY_AT_MOST = 100.0, 1e-2
# After a claim has failed, the run grows by this factor before the next.
_CLAIM_SPACING = 1.2
# This share of the gain along a faint ray is taken as sure; the rest may be its own error.
_SURE_SHARE = 0.99
# Only a gap this wide suggests that the point has grown into a ray.
_WIDE_GAP = 0.01
# A full check takes about as long as this many evaluations of the objective.
_VALUES_IN_A_CHECK = 5
_STOPPED = "The callback stopped the solve."


class Monitor:
    """Keeps the history and the best point. A run ends when `status` is set."""

    def __init__(
        self,
        kkt: KKT,
        settings: Settings,
        started: float,
        observer: Observer | None,
        polishes: bool = False,
    ) -> None:
        """A run `polishes` if its iterations are so cheap that extra ones go unnoticed."""
        self._kkt, self._form, self._settings, self._rays = kkt, kkt.form, settings, Rays(kkt)
        self._started, self._observer, self.polishes = started, observer, polishes
        self.deadline = Deadline(started, settings.time_limit)
        self._check_seconds = 0.0  # kept back from the time limit, for the last check
        self.history: list[Record] = []
        self.status: str | None = None
        self.iterations = 0
        self.eps = self.target = settings.eps
        """The error at which the run will end."""
        self.failed_claims = 0
        self.gave_up = False
        """Whether the run ended because it could get no further."""
        self._message = ""
        self._points: list[Array] = []
        self._evidence: Evidence | None = None
        self._best: BestPoint | None = None
        self._verdict: Verdict | None = None
        self._polish_until, self._next_claim, self._milestone = math.inf, 0.0, (math.inf, 0)

    @property
    def error(self) -> float:
        """The best error so far."""
        return math.inf if self._best is None else self._best.record.error

    @property
    def suspects_ray(self) -> bool:
        """Whether the metric should stay as it is, so that the steps can settle on a ray."""
        return self.iterations < self._rays.hold_until

    def begin(self, point: Array) -> None:
        """Note the first point, which no worse one may replace."""
        if self._form.link is None:
            began = time.perf_counter()
            first, eps = self._kkt.glance(point), self.eps
            self._best = BestPoint(self._form, eps, first, self._record(first.errors))
            self._check_seconds = _VALUES_IN_A_CHECK * elapsed(began)
            if self._out_of_time():
                self.stop("Reached time_limit before the first iteration.")

    def out_of_budget(self, iteration: int) -> bool:
        """Whether a limit has been reached; cheap enough for every iteration."""
        self.iterations = iteration
        if iteration >= min(self._settings.max_iters, self._polish_until):
            return True
        return (self._form.ranks.count == 1 or iteration % 10 == 0) and self._out_of_time()

    def check(self, point: Array, multiplier: Array, restarted: bool, drift: float) -> KKTErrors:
        """Measure the point of the iteration last given to `out_of_budget`; end the run if due.

        `drift` is the change in the objective that the iteration still promises. It is added to
        the errors on record, and not to those returned.
        """
        form, eps, iteration = self._form, self.eps, self.iterations
        last = self.out_of_budget(iteration)
        if form.link:
            point, multiplier = form.link.agreed(point, multiplier, self._kkt.sizes)
        began = time.perf_counter()
        measured = self._kkt.measure(point, multiplier)
        # It never falls, so that a run that is out of time stays so.
        self._check_seconds = max(self._check_seconds, elapsed(began))
        errors, record = measured.errors, self._record(measured.errors, restarted, drift)
        self.history.append(record)
        self._points = [*self._points[-1:], measured.at.point]
        self._best = self._best or BestPoint(form, eps, measured, record)
        had_claim = self.error <= eps
        self._best.offer(measured, record)
        if self.error < self._milestone[0] / 2 or (had_claim and self.error > eps):
            self._milestone = self.error, iteration
        if self._best.measured.errors.is_zero:  # there are no more digits to gain
            self.target = eps
        elif self.error <= eps and self.polishes and self._polish_until == math.inf:
            self.target = min(eps, max(_POLISH * eps, _BEST_POSSIBLE))
            self._polish_until = iteration + max(iteration, _POLISH_ITERATIONS)

        stopped = self._observer is not None and bool(self._observer(record, point, multiplier))
        stopped, stalled = form.ranks.any(stopped), self._has_stalled()
        if (
            last
            or stopped
            or stalled
            or (self.error <= self.target and iteration >= self._next_claim)
        ):
            self._claim()
        if self.status is None and self.error > eps:
            self._polish_until = math.inf
            if stopped:
                self.stop(_STOPPED)
            elif stalled:
                self.give_up("Progress stalled")
            elif iteration >= self._settings.max_iters:
                self.stop(self._shortfall("Reached max_iters", "max_iters"))
            elif last and self._out_of_time():
                self.stop(self._shortfall("Reached time_limit", "time_limit"))
            elif record.gap > _WIDE_GAP:
                self._accept(self._rays.from_growth(self.history, point, multiplier))
        return errors

    def show(self, point: Array, multiplier: Array) -> None:
        """Let the observer see a point between checks, which has no say unless it ends the run."""
        measured = copy.copy(self._kkt).measure(point, multiplier)
        record = self._record(measured.errors)
        if self._observer is not None and self._observer(record, point, multiplier):
            self._best = BestPoint(self._form, self.eps, measured, record)
            self.stop(_STOPPED)

    def try_rays(self, point: Array, multiplier: Array, moved: Array, dual_moved: Array) -> None:
        """End the run if the direction in which it drifts proves that there is no optimum."""
        if self.history and self.status is None:
            last = replace(self.history[-1], iteration=self.iterations)
            self._accept(self._rays.from_moves(last, point, multiplier, moved, dual_moved))

    def stop(self, message: str) -> None:
        """End the run with no claim."""
        self.status, self._message = "user_limit", message

    def give_up(self, reason: str) -> None:
        """End a run that can get no further."""
        self._claim()
        if self.status is None:
            self.gave_up = True
            self.stop(self._shortfall(reason))
            if self.error <= min(max(_NEARLY * self.eps, Settings.eps), _NEARLY_AT_MOST):
                self.status = "optimal_inaccurate"
                self._message += " To stop sooner, loosen eps."

    def outcome(self, point: Array) -> Outcome:
        """The report; `point` stands in if the run ended before it had one."""
        record, multiplier = self._record(KKTErrors(math.nan)), np.zeros(self._form.rows)
        if self._best is not None:
            record, measured = self._best.record, self._best.measured
            point = measured.at.point
            multiplier = measured.multiplier if measured.errors.needs_multiplier else multiplier
        if self._verdict is not None:
            _, point, multiplier = self._verdict
            if self.status == "optimal_inaccurate":
                record = self._record(self._kkt.measure(point, multiplier).errors)
        status, message = self.status or "user_limit", self._message or "Interrupted."
        ending = Outcome(status, message, point, multiplier, self.iterations, record, self.history)
        return replace(ending, evidence=self._evidence)

    def _record(self, errors: KKTErrors, restarted: bool = False, drift: float = 0.0) -> Record:
        seconds, gap = time.perf_counter() - self._started, errors.gap
        if errors.needs_multiplier and not errors.is_zero:
            gap = max(gap, 2 * drift / (errors.scale + TINY))
        numbers = errors.objective, errors.primal, errors.dual, gap
        return Record(self.iterations, seconds, *numbers, restarted)

    def _claim(self) -> None:
        """End the run as optimal if the best point's errors are within eps, and that holds up."""
        best, form, eps = self._best, self._form, self.eps
        if best is None or self.error > eps:
            return
        evidence, gap = evidence_for(self._kkt, best.measured)
        errors, violation = best.measured.errors, 0.0
        if evidence == SUSTAINED_CONVERGENCE and (found := self._faint_ray(best.measured)):
            if found[1] == math.inf:
                return self._accept(Verdict("unbounded", found[0], best.measured.multiplier))
            best.lower_ceiling(errors.objective - _SURE_SHARE * found[1])
        if evidence is not None and form.audit is not None:
            audit = form.audit(best.measured.at.point[: form.columns])
            violation = audit.violation
            if audit.objective is not None:
                differs = abs(audit.objective - errors.objective) / (errors.scale + TINY)
                gap = max(gap, errors.gap / 2 + differs)
        best.raise_errors(*form.ranks.max(*np.nan_to_num([violation, gap], nan=math.inf)))
        if self.error <= eps:
            self.status, self._evidence = "optimal", evidence
            self._message = f"The errors are within the tolerance, on the evidence of {evidence}."
        else:
            self.failed_claims += 1
            self._next_claim = _CLAIM_SPACING * self.iterations

    def _faint_ray(self, best: Measured) -> tuple[Array, float] | None:
        earlier = [point for point in self._points if point is not best.at.point]
        return faint_ray(self._kkt, best, earlier[0]) if earlier else None

    def _accept(self, verdict: Verdict | None) -> None:
        if verdict is not None:
            self._verdict, self.status = verdict, verdict.status
            self._message = MESSAGES[verdict.status]

    def _has_stalled(self) -> bool:
        since = self._milestone[1]
        idle = self.iterations - since > max(_STALL_ITERATIONS, _STALL_RATIO * since)
        return idle and self._settings.variant != "paper"

    def _out_of_time(self) -> bool:
        return self._form.ranks.any(self.deadline.left() < self._check_seconds)

    def _shortfall(self, reason: str, limit: str = "") -> str:
        """What is still too large. More time is advised only if the error has lately halved."""
        assert self._best is not None
        record, eps = self._best.record, self.eps
        # The gap means little until both residuals are small, so they are named first.
        size, name = max(
            (record.primal_residual, "primal residual"), (record.dual_residual, "dual residual")
        )
        if size <= eps:
            size, name = record.gap, "gap"
        message = f"{reason} with the {name} at {size:.1e}, above eps = {eps:g}."
        if limit and self._milestone[1] >= self.iterations / 2:
            message += f" The error was still falling: raise {limit} to get further."
        return message
