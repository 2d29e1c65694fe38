"""`prob.solve(method="pmapd")`. Importing this module registers the method with CVXPY."""

import dataclasses
import math
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from pmapd_model.api.options import parse_options
from pmapd_model.api.pipeline import SolveCache, plan_model, solve_model
from pmapd_model.api.result import Result
from pmapd_model.cvxpy_bridge.internals import statistics
from pmapd_model.cvxpy_bridge.reading import Reading
from pmapd_model.cvxpy_bridge.refusals import split_keywords
from pmapd_model.display.plan import Plan
from pmapd_model.distributed.part import Part
from pmapd_model.distributed.session import together
from pmapd_model.solver.settings import Settings

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World

METHOD = "pmapd"
LOGARITHM_RANGE = 30.0
"""A geometric program is solved in logarithms, and a relative error in a logarithm L is L times
larger in the user's units. Dividing eps by this keeps the promise from 1e-13 to 1e13."""
LEAST_EPS = 1e-12
"""That division stops here, where rounding would keep the solver from finishing."""


def solve(problem: cp.Problem, *positional: Any, **keywords: Any) -> Any:
    """Solve a CVXPY problem, fill it in as any solver does, and return its value."""
    started = time.perf_counter()
    with together(keywords.get("comm")) as world:
        gp, options = split_keywords(positional, keywords)
        result = _solve(problem, parse_options(options), gp, started, world)
    if result.status in cp.settings.INACCURATE and (world is None or world.rank == 0):
        warnings.warn(f"Solution may be inaccurate. {result.message}", stacklevel=3)
    return problem.value


def _solve(
    problem: cp.Problem, settings: Settings, gp: bool, started: float, world: "World | None"
) -> Result:
    if gp and world is not None:
        raise ValueError("gp=True runs on one rank only: sums over ranks are not log-log affine.")
    reading = Reading(problem, gp)
    settings = _for_model(settings, reading, gp)
    shares, commons = reading.shares(settings.shared), reading.commons(settings.consensus)
    part = None if world is None else Part(world, reading.model, settings, shares, commons)
    cache = reading.memory.caches.setdefault(gp, SolveCache())
    if settings.variant == "paper" or (settings.warm_start and cache.solution is None):
        reading.guess()
    result, solution = solve_model(reading.model, settings, started, cache, reading.value_of, part)

    answer = reading.answer(result.status, solution, result.value if world is None else math.nan)
    if world is not None:
        total = math.nan if result.interrupted else world.sum(answer.opt_val)[0]
        answer.opt_val = result.value if math.isnan(total) else total
    result.value = answer.opt_val = float(answer.opt_val)
    answer.attr = statistics(result.setup_time, result.solve_time, result.iterations, result)
    reading.store(answer)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def plan_problem(problem: cp.Problem, settings: Settings, gp: bool = False) -> Plan:
    """Compile a CVXPY problem without solving it."""
    reading = Reading(problem, gp)
    return plan_model(reading.model, _for_model(settings, reading, gp))


def _for_model(settings: Settings, reading: Reading, gp: bool) -> Settings:
    """The settings in terms of the model's variables and units."""
    changes: dict[str, Any] = {
        name: reading.by_model_variable(value, name)
        for name, value in (("distance", settings.distance), ("mu", settings.mu))
        if isinstance(value, Mapping)
    }
    if gp:
        changes["eps"] = max(settings.eps / LOGARITHM_RANGE, min(settings.eps, LEAST_EPS))
    return dataclasses.replace(settings, **changes)


cp.Problem.register_solve(METHOD, solve)
