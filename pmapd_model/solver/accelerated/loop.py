"""The accelerated variant: PMAPD's three steps inside restarted, reflected Halpern averages.

By equations (3) and (6) the prediction is p = 2 y_k - y_(k-1), so the method can be run on p
alone, with one product by A and one by A' an iteration.
"""

import math
from collections.abc import Callable

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.accelerated.factored_preconditioner import FactoredPreconditioner
from pmapd_model.solver.accelerated.halpern import HalpernWeights
from pmapd_model.solver.accelerated.metric import Metric
from pmapd_model.solver.accelerated.restarts import COLD_ERROR, Restarts
from pmapd_model.solver.accelerated.schedule import Schedule, slowest
from pmapd_model.solver.accelerated.screening import Screen
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.termination.monitor import Monitor
from pmapd_model.solver.vectors import squared

# The weight of d0, beside the usual move of one iteration.
_WEIGHT = 0.05
# Steps that fall more slowly than this power of the iteration may be tending to a ray, if they
# do so for two periods running.
_RAY_POWER = 0.5
# On a degenerate problem the point can drift along an optimal face, which lowers the primal weight
# without end. A primal residual this far above the dual one pushes back, by at most this factor.
_LOPSIDED, _LEAN_POWER, _LARGEST_LEAN = 1e5, 0.1, 3.0
# Until steps fall faster than this power, small changes do not show that entries have settled.
_SETTLING_POWER = 1.0
_MOST_OVERFLOWS = 5
# The origin moves once a period changes the point by less than the first share of itself, if the
# objective is the second factor smaller than its terms.
_ROUGHLY_THERE, _FAR = 1e-5, 1e4
# Modelled nanoseconds of a restart for each entry of the point, without its new steps.
_RESTART_WORK = 8.0

HandOver = Callable[[float, float, float], bool]
"""Given the modelled nanoseconds spent, still needed and `committed`, whether to end the run there.

The second is inf if the run makes no progress, has stalled, or cannot confirm its claim.
"""


