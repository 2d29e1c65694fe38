"""CVXPY's rel_entr and kl_div with one side constant. The constant may hold zeros.

With the variable first they are entropies; with the variable second, logarithmic barriers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pmapd_model.functions.elementwise.entr import NegEntr
from pmapd_model.functions.elementwise.log import NegLog
from pmapd_model.runtime.arrays import Array


@dataclass(eq=False)
class RelEntr(NegEntr):
    """h(z) = z log(z / c). Where the `constant` c is zero, the domain is z = 0."""

    constant: Any

    name = "rel_entr"
    per_entry = (*NegEntr.per_entry, "constant")

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = super().bounds()
        pinned = self.constant == 0
        return np.where(pinned, self.origin, lower), np.where(pinned, self.origin, upper)

    @cached_property
    def _log_constant(self) -> Array:
        return np.log(np.where(self.constant > 0, self.constant, 1.0))

    def _h(self, z: Array) -> Array:
        return super()._h(z) - z * self._log_constant

    def _offset(self) -> Array:
        return 1 - self._log_constant


class KLDiv(RelEntr):
    """h(z) = z log(z / c) - z + c."""

    name = "kl_div"

    def _h(self, z: Array) -> Array:
        return super()._h(z) + (self.constant - z)

    def _offset(self) -> Array:
        return -self._log_constant


@dataclass(eq=False)
class ReverseRelEntr(NegLog):
    """h(z) = c log(c / z). Where the `constant` c is zero, it is 0 on z >= 0."""

    constant: Any

    name = "rel_entr(c, x)"
    per_entry = (*NegLog.per_entry, "constant")
    _linear: ClassVar[float] = 0.0
    """The multiple of z - c that is added."""

    @cached_property
    def _absent(self) -> Array:
        """1 where c is zero: added to both sides of c / z, it keeps the ratio finite."""
        return (self.constant == 0).astype(np.float64)

    def _h(self, z: Array) -> Array:
        ratio = (self.constant + self._absent) / (z + self._absent)
        return self.constant * np.log(ratio) + self._linear * (z - self.constant)

    def _slope(self, z: Array) -> Array:
        return self.constant * super()._slope(z) + self._linear

    def _second(self, z: Array) -> Array:
        return self.constant / (z + self._absent) ** 2

    def _tails(self) -> tuple[float, float]:
        return -np.inf, self._linear

    def _coefficients(self) -> tuple[Array, Array]:
        return self.weight * self.constant, self._linear * self.gain

    def _inverse_slope(self, slope: Array) -> Array:
        return super()._inverse_slope((slope - self._linear) / self.constant)


class ReverseKLDiv(ReverseRelEntr):
    """h(z) = c log(c / z) - c + z."""

    name = "kl_div(c, x)"
    _linear = 1.0
