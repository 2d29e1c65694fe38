"""One CVXPY constraint as ranges and indicator terms, and the way back to its dual."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import SolverError

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand, as_expression, require_finite
from pmapd_model.cvxpy_bridge.cones import read_cones
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import describe, label
from pmapd_model.cvxpy_bridge.levels import note_levels
from pmapd_model.cvxpy_bridge.lifting import Lifter
from pmapd_model.cvxpy_bridge.parts import Rows
from pmapd_model.cvxpy_bridge.quadratics import gathered
from pmapd_model.cvxpy_bridge.sites import Site, sites_in, substitute
from pmapd_model.model.balls import Lowered, lower_ball
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import Expression
from pmapd_model.model.lowering import lower_constraint
from pmapd_model.model.program import Label, Term
from pmapd_model.runtime.arrays import Array

_ZERO = Expression((), (), 0.0, 0.0)
_RELATIONS: dict[type, tuple[bool, Callable[[list[Any]], list[Any]]]] = {
    cv.Inequality: (False, lambda sides: sides),
    cv.Equality: (True, lambda sides: sides),
    cp.Zero: (True, lambda sides: [sides[0], _ZERO]),
    cp.NonPos: (False, lambda sides: [sides[0], _ZERO]),
    cp.NonNeg: (False, lambda sides: [_ZERO, sides[0]]),
}
"""By class, whether it is `left == right` and not `left <= right`, and those two sides."""


def read_constraint(lifter: Lifter, constraint: Node, operands: Sequence[Operand]) -> Rows:
    """Add the constraint to the lifter's parts."""
    for kind in type(constraint).__mro__:
        if kind in _RELATIONS:
            is_equality, arrange = _RELATIONS[kind]
            left, right = arrange([as_expression(operand) for operand in operands])
            return relate(lifter, constraint, left, right, is_equality)
    arguments = [lifter.homogeneous(lifter.affine(operand)) for operand in operands]
    if not any(argument.size for argument in arguments):
        return Rows(constraint, None)
    for argument in arguments:
        require_finite(argument.shift, constraint)
    cones = read_cones(constraint, arguments)
    if cones is None:
        raise SolverError(f"PMAPD does not know the constraint {describe(constraint)}.")
    text, lifted = lifter.origin or label(constraint), lifter.origin is not None
    term, width = Term(cones.function, cones.columns, text), cones.function.width
    # An indicator's multiplier is in the polar cone, the negative of the dual cone.
    lowered = Lowered([], [term], lambda _, terms: cones.layout(0 - terms[0].reshape(-1, width)))
    rows = lifter.parts.add(constraint, lowered, lifted)
    rows.cone = term
    return rows


def relate(
    lifter: Lifter, constraint: Node, left: Expression, right: Expression, is_equality: bool
) -> Rows:
    """Add `left == right` or `left <= right`."""
    text, lifted, add = (
        lifter.origin or label(constraint),
        lifter.origin is not None,
        lifter.parts.add,
    )
    if not (left.size and right.size):
        return Rows(constraint, Lowered([], [], lambda ranges, terms: np.zeros(0)))
    if left.shape != right.shape:
        left = lifter.broadcast(left, constraint.shape, constraint)
        right = lifter.broadcast(right, constraint.shape, constraint)
    is_finite = _is_finite(left.shift) and _is_finite(right.shift)
    if not is_finite:
        left, right = _with_infinite_bound(left, right, constraint, is_equality)
    if lifter.sites and (sites_in(left) or sites_in(right)):
        whole = left.plus(right, -1.0)
        difference = whole if is_equality or lifter.scale is not None else gathered(whole, text)
        if not is_equality and (ball := _ball(difference, text)) is not None:
            return add(constraint, ball, lifted)
        note_levels(difference)
        if is_finite and not is_equality and (form := lifter.consume(difference, text)):
            return add(constraint, form, True)
        if difference is not whole:
            linear = Expression(left.shape, difference.parts, 0.0, left.text)
            left, right = linear, Expression(left.shape, (), -difference.shift, right.text)
        left, right = lifter.affine(left), lifter.affine(right)
    relation = Constraint(lifter.homogeneous(left), lifter.homogeneous(right), is_equality, text)
    lowered = lower_constraint(relation, text)
    assert lowered is not None
    return add(constraint, lowered, lifted)


def _with_infinite_bound(
    left: Expression, right: Expression, constraint: Node, is_equality: bool
) -> tuple[Expression, Expression]:
    """The sides, with the infinite numbers of an inequality gathered into a constant side."""
    bound = right.shift - left.shift
    if is_equality or np.isnan(bound).any():
        require_finite(bound, constraint)
    difference = Expression(left.shape, left.plus(right, -1.0).parts, 0.0, left.text)
    return difference, Expression(left.shape, (), bound, right.text)


def _is_finite(shift: Array | float) -> bool:
    return shift - shift == 0 if isinstance(shift, float) else bool(np.isfinite(shift).all())


def _ball(difference: Expression, text: Label) -> Lowered | None:
    """`difference <= 0` without a cone form, if it holds one norm below a constant."""
    leaves: list[Expression] = list(dict(difference.parts))
    site = leaves[0]
    if len(leaves) != 1 or not (isinstance(site, Site) and site.rule and site.rule.ball):
        return None
    lowered = lower_ball(substitute(difference, Site.proximal), _ZERO, text)
    site.in_model |= lowered is not None
    return lowered
