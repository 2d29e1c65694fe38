"""A user's function, given by its prox."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.functions.base import Step
from pmapd_model.functions.custom.base import UserFunction, declined, require_callable
from pmapd_model.functions.elementwise.linear import linear_step
from pmapd_model.functions.roots import roots
from pmapd_model.runtime.arrays import Array, Mask

# A prox with so short a step is the projection onto the domain, to rounding.
_VANISHING_STEP = 1e-40
# A point this near to the domain, relatively, was put outside it by rounding.
_ROUNDING = 1e-12
# A few units in the last place.
_NOISE = 1e-15
# While it looks for a bracket, a search goes at most this many times further than last time.
_MOST_GROWTH = 1e3


class ProxFunction(UserFunction):
    """`weight h(x)` for a closed convex h on arrays of `shape`.

    `prox(v, step)` returns the minimiser of `step h(u) + |u - v|^2 / 2`, and `value(x)` returns
    h(x), which must be finite wherever `prox` can land. If h is `separable`, a sum of functions
    of one entry each, `step` is an array of the same shape and the function takes bounds.
    Otherwise `step` is a number.
    """

    name = "prox_function"

    def __init__(
        self,
        prox: Callable[[Array, Any], Any],
        value: Callable[[Array], Any],
        shape: int | tuple[int, ...],
        separable: bool = False,
        weight: float = 1.0,
    ) -> None:
        super().__init__(value, shape, weight)
        self._prox = require_callable(prox, "prox")
        self.separable = self.takes_bounds = bool(separable)  # type: ignore[misc]
        if not separable:
            self.count, self.width = 1, self.size

    def value(self, x: Array) -> float:
        value = super().value(x)
        if value == np.inf and np.isfinite(x).all():
            nearest = self._users_prox(x, np.full(self.size, _VANISHING_STEP))
            size = (abs(self.scale * x) + abs(self.shift)).max()
            if abs(nearest - self.scale * x - self.shift).max() <= _ROUNDING * size:
                return self._value_at(self._shaped(nearest), x)
        return value

    def prox(self, v: Array, tau: Array) -> Array:
        """The Euclidean step without bounds, on flat arrays."""
        return (self._users_prox(v, tau) - self.shift) / self.scale

    def _users_prox(self, v: Array, tau: Array) -> Array:
        steps = self.weight * tau * self.scale**2 if self.weight else _VANISHING_STEP + 0 * tau
        step = self._shaped(steps) if self.separable else float(steps[0])
        result = self._flat(self._prox(self._argument(v), step), "prox")
        if not np.isfinite(result).all() and np.isfinite(v).all():
            raise ValueError(
                f"the prox of a user's function returned nan or inf at {self._describe(v)}, "
                f"with a step of {steps.max():.3g}"
            )
        return result

    def project(self, x: Array) -> Array:
        return self.prox(x, np.full(self.size, _VANISHING_STEP))

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
        if bounded and not self.separable:
            raise ValueError("a user's prox takes bounds only if it is declared separable")
        interior = None
        if bounded and distance.interior:
            interior = self._interior_step(linear_step(distance, lower, upper, floor))

        def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
            if declined(v, tau):
                x[:] = np.nan
            elif interior is not None:
                interior(first, last, v, tau, weight, x)
            else:
                # In one dimension, the minimiser within bounds is the free one, clipped.
                np.clip(self.prox(v, tau), lower, upper, out=x)

        return step

    def _interior_step(self, linear: Step) -> Step:
        """Each p gives a point u = prox(p) at which tau h has the slope p - u.

        The step is the u that the distance's own step also reaches under that slope. The
        difference between the two increases with p, entry by entry.
        """
        slopes = np.zeros(self.size)

        def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
            def both_points(p: Array) -> tuple[Array, Array]:
                by_prox, by_distance = self.prox(p, tau), x.copy()
                linear(0, self.size, v - (p - by_prox), tau, weight, by_distance)
                return by_prox, by_distance

            p = _secant_roots(lambda p: np.subtract(*both_points(p)), x + tau * slopes, abs(v))
            by_prox, x[:] = both_points(p)
            slopes[:] = (p - by_prox) / tau

        return step


def _secant_roots(function: Callable[[Array], Array], guess: Array, size: Array) -> Array:
    """For each entry, a root of a nondecreasing function whose slope is at most one.

    It is found to the rounding error of numbers as large as itself or as `size`.
    """
    last: list[Array] = []

    def equation(point: Array) -> tuple[Array, Array, Mask]:
        residual = function(point)
        length = abs(residual)
        if last:
            moved = abs(point - last[0])
            with np.errstate(divide="ignore", invalid="ignore"):
                length = np.fmin(length * moved / abs(residual - last[1]), _MOST_GROWTH * moved)
        last[:] = point, residual
        settled = abs(residual) <= _NOISE * (abs(point) + size)
        return residual, np.where(settled, 0.0, -np.copysign(length, residual)), settled

    return roots(equation, guess, np.full(guess.size, -np.inf), np.full(guess.size, np.inf))
