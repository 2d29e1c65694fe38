"""Which of many nodes are the same expression of other data, as the passes of a loop leave them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import prod
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.linear.maps_panel import SMALL_DENSE

MOST_DEPTH = 24
"""The body of a loop is shallow. Anything deeper is a recurrence, whose steps all differ."""
MOST_ENTRIES = SMALL_DENSE
"""A larger node takes longer to copy than to read, and a larger matrix is kept as a panel."""
MOST_SPARSE = 400
"""A sparse constant is stacked with its zeros, so only a small one is."""

ENTRYWISE = frozenset(
    [
        *(cv.NegExpression, cp.multiply, cv.DivExpression, cp.conj, cp.real, cp.imag),
        *(cp.abs, cp.exp, cp.log, cp.log1p, cp.entr, cp.logistic, cp.maximum, cp.minimum),
        *(cp.kl_div, cp.rel_entr, cp.huber, cv.Power, cv.PowerApprox),
        *(cv.Equality, cv.Inequality, cp.ExpCone),
    ]
)
REDUCTIONS = frozenset(
    [
        *(cv.Sum, cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp),
        *(cv.Pnorm, cv.PnormApprox, cp.quad_over_lin),
    ]
)
MOVES = frozenset([cv.Promote, cp.broadcast_to, cp.reshape, cp.transpose, cv.diag_mat])
INDEXES = frozenset([cv.index, cv.special_index])
STACKS = frozenset([cv.Hstack, cv.Vstack])
LEAVES = frozenset([cp.Constant, cp.Parameter, cp.Variable])
KINDS = (
    ENTRYWISE
    | REDUCTIONS
    | MOVES
    | INDEXES
    | STACKS
    | LEAVES
    | {cv.AddExpression, cv.MulExpression, cv.QuadForm, cp.SOC}
)


def data_of(constant: Node) -> Hashable:
    """Equal only for equal small Constants, or else for one and the same node."""
    plain = constant.args[0] if isinstance(constant, cv.Wrap) else constant
    if type(plain) is not cp.Constant or plain.size > MOST_ENTRIES or plain.is_complex():
        return id(constant)
    return (plain.value.toarray() if sp.issparse(plain.value) else plain.value).tobytes()


def _form(node: Node) -> Hashable:
    matrix = data_of(node.args[1])
    return matrix if isinstance(matrix, bytes) and node.args[0].is_real() else id(node)


def _quotient(node: Node) -> Hashable:
    """A constant denominator must be the same, so that the atom keeps its step."""
    if node.args[1].is_constant():
        return node.axis, data_of(node.args[1])
    return node.size == 1 or id(node)


def _product(node: Node) -> Hashable:
    left, right = node.args
    return (0 < len(left.shape) < 3 and 0 < len(right.shape) < 3) or id(node)


_AXIS = attrgetter("axis")
_DETAILS: dict[type, Callable[[Node], Hashable]] = {
    **dict.fromkeys(REDUCTIONS, _AXIS),
    **dict.fromkeys((cv.Pnorm, cv.PnormApprox), lambda x: x.axis if x.p == 2 else (None, id(x))),
    **dict.fromkeys((cv.Power, cv.PowerApprox), lambda x: (data_of(x.p), x.max_denom)),
    cp.quad_over_lin: _quotient,
    cp.huber: lambda node: data_of(node.M),
    cp.reshape: attrgetter("order"),
    cp.transpose: lambda node: node.axes and tuple(node.axes),
    cv.diag_mat: attrgetter("k"),
    cv.QuadForm: _form,
    cv.MulExpression: _product,
    cp.SOC: lambda node: len(node.args[1].shape) == 1 or id(node),
    cp.Constant: lambda x: type(x.value) is np.ndarray or x.size <= MOST_SPARSE or id(x),
    cp.Parameter: lambda x: (
        (x.sparse_idx is None and x.ndim < 3 and not x.attributes["diag"]) or id(x)
    ),
    cp.Variable: lambda node: len(node.shape) < 3 or id(node),
}
"""What must be equal beside the class and the shapes. A node's `id` keeps it apart from all."""


def groups(nodes: Sequence[Node], least: int) -> list[list[int]]:
    """The positions of each set of at least so many nodes with one template."""
    found: list[list[int]] = []
    for places in _by_key([(type(node), len(node.args)) for node in nodes]):
        if len(places) >= least:
            labels = _labels([nodes[place] for place in places], MOST_DEPTH, {})
            found += [[places[k] for k in same] for same in _by_key(labels) if len(same) >= least]
    return found


def _by_key(keys: Sequence[Any]) -> list[list[int]]:
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return list(places.values())


def _labels(nodes: list[Node], depth: int, known: dict[tuple[int, ...], list[int]]) -> list[int]:
    """A number for each node, the same for two only if they have one template."""
    ids = tuple(map(id, nodes))
    if ids in known:
        return known[ids]
    distinct = list(dict(zip(ids, nodes, strict=True)).values())
    labels = dict(zip(ids, ids, strict=True))
    if len(distinct) > 1 and depth:
        keys = [(type(node), node.shape, len(node.args)) for node in distinct]
        is_uniform = keys.count(keys[0]) == len(keys)
        for alike in (
            [distinct] if is_uniform else [[distinct[k] for k in s] for s in _by_key(keys)]
        ):
            kind, shape = type(alike[0]), alike[0].shape
            if len(alike) == 1 or kind not in KINDS or not 0 < prod(shape) <= MOST_ENTRIES:
                continue
            count = 1 if kind is cv.QuadForm else len(alike[0].args)
            columns: list[Sequence[Hashable]] = [
                _labels([node.args[k] for node in alike], depth - 1, known) for k in range(count)
            ]
            if kind in _DETAILS:
                columns.append([*map(_DETAILS[kind], alike)])
            firsts: dict[tuple[Hashable, ...], int] = {}
            for number, row in zip(map(id, alike), zip(*columns, strict=True), strict=True):
                labels[number] = firsts.setdefault(row, number)
    known[ids] = result = [labels[number] for number in ids]
    return result
