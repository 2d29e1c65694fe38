"""Atoms replaced by cones, with as few new variables and rows as the place allows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import prod

import numpy as np

from pmapd_model.cvxpy_bridge.affine import Operand, as_expression
from pmapd_model.cvxpy_bridge.epigraphs import VALUES, Epigraph, epigraph_of
from pmapd_model.cvxpy_bridge.fill import fills, sparse_entries
from pmapd_model.cvxpy_bridge.form import Form
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import label
from pmapd_model.cvxpy_bridge.levels import normalised
from pmapd_model.cvxpy_bridge.numeric import floors
from pmapd_model.cvxpy_bridge.parts import Parts
from pmapd_model.cvxpy_bridge.sites import Site, sites_in, substitute, uses, without
from pmapd_model.model.balls import Lowered
from pmapd_model.model.expression import Expression, InnerVariable
from pmapd_model.model.program import Label
from pmapd_model.model.shapes import Shape
from pmapd_model.runtime.arrays import Array, Indices

LIGHT_ROW = 3
"""A bound with more entries a row than this gets a variable rather than be written many times."""


class Lifter:
    """Within a perspective, `scale` multiplies every constant term."""

    def __init__(
        self,
        parts: Parts,
        scale: Expression | None,
        through_cvxpy: Callable[[Node, Sequence[Operand]], Expression],
    ) -> None:
        self.parts = parts
        self.scale = scale
        self.origin: Label | None = None
        """The atom whose cone form is being read."""
        self.sites: list[Site] = []
        self._through_cvxpy = through_cvxpy

    def affine(self, operand: Operand) -> Expression:
        """An operand with the atoms in it lifted."""
        expression = as_expression(operand)
        return substitute(expression, self.lift) if self.sites else expression

    def homogeneous(self, expression: Expression) -> Expression:
        """Within a perspective, the expression with its finite constant term times the scale."""
        if self.scale is None:
            return expression
        finite = np.where(np.isfinite(expression.offset), expression.offset, 0.0)
        linear = Expression(expression.shape, expression.parts, expression.offset - finite, "")
        return linear.plus(self.scale.broadcast(expression.shape).weighted(finite))

    @contextmanager
    def within(self, text: Label) -> Iterator[None]:
        """Mark what is read meanwhile as part of a cone form."""
        outer = self.origin
        self.origin = outer or text
        try:
            yield
        finally:
            self.origin = outer

    def variable(self, shape: Shape) -> Expression:
        """A new free variable."""
        self.parts.auxiliary.append(InnerVariable(shape, name="auxiliary"))
        return self.parts.auxiliary[-1]

    def tied(self, expression: Expression, node: Node) -> Expression:
        """A new variable that equals an operand of the node."""
        form, copy = self._form(label(node)), self.variable(expression.shape)
        form.equal(self.affine(expression), copy)
        self.parts.add(node, form.lowered(), lifted=True)
        self.parts.has_ties = True
        return copy

    def broadcast(self, expression: Expression, shape: Shape, node: Node) -> Expression:
        """The operand in that shape, through a variable if it would repeat long rows."""
        if expression.shape == shape:
            return expression
        if fills(expression, prod(shape) / expression.size):
            expression = self.tied(expression, node)
        return expression.broadcast(shape)

    def lift(self, site: Site) -> Expression:
        """An affine expression that takes the site's place."""
        if site.lifted is None:
            node, form = site.node, self._form(site.label)
            if (epigraph := epigraph_of(node, site.operands)) is not None:
                t = self.variable((site.size,))
                x, factor, addend = normalised(site) or (site.operands[0], None, None)
                epigraph.build(form, node, t, x, *site.operands[1:])
                if factor is not None and addend is not None:
                    t = t.weighted(factor).plus(Expression.constant(addend))
            elif type(node) in VALUES:
                t = VALUES[type(node)](form, node, *site.operands)
            else:
                t = self._through_cvxpy(node, site.operands)
            self.parts.add(node, form.lowered(), lifted=True)
            site.lifted = t.shaped(site.shape)
            self._replaced(site, site.lifted)
        return site.lifted

    def lift_unused(self) -> None:
        """An atom that indexing has dropped still bounds its argument, as it does in CVXPY."""
        for site in self.sites:
            if not site.in_model:
                self.lift(site)

    def consume(self, difference: Expression, text: Label) -> Lowered | None:
        """`difference <= 0` as the epigraph of one of its atoms, with the rest as the bound.

        It needs neither a variable for the atom nor a row for the constraint.
        """
        for site, epigraph in consumable(difference):
            used, rest = uses(difference, site), without(difference, [site])
            if used is None or (epigraph.repeats and not _is_light(rest)):
                continue
            rows, entries, weights = used
            if weights.all() and np.array_equal(rows, np.arange(site.size)):
                return self._bounded(site, epigraph, self.affine(rest), entries, weights, text)
        return None

    def guard(self, argument: Expression, floor: Array | float) -> None:
        """Note that an affine argument must be at least `floor`, exactly."""
        if isinstance(floor, float):
            margin = argument - floor if floor else argument
        else:
            kept = np.flatnonzero(np.isfinite(bound := floor.ravel(order="F")))
            margin = argument.gathered(kept) - bound[kept]
        self.parts.guards.append(self.homogeneous(margin))

    def _bounded(
        self,
        site: Site,
        epigraph: Epigraph,
        rest: Expression,
        entries: Indices,
        weights: Array,
        text: Label,
    ) -> Lowered:
        """`weights * site[entries] + rest <= 0`."""
        slopes = -1 / weights
        t = rest.weighted(slopes).shaped((site.size,))
        if (entries[1:] < entries[:-1]).any():
            t = t.gathered(np.argsort(entries))
        self._replaced(site, t.shaped(site.shape))
        x, form = site.operands[0], self._form(text)
        if (scaling := normalised(site)) is not None:
            x, factor, addend = scaling
            t = t.plus(Expression.constant(addend), -1.0).weighted(1 / factor)
            slopes = slopes / factor[entries]
        epigraph.build(form, site.node, t, x, *site.operands[1:])
        # The dual of the constraint is the Lagrangian's derivative in `rest`.
        return form.lowered(lambda derivative: slopes * derivative[entries], site.size)

    def _form(self, text: Label) -> Form:
        return Form(self.origin or text, self.variable, self.homogeneous)

    def _replaced(self, site: Site, t: Expression) -> None:
        site.in_model = True
        self.parts.made.append(site.node)
        self.parts.forms[id(site.node)] = self.homogeneous(t)
        for position, floor in floors(site.node):
            argument = site.operands[position]
            if isinstance(argument, Expression) and site.node.args[position].is_affine():
                self.guard(argument, floor)


def consumable(expression: Expression) -> list[tuple[Site, Epigraph]]:
    """The atoms in it whose epigraphs could take the rest for their bound, the last one first."""
    fitting = [site for site in reversed(sites_in(expression)) if site.size == expression.size]
    pairs = [(site, epigraph_of(site.node, site.operands)) for site in fitting]
    return [(site, epigraph) for site, epigraph in pairs if epigraph and epigraph.is_exact]


def _is_light(bound: Expression) -> bool:
    entries = sparse_entries(bound)
    return entries is not None and entries <= LIGHT_ROW * bound.size
