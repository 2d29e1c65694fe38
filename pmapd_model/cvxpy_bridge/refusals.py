"""What PMAPD does not solve, found before any work is done or anything is changed."""

from collections.abc import Mapping
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import DCPError, ParameterError, SolverError

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import require_finite
from pmapd_model.cvxpy_bridge.labels import describe
from pmapd_model.cvxpy_bridge.registration import is_named
from pmapd_model.cvxpy_bridge.tree import Survey, is_kind
from pmapd_model.runtime.memory import memory

MOST_ENTRIES = 2**31 - 1
"""LAPACK and the sparse factorisations index with 32 bits."""
ALWAYS_FITS = 10**5
"""Asking the system for its memory takes longer than reading an expression of this size."""
BYTES_PER_ENTRY = 128
"""Less than the solver's vectors take for one entry, so only a hopeless size is refused."""
SHALLOW = 30
"""CVXPY's rules use several Python frames a level; a deeper tree is prepared from below."""

_UNSUPPORTED = {
    "qcp": "has no single plan for a quasiconvex problem, which only `solve` takes.",
    "requires_grad": "gives no derivatives of the solution. Leave PMAPD out to use diffcp.",
    "nlp": "solves convex problems only. Name a nonlinear solver.",
}
_WITHOUT_EFFECT = ("enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj", "bibtex")
"""These steer CVXPY's own compiler, which does not run."""


def split_keywords(keywords: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Whether `gp` is on, and the options that are left once CVXPY's own are dealt with."""
    options = dict(keywords)
    solver = options.pop("solver", None)
    if solver is not None and not is_named(solver):
        raise SolverError(
            f'Both method="pmapd" and solver={solver!r} were given. PMAPD is itself the solver: '
            "leave out `solver` (or `solver_path`) to use it, or `method` to use the other."
        )
    for name, reason in _UNSUPPORTED.items():
        if options.pop(name, False):
            raise SolverError(f"{name}=True is not supported: PMAPD {reason}")
    for name in _WITHOUT_EFFECT:
        options.pop(name, None)
    if "solver_verbose" in options:
        options["verbose"] = options.pop("solver_verbose")
    return bool(options.pop("gp", False)), options


def check_parameters(found: Survey) -> None:
    """Every Parameter must have a value."""
    for parameter in found.parameters:
        if cv.leaf_value(parameter) is None:
            raise ParameterError(
                f"The Parameter '{parameter.name()}' has no value. Set its `value` before solving."
            )


def check_structure(problem: cp.Problem, found: Survey, gp: bool) -> None:
    """The problem must be continuous, disciplined, and of a size that can fit."""
    _check_continuous(found)
    check_size(found.largest)
    if found.is_complex:
        _check_no_nan(found)
    if found.depth > SHALLOW and not gp:
        _remember_curvatures(found)
    if gp:
        cv.raise_if_undisciplined(problem, gp)
        return
    for part in found.unproved:
        if not part.is_dcp():
            _check_no_nan(found)
            if found.depth <= SHALLOW:
                cv.raise_if_undisciplined(problem, gp)
            culprit = describe(part.expr if part is problem.objective else part)
            raise DCPError(f"Problem does not follow DCP rules. Specifically:\n{culprit}")


def check_size(node: cv.Node) -> None:
    """An expression must have few enough entries for memory and for 32-bit indices."""
    if (
        node is not None
        and prod(node.shape) > ALWAYS_FITS
        and prod(node.shape) > (limit := most_entries())
    ):
        raise SolverError(
            f"{describe(node)} has {prod(node.shape):,} entries, and this machine can hold an "
            f"expression of at most {limit:,}. Look for an unintended broadcast, or make the "
            "model smaller."
        )


def out_of_memory(node: cv.Node) -> SolverError:
    """The error for an expression whose matrix could not be allocated."""
    return SolverError(
        f"The matrix of {describe(node)} does not fit in memory. Name an intermediate result with "
        "a variable and a constraint, or make the model smaller."
    )


def most_entries() -> int:
    """The size of the largest expression that is accepted."""
    return int(min(MOST_ENTRIES, memory() / BYTES_PER_ENTRY))


def _check_continuous(found: Survey) -> None:
    discrete = [
        variable
        for variable in found.variables
        if any(
            len(places) and np.size(places)
            for places in (variable.boolean_idx, variable.integer_idx)
        )
    ]
    discrete += [node for node in found.unproved if type(node) is cp.FiniteSet]
    if discrete:
        raise SolverError(
            f"PMAPD solves continuous problems only, but {describe(discrete[0])} takes "
            "integer or finitely many values. Relax it to bounds, or use a mixed-integer solver "
            "such as solver=cp.HIGHS."
        )


def _check_no_nan(found: Survey) -> None:
    """CVXPY takes a NaN for an unknown sign, and for the zero real part of a complex number."""
    for node in found.nodes:
        for argument in node.args:
            if type(argument) is cp.Constant and np.isnan(abs(argument.value).sum()):
                require_finite(float("nan"), node)


def _remember_curvatures(found: Survey) -> None:
    """CVXPY caches these answers, so asking from the leaves up keeps every call shallow."""
    for node in found.nodes:
        if is_kind(type(node), cp.Expression):
            node.is_constant(), node.is_nonneg(), node.is_nonpos()
            node.is_convex(), node.is_concave(), node.is_affine()
