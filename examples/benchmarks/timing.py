"""Timed solves, and how far their answers are from an optimum."""

import contextlib
import gc
import math
import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from examples.benchmarks.isolation import Failed, deadline, isolated, limit_memory, peak_megabytes
from examples.benchmarks.models import Builder, build

PEERS = ("SCS", "CLARABEL", "OSQP", "HIGHS")
PMAPD = "PMAPD"
TOLERANCE = 1e-4
_WARM_UP_SIZE = 0.002
# A solve that takes longer than this is timed only once.
_LONG = 1.0


@dataclass
class Run:
    status: str
    seconds: float = math.inf
    iterations: int = 0
    per_iteration: float = math.nan
    """Seconds, between PMAPD's first check and its last."""
    objective: float = math.nan
    violation: float = math.nan
    megabytes: float = math.nan
    """The whole process at its peak."""
    idle_megabytes: float = math.nan
    """The same before the model was built."""

    @property
    def solved(self) -> bool:
        return self.status == cp.OPTIMAL

    def ran_past(self, limit: float) -> bool:
        return self.status == "out of time" or limit <= self.seconds < math.inf

    def error(self, optimum: float) -> float:
        return max(abs(self.objective - optimum) / abs(optimum), self.violation)


def solve(problem: cp.Problem, solver: str = PMAPD, seconds: float = 600.0, **options) -> Run:
    """Time the whole `solve()` call."""
    options["time_limit_secs" if solver == "SCS" else "time_limit"] = seconds
    options |= {"method": "pmapd"} if solver == PMAPD else {"solver": solver}
    if getattr(problem, "is_geometric", False):
        options["gp"] = True
    started = time.perf_counter()
    problem.solve(**options)
    run = Run(problem.status, time.perf_counter() - started, problem.solver_stats.num_iters)
    run.objective = problem.solution.opt_val  # `value` is inf at a point just off a domain
    if solver == PMAPD and len(history := problem.solver_stats.extra_stats.history) > 1:
        first, last = history[0], history[-1]
        run.per_iteration = (last.seconds - first.seconds) / max(
            last.iteration - first.iteration, 1
        )
    return run


def violation(problem: cp.Problem) -> float:
    """The worst violation of a constraint, relative to its sides, or else to its variables."""
    worst = 0.0
    bounds = [bound for variable in problem.variables() for bound in variable.domain]
    for constraint in problem.constraints + bounds:
        parts = list(constraint.args)
        if not any(side.is_constant() and np.any(side.value) for side in parts):
            parts += constraint.variables()
        scale = max(np.abs(part.value).max() for part in parts)
        worst = max(worst, np.max(constraint.violation()) / (scale or 1.0))
    return float(worst)


def measure(
    builder: Builder, size: float, solver: str, seconds: float, repeats: int, fresh: bool = False
) -> Run:
    """Solve a model in its own process, after a warm-up on a tiny one."""
    try:
        arguments = builder, size, solver, seconds, repeats
        return isolated(_measure, *arguments, fresh=fresh, peer=solver != PMAPD)
    except Failed as failure:
        return Run(str(failure))


def _measure(builder: Builder, size: float, solver: str, seconds: float, repeats: int) -> Run:
    limit_memory()
    solve(build(builder, min(size, _WARM_UP_SIZE)), solver)
    idle, runs = peak_megabytes(), []
    while not runs or (len(runs) < repeats and runs[-1].seconds < _LONG):
        problem = None
        gc.collect()
        problem = build(builder, size)
        with contextlib.nullcontext() if solver == PMAPD else deadline(seconds):
            runs.append(solve(problem, solver, seconds))
        runs[-1].megabytes = peak_megabytes()
    best = min(runs, key=lambda run: run.seconds)
    best.megabytes, best.idle_megabytes = runs[0].megabytes, idle
    if problem.status == cp.OPTIMAL:
        best.violation = violation(problem)
    return best
