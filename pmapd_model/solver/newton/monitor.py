"""Decides when a Newton run ends and what it may claim."""

import math
import time
from dataclasses import dataclass, replace

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.newton import postsolve
from pmapd_model.solver.newton.evidence import evidence_within
from pmapd_model.solver.newton.residuals import ROUNDING
from pmapd_model.solver.newton.rounding import rounded
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.outcome import Evidence, Observer, Outcome, Record
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.feasibility import worst_violation

# An objective right to eps leaves points and duals right to only its root, and a step buys two
# digits. So a run goes on to the first share of eps, or to the second if that is below the third.
_AIM, _LEAST_AIM, _FINEST = 1e-3, 0.3, 1e-9
# A dual residual this small hides no gain that the data could hold.
_NO_GAIN = 1e-11
# An objective that cannot be told from zero is measured against this share of its terms, and must
# fall to the second number on that scale unless the run stalls.
_ZERO_SHARE, _ZERO_AIM = 1e-5, 1e-9
# A poor start inflates those terms, so beyond rounding that scale is at most this.
_LARGEST_ZERO = 1e-2
# A run has stalled after so many steps without progress, within eps and outside it.
_PATIENCE, _LONG_PATIENCE = 3, 20
# A stalled run within this many eps, and this error, is `optimal_inaccurate`.
_NEARLY, _NEARLY_AT_MOST = 100.0, 1e-2
# Once the embedding's scale is below the first number, the point is tried as a certificate. Its
# fall is progress down to the second.
_COLLAPSED, _VANISHED = 1e-4, 1e-60


@dataclass(eq=False)
class _Checked:
    """A point with its errors. The gap is `bound`, that on the objective's error, over `scale`."""

    record: Record
    bound: float
    scale: float
    is_zero: bool
    whole: Array
    slope: Array | float

    def error_against(self, scale: float) -> float:
        return max(self.record.primal_residual, self.record.dual_residual, self.bound / scale)


