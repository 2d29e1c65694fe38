"""A geometric program in logarithms, with each posynomial as one `log_sum_exp`."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.tree import Survey, is_kind, postorder
from pmapd_model.model import shapes
from pmapd_model.runtime.arrays import Indices

Terms = list[Node]
"""The logarithms of a sum's terms: matrices with a row for each entry, and a column for a term."""

_UNCHANGED = (cp.max, cp.min, cp.maximum, cp.minimum, cp.norm_inf)
"""These commute with the logarithm, and so keep their proximal steps."""


class Logarithms:
    """The equivalent convex `problem`. It holds the user's Parameters, and none of their values.

    Its first constraints are the user's, in order.
    """

    def __init__(self, problem: cp.Problem, found: Survey) -> None:
        self.variables: dict[int, Node] = {}
        """The logarithm of each variable, by CVXPY's id."""
        self._logs: dict[int, Node | Terms] = {}
        self._once = found.used_once()
        self._implied: list[Node] = []
        for node in postorder([problem.objective.expr, *problem.constraints], _below, self._logs):
            self._logs[id(node)] = self._translated(node)
        objective = type(problem.objective)(self._log(problem.objective.expr))
        self.problem = cp.Problem(objective, [*map(self._log, problem.constraints), *self._implied])

    def _log(self, node: Node) -> Node:
        terms = self._logs[id(node)]
        if type(terms) is not list:
            return terms
        matrix = terms[0] if len(terms) == 1 else cv.Hstack(*terms)
        total = cp.log_sum_exp(matrix, axis=1) if matrix.shape[1] > 1 else matrix
        self._logs[id(node)] = result = _shaped(total, node.shape)
        return result

    def _is_sum(self, node: Node, size: int) -> bool:
        """Whether its terms can join another sum's. Those of a shared one would be repeated."""
        return type(self._logs[id(node)]) is list and id(node) in self._once and node.size == size

    def _terms(self, node: Node, shape: tuple[int, ...]) -> Terms:
        size = int(np.prod(shape))
        if self._is_sum(node, size):
            return self._logs[id(node)]
        log = self._log(node)
        return [_shaped(log if log.size == size else cp.broadcast_to(log, shape), (size, 1))]

    def _translated(self, node: Node) -> Node | Terms:
        kind = type(node)
        if is_kind(kind, cp.Variable):
            return self._variable(node)
        if kind is cv.PartialProblem:
            self._implied += map(self._log, node.args[0].constraints)
            return self._log(node.args[0].objective.expr)
        if not _below(node):
            return _of_constant(node)
        if (terms := self._sum(node)) is not None:
            return terms
        if kind in (cv.Pnorm, cv.PnormApprox):
            x, p = self._log(node.args[0]), float(node.original_p)
            return _shaped(cp.log_sum_exp(p * x, axis=node.axis) / p, node.shape)
        arguments = [self._log(argument) for argument in node.args]
        if kind in _UNCHANGED:
            if kind is cp.norm_inf:
                return cp.max(arguments[0], node.axis, node.keepdims)
            return node.copy(arguments)
        result, implied = cv.in_logarithms(node, arguments)
        self._implied += implied
        return result.set_label(node.label) if is_kind(kind, cp.Constraint) else result

    def _sum(self, node: Node) -> Terms | None:
        """The node as a sum, if it is one."""
        kind, first, last, size = type(node), node.args[0], node.args[-1], node.size
        if kind is cv.AddExpression:
            return [block for each in node.args for block in self._terms(each, node.shape)]
        if kind is cp.reshape and node.order == "F" and self._is_sum(first, size):
            return self._terms(first, node.shape)
        if kind in (cv.Sum, cp.norm1):
            return _regrouped(self._terms(first, first.shape), _groups(node))
        if kind is cv.Trace:
            diagonal = np.diagonal(shapes.grid(first.shape), axis1=-2, axis2=-1)
            return [_picked(self._log(first), diagonal.reshape(size, -1, order="F"))]
        if kind is cp.quad_over_lin:
            squares = _picked(self._log(first), _groups(node))
            return [2 * squares - _shaped(self._log(last), (last.size, 1))]
        if kind is cv.MulExpression and first.shape and last.shape:
            left, right = _product_places(first.shape, last.shape)
            return [_picked(self._log(first), left) + _picked(self._log(last), right)]
        if kind is cp.multiply and self._is_sum(last, size):
            first, last = last, first
        if kind in (cp.multiply, cv.DivExpression) and self._is_sum(first, size):
            log = self._log(last)
            factor = _shaped(log if kind is cp.multiply else -log, (size, 1))
            return [
                block + (factor if block.shape[1] == 1 else cp.broadcast_to(factor, block.shape))
                for block in self._terms(first, node.shape)
            ]
        return None

    def _variable(self, variable: Node) -> Node:
        if variable.id not in self.variables:
            has = variable.attributes
            if has["PSD"] or has["NSD"]:
                raise ValueError(f"A geometric program cannot keep {variable.name()} definite.")
            bounds = variable.bounds and [*map(_of_bound, variable.bounds)]
            self.variables[variable.id] = cp.Variable(
                variable.shape, f"log({variable.name()})", symmetric=has["symmetric"], bounds=bounds
            )
        return self.variables[variable.id]


def _below(node: Node) -> Sequence[Node]:
    if type(node) is cv.PartialProblem:
        return [node.args[0].objective.expr, *node.args[0].constraints]
    return node.args if is_kind(type(node), cp.Constraint) or not node.is_constant() else ()


def _of_constant(node: Node) -> Node:
    return cp.Constant(np.log(node.value)) if type(node) is cp.Constant else cp.log(node)


def _of_bound(bound: Node) -> Node:
    if isinstance(bound, cp.Expression):
        return cp.log(cp.pos(bound))
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(bound, 0.0))


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    while type(node) is cp.reshape and node.order == "F" and node.shape != shape:
        node = node.args[0]
    return node if node.shape == shape else cp.reshape(node, shape, "F")


def _picked(node: Node, places: Indices) -> Node:
    """Its entries at these column-major positions."""
    if np.array_equal(places.ravel(order="F"), np.arange(node.size)):
        return _shaped(node, places.shape)
    return cv.special_index(_shaped(node, (node.size,)), places)


def _groups(reduction: Node) -> Indices:
    """A row for each of its entries, with the positions in its argument that go into that."""
    shape = reduction.args[0].shape
    axes = shapes.axes_of(reduction.axis if shape else None, shape, "")
    moved = np.moveaxis(shapes.grid(shape), axes, range(-len(axes), 0))
    return moved.reshape(reduction.size, -1, order="F")


def _regrouped(terms: Terms, groups: Indices) -> Terms:
    return [
        _picked(block, shapes.grid(block.shape)[groups].reshape(len(groups), -1, order="F"))
        for block in terms
    ]


def _product_places(left: tuple[int, ...], right: tuple[int, ...]) -> list[Indices]:
    """For each entry of a matrix product, a row with the positions of its factors on each side."""
    rows = shapes.grid(left if len(left) > 1 else (1, *left))[..., :, None, :]
    columns = shapes.grid(right if len(right) > 1 else (*right, 1)).swapaxes(-1, -2)
    sides = np.broadcast_arrays(rows, columns[..., None, :, :])
    return [side.reshape(-1, left[-1], order="F") for side in sides]
