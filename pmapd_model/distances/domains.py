"""The sets that a variable may be declared in."""

import math
import operator
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import Stored


class Domain(Stored):
    """A closed convex set, which takes its shape from the variable that lies in it."""

    name: ClassVar[str]
    lower: Array = np.array(-np.inf)
    upper: Array = np.array(np.inf)

    def bounds(self, shape: int | tuple[int, ...]) -> tuple[Array, Array]:
        """The lower and upper bounds on a variable of this shape, flat and column-major."""
        shape = (int(shape),) if isinstance(shape, int | np.integer) else tuple(shape)
        return _spread(self.lower, shape, "lower"), _spread(self.upper, shape, "upper")

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Free(Domain):
    """The whole space, which is a variable's default domain."""

    name = "free"


class Orthant(Domain):
    """x >= 0, entry by entry."""

    name = "orthant"
    lower = np.array(0.0)


class _Bounded(Domain):
    """Bounds that broadcast to the variable. Crossed ones are legal, and make it infeasible."""

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        self.lower = _read(-np.inf if lower is None else lower, "lower")
        self.upper = _read(np.inf if upper is None else upper, "upper")
        try:
            np.broadcast_shapes(self.lower.shape, self.upper.shape)
        except ValueError:
            raise ValueError(
                f"The lower bound has shape {self.lower.shape} and the upper bound "
                f"{self.upper.shape}, which do not broadcast together."
            ) from None

    def __str__(self) -> str:
        lower, upper = _single(self.lower), _single(self.upper)
        if lower is None or upper is None:
            return self.name
        opening, closing = "(" if math.isinf(lower) else "[", ")" if math.isinf(upper) else "]"
        return f"{self.name} {opening}{lower:g}, {upper:g}{closing}"

    def __repr__(self) -> str:
        lower, upper = (
            f"<{bound.shape} array>" if bound.ndim else f"{bound:g}"
            for bound in (self.lower, self.upper)
        )
        return f"{type(self).__name__}(lower={lower}, upper={upper})"


class HalfLine(_Bounded):
    """x >= lower or x <= upper: each entry has at most one finite bound."""

    name = "half-line"

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        if lower is None and upper is None:
            raise ValueError("HalfLine needs a lower or an upper bound; Free() has neither.")
        super().__init__(lower, upper)
        if has_both_bounds(self.lower, self.upper):
            raise ValueError("A HalfLine entry has one finite bound; use Box(lower, upper).")


class Box(_Bounded):
    """lower <= x <= upper. The bounds broadcast, and an entry's may be infinite or equal."""

    name = "box"


class Simplex(Domain):
    """x >= 0, with entries that sum to 1.

    Args:
        axis: The axis to sum along, so that 1 makes each row of a matrix a simplex. By default
            all entries are summed.
    """

    name = "simplex"
    lower = np.array(0.0)
    axis: int | None = None

    def __init__(self, axis: int | None = None) -> None:
        self.axis = None if axis is None else operator.index(axis)

    def __repr__(self) -> str:
        return "Simplex()" if self.axis is None else f"Simplex(axis={self.axis})"


class PSDCone(Domain):
    """Symmetric positive semidefinite matrices, for a square variable."""

    name = "psd"


def has_both_bounds(lower: Array, upper: Array) -> bool:
    """Whether some entry is bounded on both sides."""
    return bool(((lower > -np.inf) & (upper < np.inf)).any())


def domain_of(lower: Array, upper: Array) -> Domain:
    """The simplest domain with these bounds."""
    if not (upper < np.inf).any():
        if not (lower > -np.inf).any():
            return Free()
        if not lower.any():
            return Orthant()
    kind = Box if has_both_bounds(lower, upper) else HalfLine
    low, high = _single(lower), _single(upper)
    return kind(lower if low is None else low, upper if high is None else high)


def _read(bound: ArrayLike, side: str) -> Array:
    try:
        if np.iscomplexobj(bound):
            raise TypeError("it is complex")
        values = np.array(bound, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"The {side} bound must be a real number or an array of them. For a bound that holds "
            "a parameter or a variable, write a constraint."
        ) from error
    if np.isnan(values).any():
        raise ValueError(f"The {side} bound contains NaN; an absent bound is -inf or inf.")
    values.flags.writeable = False
    return values


def _spread(bound: Array, shape: tuple[int, ...], side: str) -> Array:
    try:
        return np.broadcast_to(bound, shape).flatten(order="F")
    except ValueError:
        raise ValueError(
            f"The {side} bound has shape {bound.shape}, which does not broadcast to the "
            f"variable's shape {shape}."
        ) from None


def _single(bound: Array) -> float | None:
    """The value that all entries share, if there is one."""
    return float(bound.flat[0]) + 0.0 if bound.size and (bound == bound.flat[0]).all() else None
