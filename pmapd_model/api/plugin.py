"""`prob.solve(solver="PMAPD")` and `method="pmapd"`. Importing this module registers both."""

import dataclasses
import math
import os
import sys
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from pmapd_model.api.options import parse_options
from pmapd_model.api.pipeline import SolveCache, plan_model, solve_model
from pmapd_model.api.result import Result
from pmapd_model.cvxpy_bridge import bisection
from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.reading import Reading
from pmapd_model.cvxpy_bridge.refusals import split_keywords
from pmapd_model.cvxpy_bridge.registration import NAME, by_keyword, register
from pmapd_model.cvxpy_bridge.statistics import SolverStats, Statistics
from pmapd_model.display.plan import Plan
from pmapd_model.distributed.part import Part
from pmapd_model.distributed.session import together
from pmapd_model.solver.settings import Settings

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World

LOGARITHM_RANGE = 30.0
"""A geometric program is solved in logarithms, and a relative error in a logarithm L is L times
larger in the user's units. Dividing eps by this keeps the promise from 1e-13 to 1e13."""
LEAST_EPS = 1e-12
"""That division stops here, where rounding would keep the solver from finishing."""
STEP_EPS = 1e-7
"""The accuracy of a bisection's steps. It decides how close to the optimum a level can be told."""
_LIBRARIES = tuple(
    os.path.dirname(file) + os.sep for file in (cp.__file__, os.path.dirname(__file__))
)


def solve(problem: cp.Problem, *positional: Any, **keywords: Any) -> Any:
    """Solve a CVXPY problem, fill it in as any solver does, and return its value."""
    started = time.perf_counter()
    keywords = by_keyword(positional, keywords)
    if isinstance(search := keywords.get("solver"), bisection.Bisection):
        return search.step(problem)
    with together(keywords.get("comm")) as world:
        qcp = keywords.pop("qcp", False)
        gp, options = split_keywords(keywords)
        if qcp and (gp or world is not None):
            raise ValueError("qcp=True goes with neither gp=True nor comm.")
        if qcp and not problem.is_dcp():
            result = _bisect(problem, options, started)
        else:
            result = _solve(problem, parse_options(options), gp, started, world)
    if result.status in cp.settings.INACCURATE and (world is None or world.rank == 0):
        warnings.warn(f"Solution may be inaccurate. {result.message}", stacklevel=_users_level())
    return problem.value


def _users_level() -> int:
    """The caller's `stacklevel` for the first frame outside CVXPY and this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        level, frame = level + 1, frame.f_back
    return level


def _bisect(problem: cp.Problem, options: dict[str, Any], started: float) -> Result:
    own = {name: options.pop(name) for name in bisection.KEYWORDS if name in options}
    settings = parse_options(options | {"eps": STEP_EPS})
    results: list[Result] = []

    def step(feasibility: cp.Problem) -> None:
        # All steps count their time from one start, so that they share the time limit.
        results.append(_solve(feasibility, settings, False, started, None))

    answer, message = bisection.Bisection(step).run(problem, own)
    problem.unpack(answer)
    result = Result(answer.status, message, float(problem.value))
    result.iterations = sum(each.iterations for each in results)
    result.solve_time = sum(each.solve_time for each in results)
    result.setup_time = time.perf_counter() - started - result.solve_time
    _report(problem, result)
    return result


def _report(problem: cp.Problem, result: Result) -> None:
    problem.solution.attr = Statistics(result)
    cv.set_statistics(problem, SolverStats.from_dict(problem.solution.attr, NAME))


def _solve(
    problem: cp.Problem, settings: Settings, gp: bool, started: float, world: "World | None"
) -> Result:
    if gp and world is not None:
        raise ValueError("gp=True runs on one rank only: sums over ranks are not log-log affine.")
    reading = Reading(problem, gp, reroll=not settings.shared)
    settings = _for_model(settings, reading, gp)
    shares, commons = reading.shares(settings.shared), reading.commons(settings.consensus)
    part = None if world is None else Part(world, reading.model, settings, shares, commons)
    cache = reading.cache.solves.setdefault(reading.key, SolveCache())
    if settings.variant == "paper" or (settings.warm_start and cache.solution is None):
        reading.guess()
    result, solution = solve_model(reading.model, settings, started, cache, reading.value_of, part)

    answer = reading.answer(result.status, solution, result.value if world is None else math.nan)
    if world is not None:
        total = math.nan if result.interrupted else world.sum(answer.opt_val)[0]
        answer.opt_val = result.value if math.isnan(total) else total
    result.value = answer.opt_val = float(answer.opt_val)
    reading.store(answer)
    _report(problem, result)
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
    return dataclasses.replace(settings, **changes) if changes else settings


register(solve)
