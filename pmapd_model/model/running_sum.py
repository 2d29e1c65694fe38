"""A long cumulative sum, as a variable whose differences are the terms."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmapd_model.model.expression import Expression, InnerVariable, Leaf, Variable
from pmapd_model.model.program import Range
from pmapd_model.model.text import Text
from pmapd_model.runtime.arrays import Array


class RunningSum(InnerVariable):
    """It takes two entries a row, where a triangular matrix takes half the length."""

    def __init__(
        self, call: Callable[..., Expression], terms: Expression, axis: int, text: Text
    ) -> None:
        super().__init__(terms.shape, name=str(terms.named(text)))
        self.call, self.operands, self.axis = call, (terms, axis), axis

    @property
    def value(self) -> Any:
        """It follows from the terms, so a solve does not set it."""
        terms = self.operands[0].value
        return None if terms is None else np.cumsum(terms, self.axis)

    @value.setter
    def value(self, value: Any) -> None:
        pass

    def definition(self) -> Range:
        """The constraint that makes it the sum."""
        grid = np.arange(self.size).reshape(self.shape, order="F")
        before = np.delete(np.insert(grid, 0, -1, self.axis), -1, self.axis)
        steps = self.plus(self.gathered(before, fill=True), -1.0)
        return Range(steps.plus(self.operands[0], -1.0), 0.0, 0.0, self.__str__)


def drift(variables: Sequence[Variable], values: list[Array]) -> tuple[None, float]:
    """A model's `audit`: the errors of the differences add up, so the sums are checked too."""
    point: dict[Leaf, Array] = dict(zip(variables, values, strict=True))
    worst = 0.0
    for total in variables:
        if isinstance(total, RunningSum):
            given = total.operands[0]
            terms = sum((each.apply(point[leaf]) for leaf, each in given.parts), given.offset)
            exact = np.cumsum(terms.reshape(total.shape, order="F"), total.axis).ravel(order="F")
            # Sums that vanish are judged beside the variables that they are made from.
            sources = (point[leaf] for leaf, _ in given.parts)
            size = max(abs(x).max(initial=0.0) for x in (exact, *sources))
            worst = max(worst, abs(exact - point[total]).max() / (size or 1.0))
    return None, worst
