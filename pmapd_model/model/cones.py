"""Constraints that hold affine expressions in a cone, with CVXPY's names and duals."""

import operator
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pmapd_model.functions.base import Function
from pmapd_model.functions.cones.exponential import ExponentialCone
from pmapd_model.functions.cones.power import PowerCone
from pmapd_model.functions.cones.second_order import SecondOrderCone
from pmapd_model.functions.cones.semidefinite import SemidefiniteCone
from pmapd_model.functions.spectral.svec import smat
from pmapd_model.model import data, shapes
from pmapd_model.model.atoms.base import USE_CVXPY, affine_arguments, as_columns, as_rows
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import OPERATORS, Expression, as_expression
from pmapd_model.model.shapes import Shape
from pmapd_model.model.symmetric import packed
from pmapd_model.model.text import Text, pruned, render
from pmapd_model.runtime.arrays import Array


class ConeConstraint(Constraint):
    """Each column of `_columns(*arguments)` lies in one cone of `_function`."""

    def __init__(
        self, arguments: Sequence[Expression], shape: Shape, text: Text, function: Function
    ) -> None:
        if not all(each.is_affine() for each in arguments):
            raise ValueError(f"{render(text)}: a cone's arguments must be affine. {USE_CVXPY}")
        self._arguments, self._function = tuple(arguments), function
        self.shape, self.text = shape, text
        self.is_equality = self.is_guessed = False
        self._dual = None

    @property
    def arguments(self) -> tuple[Expression, ...]:
        """The expressions that it constrains."""
        return self._arguments

    def violation(self) -> Array | float | None:
        """The Euclidean distance from each cone; None if a variable has no value."""
        values = [each.value for each in self.arguments]
        if any(value is None for value in values):
            return None
        point = self._flat(values)
        apart = (point - self._function.project(point)).reshape(-1, self._function.width)
        return np.linalg.norm(apart, axis=1).reshape(self.shape, order="F")[()]

    def _columns(self, *arguments: Expression) -> Expression:
        return as_rows(arguments)

    def _laid_out(self, flat: Array) -> Any:
        return self._from_rows(flat.reshape(-1, self._function.width))

    def _from_rows(self, rows: Array) -> Any:
        """`dual_value`, from a point of the dual cone in each row."""
        return [column.reshape(self.shape, order="F") for column in rows.T]

    def _flat(self, values: Any) -> Array:
        """The inverse of `_laid_out`: an array for each argument, as the function's one vector."""
        pairs = zip(values if isinstance(values, list) else [values], self.arguments, strict=True)
        constants = [Expression.constant(np.reshape(value, x.shape)) for value, x in pairs]
        return self._columns(*constants).offset

    def _checked(self, value: Any) -> Any:
        where, count = ("the dual_value of {}", self.text), len(self.arguments)
        if count > 1 and not (isinstance(value, list | tuple) and len(value) == count):
            raise ValueError(f"{render(where)} is a list of {count} arrays, one for each argument.")
        pairs = zip(value if count > 1 else [value], self.arguments, strict=True)
        arrays = [data.shaped_copy(part, x.shape, where, spread=True) for part, x in pairs]
        return self._laid_out(self._flat(arrays))

    def _state(self) -> dict[str, Any]:
        return {"text": pruned(self.text), "dual_value": self._dual}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        self.text, self._dual = state["text"], state["dual_value"]


