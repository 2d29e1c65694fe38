"""What the user's own problem says of a point, where the model only stands in for it."""

import math
from collections.abc import Sequence
from functools import cached_property

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.evaluation import Evaluation
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.parts import Parts, Rows
from pmapd_model.cvxpy_bridge.reader import Reader
from pmapd_model.cvxpy_bridge.tree import Survey, postorder
from pmapd_model.functions.kinds import Cone
from pmapd_model.model.expression import Expression
from pmapd_model.model.violation import violation_scale
from pmapd_model.runtime.arrays import Array

NEGLIGIBLE = 1e-2
"""A constraint whose sides and variables all vanish at the optimum has no scale of its own. It
holds once they are within eps of zero, against this share of the point's largest entry."""
ROUNDING = 1e-12
"""An argument this far outside a domain, against the point's largest entry, counts as inside."""


def largest(values: Array) -> float:
    """The size of the largest finite entry."""
    sizes = np.abs(values)
    return float(sizes.max(initial=0.0, where=sizes < np.inf))


class Point:
    """Values of the model's variables, and of anything that is made of them."""

    def __init__(
        self,
        parts: Parts,
        constants: dict[int, Array],
        shortcuts: dict[int, Node],
        values: Sequence[Array],
        exact: bool = False,
    ) -> None:
        self._forms, self._values = parts.forms, values
        self._flat = dict(zip(parts.variables(), values, strict=True))
        pairs = zip(parts.unknowns.items(), values, strict=False)
        arrays = {key: unknown.array(flat) for (key, unknown), flat in pairs}
        self.evaluate = Evaluation({**constants, **arrays}, shortcuts, self._cone_value, exact)

    @cached_property
    def largest(self) -> float:
        """The size of the largest finite entry."""
        return max(map(largest, self._values), default=0.0)

    def of(self, expression: Expression) -> Array:
        """The flat value of an affine expression of the model."""
        images = (each.apply(self._flat[leaf]) for leaf, each in expression.parts)
        return sum(images, expression.offset)

    def _cone_value(self, node: Node) -> Array:
        form = self._forms.get(id(node))
        if form is None:
            return np.full(node.shape, np.nan)
        return self.of(form).reshape(node.shape, order="F")


class Auditor:
    """Calling it gives the fields of the solver's `Audit`."""

    def __init__(
        self,
        reader: Reader,
        found: Survey,
        objective: Node,
        sign: float,
        checked: list[Rows],
        costed: bool,
    ) -> None:
        """The objective is `costed` if a cone form stands for part of it."""
        self._parts, self._shortcuts = reader.parts, found.shortcuts
        self._constants = {
            key: value
            for key, value in reader.operands.items()
            if not isinstance(value, Expression)
        }
        self._objective, self._sign = objective, sign
        self._checked, self._costed = checked, costed
        self._variables: dict[int, list[Node]] = {}

    def __call__(self, values: list[Array]) -> tuple[float | None, float]:
        point = Point(self._parts, self._constants, self._shortcuts, values)
        objective = None
        if self._costed:
            objective = self._sign * point.evaluate(self._objective).item()
            objective = objective if np.isfinite(objective) else float("nan")
        errors = [self._error(rows, point) for rows in self._checked]
        errors += [
            self._relative(np.array([distance]), [argument], point)
            for argument, distance in point.evaluate.excursions
        ]
        return objective, math.inf if math.isnan(sum(errors)) else max(errors, default=0.0)

    def objective(self, values: list[Array], is_strict: bool) -> float:
        """The objective as the user wrote it. If `is_strict`, nan outside its domain."""
        point = Point(self._parts, self._constants, self._shortcuts, values, exact=True)
        evaluate = point.evaluate
        value = evaluate(self._objective).item()
        if is_strict:
            rounding = ROUNDING * point.largest
            if evaluate.is_stand_in or any(moved > rounding for _, moved in evaluate.excursions):
                return float("nan")
        return value

    @cached_property
    def _least_constant(self) -> float:
        """The only scale that is left when the whole point vanishes; 1 if all is homogeneous."""
        sizes = [largest(term.argument.offset) for term in self._parts.terms]
        for each in self._parts.ranges:
            sizes += [np.max(each.magnitude), largest(each.argument.offset)]
        return min((size for size in sizes if size > 0), default=1.0)

    def _error(self, rows: Rows, point: Point) -> float:
        constraint, entries = rows.constraint, None
        if rows.cone is not None:
            assert isinstance(rows.cone.function, Cone)
            entries = point.of(rows.cone.argument)
            excess = rows.cone.function.distances(entries)
        else:
            sides = [point.evaluate(side) for side in constraint.args]
            with np.errstate(invalid="ignore"):
                excess = sides[0] - sides[1] if len(sides) == 2 else sides[0]
            if len(sides) == 2:
                # An infinite bound is met by anything, even by an atom that is infinite.
                unbounded = (sides[0] == -np.inf) | (sides[1] == np.inf)
                excess = np.where(unbounded, 0.0, excess)
            if isinstance(constraint, cv.Equality | cp.Zero):
                excess = np.abs(excess)
            elif isinstance(constraint, cp.NonNeg):
                excess = -excess
        worst = _by_member(excess, rows.count).max(axis=0, initial=0.0)
        return self._relative(worst, constraint.args, point, entries)

    def _relative(
        self, violation: Array, sides: Sequence[Node], point: Point, entries: Array | None = None
    ) -> float:
        """The worst violation against the sides, and against their variables if none is a number.

        There is one for each of the user's constraints that the sides hold. `entries` may give
        those of all the sides.
        """
        if not np.count_nonzero(violation):
            return 0.0
        count, of = violation.size, point.evaluate
        numbers = [of(side) for side in sides if id(side) in self._constants]
        constant = _largest_by_member(numbers, count)
        sizes = _largest_by_member([*map(of, sides)] if entries is None else [entries], count)
        own = vanishing = 0.0
        if np.count_nonzero(has_number := constant > 0) < count:
            variables = {id(x): x for side in sides for x in self._variables_in(side, count > 1)}
            own = max((largest(of(variable)) for variable in variables.values()), default=0.0)
            vanishing = NEGLIGIBLE * max(point.largest, self._least_constant)
        scale = violation_scale(constant, sizes, own)
        with np.errstate(all="ignore"):
            relative = np.where(violation == 0, 0.0, violation / scale)
            small = np.minimum(relative, np.maximum(violation, scale) / vanishing)
        return float(np.where(has_number, relative, small).max())

    def _variables_in(self, root: Node, common_only: bool) -> list[Node]:
        """Stacked variables belong to one of the user's constraints each, and not to all."""

        def below(node: Node) -> Sequence[Node]:
            if id(node) in self._shortcuts:
                return [self._shortcuts[id(node)]]
            if type(node) is cv.PartialProblem:
                return [node.args[0].objective.expr]
            return () if common_only and type(node) in (cv.Hstack, cv.Vstack) else node.args

        if id(root) not in self._variables:
            seen: dict[int, Node] = {}
            for node in postorder([root], below, seen):
                seen[id(node)] = node
            self._variables[id(root)] = [
                n for key, n in seen.items() if key in self._parts.unknowns
            ]
        return self._variables[id(root)]


def _by_member(values: Array, count: int) -> Array:
    return np.asarray(values).reshape((-1, count), order="F")


def _largest_by_member(arrays: list[Array], count: int) -> Array:
    most = np.zeros(count)
    for values in arrays:
        sizes = abs(_by_member(values, count))
        np.maximum(most, sizes.max(axis=0, initial=0.0, where=sizes < np.inf), out=most)
    return most
