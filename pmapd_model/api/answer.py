"""A solver's answer to a CVXPY problem, measured by CVXPY's own evaluation of the model."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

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


def measure(
    problem: cp.Problem, solver: str, status: str, seconds: float, duals: Sequence[Any]
) -> Answer:
    """The answer that the problem's variables hold now."""
    if status not in cp.settings.SOLUTION_PRESENT:
        sense = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        limits = {cp.INFEASIBLE: sense * math.inf, cp.UNBOUNDED: -sense * math.inf}
        return Answer(solver, status, seconds, limits.get(status, math.nan))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        point = _flat([variable.value for variable in problem.variables()])
        domains = [each for variable in problem.variables() for each in variable.domain]
        violations = [_violation(each) for each in [*problem.constraints, *domains]]
        objective = float(_flat(problem.objective.value).real.item())
    known = None if any(dual is None for dual in duals) else _flat(duals)
    return Answer(solver, status, seconds, objective, max(violations, default=0.0), point, known)


def _violation(constraint: cp.Constraint) -> float:
    if not constraint.size:
        return 0.0
    excess = _flat(constraint.violation())
    if np.isnan(excess).any():
        return math.inf
    scale = _largest(_flat([side.value for side in constraint.args]))
    if not any(side.is_constant() and _largest(_flat(side.value)) for side in constraint.args):
        held = _flat([variable.value for variable in constraint.variables()])
        scale = max(scale, _largest(held), _LEAST_SCALE)
    return float(np.abs(excess).max(initial=0.0)) / scale


def _flat(value: Any) -> Any:
    """The entries of an array, a sparse matrix or a list of those, in one vector."""
    if isinstance(value, list | tuple):
        return np.concatenate([np.zeros(0), *map(_flat, value)])
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F")


def _largest(values: Any) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def distance(first: Any, second: Any) -> float:
    """The Euclidean distance between two vectors, relative to the longer; nan without both."""
    if first is None or second is None or first.shape != second.shape:
        return math.nan
    length = max(np.linalg.norm(first), np.linalg.norm(second))
    return float(np.linalg.norm(first - second) / length) if length else 0.0
