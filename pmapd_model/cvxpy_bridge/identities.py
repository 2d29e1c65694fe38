"""Other spellings of an expression that need fewer atoms, or far less memory."""

from collections.abc import Callable

import cvxpy as cp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node

_PNORMS = (cv.Pnorm, cv.PnormApprox)
_POWERS = (cv.Power, cv.PowerApprox)
_NORMS = (cp.norm1, cp.norm_inf, *_PNORMS)
_EXTREMES = (cp.max, cp.min, cp.log_sum_exp)

LEAST_SAVING = 4
"""A constant product is worked out, unless it has this many times the entries of its factors."""


def simplified(node: Node) -> Node | None:
    """An expression with the same entries, in column-major order, if there is a better one.

    No rule looks at the value of a Parameter.
    """
    rule = _RULES.get(type(node))
    if rule is None or not node.size:
        return None
    try:
        if (single := _of_one_entry(node)) is not None:
            return single
        inner = node.args[0]
        return rule(node, inner if (single := _of_one_entry(inner)) is None else single)
    except (RecursionError, ValueError):
        # Building an atom walks its argument, and may refuse a complex one.
        return None


def _of_one_entry(node: Node) -> Node | None:
    """A reduction over groups of one entry is that entry, or its size."""
    kind = type(node)
    if (kind not in _EXTREMES and kind not in _NORMS) or node.args[0].size != node.size:
        return None
    if kind in _PNORMS and node.p < 1:
        return None
    return _shaped(node.args[0] if kind in _EXTREMES else cp.abs(node.args[0]), node.shape)


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    return node if node.shape == shape else cp.reshape(node, shape, "F")


def _under_reshapes(node: Node) -> Node:
    while type(node) is cp.reshape and node.order == "F":
        node = node.args[0]
    return node


def _signed(inner: Node) -> Node | None:
    """e, if `inner` is |e|."""
    size = _under_reshapes(inner)
    return _shaped(size.args[0], inner.shape) if type(size) is cp.abs else None


def _is_length(node: Node) -> bool:
    return type(node) in _PNORMS and node.p == 2


def _of_known_sign(node: Node, inner: Node) -> Node | None:
    """|e| is e or -e. An affine e keeps its atom: the user may only have asserted its sign."""
    if not inner.args or inner.is_affine():
        return None
    size = inner if inner.is_nonneg() else -inner
    return size if type(node) is cp.abs else cp.sum(size, axis=node.axis)


def _even(node: Node, inner: Node) -> Node | None:
    """An even function does not see an `abs` under it."""
    return None if (x := _signed(inner)) is None else node.copy([x, *node.args[1:]])


def _euclidean(node: Node, inner: Node) -> Node | None:
    """Nor does a function of the whole 2-norm see the 2-norms of groups."""
    if node.axis is None and _is_length(lengths := _under_reshapes(inner)):
        return node.copy([cp.vec(lengths.args[0], "F"), *node.args[1:]])
    return _even(node, inner)


def _pnorm(node: Node, inner: Node) -> Node | None:
    return _euclidean(node, inner) if node.p == 2 else _even(node, inner) if node.p > 1 else None


def _power(node: Node, inner: Node) -> Node | None:
    p = float(node.p.value) if type(node.p) is cp.Constant else 0.0
    if p <= 1:
        return inner if p == 1 else None
    if type(inner) in _PNORMS and float(inner.p) == p:
        x, axis = inner.args[0], inner.axis
        return cp.sum_squares(x, axis=axis) if p == 2 else cp.sum(cv.power_of_size(x, p), axis=axis)
    return None if (x := _signed(inner)) is None else cv.power_of_size(x, p)


def _max(node: Node, inner: Node) -> Node | None:
    if isinstance(node.axis, tuple) or (x := _signed(inner)) is None:
        return None
    return cp.norm_inf(x, axis=node.axis)


def _of_a_vector(node: Node, inner: Node) -> Node | None:
    """A matrix of one row or column has one singular value."""
    return cv.Pnorm(cp.vec(inner, "F"), 2) if inner.ndim == 2 and 1 in inner.shape else None


def _product(node: Node, left: Node) -> Node | None:
    """Products in the order that keeps the intermediate results small."""
    left, right = node.args
    if not (0 < len(left.shape) < 3 and 0 < len(right.shape) < 3):
        return None
    if _is_diagonal(left):
        return _weighted(left.args[0], right, 0)
    if _is_diagonal(right):
        return _weighted(right.args[0], left, left.ndim - 1)
    if _is_product(left) and left.args[1].ndim == 2:
        first, second = left.args
        if _is_wasteful(left, second.shape[0] * right.size // right.shape[0]):
            return cv.MulExpression(first, cv.MulExpression(second, right))
    if _is_product(right) and right.args[0].ndim == 2:
        first, second = right.args
        if _is_wasteful(right, first.shape[1] * left.size // left.shape[-1]):
            return cv.MulExpression(cv.MulExpression(left, first), second)
    if type(left) is cp.kron and right.size == right.shape[0]:
        first, second = left.args
        if _is_wasteful(left, second.shape[0] * first.shape[1]):
            matrix = cp.reshape(right, (second.shape[1], first.shape[1]), "F")
            return cv.MulExpression(cv.MulExpression(second, matrix), first.T)
    return None


def _is_diagonal(node: Node) -> bool:
    """A constant one is a sparse matrix anyway."""
    return type(node) is cv.diag_vec and node.k == 0 and not node.is_constant()


def _is_product(node: Node) -> bool:
    return type(node) is cv.MulExpression and all(0 < len(x.shape) < 3 for x in node.args)


def _is_wasteful(product: Node, other: int) -> bool:
    """Whether it is better to go through an intermediate result with `other` entries."""
    if other >= product.size:
        return False
    factors = sum(factor.size for factor in product.args)
    return not product.is_constant() or product.size > max(LEAST_SAVING * factors, 10_000)


def _weighted(weights: Node, data: Node, axis: int) -> Node:
    sides = [side if k == axis else 1 for k, side in enumerate(data.shape)]
    weights = _shaped(weights, tuple(sides))
    return cp.multiply(cp.broadcast_to(weights, data.shape) if data.ndim > 1 else weights, data)


_RULES: dict[type, Callable[[Node, Node], Node | None]] = {
    cp.abs: _of_known_sign,
    cp.norm1: _of_known_sign,
    cp.huber: _even,
    cp.norm_inf: _even,
    cp.quad_over_lin: _euclidean,
    cp.max: _max,
    cv.MulExpression: _product,
    **dict.fromkeys((cp.min, cp.log_sum_exp), lambda node, inner: None),
    **dict.fromkeys((cp.sigma_max, cp.normNuc), _of_a_vector),
    **dict.fromkeys(_PNORMS, _pnorm),
    **dict.fromkeys(_POWERS, _power),
}
