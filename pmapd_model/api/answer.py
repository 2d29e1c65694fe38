"""A solver's answer to a CVXPY problem, measured by CVXPY's own evaluation of the model."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge.cones import read_cones
from pmapd_model.model.expression import Expression
from pmapd_model.model.violation import violation_scale

# A constraint without data has no scale if its variables vanish. With this one, the absolute
# error of a reference, about 1e-8, counts as feasible.
_LEAST_SCALE = 1e-3


@dataclass(frozen=True)
class Answer:
    """What one solver returned. A number that it did not provide is nan."""

    solver: str
    status: str
    seconds: float
    objective: float = math.nan
    violation: float = math.nan
    """The worst violation of a constraint or a variable's domain, relative to its own size."""
    point: Any = field(default=None, repr=False)
    """All variables' values in one vector, or None."""
    duals: Any = field(default=None, repr=False)
    """All constraints' duals in one vector, or None."""
    reason: str = ""
    """Why it cannot be relied on, if it is a reference's and cannot."""
    notes: Sequence[str] = ()
    """What else bears on these numbers, such as a part that CVXPY could not evaluate."""


def measure(
    problem: cp.Problem,
    solver: str,
    status: str,
    seconds: float,
    claimed: Any,
    duals: Sequence[Any],
) -> Answer:
    """The answer that the problem's variables hold now. The solver `claimed` that objective."""
    if status not in cp.settings.SOLUTION_PRESENT:
        sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        limits = {cp.INFEASIBLE: sense * math.inf, cp.UNBOUNDED: -sense * math.inf}
        return Answer(solver, status, seconds, limits.get(status, math.nan))
    worst, notes = 0.0, {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        point = _flat([variable.value for variable in problem.variables()])
        domains = [each for variable in problem.variables() for each in variable.domain]
        for constraint in (*problem.constraints, *domains):
            try:
                worst = max(worst, _violation(constraint))
            except Exception as error:  # CVXPY's evaluation raises all kinds
                kind = type(constraint).__name__
                notes[kind] = f"violation leaves out a constraint ({kind}), {_because(error)}"
        try:
            objective = float(_flat(problem.objective.value).real.item())
        except Exception as error:
            objective, notes[""] = float(claimed), f"objective is its own claim, {_because(error)}"
    said = [f"{solver}'s {note}" for note in notes.values()]
    return Answer(solver, status, seconds, objective, worst, point, _flat(duals), notes=said)


def described(error: BaseException) -> str:
    """An error's class and message, on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())}".rstrip(":. ")


def _because(error: Exception) -> str:
    return f"as CVXPY cannot evaluate it: {described(error)}."


def _violation(constraint: cp.Constraint) -> float:
    if not constraint.size:
        return 0.0
    sides = [side.value for side in constraint.args]
    excess = _flat(_excess(constraint, sides))
    if np.isnan(excess).any():
        return math.inf
    pairs = zip(constraint.args, sides, strict=True)
    constant = _largest(_flat([value for side, value in pairs if side.is_constant()]))
    held = 0.0 if constant else _largest(_flat([each.value for each in constraint.variables()]))
    scale = float(violation_scale(constant, _largest(_flat(sides)), max(held, _LEAST_SCALE)))
    return float(np.abs(excess).max(initial=0.0)) / scale


def _excess(constraint: cp.Constraint, sides: list[Any]) -> Any:
    """CVXPY's `violation`, except where that fails on a scalar or calls a solver."""
    if isinstance(constraint, cp.NonNeg | cp.NonPos):
        return np.maximum(_flat(sides) * (-1 if isinstance(constraint, cp.NonNeg) else 1), 0.0)
    if not isinstance(constraint, cp.ExpCone | cp.PowCone3D | cp.PowConeND):
        return constraint.violation()
    pairs = zip(constraint.args, sides, strict=True)
    cones = read_cones(constraint, [Expression(x.shape, (), _flat(v), "") for x, v in pairs])
    assert cones is not None
    point = cones.columns.offset
    return point - cones.function.project(point)


def _flat(value: Any) -> Any:
    """The entries of an array, a sparse matrix or a list of those; None if any is None."""
    if isinstance(value, list | tuple):
        parts = [_flat(each) for each in value]
        return None if any(x is None for x in parts) else np.concatenate([np.zeros(0), *parts])
    if value is None:
        return None
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F") + 0.0


def _largest(values: Any) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def distance(first: Any, second: Any) -> float:
    """The Euclidean distance between two vectors, relative to the longer; nan without both."""
    if first is None or second is None or first.shape != second.shape:
        return math.nan
    length = max(np.linalg.norm(first), np.linalg.norm(second))
    return float(np.linalg.norm(first - second) / length) if length else 0.0
