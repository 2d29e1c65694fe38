"""Atoms whose fate is not yet known: a proximal step in the objective, a cone form elsewhere."""

from collections.abc import Callable, Sequence
from typing import Any

from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import label
from pmapd_model.cvxpy_bridge.proximal import Proximal
from pmapd_model.model.expression import Expression, Leaf


class Site(Leaf):
    """A leaf that stands for an atom with a proximal step. Its operands are affine."""

    def __init__(self, node: Node, operands: Sequence[Operand], rule: Proximal) -> None:
        super().__init__(tuple(node.shape), label(node))
        self.node = node
        self.operands = operands
        self.rule = rule
        self.level: float | None = None
        """The value of its entries at which a constraint on it would be tight."""
        self.lifted: Expression | None = None
        self.in_model = False
        """Whether the model has its domain, through its step or its cone form."""

    def proximal(self) -> Expression:
        """The atom as the model's own."""
        return self.rule.expression(self.node, self.operands)


def sites_in(expression: Expression) -> list[Site]:
    """Its sites, each once, in order."""
    leaves: list[Expression] = [leaf for leaf, _ in expression.parts]
    return list(dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, Site)))


def substitute(expression: Expression, replace: Callable[[Site], Expression]) -> Expression:
    """The expression with each site replaced."""
    replacements: dict[Expression, Expression] = {
        site: replace(site) for site in sites_in(expression)
    }
    if not replacements:
        return expression
    kept, others = [], []
    for leaf, each in expression.parts:
        new: Any = replacements.get(leaf, leaf)
        if isinstance(new, Leaf) and new.parts[0][0] is new:
            kept.append((new.parts[0][0], each))
        else:
            others.append(new.transformed(each, expression.shape))
    result = Expression(expression.shape, tuple(kept), expression.shift, expression.text)
    return Expression.total([result, *others]) if others else result
