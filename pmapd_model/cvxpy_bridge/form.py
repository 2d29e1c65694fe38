"""The rows and cones that stand for one atom, in the model's own terms."""

from collections.abc import Callable, Mapping

import numpy as np

from pmapd_model.functions.base import Function
from pmapd_model.model.balls import Lowered
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Label, Range, Term
from pmapd_model.model.shapes import Shape
from pmapd_model.runtime.arrays import Array


class Form:
    """Constraints that hold an atom's entries below, or a concave atom's above, those of some t.

    A `slope` is the coefficient of t in a row. Rows with a slope come in the order of t's entries,
    equally many for each.
    """

    def __init__(
        self,
        label: Label,
        variable: Callable[[Shape], Expression],
        homogeneous: Callable[[Expression], Expression],
    ) -> None:
        self.variable = variable
        self._label, self._homogeneous = label, homogeneous
        self._ranges: list[Range] = []
        self._terms: list[Term] = []
        self._range_slopes: list[float] = []
        self._term_slopes: list[Mapping[int, float]] = []

    def below(self, left: Expression, right: Expression, slope: float = 0.0) -> None:
        """`left <= right`, on as many entries. `slope` is that of `left - right`."""
        self._range(left, right, -np.inf, slope)

    def equal(self, left: Expression, right: Expression) -> None:
        """`left == right`, which does not hold t."""
        self._range(left, right, 0.0, 0.0)

    def cone(
        self, function: Function, *blocks: Expression | float, slopes: Mapping[int, float]
    ) -> None:
        """Each cone takes a column of each block, or its number. `slopes` is by a cone's entry."""
        count = function.count
        rows = [
            Expression((1, count), (), each, each)
            if isinstance(each, float)
            else each.shaped((each.size // count, count))
            for each in blocks
        ]
        argument = self._homogeneous(Expression.concatenated(rows, 0))
        self._terms.append(Term(function, argument, self._label))
        self._term_slopes.append(slopes)

    def lowered(self, dual: Callable[[Array], Array] = np.asarray, size: int = 1) -> Lowered:
        """`dual` maps the derivative of the Lagrangian in t, of that size, to a dual value."""

        def of_multipliers(ranges: list[Array], terms: list[Array]) -> Array:
            total = np.zeros(size)
            for slope, multiplier in zip(self._range_slopes, ranges, strict=True):
                if slope:
                    total += slope * multiplier.reshape(size, -1).sum(axis=1)
            for term, slopes, multiplier in zip(self._terms, self._term_slopes, terms, strict=True):
                for entry, slope in slopes.items():
                    by_cone = multiplier.reshape(size, -1, term.function.width)
                    total += slope * by_cone[:, :, entry].sum(axis=1)
            return dual(total)

        return Lowered(self._ranges, self._terms, of_multipliers)

    def _range(self, left: Expression, right: Expression, lower: float, slope: float) -> None:
        argument = self._homogeneous(left.plus(right, -1.0))
        constant = next((side for side in (left, right) if side.is_constant()), None)
        magnitude = 0.0 if constant is None else float(np.abs(constant.shift).max())
        self._ranges.append(Range(argument, lower, 0.0, self._label, magnitude))
        self._range_slopes.append(slope)
