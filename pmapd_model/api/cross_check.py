"""PMAPD's answer beside a reference solver's."""

import dataclasses
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from pmapd_model.api.answer import Answer, distance, measure
from pmapd_model.api.inspection import require_problem
from pmapd_model.api.options import names_pmapd
from pmapd_model.api.problem import Problem, conversion_of
from pmapd_model.api.reference import reference_answer
from pmapd_model.cvxpy_bridge.internals import solver_cache
from pmapd_model.cvxpy_bridge.registration import NAME
from pmapd_model.display.stages import stages
from pmapd_model.display.tables import Table
from pmapd_model.distributed.session import checked_comm
from pmapd_model.runtime.clock import Deadline
from pmapd_model.solver.settings import Settings

# References are accurate to about 1e-8, in absolute terms too, so an optimum below this is zero.
_ZERO = 1e-7
# Below this, a difference may be the reference's own error.
_LEAST_TOLERANCE = 1e-6
# Both answers may be off by `eps`.
_SLACK = 2.0
# Kernels that take this share of the time to compile or load are worth a note.
_NOTED_SHARE = 0.1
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
        notes += [note for each in answers for note in each.notes]
        notes += [f"{each.solver} failed: {each.reason}." for each in answers if each.reason]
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

    Both solves are cold, whatever was solved before. Long work shows progress on standard error.

    Args:
        problem: A problem of CVXPY or of the DSL.
        solver: The reference, or several to try in turn until one succeeds.
        **options: Those of `solve`. `eps` sets how closely the answers must agree, and
            `time_limit` holds for the whole call, as far as the references keep to it.

    Returns:
        A report that prints as a table. It has `ok`, `verdict` and `message`, the answers `pmapd`
        and `reference`, and `failures`, the other references that were tried.
    """
    require_problem(problem, "cross_check")
    if (comm := options.get("comm")) is not None and checked_comm("comm", comm).Get_size() > 1:
        raise ValueError("cross_check needs the whole problem on one rank. Leave out `comm`.")
    names = [str(name).upper() for name in ([solver] if isinstance(solver, str) else solver)]
    installed = [name for name in cp.installed_solvers() if name != NAME]
    if not names or not set(names) <= set(installed):
        raise ValueError(f"solver={solver!r} must name solvers among {', '.join(installed)}.")
    if names_pmapd(options.get("method")):
        del options["method"]
    started, tried = time.perf_counter(), []
    with stages("cross_check", bool(options.get("verbose"))) as enter:
        enter("solving with PMAPD")
        solve: Any = _solve_dsl if isinstance(problem, Problem) else _solve_cvxpy
        twin, ours = solve(problem, options | {"warm_start": False})
        tolerance = max(_SLACK * (options.get("eps") or Settings.eps), _LEAST_TOLERANCE)
        deadline = Deadline(started, options.get("time_limit") or math.inf)
        for name in names:
            enter(f"solving with {name}")
            answer = reference_answer(twin, name, options, deadline, len(problem.constraints))
            reason = answer.reason or _fault(answer, tolerance, deadline)
            tried.append(dataclasses.replace(answer, reason=reason))
            if not reason:
                break
    # If none is reliable, one that has a point may still confirm PMAPD's.
    reference = max(tried, key=lambda each: (not each.reason, each.point is not None))
    others = [each for each in tried if each is not reference]
    return Report(*_judge(ours, reference, tolerance), ours, reference, others)


def _solve_dsl(problem: Problem, options: dict[str, Any]) -> tuple[cp.Problem, Answer]:
    conversion = conversion_of(problem)
    seconds, notes = _timed(problem, problem.variables(), options)
    for variable, converted in conversion.variables.items():
        converted.save_value(variable.value)
    return conversion.problem, _our_answer(problem, conversion.problem, seconds, notes)


def _solve_cvxpy(problem: cp.Problem, options: dict[str, Any]) -> tuple[cp.Problem, Answer]:
    solver_cache(problem).pop(NAME, None)
    seconds, notes = _timed(problem, problem.variables(), options | {"method": "pmapd"})
    return problem, _our_answer(problem, problem, seconds, notes)


def _timed(problem: Any, variables: list[Any], options: dict[str, Any]) -> tuple[float, list[str]]:
    """The seconds of a solve, and what they include that a later one would not."""
    # The paper's variant starts from the variables' values whatever `warm_start` says.
    kept = [(x, x.value) for x in variables if options.get("variant") == "paper"]
    started = time.perf_counter()
    try:
        for variable, _ in kept:
            variable.value = None
        problem.solve(**options)
    except Exception:
        for variable, value in kept:
            variable.value = value
        raise
    seconds = time.perf_counter() - started
    kernels = seconds + Deadline(started, 0.0).left()
    note = f"PMAPD's seconds include {kernels:.2g} to compile or load kernels, once in a process."
    return seconds, [note] if kernels > _NOTED_SHARE * seconds else []


def _our_answer(problem: Any, twin: cp.Problem, seconds: float, notes: list[str]) -> Answer:
    duals = [constraint.dual_value for constraint in problem.constraints]
    answer = measure(twin, NAME, problem.status, seconds, problem.value, duals)
    return dataclasses.replace(answer, notes=[*notes, *answer.notes])


def _fault(answer: Answer, tolerance: float, deadline: Deadline) -> str:
    """Why a reference's answer cannot be relied on, if it cannot."""
    if answer.status not in _CERTAIN:
        return f"it ended with {answer.status}" + " at the time limit" * deadline.passed()
    if answer.status == cp.OPTIMAL and not math.isfinite(answer.objective):
        return "its objective is not finite"
    # An infinite violation only says that the point is just off the domain of an atom.
    if tolerance < answer.violation < math.inf:
        return f"its point violates a constraint by {answer.violation:.1e}"
    return ""


def _judge(ours: Answer, theirs: Answer, tolerance: float) -> tuple[str, str]:
    """The verdict and its reason."""
    name = theirs.solver
    if ours.status not in _CERTAIN:
        return "unfinished", f"PMAPD ended with {ours.status}, so it claims no answer."
    if ours.status == cp.OPTIMAL and not ours.violation <= tolerance:
        return "disagree", f"PMAPD's point violates a constraint by {ours.violation:.1e}."
    if ours.status == cp.OPTIMAL and not math.isfinite(ours.objective):
        return "disagree", f"At PMAPD's point, CVXPY finds the objective to be {ours.objective}."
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
    if not theirs.reason:
        return "disagree", message
    return "reference failed", "No reference gave a reliable answer, so PMAPD's is unchecked."
