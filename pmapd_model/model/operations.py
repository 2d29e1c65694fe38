"""Affine operations as functions, with CVXPY's names and meanings."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.model import shapes
from pmapd_model.model.convolution import convolution_matrix
from pmapd_model.model.expression import Expression, Order, as_expression
from pmapd_model.model.parameters import Deferred, deferrable
from pmapd_model.model.running_sum import RunningSum
from pmapd_model.model.shapes import Axis
from pmapd_model.model.text import listed, render

__all__ = [
    "convolve",
    "cumsum",
    "diag",
    "diff",
    "hstack",
    "mean",
    "multiply",
    "reshape",
    "sum",
    "trace",
    "vec",
    "vstack",
]

# Up to this length a cumulative sum is a triangular matrix, and needs no variable of its own.
LONGEST_TRIANGLE = 64


def sum(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of all entries or along axes; of a list, the sum of its items."""
    if isinstance(x, list | tuple) and any(isinstance(item, Expression) for item in x):
        if axis is not None or keepdims:
            raise ValueError("sum of a list takes no axis or keepdims. Stack the list first.")
        return Expression.total([as_expression(item, "sum") for item in x])
    return as_expression(x, "sum").sum(axis, keepdims)


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The mean of all entries, or along axes."""
    given = as_expression(x, "mean")
    text = ("mean({})" if axis is None else f"mean({{}}, axis={axis})", given.text)
    if not given.size:
        raise ValueError(f"{render(text)} has no value, as its argument is empty.")
    total = given.summed(shapes.axes_of(axis, given.shape, text), keepdims)
    return total.scaled(total.size / given.size, text)


def cumsum(x: Any, axis: int | None = 0) -> Expression:
    """The cumulative sum along an axis, by default the first; with None, of all entries by rows."""
    given = as_expression(x, "cumsum")
    text = ("cumsum({})", given.text)
    if axis is None or not given.ndim:
        given, axis = given.flatten("C"), 0
    (axis,) = shapes.axes_of(axis, given.shape, text)
    if given.shape[axis] > LONGEST_TRIANGLE and given.size and given.is_affine():
        if any(leaf.parametric for leaf, _ in given.parts):
            return Deferred(cumsum, (given, axis), text)
        if given.is_constant():
            return Expression.constant(np.cumsum(given.value, axis), text)
        return RunningSum(cumsum, given, axis, text)
    return given.along(sp.coo_array(np.tri(given.shape[axis])), axis).named(text)


@deferrable
def convolve(c: Any, x: Any) -> Expression:
    """The full convolution of two vectors, as in NumPy. One of them must be constant.

    A long one is applied by Fourier transforms, and never written out as a matrix.
    """
    taps, signal = as_expression(c, "convolve"), as_expression(x, "convolve")
    text = ("convolve({}, {})", taps.text, signal.text)
    if max(taps.ndim, signal.ndim) > 1 or not (taps.size and signal.size):
        raise ValueError(f"{render(text)}: expected vectors, got {taps.shape} and {signal.shape}.")
    if not taps.is_constant():
        taps, signal = signal, taps
    if not taps.is_constant():
        raise ValueError(f"{render(text)} is not convex as written: one side must be constant.")
    matrix = convolution_matrix(taps.offset, signal.size)
    return signal.shaped((signal.size,)).along(matrix).named(text)


def multiply(x: Any, y: Any) -> Expression:
    """The product entry by entry, one factor being constant."""
    return y.__rmul__(x) if isinstance(y, Expression) else as_expression(x, "multiply") * y


def reshape(x: Any, shape: int | Sequence[int], order: Order = "F") -> Expression:
    """The entries in another shape, in column-major order unless `order="C"`."""
    return as_expression(x, "reshape").reshape(shape, order)


def vec(x: Any, order: Order = "F") -> Expression:
    """The entries as a vector, column by column unless `order="C"`."""
    return as_expression(x, "vec").flatten(order)


def hstack(items: Iterable[Any]) -> Expression:
    """Vectors end to end, or arrays side by side, as in NumPy."""
    operands = _at_least(1, items, "hstack")
    return _joined(operands, 0 if operands[0].ndim == 1 else 1, "hstack")


def vstack(items: Iterable[Any]) -> Expression:
    """Arrays one above another, a vector counting as a row, as in NumPy."""
    return _joined(_at_least(2, items, "vstack"), 0, "vstack")


def _at_least(rank: int, items: Iterable[Any], name: str) -> list[Expression]:
    operands = [as_expression(item, name) for item in items]
    if not operands:
        raise ValueError(f"{name} needs at least one array.")
    return [each.shaped((1,) * (rank - each.ndim) + each.shape) for each in operands]


def _joined(operands: list[Expression], axis: int, name: str) -> Expression:
    text = (name + "({})", listed([each.text for each in operands]))
    first = operands[0].shape
    for shape in {each.shape for each in operands}:
        others_agree = shape[:axis] == first[:axis] and shape[axis + 1 :] == first[axis + 1 :]
        if len(shape) != len(first) or not others_agree:
            raise ValueError(f"{render(text)}: the shapes {first} and {shape} do not match.")
    return Expression.concatenated(operands, axis).named(text)


def diff(x: Any, k: int = 1, axis: int = 0) -> Expression:
    """Differences of order k between neighbours along an axis."""
    result = as_expression(x, "diff")
    text = ("diff({})" if k == 1 else f"diff({{}}, {k})", result.text)
    (axis,) = shapes.axes_of(axis, result.shape, text)
    if not 0 <= k < result.shape[axis]:
        raise ValueError(f"{render(text)}: k must be from 0 to {result.shape[axis] - 1}, not {k}.")
    lead = (slice(None),) * axis
    for _ in range(k):
        result = result[(*lead, slice(1, None))] - result[(*lead, slice(None, -1))]
    return result.named(text)


def diag(x: Any, k: int = 0) -> Expression:
    """The k-th diagonal of a matrix, or the matrix with a vector on that diagonal."""
    given = as_expression(x, "diag")
    text = ("diag({})", given.text)
    if given.ndim == 1 or (given.ndim == 2 and 1 in given.shape):
        side = given.size + abs(k)
        targets = np.arange(given.size) * (side + 1) + (k * side if k > 0 else -k)
        return given.scattered(targets, (side, side)).named(text)
    side = square_side(given, text)
    along = np.arange(side - abs(k))
    return given[along + max(-k, 0), along + max(k, 0)].named(text)


def trace(x: Any) -> Expression:
    """The sum of the diagonal of a square matrix."""
    given = as_expression(x, "trace")
    text = ("trace({})", given.text)
    along = np.arange(square_side(given, text))
    return given[along, along].sum().named(text)


def square_side(x: Expression, where: Any) -> int:
    """The side of a square matrix; anything else is refused."""
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        raise ValueError(f"{render(where)}: expected a square matrix, got the shape {x.shape}.")
    return x.shape[0]
