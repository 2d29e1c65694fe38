"""The walk that turns CVXPY's expressions and constraints into parts of a model."""

from collections.abc import Sequence
from math import prod

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand, as_expression, read_affine, require_finite
from pmapd_model.cvxpy_bridge.cone_forms import cone_form
from pmapd_model.cvxpy_bridge.constraints import read_constraint, relate
from pmapd_model.cvxpy_bridge.fill import COPYING, needs_variable
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import label
from pmapd_model.cvxpy_bridge.lifting import Lifter, consumable
from pmapd_model.cvxpy_bridge.numeric import as_value, exponent, floors, numeric
from pmapd_model.cvxpy_bridge.parts import Parts, Rows
from pmapd_model.cvxpy_bridge.proximal import PROXIMAL
from pmapd_model.cvxpy_bridge.quadratics import columns
from pmapd_model.cvxpy_bridge.refusals import check_size, out_of_memory
from pmapd_model.cvxpy_bridge.sites import Site
from pmapd_model.cvxpy_bridge.tree import HOLD_CONSTRAINTS, Survey, is_kind, postorder
from pmapd_model.cvxpy_bridge.variables import Unknown
from pmapd_model.model.expression import Expression


class Reader:
    """Reads each node once, however often it occurs, and without recursion on the tree's depth.

    Within a perspective, `scale` multiplies every constant term, and all atoms are lifted.
    """

    def __init__(self, parts: Parts, found: Survey, scale: Expression | None = None) -> None:
        self.parts = parts
        self.lifter = Lifter(parts, scale, self._cone_form)
        self.operands: dict[int, Operand] = {}
        self.fleeting: set[int] = set()
        """Nodes that are forgotten once an affine atom has used them."""
        self._found, self._shortcuts = found, found.shortcuts

    def read(self, root: Node) -> Operand:
        """The node as a value, or as an expression in variables and sites."""
        operands = self.operands
        if id(root) not in operands:
            for node in postorder((root,), self._children, operands):
                try:
                    operands[id(node)] = self._operand(node)
                except MemoryError:
                    raise out_of_memory(node) from None
        return operands[id(root)]

    def constrain(self, constraint: Node) -> None:
        """Add a constraint, unless it is there already."""
        if self.lifter.origin is not None:
            self._rows(constraint)
        elif id(constraint) not in self.parts.written:
            self.parts.written[id(constraint)] = self._rows(constraint)

    def _rows(self, constraint: Node) -> Rows:
        operands = [self.read(argument) for argument in constraint.args]
        plain = cv.quadrature_form(constraint)
        if plain is None:
            try:
                return read_constraint(self.lifter, constraint, operands)
            except MemoryError:
                raise out_of_memory(constraint) from None
        self.parts.made.append(plain)
        with self.lifter.within(label(constraint)):
            for each in plain:
                self.constrain(each)
        return Rows(constraint, None)

    def _children(self, node: Node) -> Sequence[Node]:
        if id(node) in self._shortcuts:
            return (self._shortcuts[id(node)],)
        kind = type(node)
        if kind is cv.indicator:
            return ()
        return (node.args[0].objective.expr,) if kind is cv.PartialProblem else node.args

    def _operand(self, node: Node) -> Operand:
        kind, known = type(node), self.operands
        if id(node) in self._shortcuts:
            same = known[id(self._shortcuts[id(node)])]
            is_expression = isinstance(same, Expression)
            return same.shaped(node.shape) if is_expression else as_value(same, node.shape)
        if kind in HOLD_CONSTRAINTS:
            return self._constrained(node)
        if not node.args:
            if is_kind(kind, cp.Variable):
                return self._variable(node)
            return as_value(cv.leaf_value(node), node.shape)
        operands = [known[id(argument)] for argument in node.args]
        if not prod(node.shape):
            return np.zeros(node.shape)
        for position, operand in enumerate(operands):
            if isinstance(operand, Expression):
                if kind in COPYING and needs_variable(node, operands, position):
                    operands[position] = self.lifter.tied(operand, node)
                if (result := read_affine(node, operands)) is None:
                    return self._atom(node, operands)
                if self.fleeting:
                    self._forget(node.args)
                return result
        return numeric(node, operands)

    def _forget(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            is_expression = isinstance(self.operands[id(node)], Expression)
            if id(node) in self.fleeting and is_expression and is_kind(type(node), cv.AffAtom):
                del self.operands[id(node)]

    def _variable(self, node: Node) -> Operand:
        unknown = self.parts.unknowns.get(id(node))
        if unknown is None:
            lifted = self.lifter.origin is not None
            if lifted:
                check_size(node)
            unknown = self.parts.unknowns[id(node)] = Unknown(node, self.read, lifted)
            self.parts.terms += unknown.terms
        return unknown.expression if unknown.expression.size else np.zeros(node.shape)

    def _atom(self, node: Node, operands: list[Operand]) -> Operand:
        kind, lifter = type(node), self.lifter
        if is_kind(kind, cv.Power) and exponent(node) in (0, 1):
            return operands[0] if exponent(node) else np.ones(node.shape)
        for operand in operands:
            require_finite(operand.shift if isinstance(operand, Expression) else operand, node)
        if kind in (cp.max, cp.min) and consumable(operands[0]):
            return self._extreme(node, operands[0])
        operands = [lifter.affine(x) if isinstance(x, Expression) else x for x in operands]
        if is_kind(kind, cv.Elementwise) and len(operands) > 1:
            operands = [
                lifter.broadcast(x, node.shape, node)
                if isinstance(x, Expression)
                else np.broadcast_to(x if type(x) is np.ndarray else x.toarray(), node.shape)
                for x in operands
            ]
        self._guard_minima(node)
        rule = PROXIMAL.get(kind) if lifter.scale is None else None
        site = Site(node, operands, rule if rule and rule.applies(node, *operands) else None)
        site.is_private = id(node) not in self._found.shared
        lifter.sites.append(site)
        return lifter.lift(site) if is_kind(kind, cv.AffAtom) else site

    def _extreme(self, node: Node, x: Expression) -> Expression:
        """The largest of some atoms is one variable above them all, and they need none."""
        lifter, x = self.lifter, columns(node, x)
        t = lifter.variable(tuple(node.shape))
        sides = [x, t.shaped((1, t.size)).broadcast(x.shape)]
        left, right = sides if type(node) is cp.max else sides[::-1]
        with lifter.within(label(node)):
            relate(lifter, node, left, right, is_equality=False)
        self.parts.forms[id(node)] = t
        return t

    def _cone_form(self, node: Node, operands: Sequence[Operand]) -> Expression:
        form = cone_form(node, operands)
        self.parts.made.append(form)
        self.operands.update((id(stand_in), operand) for stand_in, operand in form.stand_ins)
        with self.lifter.within(label(node)):
            for constraint in form.constraints:
                self.constrain(constraint)
            return self.lifter.affine(self.read(form.result)).shaped(node.shape)

    def _guard_minima(self, node: Node) -> None:
        """An atom's domain also bounds the affine expressions under a minimum in its argument."""
        for position, floor in floors(node):
            pending = [node.args[position]]
            while pending and isinstance(floor, float):
                if type(minimum := pending.pop()) in (cp.minimum, cp.min):
                    for argument in minimum.args:
                        operand = self.operands.get(id(argument))
                        if isinstance(operand, Expression) and argument.is_affine():
                            self.lifter.guard(self.lifter.affine(operand), floor)
                    pending += minimum.args

    def _constrained(self, node: Node) -> Operand:
        kind = type(node)
        if kind is cv.indicator:
            for constraint in node.args:
                self.constrain(constraint)
            return np.zeros(())
        if kind is cv.PartialProblem:
            for constraint in node.args[0].constraints:
                self.constrain(constraint)
            least = self.operands[id(node.args[0].objective.expr)]
            return least.shaped(()) if isinstance(least, Expression) else least.reshape(())
        operands = [self.lifter.affine(self.operands[id(argument)]) for argument in node.args]
        if kind is cv.SuppFuncAtom:
            return self.lifter.lift(Site(node, operands, None))
        inner = Reader(self.parts, self._found, operands[0].shaped(()))
        with inner.lifter.within(self.lifter.origin or label(node)):
            result = inner.lifter.homogeneous(inner.lifter.affine(inner.read(node.f)))
            inner.lifter.lift_unused()
        self.parts.made.append(inner)
        self.parts.forms[id(node)] = result = as_expression(result).shaped(node.shape)
        return result
