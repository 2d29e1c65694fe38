"""A model's way through the compiler and the solver, which both front ends share."""

import dataclasses
import math
import time
from typing import Any

import numpy as np

from pmapd_model.api.result import Result
from pmapd_model.compiler.build import Compiled, Infeasible, compile_model
from pmapd_model.compiler.choices import Choices
from pmapd_model.compiler.postsolve import solution as recover
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.compiler.reuse import Reuse
from pmapd_model.compiler.squared_norm import SquaredNorm
from pmapd_model.compiler.tall_squares import shortened
from pmapd_model.display.plan import Plan
from pmapd_model.display.progress import ProgressTable, Reader, model_reader, progress_of, say
from pmapd_model.distributed.part import Part
from pmapd_model.linear.serial import serial_blas
from pmapd_model.model.program import Model, Solution
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.heap import keep_freed_memory
from pmapd_model.solver.newton.analysis import unsupported
from pmapd_model.solver.outcome import Observer, Outcome, Record, Start
from pmapd_model.solver.run import run
from pmapd_model.solver.settings import Settings


class SolveCache:
    """What one solve of a problem leaves for the next. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self.reuse = Reuse()
        self.solution: Solution | None = None
        self.memory: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SolveCache, ()


def plan_model(model: Model, settings: Settings) -> Plan:
    """Compile a model without solving it."""
    squared = SquaredNorm.of(model, settings)
    compiled = compile_model(_restated(model, squared, settings), settings)
    return Plan(compiled, _with_variant(compiled, settings, False))


def _restated(model: Model, squared: SquaredNorm | None, settings: Settings) -> Model:
    """The model that the compiler gets. The paper's variant takes it as written."""
    model = squared.model if squared else model
    return model if settings.variant == "paper" else shortened(model)


def _with_variant(compiled: Compiled | Infeasible, settings: Settings, is_split: bool) -> Settings:
    """The settings, less a choice of variant where only the accelerated one will do."""
    if settings.variant not in ("auto", "newton") or isinstance(compiled, Infeasible):
        return settings
    choices = Choices(compiled.assembly.model.variables, settings)
    block = unsupported(compiled.form)
    if is_split:
        reason = "runs on one rank only"
    elif choices.any_named or choices.shared is not None:
        reason = "has its own distance for each domain, so it takes none by name"
    elif block is not None and settings.variant == "newton":
        shown = Plan(compiled, settings).blocks[compiled.form.blocks.index(block)]
        reason = f"has no step for {shown.function} on the block {shown.name}"
    else:
        return settings
    if settings.variant == "newton":
        raise ValueError(f'variant="newton" {reason}. Leave the option out, or use "accelerated".')
    return dataclasses.replace(settings, variant="accelerated")


def solve_model(
    model: Model,
    settings: Settings,
    started: float,
    cache: SolveCache | None = None,
    reader: Reader | None = None,
    part: Part | None = None,
) -> tuple[Result, Solution]:
    """Solve a model whose reading began at `started`, by `time.perf_counter`.

    `reader` serves callbacks, if the user's variables are not the model's. After Ctrl-C the
    result is `interrupted`: the caller stores the solution, then raises KeyboardInterrupt.
    With a `part`, the model is one rank's, and all ranks must make this call.
    """
    keep_freed_memory()
    cache = cache or SolveCache()
    if part is not None:
        model, settings = part.model, part.settings
    if not settings.warm_start:
        cache.reuse = Reuse()
    call = _Call(started, cache, reader, part, None if part else SquaredNorm.of(model, settings))
    result, solution = _solve(model, settings, call)
    if call.is_lost:
        result, solution = _solve(model, settings, _Call(started, cache, reader, part, None))
    if settings.verbose and (part is None or part.world.rank == 0):
        say(result)
    return result, solution if part is None else part.restored(solution)


@dataclasses.dataclass(eq=False)
class _Call:
    """What one attempt at a model works with."""

    started: float
    cache: SolveCache
    reader: Reader | None
    part: Part | None
    squared: SquaredNorm | None
    is_lost: bool = False
    """Set if the optimum of a squared norm does not tell the norm's."""

    def shown(self, record: Record, maximize: bool) -> Record:
        """The record with the user's objective."""
        value = self.squared.objective(record.objective) if self.squared else record.objective
        is_same = not (maximize or self.squared)
        return (
            record
            if is_same
            else dataclasses.replace(record, objective=-value if maximize else value)
        )


