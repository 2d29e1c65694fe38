"""PMAPD's answer beside a reference solver's."""

import dataclasses
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from pmapd_model.api.answer import Answer, distance, measure
from pmapd_model.api.inspection import require_problem
from pmapd_model.api.problem import Problem, conversion_of
from pmapd_model.display.tables import Table
from pmapd_model.distributed.session import checked_comm
from pmapd_model.solver.settings import Settings

# References are accurate to about 1e-8, in absolute terms too, so an optimum below this is zero.
_ZERO = 1e-7
# Below this, a difference may be the reference's own error.
_LEAST_TOLERANCE = 1e-6
# Both answers may be off by `eps`.
_SLACK = 2.0
# At their defaults, the first-order references are no more accurate than what they are to check.
_ACCURATE: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 100_000},
}
_TIME_OPTION = {
    "SCS": "time_limit_secs",
    **dict.fromkeys(("CLARABEL", "HIGHS", "OSQP"), "time_limit"),
}
_CERTAIN = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


@dataclass(frozen=True, repr=False)
class Report:
    """Two answers to one problem, and whether they agree."""

    verdict: str
    """One of "agree", "disagree", "reference failed" and, if PMAPD fell short, "unfinished"."""
    message: str
    pmapd: Answer
    reference: Answer
    failures: Sequence[Answer] = ()
    """The other references that were tried, and gave no answer that can be relied on."""

    @property
    def ok(self) -> bool:
        """Whether statuses and objectives agree and PMAPD's point is feasible."""
        return self.verdict == "agree"

    @property
    def point_distance(self) -> float:
        """Relative. It has no bearing on `ok`, since an optimum need not be unique."""
        return distance(self.pmapd.point, self.reference.point)

    @property
    def dual_distance(self) -> float:
        """Relative, and like `point_distance` only for information."""
        return distance(self.pmapd.duals, self.reference.duals)

    def __str__(self) -> str:
        return str(self._table())

    def __repr__(self) -> str:
        return f"Report(verdict={self.verdict!r}, reference={self.reference.solver!r})"

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        answers = [self.pmapd, self.reference, *self.failures]
        rows = [
            ["status", *(each.status for each in answers)],
            ["objective", *(_shown(each.objective, ".8g") for each in answers)],
            ["violation", *(_shown(each.violation, ".1e") for each in answers)],
            ["seconds", *(f"{each.seconds:.3g}" for each in answers)],
        ]
        gaps = {"points": self.point_distance, "duals": self.dual_distance}
        apart = [f"{name} {gap:.1e}" for name, gap in gaps.items() if not math.isnan(gap)]
        notes = [f"Relative distance between {', between '.join(apart)}."] if apart else []
        return Table(
            ["", *(each.solver for each in answers)],
            rows,
            f"Cross-check: {self.verdict}",
            [*notes, self.message],
            numeric=range(1, len(answers) + 1),
        )


def _shown(number: float, style: str) -> str:
    return "-" if math.isnan(number) else format(number, style)


def cross_check(
    problem: Problem | cp.Problem, solver: str | Sequence[str] = ("CLARABEL", "SCS"), **options: Any
) -> Report:
    """Solve with PMAPD and with a CVXPY solver, compare, and leave PMAPD's answer in the problem.

    `solver` is the reference, or several to try until one succeeds. The options are those of
    `solve`; `eps` sets how closely the answers must agree, and `time_limit` holds for each solver.
    """
    require_problem(problem, "cross_check")
    if (comm := options.get("comm")) is not None and checked_comm("comm", comm).Get_size() > 1:
        raise ValueError("cross_check needs the whole problem on one rank. Leave out `comm`.")
    names = [str(name).upper() for name in ([solver] if isinstance(solver, str) else solver)]
    if not names or not set(names) <= set(installed := cp.installed_solvers()):
        raise ValueError(f"solver={solver!r} must name solvers among {', '.join(installed)}.")
    # PMAPD goes first, or it would start from the point that the reference leaves.
    if isinstance(problem, Problem):
        twin, ours = _solve_dsl(problem, options)
    else:
        twin, ours = _solve_cvxpy(problem, options)
    tolerance = max(_SLACK * (options.get("eps") or Settings.eps), _LEAST_TOLERANCE)
    tried: list[Answer] = []
    try:
        for name in names:
            tried.append(_reference(twin, name, options, len(problem.constraints)))
            if _is_reliable(tried[-1], tolerance):
                break
        # If none is reliable, one that has a point may still confirm PMAPD's.
        reference = max(
            tried, key=lambda each: (_is_reliable(each, tolerance), each.point is not None)
        )
        verdict, message = _judge(ours, reference, tolerance)
    finally:
        if isinstance(problem, cp.Problem):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.unpack(problem.solution)
    others = [each for each in tried if each is not reference]
    return Report(verdict, message, ours, reference, others)


