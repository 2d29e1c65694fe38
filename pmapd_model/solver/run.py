"""The solver's entry point: sets a run up, and confirms what it claims."""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.distances.euclidean import Euclidean
from pmapd_model.functions.domain import DomainOf
from pmapd_model.runtime.threads import team
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.schedule import first_factor, iteration_work
from pmapd_model.solver.accelerated.warm_start import assemble, recalled, remember
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Start
from pmapd_model.solver.paper import run_paper
from pmapd_model.solver.scaling import first_point as starts
from pmapd_model.solver.scaling.equilibration import equilibrate
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.monitor import Monitor

# Below this many modelled nanoseconds an iteration, extra accuracy goes unnoticed.
_CHEAP_ITERATION = 1e5


def run(
    form: StandardForm,
    settings: Settings,
    started: float,
    start: Start | None = None,
    observer: Observer | None = None,
) -> Outcome:
    """Solve. `started` is the `perf_counter` from which the time limit counts."""
    with team(settings.threads, _blas_work(form)) as workers, np.errstate(all="ignore"):
        outcome = _run(form, settings, started, start, observer, workers)
        if outcome.status == "unbounded":
            outcome = _confirm_feasible(form, settings, started, outcome, workers)
        return outcome


def describe_step(form: StandardForm, settings: Settings) -> str:
    """How Step 3 will begin, for the plan."""
    if settings.variant == "paper":
        return "none, as in the paper"
    factor, whiten = first_factor(form)
    if factor is not None and whiten:
        return f"factored, by {factor.name}"
    return "diagonal" + (", then factored if progress is slow" if form.rows else "")


def _run(
    form: StandardForm,
    settings: Settings,
    started: float,
    start: Start | None,
    observer: Observer | None,
    workers: Workers,
) -> Outcome:
    memory = recalled(form, start)
    if memory is not None and memory.coupling is form.coupling:
        scaling = memory.scaling
    else:
        scaling = equilibrate(form, workers)
        scaling = form.link.aligned(scaling) if form.link else scaling
    size = starts.typical_size(form.link.divided(form) if form.link else form, scaling, workers)
    point = starts.cold_point(form, scaling, size, workers)
    monitor = Monitor(form, scaling, settings, workers, started, observer)
    try:
        if settings.variant == "paper":
            run_paper(form, settings, starts.paper_point(form, start), monitor)
        else:
            monitor.polishes = form.ranks.max(iteration_work(form))[0] < _CHEAP_ITERATION
            primal_weight = starts.first_primal_weight(form, scaling, point, size, workers)
            iteration = assemble(
                form, scaling, size, primal_weight, point, start, memory, monitor, workers
            )
            iteration.run()
            memory = remember(form, scaling, iteration, primal_weight)
    except KeyboardInterrupt:
        return replace(monitor.outcome(point), interrupted=True)
    return replace(monitor.outcome(point), memory=memory)


def _blas_work(form: StandardForm) -> float:
    """The longest call of an iteration that the solver's own threads cannot share."""
    functions = [block.function for block in form.blocks if block.function is not None]
    calls = [function.work / function.count for function in functions if not function.splittable]
    return max(calls, default=0.0) + (0.0 if form.coupling.is_explicit else form.coupling.work)


def _confirm_feasible(
    form: StandardForm, settings: Settings, started: float, ray: Outcome, workers: Workers
) -> Outcome:
    """A ray of descent proves `unbounded` only together with a feasible point."""
    zero = np.zeros(form.cost.size)
    bare = replace(form, cost=zero, quadratic=zero, centre=zero, constant=0.0, hessian=None)
    bare.blocks, bare.audit = [_domain_only(block) for block in form.blocks], None
    settings = replace(settings, variant="accelerated", eps=min(settings.eps, 1e-8))
    found = _run(bare, settings, started, None, None, workers)
    iterations = ray.iterations + found.iterations
    if found.status == "optimal":
        return replace(ray, iterations=iterations, memory=None)
    if found.status != "infeasible":
        found.status, found.record = "user_limit", replace(found.record, gap=math.inf)
        found.message = (
            "The problem has no optimum, but the solve ended before it could tell whether it is "
            "infeasible or unbounded. Solve it with a constant objective to find out."
        )
    return replace(found, iterations=iterations, history=ray.history, memory=None)


def _domain_only(block: Block) -> Block:
    function = block.function
    if function is None or function.is_indicator:
        return block
    if function.takes_bounds:
        return replace(block, function=None)
    return replace(block, function=DomainOf(function), distance=Euclidean())
