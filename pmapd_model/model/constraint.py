"""Constraints as the user writes them."""

from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from pmapd_model.model import data
from pmapd_model.model.shapes import Shape, common_shape
from pmapd_model.model.text import Text, pruned, render
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import Stored


class Constraint(Stored):
    """What `==`, `<=` and `>=` give when they compare expressions, entry by entry.

    The cones `SOC`, `ExpCone` and `PowCone3D`, and what `>>` and `<<` give, are constraints too.
    """

    __slots__ = ("_dual", "is_equality", "is_guessed", "left", "right", "shape", "text")

    def __init__(self, left: Any, right: Any, is_equality: bool, text: Text) -> None:
        """`left == right` or `left <= right`, for two expressions."""
        self.left = left
        self.right = right
        self.is_equality = is_equality
        self.text = text
        same = left.shape == right.shape
        self.shape: Shape = left.shape if same else common_shape([left.shape, right.shape], text)
        self._dual: Any = None
        self.is_guessed = False
        """Whether the user has set its dual since a solve did."""

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The expressions that it constrains."""
        return self.left, self.right

    @property
    def dual_value(self) -> Any:
        """Its multiplier after a solve, in CVXPY's sign and shape, or None.

        For `a == b`, `a <= b` and `b >= a` it is the y of the Lagrangian's term `y'(a - b)`.
        Set before a solve, it is the first guess.
        """
        return self._dual

    @dual_value.setter
    def dual_value(self, value: Any) -> None:
        self._dual = None if value is None else self._checked(value)
        self.is_guessed = True

    def _checked(self, value: Any) -> Any:
        dual = data.shaped_copy(value, self.shape, ("the dual_value of {}", self.text), spread=True)
        return self._laid_out(self._flat(dual))

    def _laid_out(self, flat: Array) -> Any:
        """`dual_value`, from its flat form."""
        return flat.reshape(self.shape, order="F").copy() if self.shape else flat.item()

    def _flat(self, dual: Any) -> Array:
        return np.ravel(dual, order="F")

    def violation(self) -> Array | float | None:
        """By how much each entry fails at the variables' values; None if one has no value."""
        left, right = self.left.value, self.right.value
        if left is None or right is None:
            return None
        excess = np.subtract(left, right)
        return np.abs(excess) if self.is_equality else np.maximum(excess, 0.0)

    def _in_cvxpy(self, *arguments: Any) -> cp.Constraint:
        kind = cp.constraints.Equality if self.is_equality else cp.constraints.Inequality
        return kind(*arguments)

    def _state(self) -> dict[str, Any]:
        sides = {"left": self.left, "right": self.right, "is_equality": self.is_equality}
        return {**sides, "text": pruned(self.text), "dual_value": self._dual}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        Constraint.__init__(
            self, state["left"], state["right"], state["is_equality"], state["text"]
        )
        self._dual = state["dual_value"]

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"The constraint {self} is neither true nor false. Write a chain such as "
            "0 <= x <= 1 as two constraints."
        )

    def __str__(self) -> str:
        return render(self.text)

    def __repr__(self) -> str:
        return f"Constraint({self}, shape={self.shape})"
