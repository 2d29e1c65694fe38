"""A look at how a problem of either kind would be solved."""

from typing import Any

import cvxpy as cp

from pmapd_model.api.options import parse_options
from pmapd_model.api.plugin import plan_problem
from pmapd_model.api.problem import Problem, plan_of
from pmapd_model.cvxpy_bridge.refusals import split_keywords
from pmapd_model.display.plan import Plan


def compile(problem: Problem | cp.Problem, **options: Any) -> Plan:
    """The blocks, functions, domains, distances and coupling that a solve would use.

    It takes the options of `solve`, and leaves the problem as it is.
    """
    require_problem(problem, "compile")
    if isinstance(problem, Problem):
        return plan_of(problem, options)
    gp, own = split_keywords(options)
    return plan_problem(problem, parse_options(own), gp)


def require_problem(problem: Any, caller: str) -> None:
    """Refuse anything but a problem of CVXPY or of the DSL."""
    if not isinstance(problem, Problem | cp.Problem):
        raise TypeError(
            f"{caller} takes a Problem of CVXPY or pmapd_model, not {type(problem).__name__}."
        )