def _solve(model: Model, settings: Settings, call: _Call) -> tuple[Result, Solution]:
    if (part := call.part) is None:
        model = _restated(model, call.squared, settings)
    with serial_blas(model.wakes_blas):
        compiled = compile_model(model, settings, call.cache.reuse)
    settings = _with_variant(compiled, settings, part is not None)
    contradiction = str(compiled.contradiction) if isinstance(compiled, Infeasible) else None
    if part is not None:
        contradiction = part.first(contradiction)
        settings = dataclasses.replace(settings, verbose=settings.verbose and part.world.rank == 0)
    if settings.verbose:
        say(Plan(compiled, settings), end="\n\n")
    if isinstance(compiled, Compiled) and contradiction is None:
        return _iterate(compiled, settings, call)
    message = f"Presolve found no feasible point: {contradiction}."
    result = Result("infeasible", message, -math.inf if model.maximize else math.inf)
    result.setup_time = time.perf_counter() - call.started
    return result, recover.refutation_of(compiled)


def _iterate(compiled: Compiled, settings: Settings, call: _Call) -> tuple[Result, Solution]:
    repair, model = Repair(compiled), compiled.assembly.model
    started, cache, part = call.started, call.cache, call.part
    if part is not None:
        part.join(compiled, repair)
    elif repair.needs_audit:
        compiled.form.audit = repair.audit
    start = _start(compiled, settings, cache)
    table = ProgressTable(settings.eps) if settings.verbose else None
    observer = _observer(compiled, repair, settings, table, call)
    compiled_at = time.perf_counter()
    try:
        outcome = run(compiled.form, settings, started, start, observer)
    finally:
        if table is not None:
            table.close()
            print()
    with serial_blas(model.wakes_blas):
        # Ranks must agree on their point, and the paper's variant returns its iterate.
        as_found = part is not None or settings.variant == "paper"
        solution = recover.solution_of(compiled, repair, outcome, 0.0 if as_found else settings.eps)
    if solution.values is not None:
        cache.solution, cache.memory = _copy_of(solution), outcome.memory
    if call.squared:
        square = outcome.record.objective
        call.is_lost = outcome.status.startswith("optimal") and call.squared.is_lost(square)
        solution = call.squared.restored(solution, square)
    result = _result(outcome, model.maximize, call)
    result.value += -solution.adjustment if model.maximize else solution.adjustment
    result.setup_time, result.solve_time = compiled_at - started, time.perf_counter() - compiled_at
    return result, solution


def _start(compiled: Compiled, settings: Settings, cache: SolveCache) -> Start | None:
    if settings.variant == "paper":
        return recover.start_from_values(compiled)
    if not settings.warm_start:
        return None
    start = None
    if cache.solution:
        with serial_blas(compiled.assembly.model.wakes_blas):
            start = recover.start_from_solution(compiled, cache.solution)
    if start is None:
        return recover.start_from_values(compiled)
    start.memory = cache.memory
    return start


def _observer(
    compiled: Compiled,
    repair: Repair,
    settings: Settings,
    table: ProgressTable | None,
    call: _Call,
) -> Observer | None:
    callback, assembly = settings.callback, compiled.assembly
    if callback is None and table is None:
        return None
    read = call.reader or model_reader(assembly.model.variables)

    def observe(record: Record, point: Array, multiplier: Array) -> bool:
        record = call.shown(record, assembly.model.maximize)
        if table is not None:
            table.show(record)
        if callback is None:
            return False
        x = point[: compiled.form.columns].copy()  # the callback may keep what it is given
        answer = callback(progress_of(record, lambda: assembly.values_of(repair.point(x)), read))
        # Only a truth value stops the solve: `lambda p: log.write(...)` returns a count.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe


def _copy_of(solution: Solution) -> Solution:
    """The arrays that go to the user are theirs to change."""
    lists = solution.values, solution.term_multipliers, solution.range_multipliers
    values, terms, ranges = ([array.copy() for array in arrays or ()] for arrays in lists)
    return Solution(values, terms, ranges)


def _result(outcome: Outcome, maximize: bool, call: _Call) -> Result:
    record = call.shown(outcome.record, False)
    verdict = outcome.status.removesuffix("_inaccurate")
    value = {"infeasible": math.inf, "unbounded": -math.inf}.get(verdict, float(record.objective))
    return Result(
        outcome.status,
        outcome.message,
        -value + 0.0 if maximize else value,
        outcome.iterations,
        float(record.primal_residual),
        float(record.dual_residual),
        float(record.gap),
        history=[call.shown(each, maximize) for each in outcome.history],
        interrupted=outcome.interrupted,
        variant=outcome.variant,
        evidence=outcome.evidence,
    )
