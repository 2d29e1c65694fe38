"""The accelerated variant's entry point."""

from dataclasses import replace

from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.loop import HandOver
from pmapd_model.solver.accelerated.schedule import first_factor, iteration_work
from pmapd_model.solver.accelerated.warm_start import assemble, recalled, remember
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Start
from pmapd_model.solver.scaling.equilibration import equilibrate
from pmapd_model.solver.scaling.first_point import cold_point, first_primal_weight, typical_size
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.kkt_errors import KKT
from pmapd_model.solver.termination.monitor import Monitor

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
    memory = recalled(form, start)
    is_known = memory is not None and memory.coupling is form.coupling
    scaling = memory.scaling if memory and is_known else equilibrate(form, workers)
    size = typical_size(form, scaling, workers)
    point = cold_point(form, scaling, size, workers)
    is_late = form.ranks.any(Deadline(started, settings.time_limit).passed())
    weight = 1 / size if is_late else first_primal_weight(form, scaling, point, size, workers)
    kkt = KKT(form, scaling, weight * size, workers, settings.eps)
    is_cheap = form.ranks.max(iteration_work(form))[0] < _CHEAP_ITERATION
    monitor = Monitor(kkt, settings, started, observer, polishes=is_cheap)
    try:
        iteration = assemble(form, scaling, size, weight, point, start, memory, monitor, workers)
        iteration.run(hand_over)
        memory = remember(form, scaling, iteration, weight)
    except KeyboardInterrupt:
        return replace(monitor.outcome(point), interrupted=True)
    return replace(monitor.outcome(point), memory=memory)


def describe_preconditioner(form: StandardForm) -> str:
    """How Step 3 will begin, for the plan."""
    factor, factored = first_factor(form)
    if factor is not None and factored:
        return f"factored, by {factor.name}"
    return "diagonal" + (", then factored if progress is slow" if form.rows else "")