class SOC(ConeConstraint):
    """The second-order cone `norm(X, 2) <= t`.

    Its `dual_value` is a list of two arrays, for t and for X. As in CVXPY, a vector X counts there
    as one column.

    Args:
        t: A scalar, or a vector with an entry for each cone.
        X: A vector, or a matrix with a column for each cone.
        axis: 1 if the cones are the rows of X.
    """

    def __init__(self, t: Any, X: Any, axis: int = 0) -> None:
        t, X = as_expression(t, "SOC"), as_expression(X, "SOC")
        text, sides = ("SOC({}, {})", t.text, X.text), (*X.shape, 1, 1)
        if t.ndim > 1 or X.ndim > 2 or axis not in range(X.ndim or 1) or t.size != sides[1 - axis]:
            raise ValueError(
                f"{render(text)}: the shapes {t.shape} and {X.shape} do not match with "
                f"axis={axis}. t needs one entry for each {'row' if axis else 'column'} of X."
            )
        self.axis = axis
        super().__init__([t, X], t.shape, text, SecondOrderCone(t.size, sides[axis] + 1))

    def _columns(self, *arguments: Expression) -> Expression:
        t, X = arguments
        columns = as_columns(X, [self.axis] if X.ndim else [])
        return Expression.concatenated([t.shaped((1, t.size)), columns], 0)

    def _from_rows(self, rows: Array) -> Any:
        rest = rows[:, 1:] if self.axis else rows[:, 1:].T
        return [rows[:, 0], rest if self.arguments[1].ndim else rest[0, 0]]

    def _in_cvxpy(self, *arguments: Any) -> cp.Constraint:
        return cp.SOC(*arguments, self.axis)

    def __reduce__(self) -> tuple[Any, ...]:
        return SOC, (*self.arguments, self.axis), self.__getstate__()


class ExpCone(ConeConstraint):
    """The exponential cone `y exp(x / y) <= z` with `y > 0`, and its closure, entry by entry.

    The arguments broadcast together. Its `dual_value` is a list of three arrays of their shape.
    """

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        arguments, text = affine_arguments("ExpCone", x, y, z)
        super().__init__(arguments, arguments[0].shape, text, ExponentialCone(arguments[0].size))

    def _in_cvxpy(self, *arguments: Any) -> cp.Constraint:
        return cp.ExpCone(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return ExpCone, self.arguments, self.__getstate__()


class PowCone3D(ConeConstraint):
    """The power cone `x^alpha y^(1 - alpha) >= |z|` with `x, y >= 0`, entry by entry.

    The arguments broadcast together, and so does `alpha`, which is data strictly between 0 and 1.
    Its `dual_value` is a list of three arrays of their shape.
    """

    def __init__(self, x: Any, y: Any, z: Any, alpha: Any) -> None:
        arguments, text = affine_arguments("PowCone3D", x, y, z)
        if isinstance(alpha, Expression):
            raise TypeError(f"{render(text)}: alpha must be data, and cannot be {alpha}.")
        given, shape = data.real_array(alpha, text), arguments[0].shape
        fits = shapes.common_shape([shape, given.shape], text) == shape
        if not (fits and ((given > 0) & (given < 1)).all()):
            raise ValueError(f"{render(text)}: each cone needs one alpha between 0 and 1.")
        self.alpha = np.broadcast_to(given, shape).copy()
        flat = self.alpha.ravel(order="F")
        super().__init__(arguments, shape, text, PowerCone(np.column_stack([flat, 1 - flat])))

    def _in_cvxpy(self, *arguments: Any) -> cp.Constraint:
        return cp.PowCone3D(*arguments, self.alpha)

    def __reduce__(self) -> tuple[Any, ...]:
        return PowCone3D, (*self.arguments, self.alpha), self.__getstate__()


class Semidefinite(ConeConstraint):
    """The symmetric part of a matrix, or of each in a stack, is positive semidefinite."""

    def __init__(self, matrices: Expression, text: Text) -> None:
        shape = matrices.shape
        if len(shape) < 2 or shape[-1] != shape[-2] or not matrices.size:
            raise ValueError(f"{render(text)}: expected a square matrix, got the shape {shape}.")
        cone = SemidefiniteCone(matrices.size // shape[-1] ** 2, shape[-1])
        super().__init__([matrices], shape[:-2], text, cone)

    def _columns(self, *arguments: Expression) -> Expression:
        return packed(arguments[0])

    def _from_rows(self, rows: Array) -> Any:
        return smat(rows).reshape(self.arguments[0].shape, order="F")

    def _in_cvxpy(self, *arguments: Any) -> cp.Constraint:
        return cp.PSD(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.rshift, (*self.arguments, 0), self.__getstate__()


OPERATORS[">>"] = Semidefinite
