"""The logistic loss."""

import numpy as np

from pmapd_model.functions.elementwise.newton import Term
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import exp
from pmapd_model.runtime.jit import inline


@inline
def _derivatives(z: float, parameter: float) -> tuple[float, float, float, float]:
    small = exp(-abs(z))
    major = 1.0 / (1.0 + small)
    minor = small * major
    slope = major if z > 0.0 else minor
    return slope, major * minor, slope - 0.5, 1.0


class Logistic(Smooth):
    """h(z) = log(1 + e^z)."""

    name = "logistic"

    def _h(self, z: Array) -> Array:
        return np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z)))

    def _slope(self, z: Array) -> Array:
        return 1 / (1 + np.exp(-z))

    def _second(self, z: Array) -> Array:
        small = np.exp(-np.abs(z))
        return small / (1 + small) ** 2

    def _tails(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _term(self) -> Term:
        return self._untilted(_derivatives)

    def _inverse_slope(self, slope: Array) -> Array:
        return np.log(slope / (1 - slope))
