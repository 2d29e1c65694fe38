"""CVXPY's cone form of one atom, on stand-ins for its arguments."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
from cvxpy.error import SolverError

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import describe
from pmapd_model.model.expression import Expression


@dataclass(eq=False)
class ConeForm:
    """In a DCP position the atom may be replaced by `result`, subject to `constraints`."""

    result: Node
    constraints: list[Node]
    stand_ins: list[tuple[Node, Expression]]
    """The CVXPY variables in it that stand for the operands."""


def cone_form(node: Node, operands: Sequence[Operand]) -> ConeForm:
    """Stand-ins keep CVXPY from seeing, and walking, anything below the atom."""
    if not cv.has_cone_form(type(node)):
        raise SolverError(f"CVXPY has no cone form for {describe(node)}, so it cannot be solved.")
    arguments, stand_ins = [], []
    for given, operand in zip(node.args, operands, strict=True):
        if isinstance(operand, Expression):
            arguments.append(cp.Variable(operand.shape, symmetric=_is_symmetric(given, operand)))
            stand_ins.append((arguments[-1], operand))
        else:
            arguments.append(cp.Constant(operand))
    if isinstance(node, cv.Pnorm):  # with power cones, not a tower of second-order ones
        atom = cv.Pnorm(arguments[0], float(node.p), axis=node.axis)
    else:
        atom = cv.applied_to(node, arguments)
    return ConeForm(*cv.cone_form(atom), stand_ins)


def _is_symmetric(given: Node, operand: Expression) -> bool:
    shape = operand.shape
    square = len(shape) == 2 and shape[0] == shape[1] > 1 and shape == given.shape
    try:
        return square and bool(given.is_symmetric() or given.is_hermitian())
    except RecursionError:
        return False
