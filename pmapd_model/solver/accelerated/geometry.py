"""Where an entry stands among its bounds and kinks, for kernels that go entry by entry."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import inline, stream
from pmapd_model.solver.form import StandardForm

Shape = tuple[Array, ...]
"""A function's left and right slopes, its kinks and its curvature, by entry."""


class Terms(NamedTuple):
    """The form's linear and diagonal terms and its bounds, by entry."""

    slope: Array
    quadratic: Array
    lower: Array
    upper: Array


@inline
def standing(
    x: float, cost: float, lower: float, upper: float, left: float, right: float, kink: float
) -> tuple[float, float]:
    """The nearest bound or kink, and by how much `cost` must change to release x from it.

    `left` and `right` are the function's slopes at x. The depth is negative if x is pushed away.
    """
    falling, rising = -cost - left, cost + right
    low = x - lower <= upper - x
    rest = lower if low else upper
    depth = (rising if low else falling) if abs(rest) < np.inf else -np.inf
    at_kink = abs(x - kink) < abs(x - rest)
    return kink if at_kink else rest, min(rising, falling) if at_kink else depth


@inline
def shape_at(shape: Shape, i: Any) -> tuple[float, float, float, float]:
    """One entry of a shape. A kernel is bound to the reader that `shape_of` returns."""
    return shape[0][i], shape[1][i], shape[2][i], shape[3][i]


@inline
def _flat_at(shape: Shape, i: Any) -> tuple[float, float, float, float]:
    return 0.0, 0.0, np.inf, 0.0


def data_of(form: StandardForm) -> Terms:
    """Ready for a kernel."""
    return Terms(*map(stream, (form.slope, form.quadratic, form.lower, form.upper)))


def shape_of(function: Function | None, x: Array) -> tuple[Callable[..., Any], Shape]:
    """The shape of an elementwise function at x, or of none, after the function that reads it."""
    if not isinstance(function, Elementwise):
        return _flat_at, (x,) * 4
    kinks = function.kinks()
    arrays = *function.slopes(x), np.full(x.size, np.inf) if kinks is None else kinks
    return shape_at, tuple(stream(a) for a in (*arrays, np.fmin(function.curvature(x), 1e300)))
