"""The solver's entry point: chooses a variant, runs it, and confirms what it claims."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pmapd_model.distances.euclidean import Euclidean
from pmapd_model.functions.domain import DomainOf
from pmapd_model.runtime.memory import memory
from pmapd_model.runtime.threads import team
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.loop import HandOver
from pmapd_model.solver.accelerated.run import describe_preconditioner, run_accelerated
from pmapd_model.solver.choice import Choice, continued
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.newton.analysis import Analysis, analyse
from pmapd_model.solver.newton.loop import run_newton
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
    with np.errstate(all="ignore"):
        outcome = _Solve(form, started, start).run(settings, observer)
        if outcome.status == "unbounded":
            outcome = _confirm_feasible(form, settings, started, outcome)
        return outcome


def first_variant(form: StandardForm, settings: Settings) -> str:
    """The variant with which a solve would start."""
    if settings.variant != "auto":
        return settings.variant
    with np.errstate(all="ignore"):
        return "newton" if Choice(form).starts_with_newton() else "accelerated"


def describe_step(form: StandardForm, settings: Settings) -> str:
    """How Step 3 of a first-order variant will begin, for the plan."""
    if settings.variant == "paper":
        return "a scalar step, as in the paper"
    return describe_preconditioner(form)


class _Solve:
    """The runs on one form."""

    def __init__(self, form: StandardForm, started: float, start: Start | None) -> None:
        self._form, self._started, self._start = form, started, start
        self._memory = None if start is None else start.memory

    def run(self, settings: Settings, observer: Observer | None) -> Outcome:
        form = self._form
        if settings.variant == "auto":
            return self._auto(settings, observer)
        if settings.variant == "accelerated":
            return self._accelerated(None, settings, observer)
        if settings.variant == "paper":
            with team(settings.threads, _blas_work(form)) as workers:
                return run_paper(form, settings, self._started, self._start, observer, workers)
        analysis = analyse(form, math.inf, self._memory)
        if not isinstance(analysis, Analysis):
            raise ValueError(
                f'variant="newton" cannot factor this model in {memory() / 1e9:.1f} GB of memory. '
                'Leave the option out, or use variant="accelerated".'
            )
        return self._newton(analysis, settings, observer)

    def _auto(self, settings: Settings, observer: Observer | None) -> Outcome:
        choice, outcome = Choice(self._form, self._memory), None
        if not choice.starts_with_newton():
            outcome = self._accelerated(choice.hands_over, settings, observer)
            if not choice.is_taken or outcome.interrupted:
                return outcome
            self._start = Start(outcome.point, outcome.multiplier, outcome.memory)
        assert choice.analysis is not None
        outcome = continued(outcome, settings, observer, partial(self._newton, choice.analysis))
        if not outcome.stalled:
            return outcome
        again = partial(self._second_chance, choice.second_chance(outcome))
        return continued(outcome, settings, observer, again)

    def _second_chance(self, work: float, settings: Settings, observer: Observer | None) -> Outcome:
        is_spent = False

        def call_off(spent: float, *_: float) -> bool:
            nonlocal is_spent
            return (is_spent := spent > work)

        outcome = self._accelerated(call_off, settings, observer)
        return replace(outcome, stalled=is_spent)

    def _newton(self, analysis: Analysis, settings: Settings, observer: Observer | None) -> Outcome:
        with (
            Workers() if analysis.is_tiny else team(settings.threads, analysis.blas_work) as workers
        ):
            return run_newton(self._form, analysis, settings, self._started, observer, workers)

    def _accelerated(
        self, hand_over: HandOver | None, settings: Settings, observer: Observer | None
    ) -> Outcome:
        with team(settings.threads, _blas_work(self._form)) as workers:
            arguments = settings, self._started, self._start, observer, workers, hand_over
            return run_accelerated(self._form, *arguments)


def _blas_work(form: StandardForm) -> float:
    """The longest call of an iteration that the solver's own threads cannot share."""
    functions = [block.function for block in form.blocks if block.function is not None]
    calls = [function.work / function.count for function in functions if not function.splittable]
    return max(calls, default=0.0) + (0.0 if form.coupling.is_explicit else form.coupling.work)


def _confirm_feasible(
    form: StandardForm, settings: Settings, started: float, ray: Outcome
) -> Outcome:
    """A ray of descent proves `unbounded` only together with a feasible point."""
    zero = np.zeros(form.cost.size)
    bare = replace(form, cost=zero, quadratic=zero, centre=zero, constant=0.0, hessian=None)
    bare.blocks, bare.audit = [_domain_only(block) for block in form.blocks], None
    variant = "accelerated" if settings.variant == "paper" else settings.variant
    settings = replace(settings, variant=variant, eps=min(settings.eps, 1e-8))
    found = _Solve(bare, started, None).run(settings, None)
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
