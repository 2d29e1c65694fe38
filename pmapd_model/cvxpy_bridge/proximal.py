"""CVXPY's atoms that have a proximal step, and what each one becomes.

Most are named by an atom of the model, with `stands_for`. The rest are written here in such atoms.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand, as_expression
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import label
from pmapd_model.cvxpy_bridge.numeric import dense, exponent, is_even
from pmapd_model.functions.grouped.dotsort import DotSort
from pmapd_model.model.atoms import elementwise, norms, quadratic
from pmapd_model.model.atoms.base import CONVEX, COUNTERPARTS, Atom, Counterpart, Rule
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Term

MOST_LIFTED = 2000
"""Up to this many rows, `dotsort` is lifted, so that the Newton variant can take the model."""


@dataclass(frozen=True)
class Proximal:
    """How an atom of affine operands becomes one of the model's."""

    build: Callable[..., Expression]
    """From the node and its operands."""
    applies: Callable[..., bool] = lambda node, *operands: True
    ball: bool = False
    """Whether it needs no cone form either when a constant bounds it from above."""

    def expression(self, node: Node, operands: Sequence[Operand]) -> Expression:
        """The model's atom, under the user's own text and in the node's shape."""
        result = self.build(node, *operands)
        leaf: Expression
        for leaf, _ in result.parts:
            if isinstance(leaf, Atom):
                leaf.text = label(node)
        return result if result.shape == node.shape else result.shaped(node.shape)


def _named(counterpart: Counterpart) -> Proximal:
    function, options = counterpart.function, counterpart.options
    by_axis = "axis" in inspect.signature(function).parameters

    def build(node: Node, *operands: Operand) -> Expression:
        axis = {"axis": _axis(node)} if by_axis else {}
        return function(*map(as_expression, operands), **axis, **options(node))

    return Proximal(build, counterpart.applies, counterpart.ball)


def _axis(node: Node) -> Any:
    return node.axis if node.args[0].shape else None


def _is_constant(operand: Operand) -> bool:
    return not isinstance(operand, Expression)


def _quad_form(node: Node, x: Expression, matrix: Operand) -> Expression:
    # CVXPY has already proved the matrix semidefinite, or has been told so.
    sign = 1.0 if node.is_atom_convex() else -1.0
    form = quadratic.quad_form(x, matrix if sign > 0 else -matrix, assume_PSD=True)
    return form.scaled(sign)


def _dotsort(node: Node, x: Expression, weights: Operand) -> Expression:
    levels = np.sort(np.pad(dense(weights).ravel(), (0, x.size - prod(weights.shape))))
    rule = Rule(
        CONVEX,
        lambda value: np.sort(value, axis=None) @ levels,
        lambda weight, text: [Term(DotSort(weight, levels), x, text)],
        lambda argument: cp.dotsort(argument, levels),
    )
    return Atom(None, [x], (), label(node), rule)


def _has_many_levels(node: Node, x: Expression, weights: Operand) -> bool:
    return x.size * np.unique(dense(weights)).size > MOST_LIFTED


_POWER = Proximal(
    lambda node, x: elementwise.power_on(x, exponent(node), two_sided=is_even(node)), ball=True
)

PROXIMAL: dict[type, Proximal] = {
    **{kind: _named(counterpart) for kind, counterpart in COUNTERPARTS.items()},
    cp.dotsort: Proximal(_dotsort, applies=_has_many_levels),
    cp.log1p: Proximal(lambda node, x: elementwise.log(x + 1.0)),
    cv.Power: _POWER,
    cv.PowerApprox: _POWER,
    cv.QuadForm: Proximal(_quad_form, ball=True),
    cp.quad_over_lin: Proximal(
        lambda node, x, y: norms.sum_squares(x, _axis(node)).scaled(1 / dense(y).item()),
        applies=lambda node, x, y: _is_constant(y) and dense(y).item() > 0,
        ball=True,
    ),
}
"""By exact class: a subclass may mean something else, as `log1p` does."""
