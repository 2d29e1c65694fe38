"""A problem that was written in Python loops, as the vectorised one that it equals.

Reading, compiling and checking all cost by the node, so each pass of a loop would pay for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge import templates
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import describe
from pmapd_model.cvxpy_bridge.templates import MOST_DEPTH, MOST_ENTRIES, data_of, groups
from pmapd_model.model import shapes
from pmapd_model.model.definiteness import dense_factor
from pmapd_model.runtime.arrays import Array, Indices

LEAST_REPEATS = 5
"""Building the vectorised expression takes about as long as reading this many passes."""


class _Unsuited(Exception):
    """The nodes are better read one by one."""


@dataclass(frozen=True)
class _Batch:
    """The entries of some nodes, node after node and each column-major: `source[places]`."""

    source: Node
    """Or the flat values of constants."""
    places: Indices | None = None

    def picked(self, places: Indices) -> "_Batch":
        return _Batch(self.source, places if self.places is None else self.places[places])

    def shaped(self, *shape: int) -> Node:
        source, places = self.source, self.places
        if type(source) is np.ndarray:
            return cp.Constant(
                (source if places is None else source[places]).reshape(shape[::-1]).T
            )
        if places is None or np.array_equal(places, np.arange(source.size)):
            return _shaped(source, shape)
        if source.size > 100 * MOST_ENTRIES and source.is_constant():
            raise _Unsuited  # it may be sparse, and only a slice of it would stay so
        return cv.special_index(_shaped(source, (source.size,)), places.reshape(shape[::-1]).T)


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    return node if node.shape == shape else cp.reshape(node, shape, "F")


def _tiled(pattern: Indices, stride: int, count: int) -> Indices:
    """The positions that one pattern picks from each of `count` arrays of `stride` entries."""
    return (stride * np.arange(count)[:, None] + pattern.ravel(order="F")).ravel()


def _named(node: Node, members: Sequence[Node]) -> Node:
    return node.set_label(f"{describe(members[0])} and {len(members) - 1:,} like it")


class Rerolling:
    """The vectorised `problem`. It holds the user's variables and Parameters, not their values."""

    def __init__(self, problem: cp.Problem) -> None:
        self._batches: dict[tuple[int, ...], _Batch] = {}
        self._singles: dict[int, Node] = {}
        given = problem.constraints
        distinct = list(dict(zip(map(id, given), given, strict=True)).values())
        rolled: dict[int, tuple[Node, list[Node]]] = {}
        for places in groups(distinct, LEAST_REPEATS) if len(distinct) >= LEAST_REPEATS else ():
            members = [distinct[place] for place in places]
            try:
                whole = _named(self._constraint(members), members), members
            except _Unsuited:
                continue
            rolled.update(dict.fromkeys(places, whole))
        pairs = [rolled.get(k) or (self._single(each), [each]) for k, each in enumerate(distinct)]
        unique = {id(constraint): (constraint, members) for constraint, members in pairs}.values()
        self.members: list[list[Node]] = [members for _, members in unique]
        """For each of its constraints, those of the user's that it holds."""
        constraints = [constraint for constraint, _ in unique]
        cost = self._single(problem.objective.expr)
        if cost is not problem.objective.expr or [*map(id, constraints)] != [*map(id, given)]:
            problem = cp.Problem(type(problem.objective)(cost), constraints)
        self.problem = problem

    def _single(self, node: Node, depth: int = MOST_DEPTH) -> Node:
        """The node, with the long sums and stacks in it vectorised."""
        kind = type(node)
        if not node.args or not depth or kind not in templates.KINDS:
            return node
        if id(node) not in self._singles:
            self._singles[id(node)] = result = node
            try:
                if len(node.args) >= LEAST_REPEATS and kind is cv.AddExpression:
                    result = self._sum([node], depth)
                elif len(node.args) >= LEAST_REPEATS and kind in templates.STACKS:
                    result = self._stack([node], depth)
                else:
                    arguments = [self._single(each, depth - 1) for each in node.args]
                    if [*map(id, arguments)] != [*map(id, node.args)]:
                        result = node.copy(arguments).set_label(node.label)
            except _Unsuited:
                pass
            self._singles[id(node)] = result
        return self._singles[id(node)]

    def _constraint(self, members: list[Node]) -> Node:
        first, count = members[0], len(members)
        if type(first) is cp.SOC:
            t, x = (self._column(members, k) for k in range(2))
            return cp.SOC(t.shaped(count), x.shaped(first.args[1].size, count), axis=0)
        shape = first.args[0].shape if type(first) is cp.ExpCone else first.shape
        return type(first)(*self._spread_arguments(members, shape))

    def _column(self, nodes: Sequence[Node], position: int) -> _Batch:
        return self._batch([node.args[position] for node in nodes])

    def _spread(self, nodes: Sequence[Node], shape: tuple[int, ...]) -> _Batch:
        batch, own = self._batch(nodes), nodes[0].shape
        if prod(own) == prod(shape):
            return batch
        return batch.picked(_tiled(shapes.spread(own, shape), prod(own), len(nodes)))

    def _spread_arguments(self, nodes: Sequence[Node], shape: tuple[int, ...]) -> list[Node]:
        return [
            self._spread(column, shape).shaped(prod(shape) * len(nodes))
            for column in zip(*(node.args for node in nodes), strict=True)
        ]

    def _batch(self, nodes: Sequence[Node]) -> _Batch:
        """The nodes have one template."""
        batch, numbers = self._distinct(nodes)
        if numbers[-1] == len(nodes) - 1:
            return batch
        size = nodes[0].size
        return batch.picked((size * numbers[:, None] + np.arange(size)).ravel())

    def _distinct(self, nodes: Sequence[Node]) -> tuple[_Batch, Indices]:
        """A batch that holds each node once, and where in it each one is."""
        distinct = dict(zip(map(id, nodes), nodes, strict=True))
        key = tuple(distinct)
        if key not in self._batches:
            self._batches[key] = self._new_batch(list(distinct.values()))
        if len(key) in (1, len(nodes)):
            return self._batches[key], np.arange(len(nodes)) % len(key)
        numbers = dict(zip(key, range(len(key)), strict=True))
        return self._batches[key], np.array([numbers[id(node)] for node in nodes])

    def _new_batch(self, nodes: list[Node]) -> _Batch:
        first, count = nodes[0], len(nodes)
        kind = type(first)
        if count == 1:
            return _Batch(self._single(first))
        if kind is cp.Constant:
            values = [x.toarray() if sp.issparse(x) else x for x in map(cv.constant_value, nodes)]
            return _Batch(_flat(np.array(values)))
        if kind in templates.LEAVES:
            return _Batch((cv.Hstack if first.shape else cv.Vstack)(*nodes))
        if kind in templates.INDEXES:
            return self._indexed(nodes)
        if kind in templates.MOVES:
            source = first.args[0]
            pattern = np.asarray(first.numeric([shapes.grid(source.shape)]), dtype=np.intp)
            return self._column(nodes, 0).picked(_tiled(pattern, source.size, count))
        if kind in templates.STACKS:
            return _Batch(self._stack(nodes, MOST_DEPTH))
        if kind is cv.AddExpression:
            return _Batch(self._sum(nodes, MOST_DEPTH))
        if kind is cv.MulExpression:
            return self._product(nodes)
        if kind is cv.QuadForm:
            return _Batch(self._quadratic(nodes))
        if kind in templates.REDUCTIONS:
            result = self._reduction(nodes)
        else:
            result = first.copy(self._spread_arguments(nodes, first.shape))
        return _Batch(result if isinstance(result, cv.AffAtom) else _named(result, nodes))

    def _indexed(self, nodes: list[Node]) -> _Batch:
        source = nodes[0].args[0]
        if type(nodes[0]) is cv.index:
            grid = shapes.grid(source.shape)
            places = np.array([grid[key] for key in map(cv.index_key, nodes)])
        else:
            places = np.array([*map(cv.selected, nodes)])
        sources, numbers = self._distinct([node.args[0] for node in nodes])
        return sources.picked(_flat(places) + np.repeat(numbers * source.size, nodes[0].size))

    def _reduction(self, nodes: list[Node]) -> Node:
        first, shape = nodes[0], nodes[0].args[0].shape
        x, size = self._column(nodes, 0), prod(shape)
        axes = shapes.axes_of(first.axis if shape else None, shape, "")
        if axes != tuple(range(len(axes))):
            moved = np.moveaxis(shapes.grid(shape), axes, range(len(axes)))
            x = x.picked(_tiled(moved, size, len(nodes)))
        columns = x.shaped(size // first.size, first.size * len(nodes))
        if isinstance(first, cv.Pnorm):
            return cv.Pnorm(columns, 2, axis=0)
        if type(first) is cp.quad_over_lin and not first.args[1].is_constant():
            return cv.quotients(columns, self._column(nodes, 1).shaped(len(nodes)))
        return type(first)(columns, *first.args[1:], axis=0)

    def _quadratic(self, nodes: list[Node]) -> Node:
        matrix = nodes[0].args[1].value
        matrix = matrix.toarray() if sp.issparse(matrix) else matrix
        sign = 1 if matrix.trace() > 0 else -1
        factor, is_semidefinite = dense_factor(sign * matrix)
        if not (is_semidefinite and factor.size):
            raise _Unsuited
        x = self._column(nodes, 0).shaped(len(matrix), len(nodes))
        squares = _named(cp.sum_squares(cv.MulExpression(factor, x), axis=0), nodes)
        return squares if sign > 0 else -squares

    def _product(self, nodes: list[Node]) -> _Batch:
        (left, right), count = nodes[0].args, len(nodes)
        k = right.shape[0]
        m, n = left.size // k, right.size // k
        lefts, rights = zip(*(node.args for node in nodes), strict=True)
        if _is_common(lefts):
            return _Batch(
                cv.MulExpression(self._single(left), self._batch(rights).shaped(k, n * count))
            )
        if _is_common(rights):
            rows = self._batch(lefts).picked(shapes.grid((m, k, count)).swapaxes(1, 2).ravel("F"))
            whole = _Batch(cv.MulExpression(rows.shaped(m * count, k), self._single(right)))
            return whole.picked(shapes.grid((m, count, n)).swapaxes(1, 2).ravel("F"))
        if m * k * n > MOST_ENTRIES:
            raise _Unsuited
        patterns = np.broadcast_arrays(shapes.grid((m, k)).T[:, :, None], shapes.grid((k, 1, n)))
        factors = [
            self._batch(side).picked(_tiled(pattern, side[0].size, count)).shaped(k, m * n * count)
            for side, pattern in zip((lefts, rights), patterns, strict=True)
        ]
        return _Batch(cv.Sum(cp.multiply(*factors), axis=0))

    def _sum(self, nodes: list[Node], depth: int) -> Node:
        first, count = nodes[0], len(nodes)
        shape, terms = first.shape, []
        for places in _column_groups(first):
            if count == len(places) == 1:
                terms.append(self._single(first.args[places[0]], depth - 1))
                continue
            batch = self._spread([node.args[k] for k in places for node in nodes], shape)
            size = prod(shape) * count
            if len(places) == 1:
                terms.append(batch.shaped(size))
            else:
                total = cv.Sum(batch.shaped(size, len(places)), axis=1)
                terms.append(total if count > 1 else _shaped(total, shape))
        if [*map(id, terms)] == [*map(id, first.args)]:
            return first
        return terms[0] if len(terms) == 1 else cv.AddExpression(terms)

    def _stack(self, nodes: list[Node], depth: int) -> Node:
        first, count = nodes[0], len(nodes)
        grouped = _column_groups(first)
        if count == 1 and len(grouped) == len(first.args):
            return first
        pieces, start, numbered = [], 0, {}
        for places in grouped:
            shape = first.args[places[0]].shape
            batch = self._batch([node.args[k] for k in places for node in nodes])
            pieces.append(batch.shaped(prod(shape) * count * len(places)))
            for k in places:
                numbered[k] = start + shapes.grid(shape), np.full(shape, prod(shape))
                start += prod(shape) * count
        firsts, strides = (
            np.ravel(first.numeric([numbered[k][side] for k in sorted(numbered)]), "F").astype(int)
            for side in range(2)
        )
        whole = _Batch(pieces[0] if len(pieces) == 1 else cv.Hstack(*pieces))
        batch = whole.picked((firsts + strides * np.arange(count)[:, None]).ravel())
        return batch.shaped(first.size * count) if count > 1 else batch.shaped(*first.shape)


def _flat(arrays: Array) -> Array:
    """The entries of the arrays along the first axis, each column-major."""
    return arrays.transpose(0, *range(arrays.ndim - 1, 0, -1)).ravel()


def _is_common(nodes: Sequence[Node]) -> bool:
    """Whether they are one node or equal Constants. CVXPY copies an array at each use."""
    first = nodes[0]
    if all(node is first for node in nodes):
        return True
    data = data_of(first)
    return all(data_of(node) == data for node in nodes)


def _column_groups(node: Node) -> list[list[int]]:
    """The positions of its arguments, with those of one template together."""
    count = len(node.args)
    grouped = groups(node.args, LEAST_REPEATS) if count >= LEAST_REPEATS else []
    taken = {place for places in grouped for place in places}
    return sorted(grouped + [[place] for place in range(count) if place not in taken])


def split(dual: Array | None, members: list[Node]) -> list[Array | float | None]:
    """The duals of the user's constraints, from that of the one which holds them."""
    if dual is None or len(members) == 1:
        return [dual] * len(members)
    first = members[0]
    if type(first) not in (cv.Equality, cv.Inequality):
        return list(dual.reshape(len(members), -1))
    if not first.shape:
        return dual.tolist()
    return [each.T for each in dual.reshape(len(members), *first.shape[::-1])]
