"""Quasiconvex problems: CVXPY's bisection, over feasibility problems that PMAPD solves."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.error import DQCPError

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.registration import NAME

KEYWORDS = ("low", "high", "eps", "max_iters", "max_iters_interval_search", "verbose")
"""With `qcp=True` these belong to the bisection, as they do under any solver."""
WIDTH = 1e-6
"""CVXPY's default for `eps`, the width of the last bracket."""
RELATIVE_WIDTH = 1e-4
"""A bracket as narrow as the default accuracy of a solve is enough for `optimal`, too."""


class Bisection(str):
    """The solver's name, which is all that CVXPY passes on to a step, with the search attached.

    CVXPY counts a step that ends at a limit as feasible. Here it counts as infeasible, so the point
    is always a feasible one, and only steps that proved something bound the optimum from below.
    """

    _solve: Callable[[cp.Problem], object]
    _level: cp.Parameter
    _proved = -math.inf
    _assumed = -math.inf
    _steps = 0

    def __new__(cls, solve: Callable[[cp.Problem], object]) -> "Bisection":
        self = super().__new__(cls, NAME)
        self._solve = solve
        return self

    def step(self, problem: cp.Problem) -> None:
        """Solve one feasibility problem. The first has no bound on the objective."""
        self._solve(problem)
        level = float(self._level.value) if self._steps else math.inf
        self._steps += 1
        if problem.status == cp.INFEASIBLE:
            self._proved = max(self._proved, level)
        elif problem.status != cp.OPTIMAL:
            self._assumed = max(self._assumed, level)
            cv.set_status(problem, cp.INFEASIBLE_INACCURATE)

    def run(self, problem: cp.Problem, keywords: dict[str, Any]) -> tuple[cv.Solution, str]:
        """The solution, and a sentence on how the search ended."""
        if not problem.is_dqcp():
            raise DQCPError("The problem is not DQCP.")
        reductions = [cv.Dqcp2Dcp()]
        if isinstance(problem.objective, cp.Maximize):
            reductions.insert(0, cv.FlipObjective())
            low, high = (keywords.get(end) for end in ("high", "low"))
            keywords = keywords | {"low": low and -low, "high": high and -high}
        chain = cv.Chain(problem=problem, reductions=reductions)
        family = chain.reduce()
        self._level = cv.bisection_level(family)
        found = cv.bisect(family, solver=self, **keywords)
        message, is_feasible = f"Bisection took {self._steps} steps.", found.status == cp.OPTIMAL
        width = max(keywords.get("eps", WIDTH), RELATIVE_WIDTH * abs(found.opt_val))
        if self._assumed > self._proved and not (
            is_feasible and found.opt_val - self._proved <= width
        ):
            found.status = cp.OPTIMAL_INACCURATE if is_feasible else cp.INFEASIBLE_INACCURATE
            message += " Some ended without a verdict, and were taken for infeasible."
        return chain.retrieve(found), message
