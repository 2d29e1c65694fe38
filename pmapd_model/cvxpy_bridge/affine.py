"""CVXPY's affine atoms, applied to the model's expressions."""

from collections.abc import Callable, Sequence
from math import isfinite, prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import describe
from pmapd_model.cvxpy_bridge.numeric import Value, dense, uniform
from pmapd_model.cvxpy_bridge.tree import is_kind
from pmapd_model.linear.maps import Triplets
from pmapd_model.linear.maps_panel import SMALL_DENSE, matrix_map
from pmapd_model.model import shapes
from pmapd_model.model.convolution import convolution_matrix
from pmapd_model.model.expression import Expression

Operand = Any
"""What a node reads as: an `Expression`, or a `Value` if it is constant."""

LONGEST_TRIANGLE = 64
"""A longer cumulative sum is cheaper as a recurrence on new variables than as a matrix."""


def as_expression(operand: Operand) -> Expression:
    """An operand as an expression, without writing out a broadcast number."""
    if isinstance(operand, Expression):
        return operand
    if (number := uniform(operand)) is not None:
        return Expression(operand.shape, (), number, number)
    return Expression.constant(dense(operand))


def require_finite(value: Value | float, where: Node) -> None:
    """Refuse NaN and infinite data, naming the expression that holds them."""
    if not isinstance(value, float):
        entries = value if type(value) is np.ndarray else value.data
        flat = entries.ravel(order="K")
        if flat.size <= SMALL_DENSE:
            if np.count_nonzero(np.isfinite(flat)) == flat.size:
                return
        else:
            # One quick pass without a temporary; only data that overflow it need the second.
            # BLAS would wake its threads, which then spin beside the solver's.
            with np.errstate(all="ignore"):
                if isfinite(np.einsum("i->", flat)) or np.isfinite(flat).all():
                    return
        value = float("nan") if np.isnan(flat).any() else float("inf")
    if not isfinite(value):
        fault = "NaN" if value != value else "an infinite number"
        raise ValueError(
            f"The data of {describe(where)} contain {fault}. Data must be finite, except that "
            "an inequality or a variable may have infinite bounds."
        )


def read_affine(node: Node, operands: Sequence[Operand]) -> Expression | None:
    """The node applied to its operands, or None if it is not an affine map of them alone."""
    kind = type(node)
    reader = _READERS.get(kind)
    if reader is None:
        if is_kind(kind, cv.Wrap):
            return operands[0]
        if not is_kind(kind, cv.AffAtom) or cv.has_cone_form(kind):
            return None
        reader = _by_coefficients
    result = reader(node, *operands)
    return result if result is None or result.shape == node.shape else result.shaped(node.shape)


def _add(node: Node, *operands: Operand) -> Expression:
    if len(operands) == 2 and operands[0].shape == operands[1].shape:
        return as_expression(operands[0]).plus(as_expression(operands[1]))
    return Expression.total([as_expression(operand) for operand in operands])


def _multiply(node: Node, left: Operand, right: Operand) -> Expression:
    expression, factor = (left, right) if isinstance(left, Expression) else (right, left)
    if expression.shape != node.shape:
        expression = expression.broadcast(node.shape)
    if (number := uniform(factor)) is not None:
        require_finite(number, node)
        return expression.scaled(number)
    factor = dense(factor)
    weights = factor if factor.shape == node.shape else np.broadcast_to(factor, node.shape)
    weights = weights.ravel(order="F")
    require_finite(weights, node)
    return expression.weighted(weights)


def _divide(node: Node, expression: Expression, divisor: Value) -> Expression:
    number = uniform(divisor)
    values = dense(divisor) if number is None else np.array(number)
    if not values.all():
        raise ValueError(f"{describe(node)} divides by zero.")
    return _multiply(node, expression, np.asarray(1 / values))


def _matmul(node: Node, left: Operand, right: Operand) -> Expression:
    if not left.shape or not right.shape:
        return _multiply(node, left, right)
    first = not isinstance(left, Expression)
    matrix, expression = (left, right) if first else (right, left)
    if matrix.ndim > 2 and not any(matrix.strides[:-2]):
        matrix = matrix[(0,) * (matrix.ndim - 2)]
    require_finite(matrix, node)
    if matrix.ndim > 2:
        return matrix @ expression if first else expression @ matrix
    axis = max(expression.ndim - 2, 0) if first else expression.ndim - 1
    if matrix.ndim == 1:
        matrix = matrix[None, :]
    elif not first:
        matrix = matrix.T
    if matrix.shape[1] == 1 and type(matrix) is np.ndarray and (matrix == 1).all():
        # This is how CVXPY broadcasts a row or a column.
        shape = expression.shape
        return expression.broadcast((*shape[:axis], len(matrix), *shape[axis + 1 :]))
    return expression.along(matrix, axis)


def _index(node: Node, expression: Expression) -> Expression:
    key = cv.index_key(node)
    position = shapes.single_position(key, expression.shape)
    if position is not None:
        return expression.entry(position)
    return expression.gathered(shapes.selected(key, expression.shape))


