"""A modelling front end and solver for separable convex problems.

Importing it registers `method="pmapd"` with CVXPY. What it exports here is its public API.
"""

from pmapd_model.runtime.garbage import without_collection as _without_collection

with _without_collection():
    from pmapd_model.api import plugin  # noqa: F401

from pmapd_model.api.cross_check import cross_check
from pmapd_model.api.inspection import compile
from pmapd_model.api.problem import Maximize, Minimize, Problem
from pmapd_model.api.result import Result
from pmapd_model.distances.checker import check_distance
from pmapd_model.distances.domains import Box, Free, HalfLine, Orthant, PSDCone, Simplex
from pmapd_model.distances.phi_divergence import PhiDivergence
from pmapd_model.distributed import session as _session
from pmapd_model.model.atoms.custom import ProxFunction, SmoothFunction, check_function
from pmapd_model.model.atoms.elementwise import (
    abs,
    entr,
    exp,
    huber,
    inv_pos,
    kl_div,
    log,
    logistic,
    neg,
    pos,
    power,
    rel_entr,
    sqrt,
    square,
)
from pmapd_model.model.atoms.matrices import lambda_max, log_det, normNuc, sigma_max
from pmapd_model.model.atoms.norms import norm, norm1, norm_inf, sum_squares, tv
from pmapd_model.model.atoms.quadratic import quad_form
from pmapd_model.model.atoms.reductions import log_sum_exp, max, maximum, min, minimum, sum_largest
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import Expression, Variable
from pmapd_model.model.operations import (
    diag,
    diff,
    hstack,
    multiply,
    reshape,
    sum,
    trace,
    vec,
    vstack,
)

__all__ = [
    "Box",
    "Constraint",
    "Expression",
    "Free",
    "HalfLine",
    "Maximize",
    "Minimize",
    "Orthant",
    "PSDCone",
    "PhiDivergence",
    "Problem",
    "ProxFunction",
    "Result",
    "Simplex",
    "SmoothFunction",
    "Variable",
    "abs",
    "check_distance",
    "check_function",
    "compile",
    "cross_check",
    "diag",
    "diff",
    "entr",
    "exp",
    "hstack",
    "huber",
    "inv_pos",
    "kl_div",
    "lambda_max",
    "log",
    "log_det",
    "log_sum_exp",
    "logistic",
    "max",
    "maximum",
    "min",
    "minimum",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "normNuc",
    "norm_inf",
    "pos",
    "power",
    "quad_form",
    "rel_entr",
    "reshape",
    "sigma_max",
    "sqrt",
    "square",
    "sum",
    "sum_largest",
    "sum_squares",
    "trace",
    "tv",
    "vec",
    "vstack",
]

_session.abort_on_uncaught_errors()
