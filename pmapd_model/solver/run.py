"""The solver's entry point: chooses a variant, runs it, and confirms what it claims."""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.distances.euclidean import Euclidean
from pmapd_model.functions.domain import DomainOf
from pmapd_model.runtime.threads import team
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.run import describe_preconditioner, run_accelerated
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Start
from pmapd_model.solver.paper import run_paper
from pmapd_model.solver.settings import Settings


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
    return describe_preconditioner(form)


def _run(
    form: StandardForm,
    settings: Settings,
    started: float,
    start: Start | None,
    observer: Observer | None,
    workers: Workers,
) -> Outcome:
    variant = run_paper if settings.variant == "paper" else run_accelerated
    return variant(form, settings, started, start, observer, workers)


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
