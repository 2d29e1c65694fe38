"""The negative entropy."""

import numpy as np

from pmapd_model.distances.kl import KL
from pmapd_model.distances.separable import NEAREST, SeparableDistance, least_room
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.newton import Term
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.functions.tiled import Data, TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip, larger, log, omega_guess, omega_root
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import bound, inline
from pmapd_model.runtime.tiles import TILE, place

# Whether the distance is KL, not Euclidean; `_closed_step` binds it.
INTERIOR = True


@inline
def _derivatives(z: float, parameter: float) -> tuple[float, float, float, float]:
    inverse = 1.0 / z
    return log(z), inverse, 0.5 * inverse, z


@inline
def _formula(
    start: int, count: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    """KL is an entropy too, so the two add up in one equation, x + k log x = r.

    Short loops overlap in the processor, where one long chain of logarithms does not.
    """
    lower, upper, gain, tilt = data
    lows, highs = place(lower, start, count), place(upper, start, count)
    gains, tilts = place(gain, start, count), place(tilt, start, count)
    k, r, tile = on_stack(TILE), on_stack(TILE), np.uint64(count)
    for j in range(tile):
        k[j], r[j] = tau[j] * gain[gains + j], v[j] - tau[j] * tilt[tilts + j]
        if INTERIOR:
            k[j] += weight[j]
            r[j] += weight[j] * log(larger(x[j], least_room(weight[j], floor)))
    for j in range(tile):
        x[j] = omega_guess(k[j], r[j])
    for j in range(tile):
        x[j] = clip(omega_root(k[j], r[j], x[j]), lower[lows + j], upper[highs + j])


class NegEntr(Smooth):
    """h(z) = z log z."""

    name = "entr"
    nanoseconds = 6.0

    @property
    def one_sided(self) -> bool:
        return True

    def _h(self, z: Array) -> Array:
        return z * np.log(np.maximum(z, NEAREST))

    def _slope(self, z: Array) -> Array:
        return np.log(np.maximum(z, NEAREST)) + self._offset()

    def _second(self, z: Array) -> Array:
        return 1 / z

    def _tails(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _offset(self) -> Array | float:
        """h'(z) - log z."""
        return 1.0

    def _term(self) -> Term:
        return Term(_derivatives, self.gain, self.scale, self.origin, self.gain * self._offset())

    def _closed_step(
        self, distance: SeparableDistance, lower: Array, upper: Array, floor: float
    ) -> Step | None:
        # The formula gives the room to the domain's end, which is x itself only on the orthant.
        if self.origin.any() or (self.scale < 0).any():
            return None
        matched = isinstance(distance, KL) and self._bounded_by_domain(lower, upper)
        if distance.interior and not matched:
            return None
        tilt = self.gain * (self._offset() + np.log(self.scale))
        data = *self._inner(lower, upper), self.gain, tilt
        return TiledStep(bound(_formula, INTERIOR=matched), data, floor)

    def _inverse_slope(self, slope: Array) -> Array:
        return np.exp(slope - self._offset())
