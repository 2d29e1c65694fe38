"""The accelerated variant's entry point."""

from dataclasses import replace

from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.loop import Accelerated, HandOver
from pmapd_model.solver.accelerated.origin import centred
from pmapd_model.solver.accelerated.schedule import first_factor, iteration_work, slowest
from pmapd_model.solver.accelerated.warm_start import assemble, is_promising, recalled, remember
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Start
from pmapd_model.solver.scaling.equilibration import equilibrate
from pmapd_model.solver.scaling.first_point import cold_start
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.kkt_errors import KKT
from pmapd_model.solver.termination.monitor import Monitor
from pmapd_model.solver.vectors import squared

# Below this many modelled nanoseconds an iteration, extra accuracy goes unnoticed.
_CHEAP_ITERATION = 1e5


def run_accelerated(
    form: StandardForm,
    settings: Settings,
    started: float,
    start: Start | None,
    observer: Observer | None,
    workers: Workers,
    hand_over: HandOver | None = None,
) -> Outcome:
    """Solve. A status of `unbounded` still needs a feasible point, which the caller looks for."""
    warm = recalled(form, start)
    is_known = warm is not None and warm.coupling is form.coupling
    scaling = warm.scaling if warm and is_known else equilibrate(form, workers)
    is_late = form.ranks.any(Deadline(started, settings.time_limit).passed())
    cold = cold_start(form, scaling, workers, is_late)
    kkt = KKT(form, scaling, cold.slope, workers, settings.eps)
    if start is not None and not is_late and not is_promising(kkt, start, warm, cold):
        start = warm = None
    is_cheap = slowest(form, iteration_work(form)) < _CHEAP_ITERATION
    monitor = Monitor(kkt, settings, started, observer, polishes=is_cheap)
    try:
        iteration = assemble(form, scaling, cold, start, warm, monitor, workers)
        iteration.run(hand_over)
        warm = remember(form, scaling, iteration, cold)
        while monitor.status is None:
            iteration = _from_new_origin(form, scaling, iteration)
            iteration.run(hand_over)
    except KeyboardInterrupt:
        return replace(monitor.outcome(cold.point), interrupted=True)
    return replace(monitor.outcome(cold.point), memory=warm)


def _from_new_origin(form: StandardForm, scaling: Scaling, last: Accelerated) -> Accelerated:
    """A cold run about the last one's point, whose multiplier and metric only led there."""
    workers, (moved, origin) = last.state.workers, centred(form, last.whole()[0])
    cold = cold_start(moved, scaling, workers)
    run = assemble(moved, scaling, cold, None, None, last.monitor, workers)
    run.origin, run.schedule.spent = origin, last.schedule.spent
    run.metric.origin_squares = squared(origin / scaling.entry)
    return run


def describe_preconditioner(form: StandardForm) -> str:
    """How Step 3 will begin, for the plan."""
    factor, factored = first_factor(form)
    if factor is not None and factored:
        return f"factored, by {factor.name}"
    return "diagonal" + (", then factored if progress is slow" if form.rows else "")
