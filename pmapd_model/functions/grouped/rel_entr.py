"""Relative entropy and the Kullback-Leibler divergence, with both sides variable."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmapd_model.distances.domains import Domain
from pmapd_model.functions.expansion import Expansion, Forms, beside
from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.functions.named_domain import NamedDomain
from pmapd_model.functions.roots import root
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import bound, inline, kernel

# Below this, exp underflows to zero.
_LEAST_LOG = -750.0


class JointRelEntr(Homogeneous):
    """`JointRelEntr(weight)` is `sum_g weight_g x_g log(x_g / y_g)`, on pairs `(x_g, y_g)`."""

    name = "rel_entr"
    _cost = (120.0, 0.0)
    _slope: ClassVar[float] = 1.0
    """The derivative by x where x = y."""

    def __init__(self, weight: ArrayLike) -> None:
        super().__init__(weight, 2)

    def _domain(self) -> Domain:
        return NamedDomain("nonnegative pairs")

    def _values(self, x: Array) -> Array:
        first, second = np.maximum(x[:, 0], 0.0), np.maximum(x[:, 1], np.finfo(float).tiny)
        second[first == 0] = np.maximum(x[first == 0, 1], 0.0)
        return special.rel_entr(first, second) + (1 - self._slope) * (second - first)

    def _project(self, x: Array) -> Array:
        return np.maximum(x, 0.0)

    def _support(self, direction: Array) -> tuple[Array, float]:
        return np.minimum(direction, 0.0), 0.0

    def _recession(self, direction: Array) -> tuple[Array, float]:
        # The slope is infinite along (1, 0), and finite a rounding error away from it.
        nearest = np.maximum(direction, 0.0)
        nearest[:, 1] = np.maximum(nearest[:, 1], np.finfo(float).eps * nearest[:, 0])
        return nearest, self._value(nearest)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _step_pairs(self.weight[groups], self._slope, v, tau, x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        level = into.variables((self.count, 1), self.weight[:, None])
        if not self._slope:
            level = level + x[:, :1] - x[:, 1:]
        into.cone("ExpCone", beside(level * -1.0, x))


class JointKLDiv(JointRelEntr):
    """`JointKLDiv(weight)` is `sum_g weight_g (x_g log(x_g / y_g) - x_g + y_g)`, on pairs."""

    name = "kl_div"
    _slope = 0.0


@inline
def _log_root(linear: float, constant: float) -> float:
    """The log of the larger root of s^2 + linear s = constant, for constant >= 0."""
    half = math.hypot(0.5 * linear, math.sqrt(constant)) + 0.5 * abs(linear)
    return math.log(constant / half if linear > 0 else half)


@inline
def _in_ratio(r: float, data: tuple[float, ...]) -> tuple[float, float, bool, tuple[float, ...]]:
    """The equation y e^r = x, where x = a - t (r + slope) and y = b + t (e^r - 1 + slope).

    y e^r - x is convex and increasing where y > 0, so Newton's method comes down to its root.
    """
    a, b, t, slope = data
    ratio = math.exp(r)
    first = a - t * (r + slope)
    second = b + t * (ratio if slope else math.expm1(r) if abs(r) < 0.5 else ratio - 1.0)
    big, small = max(ratio, 1.0), min(ratio, 1.0)
    excess = second * small - first / big
    step = -excess / ((t * ratio + max(second, 0.0)) * small + t / big)
    settled = abs(excess) <= 4e-16 * (abs(b) * small + abs(a) / big) or abs(step) <= 1e-15 * abs(r)
    return excess, step, settled, (r, ratio, first, second)


_pair = bound(root, EQUATION=_in_ratio)


@kernel
def _step_pairs(weight: Array, slope: float, v: Array, tau: Array, x: Array) -> None:
    for group in range(weight.size):
        a, b, t = v[2 * group], v[2 * group + 1], tau[2 * group] * weight[group]
        first, second = max(a, 0.0), max(b, 0.0)
        if t > 1e-300 * max(abs(a), abs(b)):
            most, linear = a / t - slope, b / t - 1 + slope
            first = second = 0.0
            if b > -t * (math.exp(most) if slope else math.expm1(most)):
                # Two upper bounds from e^2r + linear e^r = most - r, for r >= 0 and r >= least.
                r = min(most, max(_log_root(linear, max(most, 0.0)), 0.0))
                r = min(r, _log_root(linear, max(most - _LEAST_LOG, 1.0)))
                r, ratio, first, second = _pair(r, -math.inf, math.inf, 0.0, (a, b, t, slope))
                # The smaller of the two would lose its digits, so it follows from the ratio.
                if r > 0:
                    first = max(first, 0.0)
                    second = first / ratio
                else:
                    second = max(second, 0.0)
                    first = second * ratio
        x[2 * group], x[2 * group + 1] = first, second
