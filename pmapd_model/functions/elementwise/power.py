"""Powers, with the square root and the reciprocal among them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from pmapd_model.distances.separable import NEAREST
from pmapd_model.functions.elementwise.newton import Term
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import exp, larger, log
from pmapd_model.runtime.jit import inline

_NAMES = {0.5: "sqrt", -1.0: "inv_pos"}
# What two squarings reach; it covers the exponents that models commonly use.
_SQUARED_BELOW = 8


@inline
def _from_size(z: float, size: float, p: float) -> tuple[float, float, float, float]:
    """The derivatives of h / |p|, given size = |z|^(p - 1)."""
    inverse = 1.0 / z
    slope = size if (p > 1.0) & (z >= 0.0) else -size
    length = abs(z) * (1.0 / larger(abs(p - 2.0), 1.0))
    return slope, (p - 1.0) * slope * inverse, (1.0 - 0.5 * p) * inverse, length


@inline
def _general(z: float, p: float) -> tuple[float, float, float, float]:
    size = exp((p - 1.0) * log(abs(z)))
    return _from_size(z, 0.0 if (z == 0.0) & (p > 1.0) else size, p)


@inline
def _by_halves(z: float, p: float) -> tuple[float, float, float, float]:
    """By a root and repeated squaring, for a whole 2 p with |p - 1| < _SQUARED_BELOW."""
    base, halves = abs(z) if p > 1.0 else 1.0 / z, int(2.0 * abs(p - 1.0))
    square = base * base
    size = (math.sqrt(base) if halves & 1 else 1.0) * (base if halves & 2 else 1.0)
    size *= (square if halves & 4 else 1.0) * (square * square if halves & 8 else 1.0)
    return _from_size(z, size, p)


@dataclass(eq=False)
class Power(Smooth):
    """h(z) = z^p on z >= 0, negated for 0 < p < 1; or |z|^p everywhere if `two_sided`."""

    exponent: float
    two_sided: bool = False

    name = "power"

    def __post_init__(self) -> None:
        self.exponent = float(self.exponent)
        if not math.isfinite(self.exponent) or self.exponent in (0, 1):
            raise ValueError(f"power needs a finite exponent other than 0 and 1: {self.exponent}.")
        if self.two_sided and self.exponent < 1:
            raise ValueError(f"|x|^p is convex only for p >= 1, not for p = {self.exponent}.")
        self.name = _NAMES.get(self.exponent, "power")  # type: ignore[misc]
        super().__post_init__()

    @property
    def one_sided(self) -> bool:
        return not self.two_sided

    @property
    def steep(self) -> bool:
        return self.exponent < 1

    def _h(self, z: Array) -> Array:
        size = np.abs(z) ** self.exponent
        return -size if 0 < self.exponent < 1 else size

    def _slope(self, z: Array) -> Array:
        p = self.exponent
        if self.steep:
            return -abs(p) * np.maximum(z, NEAREST) ** (p - 1)
        return np.copysign(p * np.abs(z) ** (p - 1), z)

    def _second(self, z: Array) -> Array:
        p = self.exponent
        return abs(p * (p - 1)) * np.abs(z) ** (p - 2)

    def _tails(self) -> tuple[float, float]:
        return -np.inf, 0.0 if self.steep else np.inf

    def falls_forever(self, direction: Array) -> bool:
        return 0 < self.exponent < 1 and bool((self.gain * direction > 0).any())

    def _term(self) -> Term:
        simple = (2 * self.exponent).is_integer() and abs(self.exponent - 1) < _SQUARED_BELOW
        derivatives = _by_halves if simple else _general
        term = self._untilted(derivatives, self.exponent)
        return dataclasses.replace(term, gain=abs(self.exponent) * self.gain)

    def _inverse_slope(self, slope: Array) -> Array:
        size = abs(slope / self.exponent) ** (1 / (self.exponent - 1))
        return np.where(slope < 0, size, np.nan) if self.steep else np.copysign(size, slope)
