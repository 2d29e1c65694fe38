"""The logarithmic barrier."""

import numpy as np

from pmapd_model.distances.reverse_kl import ReverseKL, root_above
from pmapd_model.distances.separable import NEAREST, SeparableDistance, least_room
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.newton import Term
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.functions.tiled import Data, TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip
from pmapd_model.runtime.jit import bound, inline
from pmapd_model.runtime.tiles import place

# Whether the distance is reverse KL, not Euclidean; `_closed_step` binds it.
INTERIOR = True


@inline
def _derivatives(z: float, parameter: float) -> tuple[float, float, float, float]:
    inverse = 1.0 / z
    return -inverse, inverse * inverse, inverse, z


@inline
def _formula(
    start: int, count: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    """Reverse KL is a barrier at the same place, so the two add up in one quadratic."""
    lower, upper, sign, origin, barrier, tilt = data
    lows, highs = place(lower, start, count), place(upper, start, count)
    signs, origins = place(sign, start, count), place(origin, start, count)
    barriers, tilts = place(barrier, start, count), place(tilt, start, count)
    for j in range(np.uint64(count)):
        side, pull = sign[signs + j], weight[j] if INTERIOR else 0.0
        target, edge = side * (v[j] - tau[j] * tilt[tilts + j]), side * origin[origins + j]
        centre, least = side * x[j] if INTERIOR else 0.0, least_room(pull, floor)
        root = root_above(target, pull, centre, edge, least, tau[j] * barrier[barriers + j])
        x[j] = clip(side * root, lower[lows + j], upper[highs + j])


class NegLog(Smooth):
    """h(z) = -log z."""

    name = "log"
    nanoseconds = 2.0

    @property
    def one_sided(self) -> bool:
        return True

    def _h(self, z: Array) -> Array:
        return -np.log(z)

    def _slope(self, z: Array) -> Array:
        return -1 / np.maximum(z, NEAREST)

    def _second(self, z: Array) -> Array:
        return 1 / (z * z)

    def _tails(self) -> tuple[float, float]:
        return -np.inf, 0.0

    def falls_forever(self, direction: Array) -> bool:
        return bool((self._coefficients()[0] * self.scale * direction > 0).any())

    def _coefficients(self) -> tuple[Array, Array]:
        """The a and b that write each term as -a log|x - origin| + b x + a constant."""
        return self.weight, np.broadcast_to(0.0, self.count)

    def _term(self) -> Term:
        barrier, tilt = self._coefficients()
        sign = np.sign(self.scale)
        return Term(_derivatives, sign * barrier, sign, self.origin, tilt)

    def _closed_step(
        self, distance: SeparableDistance, lower: Array, upper: Array, floor: float
    ) -> Step | None:
        matched = isinstance(distance, ReverseKL) and self._bounded_by_domain(lower, upper)
        if distance.interior and not matched:
            return None
        data = *self._inner(lower, upper), np.sign(self.scale), self.origin, *self._coefficients()
        return TiledStep(bound(_formula, INTERIOR=matched), data, floor)

    def _inverse_slope(self, slope: Array) -> Array:
        return np.where(slope < 0, -1 / slope, np.nan)