class Accelerated:
    """One run."""

    def __init__(
        self, state: State, metric: Metric, schedule: Schedule, monitor: Monitor, screen: Screen
    ) -> None:
        self.state, self.metric, self.schedule, self.monitor = state, metric, schedule, monitor
        self.screen, self.halpern = screen, HalpernWeights()
        self.restarts, self._iteration, self._overflows, self._slow = Restarts(), 0, 0, 0
        self._weight, self._cancellation = _WEIGHT * metric.movement, 1.0
        self.origin: Array | None = None
        """What the user's point exceeds this run's by."""
        self._before = monitor.iterations
        """The iterations that were made from earlier origins."""

    def run(self, hand_over: HandOver | None = None) -> None:
        """Iterate until the monitor ends the run, another variant is to take over, or the
        origin should move.
        """
        schedule, monitor, age = self.schedule, self.monitor, 0
        if self.origin is None:
            monitor.begin(self.whole()[0])
        while self.monitor.status is None:
            age = self._period(age)
            if hand_over is not None and (monitor.status is None or monitor.gave_up):
                is_stuck = monitor.gave_up or monitor.failed_claims > 0
                remaining = math.inf if is_stuck else schedule.remaining
                if hand_over(schedule.spent, remaining, schedule.committed):
                    monitor.stop("The accelerated variant handed over.")
            if monitor.status is None:
                if self._is_far():
                    return
                if self._chooses_part():
                    self._take_part()

    def whole(self) -> tuple[Array, Array]:
        """The point and the multiplier of the user's problem."""
        point, multiplier = self.screen.whole(self.state.point, self.state.multiplier)
        return (point if self.origin is None else point + self.origin), multiplier

    def _is_far(self) -> bool:
        """Whether the point is so much larger than what is left to find that its origin hinders."""
        if self._iteration < self._before / 2 or not self.metric.relative_move < _ROUGHLY_THERE:
            return False
        state, unit = self.state, self.screen.unit
        own = self.screen.whole(state.point, state.multiplier)[0]
        here, there = state.total(squared(own / unit), squared(self.whole()[0] / unit))
        cancels = self._cancellation * math.sqrt(here / there) > _FAR
        return cancels and self.monitor.error > self.monitor.eps

    def _chooses_part(self) -> bool:
        """At a restart, whether the screen asks for another part of the problem."""
        state, screen, metric = self.state, self.screen, self.metric
        ready = screen.has_loose or (screen.is_useful and self.restarts.power > _SETTLING_POWER)
        return ready and screen.choose(
            state.point, state.multiplier, metric.tau, metric.primal_weight
        )

    def _take_part(self) -> None:
        """The old arrays are freed first, for the new ones to use their memory."""
        workers = self.state.workers
        self.schedule.leave()
        del self.state
        form, point, multiplier, unit, tau = self.screen.take()
        self.metric = self.metric.narrowed(form, unit, tau)
        self.state = State(form, point, multiplier, workers)
        self.schedule.move_to(self.state)

    def _iterate(self, measured: bool) -> None:
        state = self.state
        turn = self.halpern.turn(state.age, measured)
        state.predict(turn.mix)  # Step 1, equation (3)
        for primal_step in state.variables:  # Step 2, equations (4) and (5)
            primal_step.advance(turn, state.workers)
        self.schedule.step.advance(turn)  # Step 3, equation (6)
        state.age += 1
        self._iteration += 1

    def _period(self, last_age: int) -> int:
        """Fit the step to the metric, iterate until a restart, and count the iterations."""
        state, step = self.state, self.schedule.refresh(self.metric, self.monitor.deadline)
        step.prepare(self._weight)
        restart_work = step.update_work + _RESTART_WORK * state.point.size
        cost = slowest(state.form, restart_work / (state.work + step.work))
        self.restarts.begin(last_age, self.metric.change, cost)
        age = self._iterate_to_restart()
        self.screen.step_work = step.work + step.update_work / max(age, 1)
        return age

    def _iterate_to_restart(self) -> int:
        state, monitor, restarts = self.state, self.monitor, self.restarts
        while monitor.status is None:
            age, iteration = state.age + 1, self._iteration + 1
            last = monitor.out_of_budget(self._before + iteration)
            measured = age >= restarts.due or last
            self._iterate(measured)
            if not measured:
                continue
            state.look_ahead()
            length = math.sqrt(abs(self.schedule.step.squared_length()))
            if not math.isfinite(length):
                self._recover(last)
                return age
            if age == 1:
                self.schedule.step.begin()
            restart = restarts.restart_after(age, iteration, length)
            wanted = restart and (monitor.polishes or restarts.overdue(iteration))
            if last or wanted or (age > 1 and restarts.hopeful(monitor.target)):
                errors = monitor.check(*self.whole(), restart, restarts.drift(iteration))
                self._cancellation = errors.cancellation
                restarts.checked(iteration, errors.worst)
            if restart and monitor.status is None:
                self._restart(length)
                return age
        return state.age

    def _restart(self, length: float) -> None:
        state, schedule, monitor = self.state, self.schedule, self.monitor
        rows, step = state.form.rows, schedule.step
        if self.screen.is_useful:
            self.screen.price(state.point, state.multiplier, self.metric.tau)
            if self.screen.has_loose and isinstance(step, FactoredPreconditioner):
                # Without a column or a row that it needs, a factored step goes far astray.
                state.retreat()
                return
        self._slow = self._slow + 1 if self.restarts.power < _RAY_POWER else 0
        if self._slow > 1:
            over_period = state.point - state.anchor, state.multiplier - state.dual_anchor[:rows]
            last_step = state.reflected - state.point, state.change[:rows]
            for moves in (over_period, last_step):
                monitor.try_rays(*self.whole(), *self.screen.whole_moves(*moves))
        inner, square = step.bend()
        self.halpern.learn(inner, square, state.age)
        if self.restarts.diverged or monitor.suspects_ray:
            self.halpern.growth = 1.0
        if self.restarts.diverged:
            step.tighten()
        excess = min(monitor.error, COLD_ERROR) / monitor.target
        schedule.review(state.age, length, excess, monitor.deadline)
        if monitor.suspects_ray:
            self.metric.change = 1.0
        else:
            unseen = step.observe() if schedule.step is step else 0.0
            self.metric.update(state, schedule.step.reach, self._lean(), unseen)
        self._weight = _WEIGHT * self.metric.movement / state.age
        state.restart()

    def _lean(self) -> float:
        if not self.monitor.history:
            return 1.0
        last = self.monitor.history[-1]
        if not 0 < _LOPSIDED * last.dual_residual < last.primal_residual < math.inf:
            return 1.0
        excess = last.primal_residual / (_LOPSIDED * last.dual_residual)
        return min(excess**_LEAN_POWER, _LARGEST_LEAN)

    def _recover(self, out_of_budget: bool) -> None:
        """After an overflow, go back to the last restart; give up if it keeps happening."""
        state, monitor = self.state, self.monitor
        state.retreat()
        self.schedule.step.tighten()
        self._overflows += 1
        if out_of_budget or self._overflows > _MOST_OVERFLOWS:
            monitor.check(*self.whole(), False, math.inf)
            if monitor.status is None:
                monitor.give_up("The iterates overflowed")
