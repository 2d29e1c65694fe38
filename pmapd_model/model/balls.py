"""Constraints that hold a norm below a bound, and their duals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmapd_model.functions.cones.second_order import SecondOrderCone
from pmapd_model.functions.grouped.ball1 import Ball1
from pmapd_model.functions.grouped.ball2 import Ball2
from pmapd_model.model.atoms.base import Norm, multiple_of_norm
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Label, Range, Term
from pmapd_model.runtime.arrays import Array, Indices

_DUAL_ORDER = {1.0: np.inf, 2.0: 2, np.inf: 1}
# In a first guess, an entry this near to the largest ties with it.
_NEARLY = 0.999


@dataclass(eq=False)
class Lowered:
    """What one constraint adds to a model, and the way back."""

    ranges: list[Range]
    terms: list[Term]
    dual: Callable[[list[Array], list[Array]], Array]
    """From the multipliers of its ranges and of its terms to its flat dual value."""
    multipliers: Callable[[Array], list[Array]] | None = None
    """The other way, at the variables' values: those of its ranges, then those of its terms."""


def lower_ball(left: Expression, right: Expression, label: Label) -> Lowered | None:
    """`left <= right`, of one shape, if each entry bounds one norm; else None.

    The bound of a 2-norm may be any affine expression, and that of the others a constant.
    """
    difference = left.plus(right, -1.0)
    shape, parts = difference.shape, difference.parts
    atoms = Expression(shape, tuple(part for part in parts if not part[0].affine), 0.0, "")
    multiple = multiple_of_norm(atoms)
    if multiple is None or (multiple[2] <= 0).any():
        return None
    norm, groups, weights = multiple
    affine = tuple(part for part in parts if part[0].affine)
    if not affine:
        return _balls(norm, groups, weights, -difference.offset / weights, label)
    if (norm.p, norm.power) != (2, 1) or not np.isfinite(difference.shift).all():
        return None
    limit = Expression((1, difference.size), affine, difference.shift, "").weighted(-1 / weights)
    return _cones(limit, norm.columns[:, groups], weights, label)


def _cones(limit: Expression, columns: Expression, weights: Array, label: Label) -> Lowered:
    """`weights * norm2(columns, axis=0) <= weights * limit`."""
    width = columns.shape[0] + 1
    stacked = Expression.concatenated([limit, columns], 0)

    def multipliers(dual: Array) -> list[Array]:
        rows = np.column_stack([np.full(dual.size, -1.0), _subgradients(columns, 2)])
        return [(rows * (dual * weights)[:, None]).ravel()]

    term = Term(SecondOrderCone(weights.size, width), stacked, label)
    return Lowered([], [term], lambda _, terms: (0 - terms[0][::width]) / weights, multipliers)


def _subgradients(columns: Expression, p: float) -> Array:
    """A row for each column: a subgradient of its p-norm at its value, or zero without one."""
    value = columns.value
    rows = np.zeros(columns.shape[::-1]) if value is None else value.T
    if p == np.inf:
        rows = rows * (abs(rows) >= _NEARLY * abs(rows).max(axis=1, keepdims=True))
    rows = np.sign(rows) if p == 1 else rows
    lengths = np.linalg.norm(rows, _DUAL_ORDER[p], axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def _balls(norm: Norm, groups: Indices, weights: Array, limit: Array, label: Label) -> Lowered:
    """`weights * norm[groups] <= weights * limit`."""
    width = norm.columns.shape[0]
    radius = np.abs(limit) ** (1 / norm.power)
    impossible = limit < 0
    bounded = ~impossible & (limit < np.inf)
    # A ball in the infinity norm, in one dimension or of radius zero is a box.
    boxes = bounded & ((norm.p == np.inf or width == 1) | (limit == 0))
    balls = bounded & ~boxes

    def columns(chosen: np.ndarray) -> Expression:
        whole = np.array_equal(groups[chosen], np.arange(norm.columns.shape[1]))
        return norm.columns if whole else norm.columns[:, groups[chosen]]

    ranges, terms = [], []
    if boxes.any():
        side = np.repeat(radius[boxes], width)
        ranges.append(Range(columns(boxes), -side, side, label, float(side.max())))
    if impossible.any():
        # No norm is negative, however small the limit is beside the model's other numbers.
        nothing = Expression((int(impossible.sum()),), (), 0.0, "0")
        ranges.append(Range(nothing, -np.inf, -1.0, label, 1.0))
    if balls.any():
        ball = Ball1 if norm.p == 1 else Ball2
        terms.append(Term(ball(radius[balls], width), columns(balls), label))

    def dual(of_ranges: list[Array], of_terms: list[Array]) -> Array:
        """A multiplier is y times a subgradient, whose dual norm is 1, or 2 r for a square."""
        result = np.zeros(limit.size)
        for chosen, multipliers in ((boxes, of_ranges), (balls, of_terms)):
            if chosen.any():
                by_group = multipliers[0].reshape(-1, width)
                result[chosen] = np.linalg.norm(by_group, _DUAL_ORDER[norm.p], axis=1)
        if norm.power == 2:
            # At radius zero the gradient vanishes, and no finite y gives a nonzero multiplier.
            with np.errstate(divide="ignore"):
                np.divide(result, 2 * radius, out=result, where=result > 0)
        if impossible.any():
            result[impossible] = of_ranges[-1] / -limit[impossible]
        return result / weights

    def multipliers(dual: Array) -> list[Array]:
        lengths = dual * weights * (np.where(bounded, 2 * radius, 0.0) if norm.power == 2 else 1.0)
        rows = _subgradients(norm.columns[:, groups], norm.p) * lengths[:, None]
        found = [rows[boxes].ravel(), np.zeros(impossible.sum()), rows[balls].ravel()]
        return [each for each in found if each.size]

    return Lowered(ranges, terms, dual, multipliers)
