"""Everything that the bridge needs from CVXPY and that CVXPY does not promise to keep.

A new CVXPY version is supported by checking this file, and the attributes of atoms that
`affine`, `proximal` and `lifting` read, against it.
"""

# ruff: noqa: F401
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms import (
    GeoMean,
    GeoMeanApprox,
    MatrixFrac,
    Pnorm,
    PnormApprox,
    Power,
    PowerApprox,
    QuadForm,
)
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.quad_form import decomp_quad
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality, PowCone3DApprox
from cvxpy.cvxcore.python import canonInterface
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.problems.problem_form import make_problem_form
from cvxpy.reductions.chain import Chain
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.dgp2dcp.canonicalizers import CANON_METHODS as DGP_METHODS
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.flip_objective import FlipObjective
from cvxpy.reductions.inverse_data import InverseData
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.bisection import bisect
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.coeff_extractor import CoeffExtractor
from scipy.linalg import get_lapack_funcs

from pmapd_model.runtime.arrays import Array, Mask

Node = Any
"""A CVXPY expression or constraint."""


def has_cone_form(kind: type) -> bool:
    """Whether CVXPY can write atoms of this class with cones."""
    return kind in CANON_METHODS


def cone_form(atom: Node) -> tuple[Node, list[Node]]:
    """An epigraph or hypograph of an atom of affine arguments, and its constraints."""
    return CANON_METHODS[type(atom)](atom, list(atom.args))


def applied_to(atom: Node, arguments: list[Node]) -> Node:
    """The same atom of other arguments."""
    if type(atom) is SuppFuncAtom:
        return SuppFuncAtom(arguments[0], atom._parent)
    return atom.copy(arguments)


def in_logarithms(node: Node, logs: list[Node]) -> tuple[Node, list[Node]]:
    """The logarithm of a log-log atom or constraint, from its arguments', and what it implies."""
    method = DGP_METHODS.get(type(node))
    return (node.copy(logs), []) if method is None else method(node, logs)


def power_of_size(x: Node, p: float) -> Node:
    """|x|^p, for which CVXPY has no single atom."""
    atom = Power(x, p)
    atom.is_of_size = True
    return atom


def quotients(x: Node, y: Node) -> Node:
    """The `sum_squares` of each column of x over its own entry of y. CVXPY takes only one y."""
    atom = cp.quad_over_lin(x, y[0], axis=0)
    atom.args[1] = y
    return atom


def note_definiteness(matrix: Node) -> None:
    """Tell a dense Constant by one factorisation what its own, far slower test would find."""
    if type(matrix) is not cp.Constant or matrix._psd_test is not None or sp.issparse(matrix.value):
        return
    value, tolerance = np.atleast_2d(matrix.value), cp.settings.EIGVAL_TOL
    trace = value.trace().real
    if len(value) * tolerance < abs(trace) < np.inf and matrix.is_hermitian():
        shifted = value * np.sign(trace)
        shifted.flat[:: len(value) + 1] += tolerance
        (factorise,) = get_lapack_funcs(["potrf"], [shifted])
        if factorise(shifted.T, overwrite_a=True, clean=False)[1] == 0:
            matrix._psd_test, matrix._nsd_test = bool(trace > 0), bool(trace < 0)


def reserve_ids(nodes: Sequence[Node]) -> None:
    """Keep new ids apart from these nodes', which another process may have given out."""
    lin_utils.ID_COUNTER.count = max([lin_utils.ID_COUNTER.count, *(x.id + 1 for x in nodes)])


def quadrature_form(constraint: Node) -> list[Node] | None:
    """The plain cones that define a quadrature cone."""
    method = ApproxCone2Cone.CANON_METHODS.get(type(constraint))
    if method is None:
        return None
    first, rest = method(constraint, constraint.args)
    return [first, *rest]


def coefficients(expression: Node, variables: Sequence[Node]) -> tuple[list[sp.csr_array], Array]:
    """The matrix on each of its variables, and the offset, of an affine expression."""
    layout = InverseData(cp.Problem(cp.Minimize(0), [cp.Zero(expression)]))
    # The other backends are wrong on some sums of three axes, or take minutes on them.
    tensor = CoeffExtractor(layout, cp.COO_CANON_BACKEND).affine([expression])
    matrix, offset = canonInterface.get_matrix_from_tensor(tensor, None, layout.x_length)
    starts = [layout.var_offsets[variable.id] for variable in variables]
    blocks = [
        sp.csr_array(matrix[:, start : start + variable.size])
        for start, variable in zip(starts, variables, strict=True)
    ]
    return blocks, np.atleast_1d(offset)


selected = attrgetter("_select_mat")
"""The flat position in its argument of each entry of a `special_index`."""
index_key = attrgetter("_orig_key")
"""The key of an `index`, as the user wrote it."""
constant_value = attrgetter("_value")


def weighted_entries(atom: Node) -> Mask | slice:
    """The entries along a geometric mean's axis that have a weight. CVXPY 1.9.0 has no others."""
    return getattr(atom, "_keep", slice(None))


def given_name(constant: Node) -> str | None:
    """The name that the user gave a Constant."""
    return constant._name


def leaf_value(leaf: Node) -> Any:
    """The value of a leaf, without the warning that reading a sparse one gives."""
    return leaf.value if leaf.sparse_idx is None else leaf.value_sparse


def real_parts(reduction: Complex2Real, number: int) -> list[Node]:
    """The real variables that took the place of the complex one with this id."""
    parts = next(v for k, v in reduction.canon_methods._variables.items() if k.id == number)
    return [part for part in parts if part is not None]


def raise_if_undisciplined(problem: cp.Problem, gp: bool) -> None:
    """Raise CVXPY's own error for a problem that is not DCP, or under `gp` not DGP."""
    make_problem_form(problem, gp, ignore_dpp=False)


def solver_cache(problem: cp.Problem) -> dict[str, Any]:
    """Where solvers keep what they reuse. CVXPY empties it when it changes solver."""
    return problem._solver_cache


def store(
    problem: cp.Problem, variables: Sequence[Node], solution: Solution, duals: Sequence[Any]
) -> None:
    """Do what `Problem.unpack` does, without its recursive walks over the tree."""
    for variable in variables:
        variable.save_value(solution.primal_vars.get(variable.id))
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        solution.dual_vars[constraint.id] = dual
        if dual is not None:
            constraint.save_dual_value(dual)
        else:
            for variable in constraint.dual_variables:
                variable.save_value(None)
    problem._value = solution.opt_val
    problem._status = solution.status
    problem._solution = solution


def set_statistics(problem: cp.Problem, stats: SolverStats) -> None:
    """Fill in `solver_stats` and the problem's own times."""
    problem._solver_stats = stats
    problem._compilation_time = stats.setup_time
    problem._solve_time = stats.solve_time


def set_status(problem: cp.Problem, status: str) -> None:
    """Change the status alone."""
    problem._status = status


def bisection_level(family: cp.Problem) -> cp.Parameter:
    """The bound on the objective in a problem that `Dqcp2Dcp` made."""
    return family._bisection_data.param
