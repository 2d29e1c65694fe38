"""Decides when a run ends and what it may claim."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Record
from pmapd_model.solver.scaling.equilibration import Scaling
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination import certificates
from pmapd_model.solver.termination.best_point import BestPoint
from pmapd_model.solver.termination.kkt_errors import KKTErrors
from pmapd_model.solver.termination.optimality import Judge

# An objective right to eps leaves points and duals right to only its root, and may lie on a
# plateau. So a run with cheap iterations goes on toward this share of eps, for as long again or
# this many iterations.
_POLISH, _POLISH_ITERATIONS, _BEST_POSSIBLE = 1e-4, 300, 1e-10
# It also goes on until the residuals are this share of the least cost and the least limit,
# down to the second number.
_RESOLUTION, _FINEST = 1e-2, 1e-12
# Each reprieve doubles the run, so an objective that seems zero gets only this many.
_REPRIEVES = 2
# A suspected ray gets this many iterations, or this share of the run, with a fixed metric; the
# run must then double before the next spell, since a far optimum looks the same.
_HOLD_ITERATIONS, _HOLD_SHARE = 60, 1.0
# A run has stalled when its error has not halved for this many iterations, and this many times
# the iterations that came before.
_STALL_ITERATIONS, _STALL_RATIO = 20_000, 3
# A stalled run within this many eps, and this error, is `optimal_inaccurate`.
_NEARLY, _NEARLY_AT_MOST = 100.0, 1e-2
# After a failed audit the error must fall by this factor before the next.
_AUDIT_SPACING = 3.0
# While the gap is this wide, the point or the multiplier may itself have grown into a ray. That
# is tried from this iteration on, each time the run has grown by this factor.
_WIDE_GAP, _FIRST_ESCAPE, _ESCAPE_SPACING = 0.01, 100, 1.5

_SOLVED = "The residuals and the gap are within the tolerance."
_INFEASIBLE = "A combination of the constraints cannot hold."
_UNBOUNDED = "The objective improves without end along a feasible ray."
_UNATTAINED = (
    "The objective nears its best value only as the variables grow without end, so no point is "
    "optimal. Bound the variables, or add a penalty on them."
)
_ADVICE = {
    "primal residual": "check that the constraints can all hold, with room to spare",
    "dual residual": "check that the objective attains its optimum, or bound the variables",
    "gap": "rescale a model whose terms differ by many orders of magnitude",
}


class Monitor:
    """Keeps the history and the best point. A run ends when `status` is set."""

    def __init__(
        self,
        form: StandardForm,
        scaling: Scaling,
        settings: Settings,
        workers: Workers,
        started: float,
        observer: Observer | None,
    ) -> None:
        self._form, self._scaling, self._settings = form, scaling, settings
        self._started, self._observer = started, observer
        self.deadline = Deadline(started, settings.time_limit)
        self.judge = Judge(form, scaling, workers, settings.eps)
        self.history: list[Record] = []
        self.status: str | None = None
        self.iterations = 0
        self.target = settings.eps
        """The error at which the run will end."""
        self.polishes = False
        """Whether iterations are so cheap that extra ones, and extra checks, go unnoticed."""
        self.measured = math.inf
        """The last point's error, without the part that was put down to drift."""
        self._message = ""
        self._best: BestPoint | None = None
        self._polish_until = self._audit_below = math.inf
        self._landmark: tuple[Array | None, int] = None, 0
        self._reprieves = _REPRIEVES
        self._milestone, self._hold_until = (math.inf, 0), 0.0

    @property
    def error(self) -> float:
        """The best error so far."""
        return math.inf if self._best is None else self._best.errors.worst

    @property
    def suspects_ray(self) -> bool:
        """Whether the metric should stay as it is, so that the steps can settle on a ray."""
        return self.iterations < self._hold_until

    @cached_property
    def is_eager(self) -> bool:
        """Whether every restart deserves a check."""
        return self._form.ranks.any(self.polishes or self._observer is not None)

    def out_of_budget(self, iteration: int) -> bool:
        """Whether a limit has been reached; cheap enough for every iteration."""
        self.iterations = iteration
        if iteration >= min(self._settings.max_iters, self._polish_until):
            return True
        return (self._form.ranks.count == 1 or iteration % 10 == 0) and self._out_of_time()

    def check(
        self, iteration: int, point: Array, multiplier: Array, restarted: bool, drift: float = 0.0
    ) -> None:
        """Judge a point, and end the run if that is due; see `Judge.measure` for `drift`."""
        if self._form.link:
            point, multiplier = self._form.link.agreed(point, multiplier, self.judge.sizes)
        eps, errors = self._settings.eps, self.judge.measure(point, multiplier, drift)
        self.measured, last = errors.steady, self.out_of_budget(iteration)
        record = self._record(errors, restarted)
        self.history.append(record)
        self._consider(errors, record, point, multiplier)
        if errors.worst <= eps and (self.polishes or errors.vanishing):
            self._polish()
        stopped = self._observer is not None and bool(self._observer(record, point, multiplier))
        stopped, stalled = self._form.ranks.any(stopped), self._has_stalled()

        if self._polish_until <= iteration < self._settings.max_iters:
            self._question_zero()
        ending = last or stopped or stalled
        due = self.error <= min(self.target, self._audit_below) or (ending and self.error <= eps)
        if due and self._passes_audit():
            self._end("optimal", _SOLVED)
        elif self.error > eps:
            self._polish_until = math.inf
            if stopped:
                self._end("user_limit", "The callback stopped the solve.")
            elif stalled:
                self.give_up("Progress stalled")
            elif iteration >= self._settings.max_iters:
                self._end("user_limit", self._shortfall("Reached max_iters", "raise max_iters"))
            elif last and self._out_of_time():
                self._end("user_limit", self._shortfall("Reached time_limit", "raise time_limit"))
            elif errors.gap > _WIDE_GAP:
                self._try_escape(point, multiplier)

    def give_up(self, reason: str) -> None:
        """End a run that can get no further."""
        eps = self._settings.eps
        if self.error <= eps and self._passes_audit():
            self._end("optimal", _SOLVED)
        elif self.error <= min(max(_NEARLY * eps, Settings.eps), _NEARLY_AT_MOST):
            self._end("optimal_inaccurate", self._shortfall(reason, "loosen eps"))
        else:
            self._end("user_limit", self._shortfall(reason))

    def try_rays(self, point: Array, multiplier: Array, moved: Array, dual_moved: Array) -> None:
        """End the run if the direction in which it drifts proves that there is no optimum."""
        if self._best is None or self.status is not None:
            return
        self._try(point, multiplier, moved, dual_moved)

    def outcome(self, point: Array) -> Outcome:
        """The report; `point` stands in if the run ended before its first check."""
        if self._best is None:
            record, multiplier = self._record(KKTErrors(math.nan), False), np.zeros(self._form.rows)
        else:
            record, point, multiplier = self._best.record, self._best.point, self._best.multiplier
        status, message = self.status or "user_limit", self._message or "Interrupted."
        return Outcome(status, message, point, multiplier, self.iterations, record, self.history)

    def _record(self, errors: KKTErrors, restarted: bool) -> Record:
        numbers = errors.objective, errors.primal, errors.dual, errors.gap
        return Record(self.iterations, time.perf_counter() - self._started, *numbers, restarted)

    def _consider(self, errors: KKTErrors, record: Record, point: Array, multiplier: Array) -> None:
        best, eps = self._best, self._settings.eps
        if best is not None:
            claimed = self.error <= eps
            best.confront(errors, eps)
            if claimed and self.error > eps:
                self._milestone = math.inf, self.iterations
        if best is None or best.yields_to(errors):
            multiplier = np.zeros(multiplier.size) if errors.unpriced else multiplier.copy()
            self._best = BestPoint(errors, record, point.copy(), multiplier)
        if self.error < self._milestone[0] / 2:
            self._milestone = self.error, self.iterations

    def _polish(self) -> None:
        if self._polish_until == math.inf:
            eps = self._settings.eps
            resolved = max(_RESOLUTION * self.judge.scales.faintest, _FINEST)
            self.target = min(eps, max(_POLISH * eps, _BEST_POSSIBLE), resolved)
            self._polish_until = self.iterations + max(self.iterations, _POLISH_ITERATIONS)

    def _question_zero(self) -> None:
        """An objective taken for zero may be only small, so it gets more time to settle."""
        assert self._best is not None
        if self._best.errors.vanishing and self.error > self.target and self._reprieves:
            halfway = self.iterations - _POLISH_ITERATIONS / 2
            first = max(sum(record.iteration <= halfway for record in self.history) - 1, 0)
            claimed = self._best.errors.objective
            change = max(abs(record.objective - claimed) for record in self.history[first:])
            if change > self._settings.eps / 2 * abs(claimed):
                self._reprieves -= 1
                self._best.doubt_zero()

    def _has_stalled(self) -> bool:
        since = self._milestone[1]
        idle = self.iterations - since > max(_STALL_ITERATIONS, _STALL_RATIO * since)
        return idle and self._settings.variant != "paper"

    def _out_of_time(self) -> bool:
        return self._form.ranks.any(self.deadline.passed())

    def _try(self, point: Array, multiplier: Array, ray: Array, dual_ray: Array) -> None:
        form, scaling, near = self._form, self._scaling, False
        if self.status is None and self.history[-1].primal_residual > 0:
            proof, near = certificates.infeasibility(
                form, scaling, dual_ray, self.judge.sizes(point)
            )
            if proof is not None:
                self._prove("infeasible", _INFEASIBLE, point.copy(), proof)
        if self.status is None and not near and self.judge.objective.lowest == -math.inf:
            proof, near = certificates.unboundedness(form, scaling, ray, multiplier)
            if proof is not None:
                self._prove("unbounded", _UNBOUNDED, proof, multiplier.copy())
        if near and self.iterations >= 2 * self._hold_until:
            self._hold_until = self.iterations + max(
                _HOLD_ITERATIONS, _HOLD_SHARE * self.iterations
            )

    def _try_escape(self, point: Array, multiplier: Array) -> None:
        """Try the long-run drift, which shows what the noise of single steps can hide."""
        earlier, then = self._landmark
        if self.iterations < max(_FIRST_ESCAPE, _ESCAPE_SPACING * then):
            return
        self._landmark = point.copy(), self.iterations
        if earlier is not None:
            self._try(point, multiplier, point, multiplier)
            for ray in (point - earlier, point):
                if self.status is None:
                    self._try_level(point, multiplier, ray)

    def _try_level(self, point: Array, multiplier: Array, ray: Array) -> None:
        """Along a ray whose slope tends to zero the objective may still fall, for ever or not."""
        form, judge = self._form, self.judge
        direction = certificates.level_ray(form, self._scaling, ray)
        if direction is None:
            return
        if certificates.falls_forever(form, self._scaling, direction):
            self._prove("unbounded", _UNBOUNDED, direction, multiplier.copy())
        elif form.link is None:
            far = certificates.near_infimum(judge.objective, point, direction, self.history[0])
            if far is not None:
                zero = np.zeros(form.rows)
                errors = judge.measure(far, zero, 0.0)
                if errors.primal <= self._settings.eps:
                    self._best = BestPoint(errors, self._record(errors, False), far, zero)
                    self._end("optimal_inaccurate", _UNATTAINED)

    def _prove(self, status: str, message: str, point: Array, multiplier: Array) -> None:
        assert self._best is not None
        self._best = replace(self._best, point=point, multiplier=multiplier)
        self._end(status, message)

    def _passes_audit(self) -> bool:
        assert self._best is not None
        error = self.error
        if self._best.passes_audit(self._form, self._settings.eps):
            return True
        self._audit_below = self.target = error / _AUDIT_SPACING
        return False

    def _shortfall(self, reason: str, remedy: str = "") -> str:
        assert self._best is not None
        errors, eps = self._best.errors, self._settings.eps
        # The gap means little until both residuals are small, so they are named first.
        name, size = "primal residual", errors.primal
        if errors.dual > errors.primal:
            name, size = "dual residual", errors.dual
        if size <= eps:
            name, size = "gap", errors.gap
        advice = f"{remedy}, or {_ADVICE[name]}" if remedy else _ADVICE[name]
        stuck = f"with the {name} at {size:.1e}, above eps = {eps:g}"
        return f"{reason} {stuck}. To get further, {advice}."

    def _end(self, status: str, message: str) -> None:
        self.status, self._message = status, message