class Monitor:
    """Keeps the history and the best point. A run ends when `outcome` is set."""

    def __init__(
        self,
        form: StandardForm,
        state: State,
        settings: Settings,
        started: float,
        observer: Observer | None,
    ) -> None:
        self._form, self._state, self._settings = form, state, settings
        self._started, self._observer = started, observer
        self._deadline, self._eps = Deadline(started, settings.time_limit), settings.eps
        self._aim = min(max(_AIM * settings.eps, _FINEST), _LEAST_AIM * settings.eps)
        self.outcome: Outcome | None = None
        self.history: list[Record] = []
        self.iterations = self._progressed = 0
        self._best: _Checked | None = None
        self._marks, self._lowest = [math.inf] * 4, math.inf
        self._extent = math.inf
        self._proof: Array | None = None

    @property
    def may_end(self) -> bool:
        """Whether the next point could meet the aim, since a step buys about two digits."""
        return self._best is None or self._best.record.error <= 100 * self._aim

    def check(self, tau: float) -> None:
        """Judge the state's point, and end the run if that is due."""
        state, now = self._state, self._checked()
        record = now.record
        if not math.isfinite(state.gap + state.sums.primal_squares + state.sums.dual_squares):
            return self.give_up("The iterates overflowed")
        best = self._consider(now, tau)
        stopped = False
        if self.iterations:
            self.history.append(record)
            if self._observer is not None:
                point, multiplier = postsolve.answer(self._form, state, now.whole)
                shown = replace(record, objective=postsolve.objective(self._form, point))
                stopped = self._observer(shown, point, multiplier)
        if record.error <= self._aim and not (now.is_zero and record.gap > _ZERO_AIM):
            self._best = now
            if self._claim(can_go_on=record.dual_residual > _NO_GAIN):
                return None
        is_near = best.record.error <= self._eps
        can_go_on = not (stopped or self._deadline.passed())
        can_go_on &= self.iterations < self._settings.max_iters
        is_due = self._proof is not None or (tau < _COLLAPSED and not is_near)
        if is_due and self._refute(can_go_on):
            return None
        if stopped:
            self._stop("The callback stopped the solve.")
        elif self.iterations >= self._settings.max_iters:
            self._stop(self._shortfall("Reached max_iters") + " To get further, raise max_iters.")
        elif not can_go_on:
            self._stop(self._shortfall("Reached time_limit") + " To get further, raise time_limit.")
        elif self.iterations - self._progressed >= (_PATIENCE if is_near else _LONG_PATIENCE):
            self.give_up("Progress stalled")
        return None

    def give_up(self, reason: str) -> None:
        """End a run that can get no further."""
        if self._best is None:
            self._end("user_limit", f"{reason} at the first point.")
        elif not (self._best.record.error > self._eps and self._refute()) and not self._claim():
            near = min(max(_NEARLY * self._eps, Settings.eps), _NEARLY_AT_MOST)
            status = "optimal_inaccurate" if self._best.record.error <= near else "user_limit"
            self._end(status, self._shortfall(reason))
        assert self.outcome is not None
        self.outcome.stalled = self.outcome.status in ("optimal_inaccurate", "user_limit")

    def interrupt(self) -> None:
        """End the run on its best point, after Ctrl-C."""
        self._end("user_limit", "Interrupted.").interrupted = True

    def _checked(self) -> _Checked:
        state, sums, value = self._state, self._state.sums, self._state.objective
        bound, dual = state.gap + state.smooth_gap + sums.violations + sums.stationarity, sums.dual
        if self.iterations:
            self._extent = min(self._extent, sums.extent)
        # Duals that run away raise the rounding in the gradient. That must loosen nothing, so it
        # widens the bound, but not the doubt within which an objective may be zero.
        doubt, bound = bound + ROUNDING * self._extent, bound + ROUNDING * sums.extent
        # A huge constant would make any point look good.
        varying = max(10 * abs(value - state.program.constant), 1e-4 * abs(value))
        scale, is_zero = min(abs(value), varying) + 1e-300, False
        if not math.isfinite(bound + value):
            bound, scale = math.inf, 1.0
        elif not state.has_objective:
            bound, dual, scale = 0.0, 0.0, math.inf
        elif abs(value) <= 3 * doubt and self.iterations:
            extent = _ZERO_SHARE * (self._extent + _ZERO_AIM * state.size * state.steepness)
            rounding = 4 * ROUNDING * (sums.terms + abs(state.program.constant))
            near = max(abs(value) + bound - rounding, 0.0) / min(extent, _LARGEST_ZERO)
            if is_zero := near * scale < bound:
                scale = bound / near if near else math.inf
        seconds = time.perf_counter() - self._started
        record = Record(self.iterations, seconds, value, sums.primal, dual, bound / scale)
        point = state.point.whole.copy(), state.smooth.slope.copy() if state.smooth.terms else 0.0
        return _Checked(record, bound, scale, is_zero, *point)

    def _consider(self, now: _Checked, tau: float) -> _Checked:
        """Keep the better point, by errors on one scale, and note whether there is progress."""
        best, record = self._best or now, now.record
        scale = max(abs(record.objective), abs(best.record.objective), 1e-300)
        if record.primal_residual <= self._eps:
            value = record.objective + self._state.sums.violations
            if value < best.record.objective - 2 * best.bound:  # which shows that bound wrong
                best, self._marks = now, [math.inf] * 4
            if value < self._lowest - self._aim * scale and not now.is_zero:
                self._lowest, self._progressed = value, self.iterations
        if not now.error_against(scale) > best.error_against(scale) or best.is_zero > now.is_zero:
            best = now
        errors = record.primal_residual, record.dual_residual, now.bound, max(tau, _VANISHED)
        goals = self._aim, _NO_GAIN, 0.0 if now.is_zero else self._aim * now.scale, 0.0
        marks = self._marks
        for k in range(4 if tau < _COLLAPSED and best.record.error > self._eps else 3):
            if goals[k] < marks[k] > 2 * errors[k]:
                marks[k], self._progressed = errors[k], self.iterations
        self._best = best
        return best

    def _claim(self, can_go_on: bool = False) -> bool:
        """End with `optimal` if the best point has the evidence, and holds in the user's model."""
        form, state, best, eps = self._form, self._state, self._best, self._eps
        assert best is not None
        record = best.record
        if record.error > eps:
            return False
        if record.iteration < self.iterations:
            state.point.whole[:], state.smooth.slope[:] = best.whole, best.slope
            state.measure(0.0)
        is_strict = can_go_on or record.dual_residual > self._aim
        found = evidence_within(state, eps * best.scale, is_strict)
        if found is None and can_go_on:
            return False
        violation, gap, whole = 0.0, record.gap if found else 2 * eps, best.whole
        is_rough = record.primal_residual > self._aim
        rounding = max(state.sums.rounding - 4 * ROUNDING * state.sums.terms, 0.0) / best.scale
        if found and rounding > eps / 2 and state.is_far:
            whole, is_rough = rounded(state), True
            point = postsolve.point_of(form, state, whole)
            rounding = abs(postsolve.objective(form, point) - record.objective) / best.scale
        if found and (is_rough or form.audit):
            point = postsolve.point_of(form, state, whole)
            violation = worst_violation(form, postsolve.with_slacks(form, point)) if is_rough else 0
            if form.audit is not None:
                audit = form.audit(point[: form.columns])
                violation = max(audit.violation, violation)
                if audit.objective is not None:
                    rounding = abs(audit.objective - record.objective) / best.scale
        # Without a strictly feasible point the duals are huge, and make even rounding count.
        gap += rounding + (
            0.0 if best.is_zero else math.sqrt(state.sums.noise_squares) / best.scale
        )
        if violation <= eps and gap <= eps:
            best.whole = whole
            self._end("optimal", "The residuals and the gap are within the tolerance.", found)
            return True
        primal, gap = max(record.primal_residual, violation), math.inf if math.isnan(gap) else gap
        best.record = replace(record, primal_residual=primal, gap=max(record.gap, gap))
        best.bound = best.record.gap * best.scale if best.scale < math.inf else best.bound
        return False

    def _refute(self, can_go_on: bool = False) -> bool:
        """End the run if the point proves that there is no optimum.

        The first proof of infeasibility waits a step, which makes the duals accurate too.
        """
        proof, ray = postsolve.rays(self._form, self._state)
        waits = can_go_on and self._proof is None
        self._proof = self._proof if proof is None else proof
        if self._proof is not None:
            if not waits:
                message = "A combination of the constraints cannot hold."
                self._end("infeasible", message).multiplier = self._proof
        elif ray is not None:
            message = "The objective improves without end along a feasible ray."
            self._end("unbounded", message).point = ray
        return self.outcome is not None

    def _stop(self, message: str) -> None:
        """End a run that a limit has cut short."""
        assert self._best is not None
        if self._best.is_zero or self._deadline.passed() or not self._claim(can_go_on=True):
            self._end("user_limit", message)

    def _shortfall(self, reason: str) -> str:
        assert self._best is not None
        record = self._best.record
        errors = record.primal_residual, record.dual_residual, record.gap
        size, name = max(zip(errors, ("primal residual", "dual residual", "gap"), strict=True))
        if size <= self._eps:
            return f"{reason} before the point could be confirmed as optimal."
        return f"{reason} with the {name} at {size:.1e}, above eps = {self._eps:g}."

    def _end(self, status: str, message: str, found: Evidence | None = None) -> Outcome:
        best, state = self._best, self._state
        record = (
            Record(0, 0.0, math.nan, math.inf, math.inf, math.inf) if best is None else best.record
        )
        point = postsolve.answer(self._form, state, best.whole if best else 0 * state.point.whole)
        if status in ("user_limit", "optimal_inaccurate"):  # its slacks are still off their rows
            record = replace(record, objective=postsolve.objective(self._form, point[0]))
        history = self.history or [record]
        self.outcome = Outcome(status, message, *point, self.iterations, record, history)
        self.outcome.variant, self.outcome.evidence = "newton", found
        return self.outcome