def _rearranged(node: Node, expression: Expression) -> Expression:
    """An atom that only moves entries about shows where, when it is applied to their numbers."""
    moved = node.numeric([shapes.grid(expression.shape) + 1])
    places = np.asarray(moved).astype(np.int64) - 1
    return expression.gathered(places, fill=type(node) is cv.diag_vec)


def _reshape(node: Node, expression: Expression) -> Expression:
    return expression if node.order == "F" else _rearranged(node, expression)


def _sum(node: Node, expression: Expression) -> Expression:
    if not expression.shape:
        return expression
    return expression.summed(shapes.axes_of(node.axis, expression.shape, ""))


def _trace(node: Node, expression: Expression) -> Expression:
    diagonal = np.diagonal(shapes.grid(expression.shape), axis1=-2, axis2=-1)
    return expression.gathered(diagonal).summed([diagonal.ndim - 1])


def _cumsum(node: Node, expression: Expression) -> Expression | None:
    if expression.size == 1:
        return expression
    if node.axis is None:
        expression = _flat_by_rows(expression)
    axis = (node.axis or 0) % expression.ndim
    length = expression.shape[axis]
    if length > LONGEST_TRIANGLE:
        return None
    return expression.along(sp.csr_array(np.tri(length)), axis)


def _flat_by_rows(expression: Expression) -> Expression:
    return expression.gathered(shapes.grid(expression.shape).ravel(order="C"))


def _convolve(node: Node, kernel: Value, expression: Expression) -> Expression:
    taps, length = dense(kernel).ravel(), expression.size
    require_finite(taps, node)
    return expression.shaped((length,)).along(convolution_matrix(taps, length))


def _kron(node: Node, left: Operand, right: Operand) -> Expression:
    """A copy of the expression for each nonzero of the data."""
    data, expression = (right, left) if isinstance(left, Expression) else (left, right)
    require_finite(data, node)
    rows, columns, values = Triplets.of(data).entries()
    outer: Any = rows[:, None], columns[:, None]
    inner: Any = np.divmod(np.arange(expression.size), expression.shape[0])[::-1]
    if expression is left:
        outer, inner = inner, outer
    down, across = (
        o * np.int64(side) + i for o, side, i in zip(outer, right.shape, inner, strict=True)
    )
    copies = expression.shaped((expression.size, 1)).broadcast((expression.size, values.size))
    targets = (down + node.shape[0] * across).ravel()
    return copies.weighted(np.repeat(values, expression.size)).scattered(targets, node.shape)


def _stack(node: Node, *operands: Operand) -> Expression:
    pieces = [as_expression(operand) for operand in operands if prod(operand.shape)]
    if type(node) is cv.Vstack:
        axis, pieces = 0, [p if p.ndim > 1 else p.shaped((1, p.size)) for p in pieces]
    elif type(node) is cv.Hstack:
        axis, pieces = int(node.ndim > 1), [p if p.ndim else p.shaped((1,)) for p in pieces]
    elif node.axis is None:
        axis, pieces = 0, [_flat_by_rows(piece) for piece in pieces]
    else:
        axis = node.axis % node.ndim
    return Expression.concatenated(pieces, axis)


def _by_coefficients(node: Node, *operands: Operand) -> Expression:
    """Any other affine atom, through the matrix that CVXPY gives for that node alone."""
    arguments, variables, expressions = [], [], []
    for operand in operands:
        if isinstance(operand, Expression):
            variables.append(cp.Variable(operand.shape))
            expressions.append(operand)
            arguments.append(variables[-1])
        else:
            require_finite(operand, node)
            arguments.append(cp.Constant(operand))
    matrices, offset = cv.coefficients(node.copy(arguments), variables)
    images = [
        expression.transformed(matrix_map(matrix), offset.shape)
        for expression, matrix in zip(expressions, matrices, strict=True)
    ]
    return Expression.total([*images, Expression.constant(offset)])


_READERS: dict[type, Callable[..., Expression | None]] = {
    cv.AddExpression: _add,
    cv.NegExpression: lambda node, expression: expression.scaled(-1.0),
    cp.multiply: _multiply,
    cv.DivExpression: _divide,
    cv.MulExpression: _matmul,
    cv.index: _index,
    cv.special_index: lambda node, expression: expression.gathered(np.asarray(cv.selected(node))),
    cv.Promote: lambda node, expression: expression.shaped(()).broadcast(node.shape),
    cp.broadcast_to: lambda node, expression: expression.broadcast(tuple(node.shape)),
    cp.reshape: _reshape,
    cp.transpose: _rearranged,
    cv.diag_mat: _rearranged,
    cv.diag_vec: _rearranged,
    cp.upper_tri: _rearranged,
    cv.Sum: _sum,
    cv.Trace: _trace,
    cp.cumsum: _cumsum,
    cp.conv: _convolve,
    cp.convolve: _convolve,
    cp.kron: _kron,
    cv.Hstack: _stack,
    cv.Vstack: _stack,
    cv.Concatenate: _stack,
    cp.conj: lambda node, expression: expression,
    cp.real: lambda node, expression: expression,
    cp.imag: lambda node, expression: expression.scaled(0.0),
}
