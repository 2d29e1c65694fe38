"""What it means for an answer to be right."""

import warnings

import cvxpy as cp
import numpy as np

import pmapd_model  # noqa: F401

TOLERANCE = 1e-4


class FellShort(Exception):
    """A solve ended at its limit, which is the one way in which a test may expect to fail."""


def solved(problem, **options):
    """The result of a solve, with a limit on iterations so that a fault cannot hang a test."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        defaults = {"max_iters": 20_000, "threads": 1, "variant": "accelerated"}
        problem.solve(method="pmapd", **(defaults | options))
    return problem.solver_stats.extra_stats


def reference(problem):
    """The optimum of a well-scaled problem, by Clarabel."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status in cp.settings.SOLUTION_PRESENT
    return problem.solution.opt_val


def error(problem, optimum, floor=0.0):
    """The largest relative error of the objective or a constraint; no scale is below `floor`."""
    worst = abs(problem.objective.value - optimum) / (max(abs(optimum), floor) or 1e-300)
    domains = [bound for variable in problem.variables() for bound in variable.domain]
    for constraint in problem.constraints + domains:
        excess = np.max(_violation(constraint))
        worst = np.max([worst, excess / max(_size(constraint), floor, 1e-300)])
    return np.inf if np.isnan(worst) else float(worst)


def _violation(constraint):
    """CVXPY would call a solver for these two cones; this bounds the distance from above."""
    if isinstance(constraint, cp.ExpCone):
        x, y, z = (side.value for side in constraint.args)
        return np.fmin(y * np.exp(x / y) - z, x - y * np.log(abs(z) / y))
    if isinstance(constraint, cp.PowCone3D):
        (x, y, z), share = (side.value for side in constraint.args), constraint.alpha.value
        mean = np.maximum(x, 0) ** share * np.maximum(y, 0) ** (1 - share)
        return np.maximum(abs(z) - mean, 0) - np.minimum(x, 0) - np.minimum(y, 0)
    return constraint.violation()


def _size(constraint):
    """A constraint with no constant side may have zero on both, so its variables count too."""
    anchored = any(side.is_constant() and np.any(side.value) for side in constraint.args)
    parts = constraint.args + ([] if anchored else constraint.variables())
    entries = abs(np.concatenate([np.ravel(part.value) for part in parts]))
    return entries.max(initial=0.0, where=np.isfinite(entries))