def _solve_dsl(problem: Problem, options: dict[str, Any]) -> tuple[cp.Problem, Answer]:
    conversion = conversion_of(problem)
    started = time.perf_counter()
    status = problem.solve(**options).status
    seconds = time.perf_counter() - started
    for variable, converted in conversion.variables.items():
        converted.save_value(variable.value)
    duals = [constraint.dual_value for constraint in problem.constraints]
    return conversion.problem, measure(conversion.problem, "PMAPD", status, seconds, duals)


def _solve_cvxpy(problem: cp.Problem, options: dict[str, Any]) -> tuple[cp.Problem, Answer]:
    started = time.perf_counter()
    problem.solve(method="pmapd", **options)
    seconds = time.perf_counter() - started
    duals = [constraint.dual_value for constraint in problem.constraints]
    # The twin shares variables and constraints, but not the status, statistics or caches.
    twin = cp.Problem(problem.objective, problem.constraints)
    return twin, measure(problem, "PMAPD", problem.status, seconds, duals)


def _reference(twin: cp.Problem, name: str, options: dict[str, Any], constraints: int) -> Answer:
    settings = {**_ACCURATE.get(name, {}), "gp": bool(options.get("gp")), "warm_start": False}
    if name in _TIME_OPTION and (limit := options.get("time_limit") or math.inf) < math.inf:
        settings[_TIME_OPTION[name]] = float(limit)
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the report gives the status that they warn of
            twin.solve(solver=name, **settings)
    except Exception as error:  # whatever a reference raises, it is the reference that failed
        return Answer(name, type(error).__name__, time.perf_counter() - started)
    seconds = time.perf_counter() - started
    duals = [constraint.dual_value for constraint in twin.constraints[:constraints]]
    answer = measure(twin, name, twin.status, seconds, duals)
    if answer.point is not None and not math.isfinite(answer.objective):
        # A cone solver's point may lie just off an atom's domain.
        answer = dataclasses.replace(answer, objective=float(twin.solution.opt_val))
    return answer


def _is_reliable(answer: Answer, tolerance: float) -> bool:
    if answer.status != cp.OPTIMAL:
        return answer.status in _CERTAIN
    # An infinite violation only says that the point is just off the domain of an atom.
    return math.isfinite(answer.objective) and not tolerance < answer.violation < math.inf


def _judge(ours: Answer, theirs: Answer, tolerance: float) -> tuple[str, str]:
    """The verdict and its reason."""
    name = theirs.solver
    if ours.status not in _CERTAIN:
        return "unfinished", f"PMAPD ended with {ours.status}, so it claims no answer."
    if ours.status == cp.OPTIMAL and not ours.violation <= tolerance:
        return "disagree", f"PMAPD's point violates a constraint by {ours.violation:.1e}."
    if ours.status != theirs.status.removesuffix("_inaccurate"):
        agree, message = False, f"PMAPD says {ours.status} and {name} says {theirs.status}."
    elif ours.status != cp.OPTIMAL:
        agree, message = True, f"Both find the problem {ours.status}."
    else:
        scale, kind = max(abs(theirs.objective), abs(ours.objective)), "relative"
        if abs(theirs.objective) <= _ZERO:
            scale, kind = 1.0, "absolute, as the optimum is zero"
        error = abs(ours.objective - theirs.objective) / scale
        agree = error <= tolerance
        message = f"The objectives differ by {error:.1e} ({kind}); {tolerance:.0e} is allowed."
    if agree:
        return "agree", message
    if _is_reliable(theirs, tolerance):
        return "disagree", message
    return "reference failed", f"{name} gave no reliable answer, so PMAPD's is unchecked."
