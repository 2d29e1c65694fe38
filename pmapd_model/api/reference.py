"""A cold solve by one of CVXPY's solvers, within a deadline, that reports whatever goes wrong."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from pmapd_model.api.answer import Answer, described, measure
from pmapd_model.runtime.clock import Deadline

# At their defaults, the first-order references are no more accurate than what they are to check.
_ACCURATE: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 100_000},
}
_TIME_OPTION = {
    "SCS": "time_limit_secs",
    **dict.fromkeys(("CLARABEL", "HIGHS", "OSQP"), "time_limit"),
}
# To a solver, a limit of zero is no limit.
_LEAST_SECONDS = 1e-3


def leaves_of(problem: cp.Problem) -> list[cp.Variable]:
    """The variables that hold an answer: the problem's own, and its constraints' duals."""
    return [*problem.variables(), *(x for c in problem.constraints for x in c.dual_variables)]


@contextlib.contextmanager
def values_set_aside(leaves: list[cp.Variable]) -> Iterator[None]:
    """Empty these for a while. With values in them, CVXPY fails to compile some atoms."""
    kept = [leaf._value for leaf in leaves]  # `value` converts some, and checks what it is given
    try:
        for leaf in leaves:
            leaf._value = None
        yield
    finally:
        for leaf, value in zip(leaves, kept, strict=True):
            leaf._value = value


def reference_answer(
    problem: cp.Problem, name: str, options: Mapping[str, Any], deadline: Deadline, duals: int
) -> Answer:
    """That solver's answer, with the duals of so many constraints. The problem is left as it is."""
    if deadline.passed():
        return Answer(name, "not run", 0.0, reason="the time limit had passed")
    # The twin shares variables and constraints, but not the status, statistics or caches.
    twin = cp.Problem(problem.objective, problem.constraints)
    with values_set_aside(leaves_of(twin)), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the report gives the status that they warn of
        started = time.perf_counter()
        try:
            solution = _solution(twin, name, options, deadline)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a Rust solver is no Exception
            seconds = time.perf_counter() - started
            return Answer(name, type(error).__name__, seconds, reason=described(error))
        seconds = time.perf_counter() - started
        # It stores the point before it evaluates the objective, which `measure` can do without.
        with contextlib.suppress(Exception):
            twin.unpack(solution)
        held = [constraint.dual_value for constraint in twin.constraints[:duals]]
        answer = measure(twin, name, solution.status, seconds, solution.opt_val, held)
    if answer.point is not None and not math.isfinite(answer.objective):
        # A cone solver's point may lie just off an atom's domain.
        answer = dataclasses.replace(answer, objective=float(solution.opt_val))
    return answer


def _solution(twin: cp.Problem, name: str, options: Mapping[str, Any], deadline: Deadline) -> Any:
    def settings() -> dict[str, Any]:
        left = max(deadline.left(), _LEAST_SECONDS)
        limit = {_TIME_OPTION[name]: left} if name in _TIME_OPTION and left < math.inf else {}
        return {**_ACCURATE.get(name, {}), **limit}

    if options.get("qcp"):
        interval = {key: options[key] for key in ("low", "high") if key in options}
        twin.solve(solver=name, qcp=True, **interval)
        return twin.solution
    gp = bool(options.get("gp"))
    data, chain, inverse = twin.get_problem_data(name, gp=gp, solver_opts=settings())
    if deadline.passed():
        raise TimeoutError("the time limit passed while CVXPY compiled the problem")
    return chain.invert(chain.solve_via_data(twin, data, False, False, settings()), inverse)
