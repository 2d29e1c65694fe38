"""Atoms whose fate is not yet known: a proximal step in the objective, a cone form elsewhere."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import label
from pmapd_model.cvxpy_bridge.proximal import Proximal
from pmapd_model.linear.maps import Coordinates, SparseMap, added
from pmapd_model.model.expression import Expression, Leaf
from pmapd_model.runtime.arrays import Array


class Site(Leaf):
    """A leaf that stands for an atom. Its operands are affine."""

    def __init__(self, node: Node, operands: Sequence[Operand], rule: Proximal | None) -> None:
        self.label = label(node)
        super().__init__(tuple(node.shape), self.label)
        self.node = node
        self.operands = operands
        self.rule = rule
        """None if it has no proximal step."""
        self.level: Array | None = None
        """The values of its entries at which a constraint on it would be tight."""
        self.lifted: Expression | None = None
        self.cost: Expression | None = None
        """The model's atom, if the objective has taken its proximal step."""
        self.is_private = True
        """Whether one expression alone uses it, so that a constraint may consume it."""
        self.in_model = False
        """Whether the model has its domain, through its step or its cone form."""

    def proximal(self) -> Expression:
        """The atom as the model's own."""
        assert self.rule is not None
        return self.rule.expression(self.node, self.operands)


def sites_in(expression: Expression) -> list[Site]:
    """Its sites, each once, in order."""
    leaves: list[Expression] = [leaf for leaf, _ in expression.parts]
    return list(dict.fromkeys([leaf for leaf in leaves if type(leaf) is Site]))


def uses(expression: Expression, site: Site) -> Coordinates | None:
    """The row, the site's entry and the weight of each use, by row; None if one is used twice."""
    maps = [each for leaf, each in expression.parts if id(leaf) == id(site)]
    sparse = [each for each in maps if isinstance(each, SparseMap)]
    if len(sparse) < len(maps) or not site.is_private or site.lifted is not None:
        return None
    rows, entries, weights = added(sparse).entries()
    if len(rows) == 1:
        return rows, entries, weights
    if not len(rows) or np.bincount(entries).max() > 1:
        return None
    order = np.argsort(rows, kind="stable")
    return rows[order], entries[order], weights[order]


def without(expression: Expression, sites: Sequence[Site]) -> Expression:
    """The expression with these sites taken for zero."""
    dropped = set(map(id, sites))
    parts = tuple([part for part in expression.parts if id(part[0]) not in dropped])
    return Expression(expression.shape, parts, expression.shift, expression.text)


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
