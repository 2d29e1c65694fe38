"""Functions whose slope is `clip(curvature (x - origin), left, right)`.

The step is monotone in the slope, so it is the median of three steps of the distance alone: with
the slope `right`, with the quadratic piece, and with the slope `left`. For a kink the middle one
is the origin itself.
"""

from abc import abstractmethod

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.euclidean import projection
from pmapd_model.distances.separable import separable
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.linear import linear_step
from pmapd_model.functions.tiled import Data, TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip
from pmapd_model.runtime.jit import bound, inline, kernel, stream
from pmapd_model.runtime.tiles import place

# What `stepper` binds: the distance's own step, and whether the middle piece is a quadratic.
CLOSED_FORM, CURVED = projection, False


@inline
def _formula(
    start: int, count: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    lower, upper, left, right, origin, curvature = data
    lows, highs = place(lower, start, count), place(upper, start, count)
    lefts, rights = place(left, start, count), place(right, start, count)
    origins, bends = place(origin, start, count), place(curvature, start, count)
    for j in range(np.uint64(count)):
        low, high, middle = lower[lows + j], upper[highs + j], origin[origins + j]
        if CURVED:
            stiffness = tau[j] * curvature[bends + j]
            share = 1.0 / (1.0 + stiffness)
            merged = (v[j] + stiffness * middle) * share
            middle = CLOSED_FORM(merged, weight[j] * share, x[j], low, high, floor / share)
        least = CLOSED_FORM(v[j] - tau[j] * right[rights + j], weight[j], x[j], low, high, floor)
        most = CLOSED_FORM(v[j] - tau[j] * left[lefts + j], weight[j], x[j], low, high, floor)
        x[j] = clip(middle, least, most)


class Piecewise(Elementwise):
    """Linear far out on both sides, with a kink or a quadratic piece between."""

    nanoseconds = 1.5

    @abstractmethod
    def _middle_curvature(self) -> Array | None:
        """The second derivative in x of the middle piece, or None for a kink."""

    def kinks(self) -> Array | None:
        return self.origin if self._middle_curvature() is None else None

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        ends = [self.gain * tail for tail in self._tails()]
        left, right, curvature = np.minimum(*ends), np.maximum(*ends), self._middle_curvature()
        closed_form = separable(distance).closed_form_for(lower, upper)
        if closed_form is None:
            return self._median_step(distance, lower, upper, floor, left, right)
        formula = bound(_formula, CLOSED_FORM=closed_form, CURVED=curvature is not None)
        data = lower, upper, left, right, self.origin, lower if curvature is None else curvature
        return TiledStep(formula, data, floor)

    def _median_step(
        self,
        distance: Distance,
        lower: Array,
        upper: Array,
        floor: float,
        left: Array,
        right: Array,
    ) -> Step:
        """The same median in separate passes, for a distance whose own step is iterative."""
        alone, curvature = linear_step(distance, lower, upper, floor), self._middle_curvature()
        if curvature is not None:
            curved = quadratic_step(curvature, self.origin, distance, lower, upper, floor)
        shifted, least, most = np.empty((3, self.count))

        def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
            span = slice(first, last)
            for slope, result in ((right, least), (left, most)):
                np.multiply(tau[span], slope[span], out=shifted[span])
                np.subtract(v[span], shifted[span], out=shifted[span])
                result[span] = x[span]
                alone(first, last, shifted, tau, weight, result)
            if curvature is None:
                x[span] = self.origin[span]
            else:
                curved(first, last, v, tau, weight, x)
            np.clip(x[span], least[span], most[span], out=x[span])

        return step

    def conjugate(self) -> tuple[Array, Array, Array]:
        """The l, r and c that write each term as `max u (x - origin) - c u^2 / 2` on [l, r]."""
        ends, curvature = [self.gain * tail for tail in self._tails()], self._middle_curvature()
        with np.errstate(divide="ignore"):
            compliance = np.zeros(self.count) if curvature is None else 1 / curvature
        return np.minimum(*ends), np.maximum(*ends), compliance


@kernel
def _merge(
    first: int,
    last: int,
    v: Array,
    tau: Array,
    weight: Array,
    x: Array,
    merged: Array,
    lighter: Array,
    lower: Array,
    upper: Array,
    curvature: Array,
    origin: Array,
    floor: float,
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        stiffness = tau[i] * curvature[i]
        merged[i] = (v[i] + stiffness * origin[i]) / (1.0 + stiffness)
        lighter[i] = weight[i] / (1.0 + stiffness)
        # The floor goes by the weight as given, so it is applied before the weight shrinks.
        low, high = lower[i], upper[i]
        room = clip(floor * weight[i], 0.0, 0.5 * (high - low))
        x[i] = clip(x[i], low + room, high - room)


def quadratic_step(
    curvature: Array, origin: Array, distance: Distance, lower: Array, upper: Array, floor: float
) -> Step:
    """The step of `curvature (x - origin)^2 / 2`, which merges into |x - v|^2 / 2."""
    alone = linear_step(distance, lower, upper, floor)
    merged, lighter = np.empty((2, lower.size))
    data = (merged, lighter, *map(stream, (lower, upper, curvature, origin)), float(floor))

    def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _merge(first, last, v, tau, weight, x, *data)
        alone(first, last, merged, tau, lighter, x)

    return step
