"""Atoms that reduce groups of entries to one number each, other than the norms."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.special

from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.pos import Pos
from pmapd_model.functions.grouped.log_sum_exp import LogSumExp
from pmapd_model.functions.grouped.max import Max
from pmapd_model.functions.grouped.sum_largest import SumLargest
from pmapd_model.model import shapes
from pmapd_model.model.atoms.base import (
    CONVEX,
    Norm,
    Piece,
    Rule,
    affine_arguments,
    as_columns,
    as_rows,
    atom,
    name_of,
    number,
    stands_for,
    weighted_terms,
)
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Label, Term
from pmapd_model.model.shapes import Axis
from pmapd_model.model.text import Text, render
from pmapd_model.runtime.arrays import Array

__all__ = ["log_sum_exp", "max", "maximum", "min", "minimum", "sum_largest"]


def reduction(
    call: Any,
    x: Any,
    axis: Axis,
    keepdims: bool,
    *,
    evaluate: Callable[[Array], Array],
    function: Callable[[Array, int], Function],
    to_cvxpy: Callable[[Any], Any],
    sign: float = CONVEX,
    norm: tuple[float, int] | None = None,
) -> Expression:
    """The atom `sign * h(sign * group)`, where `function(weights, width)` is a sum of h's.

    `evaluate` and `to_cvxpy` are h of each column of a matrix. An elementwise `function` is
    summed over the group. `norm` is the p and the power of a norm.
    """
    name = "norm" if norm == (2, 1) else name_of(call)
    (argument,), text = affine_arguments(name, x)
    if axis is not None:
        text = (f"{name}({{}}, axis={axis})", argument.text)
    axes = shapes.axes_of(axis, argument.shape, text)
    shape = shapes.reduced_shape(argument.shape, axes, keepdims)
    columns = as_columns(argument, axes)
    if not columns.size:
        if norm is None and not columns.shape[0]:
            raise ValueError(f"{render(text)} has no value, as its argument is empty.")
        return Expression(shape, (), 0.0, text)

    def lower(weights: Array, label: Label) -> list[Piece]:
        used = columns.scaled(sign)
        if not weights.all():
            used, weights = used[:, weights > 0], weights[weights > 0]
        return [Term(function(weights, columns.shape[0]), used, label)] if used.size else []

    rule = Rule(
        sign,
        lambda value: sign * evaluate(sign * value),
        lower,
        lambda matrix: to_cvxpy(matrix) if sign == CONVEX else -to_cvxpy(-matrix),
        None if norm is None else Norm(columns, *norm),
    )
    return atom(partial(call, axis=0), [columns], shape, text, rule)


def _extreme(call: Any, sign: float, x: Any, axis: Axis, keepdims: bool) -> Expression:
    return reduction(
        call,
        x,
        axis,
        keepdims,
        evaluate=lambda value: value.max(axis=0),
        function=Max,
        to_cvxpy=lambda matrix: cp.max(matrix, axis=0),
        sign=sign,
    )


@stands_for(cp.max)
def max(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry, of all or along axes."""
    return _extreme(max, 1.0, x, axis, keepdims)


@stands_for(cp.min)
def min(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The smallest entry, of all or along axes."""
    return _extreme(min, -1.0, x, axis, keepdims)


@stands_for(cp.log_sum_exp)
def log_sum_exp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """`log(sum(exp(x)))`, of all entries or along axes."""
    return reduction(
        log_sum_exp,
        x,
        axis,
        keepdims,
        evaluate=lambda value: scipy.special.logsumexp(value, axis=0),
        function=LogSumExp,
        to_cvxpy=lambda matrix: cp.log_sum_exp(matrix, axis=0),
    )


@stands_for(cp.sum_largest, options=lambda node: {"k": node.k})
def sum_largest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k largest entries. A fractional k takes that share of the next entry."""
    given, k = k, number(k, "sum_largest")
    if not 0 < k < np.inf:
        raise ValueError(f"sum_largest({x}, {given}): k must be a positive number.")
    k = int(k) if k.is_integer() else k

    def largest(value: Array) -> Array:
        return np.clip(k - np.arange(len(value)), 0, 1) @ np.sort(value, axis=0)[::-1]

    def to_cvxpy(matrix: Any) -> Any:
        return cp.sum(matrix, axis=0) if k >= matrix.shape[0] else cp.sum_largest(matrix, k, axis=0)

    return reduction(
        partial(sum_largest, k=k),
        x,
        axis,
        keepdims,
        evaluate=largest,
        function=lambda weights, width: SumLargest(weights, width, float(k)),
        to_cvxpy=to_cvxpy,
    )


@stands_for(cp.maximum)
def maximum(x: Any, y: Any, *more: Any) -> Expression:
    """The largest of the arguments, entry by entry."""
    return _pointwise(1.0, *affine_arguments("maximum", x, y, *more))


@stands_for(cp.minimum)
def minimum(x: Any, y: Any, *more: Any) -> Expression:
    """The smallest of the arguments, entry by entry."""
    return _pointwise(-1.0, *affine_arguments("minimum", x, y, *more))


def _pointwise(sign: float, arguments: Sequence[Expression], text: Text) -> Expression:
    """`sign * maximum(sign * arguments)`."""
    shape = arguments[0].shape
    sides = [each.scaled(sign) for each in arguments if not each.is_constant()]
    constants = [sign * each.offset for each in arguments if each.is_constant()]
    if constants:
        floor = reduce(np.maximum, constants)
        # The last side is taken out of the maximum, so it must not be a huge negative number.
        place = len(sides) if (floor >= 0).all() else 0
        sides.insert(place, Expression(shape, (), floor, ""))

    def lower(weights: Array, label: Label) -> list[Piece]:
        if len(sides) == 2:
            # max(a, b) = pos(a - b) + b needs one row for each entry, and keeps to bounds.
            first, last = sides
            linear = last.weighted(weights).summed(range(len(shape)))
            return [*weighted_terms(Pos(weights), first.plus(last, -1.0), label), linear]
        return [Term(Max(weights, len(sides)), as_rows(sides), label)]

    extreme, in_cvxpy = (np.maximum, cp.maximum) if sign > 0 else (np.minimum, cp.minimum)
    rule = Rule(sign, lambda *values: reduce(extreme, values), lower, in_cvxpy)
    return atom(maximum if sign > 0 else minimum, arguments, shape, text, rule)
