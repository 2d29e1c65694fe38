"""Elementwise functions that are differentiable inside their domain."""

from abc import abstractmethod

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.separable import NEAREST, ULP, SeparableDistance, separable
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.newton import Term, TermDerivatives, newton_step
from pmapd_model.functions.elementwise.numpy_newton import numpy_step
from pmapd_model.runtime.arrays import Array


class Smooth(Elementwise):
    """Steps by a closed form where the pair of function and distance has one, else by Newton."""

    @abstractmethod
    def _slope(self, z: Array) -> Array:
        """h'."""

    @abstractmethod
    def _term(self) -> Term:
        """The function as kernels see it."""

    def _closed_step(
        self, distance: SeparableDistance, lower: Array, upper: Array, floor: float
    ) -> Step | None:
        """The step in closed form, if there is one under this distance and these bounds."""
        return None

    @property
    def steep(self) -> bool:
        """Whether h' is infinite where the domain ends, so that every step stays inside it."""
        return self.one_sided

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        distance = separable(distance)
        if closed := self._closed_step(distance, lower, upper, floor):
            return closed
        inner = self._inner(lower, upper)
        if distance.interior and distance.derivatives is None:
            return numpy_step(self, distance, lower, upper, floor, inner)
        return newton_step(self._term(), distance, lower, upper, floor, inner)

    def _first(self, z: Array) -> tuple[Array, Array]:
        slope = self._slope(z)
        return slope, slope

    def _untilted(self, derivatives: TermDerivatives, parameter: float = 0.0) -> Term:
        tilt = np.broadcast_to(0.0, self.count)
        return Term(derivatives, self.gain, self.scale, self.origin, tilt, parameter)

    def _inner(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds, tightened until a steep function's argument is positive however rounded."""
        if not self.steep:
            return lower, upper
        margin = np.maximum(2 * ULP * np.abs(self.origin), NEAREST)
        rising = self.scale > 0
        return (
            np.where(rising, np.clip(self.origin + margin, lower, upper), lower),
            np.where(rising, upper, np.clip(self.origin - margin, lower, upper)),
        )

    def _bounded_by_domain(self, lower: Array, upper: Array) -> bool:
        """Whether the bounds are just those of the domain."""
        own_lower, own_upper = self.bounds()
        return np.array_equal(lower, own_lower) and np.array_equal(upper, own_upper)

    def smooth_slope(self, x: Array) -> Array:
        """Each term's derivative. Where its domain ends, that from the inside."""
        return self._weighted(self._slope(self._argument(x)), self.gain)

    def point_of(self, slope: Array) -> Array:
        """The x at which each term has this slope. It is not finite where there is none."""
        with np.errstate(all="ignore"):
            return self.origin + self._inverse_slope(slope / self.gain) / self.scale

    @abstractmethod
    def _inverse_slope(self, slope: Array) -> Array:
        """The z at which h' has this value."""
