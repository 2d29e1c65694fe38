"""The value of one node from the values of its arguments, and the domains of atoms."""

import struct
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.model import shapes
from pmapd_model.runtime.arrays import Array, Indices

Value = Any
"""A float64 array of the node's shape, possibly a broadcast view, or a CSR or CSC array."""


def as_value(data: Any, shape: tuple[int, ...]) -> Value:
    """What CVXPY holds or computes, as a `Value`."""
    if type(data) is not np.ndarray and sp.issparse(data):
        if len(shape) == 2 and data.shape == shape:
            ready = type(data) in (sp.csc_array, sp.csr_array) and data.dtype == float
            return data if ready else _sparse(data)
        data = data.toarray()
    array = np.asarray(data, dtype=float)
    return array if array.shape == shape else array.reshape(shape, order="F")


def dense(value: Value) -> Array:
    """The value as an array."""
    return value if type(value) is np.ndarray else value.toarray()


def uniform(value: Value) -> float | None:
    """The number that a scalar, or a scalar broadcast to any shape, repeats."""
    if type(value) is np.ndarray and (value.size == 1 or (value.size and not any(value.strides))):
        return value.item(0)
    return None


def repeated(number: float, shape: tuple[int, ...]) -> Array:
    """`np.broadcast_to(number, shape)`, in a fifth of the time."""
    return np.ndarray(shape, float, struct.pack("d", number), 0, (0,) * len(shape))


def numeric(node: Node, values: Sequence[Value]) -> Value:
    """The node's value. Broadcasts are not written out, and sparse matrices stay sparse."""
    kind, shape = type(node), node.shape
    if kind is cv.Promote:
        return repeated(dense(values[0]).item(), shape)
    if kind is cv.NegExpression and (number := uniform(values[0])) is not None:
        return repeated(-number, shape)
    if kind is cv.diag_vec:
        return _sparse(sp.diags_array(dense(values[0]).ravel(), offsets=node.k, shape=shape))
    if kind is cv.Power and is_even(node):
        values = [np.asarray(np.abs(dense(values[0])))]
    if [value for value in values if type(value) is not np.ndarray]:
        if (result := _sparse_numeric(node, values)) is not None:
            return as_value(result, shape)
        values = [dense(value) for value in values]
    if kind is cp.quad_over_lin:  # CVXPY's formula takes only one denominator
        return as_value(np.square(values[0]).sum(axis=node.axis) / values[1].ravel(), shape)
    result = node.numeric(list(values))
    if type(result) is np.ndarray and result.shape == shape and result.dtype.char == "d":
        return result
    if np.size(result) == 1 and shape:
        return np.broadcast_to(np.asarray(result, dtype=float).reshape(()), shape)
    return as_value(result, shape)


def _sparse(matrix: Any) -> Value:
    return sp.csc_array(matrix, dtype=float)


def _sparse_numeric(node: Node, values: Sequence[Value]) -> Any:
    kind, first, last = type(node), values[0], values[-1]
    if kind is cp.multiply and (number := uniform(first)) is not None:
        return last * number
    if kind in (cp.multiply, cv.DivExpression) and (number := uniform(last)) is not None:
        return first * (number if kind is cp.multiply else np.divide(1, number))
    if kind is cp.transpose:
        return first if node.axes is not None and node.axes[0] % 2 == 0 else first.T
    if kind in (cv.Hstack, cv.Vstack) and all(value.ndim == 2 for value in values):
        stack = sp.hstack if kind is cv.Hstack else sp.vstack
        return stack([_sparse(value) for value in values], format="csc")
    if kind is cp.kron:
        return sp.kron(first, last)
    if kind is cv.index:
        return _sparse(first)[cv.index_key(node)]
    if kind is cv.AddExpression and any(value.shape != node.shape for value in values):
        return None
    keeps = (cv.AddExpression, cv.NegExpression, cv.MulExpression, cp.multiply, cv.Sum, cp.conj)
    if kind in keeps or kind is cv.QuadForm or isinstance(node, cv.Wrap):
        return node.numeric(list(values))
    return None


def exponent(power: Node) -> float:
    """The exponent that defines a power's value, before any rational approximation."""
    return float(power.p.value)


def is_even(power: Node) -> bool:
    """Whether CVXPY solves this power over all reals, and not on x >= 0 alone."""
    if getattr(power, "is_of_size", False):
        return True
    p = exponent(power)
    if p < 2 or p % 2:
        return False
    return type(power) is cv.Power or np.log2(p).is_integer()


_BOUNDED = frozenset(
    [
        *(cp.log, cp.entr, cp.xexp, cp.log1p, cp.kl_div, cp.rel_entr, cp.quad_over_lin),
        *(cv.Power, cv.PowerApprox, cv.Pnorm, cv.PnormApprox, cv.GeoMean, cv.GeoMeanApprox),
    ]
)


def floors(node: Node) -> list[tuple[int, Array | float]]:
    """The arguments that the atom's domain bounds from below, by position, with the bounds."""
    kind = type(node)
    if kind not in _BOUNDED:
        return []
    if kind in (cp.log, cp.entr, cp.xexp):
        return [(0, 0.0)]
    if kind is cp.log1p:
        return [(0, -1.0)]
    if kind in (cp.kl_div, cp.rel_entr):
        return [(0, 0.0), (1, 0.0)]
    if kind is cp.quad_over_lin:
        return [(1, 0.0)]
    if kind in (cv.Power, cv.PowerApprox):
        return [] if exponent(node) in (0, 1) or is_even(node) else [(0, 0.0)]
    if kind in (cv.Pnorm, cv.PnormApprox):
        return [(0, 0.0)] if node.p < 1 else []
    # CVXPY takes the geometric mean of one entry for that entry, of either sign.
    return [(0, _mean_floor(node))] if len(node.w) > 1 else []


def mean_entries(mean: Node) -> tuple[Indices, Array]:
    """A column of positions in its argument for each geometric mean, and their positive weights."""
    grid = shapes.grid(mean.args[0].shape)
    axis = getattr(mean, "axis", None)
    axes = range(grid.ndim) if axis is None else shapes.as_shape(axis)
    places = np.moveaxis(grid, axes, range(len(axes))).reshape(-1, mean.size, order="F")
    weights = np.array(mean.w, dtype=float)  # rounded, so that a small one may have become zero
    return places[cv.weighted_entries(mean)][weights > 0], weights[weights > 0]


def _mean_floor(mean: Node) -> Array | float:
    places, argument = mean_entries(mean)[0], mean.args[0]
    if places.size == argument.size:
        return 0.0
    floor = np.full(argument.size, -np.inf)
    floor[places] = 0.0
    return floor.reshape(argument.shape, order="F")
