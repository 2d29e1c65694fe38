"""The exponential."""

import numpy as np

from pmapd_model.functions.elementwise.newton import Term
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import exp
from pmapd_model.runtime.jit import inline


@inline
def _derivatives(z: float, parameter: float) -> tuple[float, float, float, float]:
    value = exp(z)
    return value, value, -0.5, 1.0


class Exp(Smooth):
    """h(z) = e^z."""

    name = "exp"

    def _h(self, z: Array) -> Array:
        return np.exp(z)

    _slope = _second = _h

    def _tails(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _term(self) -> Term:
        return self._untilted(_derivatives)

    def _inverse_slope(self, slope: Array) -> Array:
        return np.log(slope)
