"""Distances that are a sum over the finite bounds of a block."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from scipy import special

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, HalfLine, Orthant
from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.fastmath import larger
from pmapd_model.runtime.jit import inline

ClosedForm = Callable[[float, float, float, float, float, float], float]
"""An `inline`, branch-free `step(v, weight, centre, lower, upper, floor) -> x`.

It minimises `(x - v)^2 / 2 + weight d0(x, centre)` within the bounds. A centre nearer to a bound
than `least_room(weight, floor)` counts as that far from it, or as the middle of a narrower box.
"""

Derivatives = Callable[[float, float, float], tuple[float, float, float]]
"""An `inline` `(room, centre_room, move) -> (d', d'', -d''' / (2 d''))` for one bound's term.

`move` is `room - centre_room`, free of the rounding that a distant bound puts into each.
"""

# A product of two rooms of this size is still a normal number.
LEAST_ROOM = 1e-150
# How near to a bound an iterative step may land: far below LEAST_ROOM, far above underflow.
NEAREST = 1e-200
# A bound this far away bends no step, and its cube does not overflow. Beyond it, it only clips.
FAR = 1e60
# Moves a bound by at least one unit in its last place.
ULP = 2.0**-52
# Gauss's three-point rule on [0, 1], and the length over which it is exact to rounding.
_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))
_NEAR_ONE = 0.01


@inline
def least_room(weight: float, floor: float) -> float:
    """The floor on a centre's room, without which an underflowed entry could never return."""
    return larger(floor * weight, LEAST_ROOM)


class SeparableDistance(Distance):
    """d0 = sum of `r^degree phi(t / r)`, t and r being the rooms of x and the centre to a bound.

    Each entry has one term for each of its finite bounds, so an entry with none is Euclidean.
    """

    domains: ClassVar[tuple[type[Domain], ...]] = (Orthant, HalfLine)
    formula: ClassVar[str]
    """phi(t), as the manual prints it."""
    derivatives: Derivatives | None = None
    """For compiled Newton steps. Without it, steps run in NumPy."""

    @abstractmethod
    def phi(self, ratio: Array) -> Array:
        """The kernel, convex with phi(1) = phi'(1) = 0."""

    @abstractmethod
    def first(self, ratio: Array) -> Array:
        """phi'."""

    @abstractmethod
    def second(self, ratio: Array) -> Array:
        """phi''."""

    def closed_form_for(self, lower: Array, upper: Array) -> ClosedForm | None:
        """The cheapest closed-form step that is right for all these bounds, if there is one."""
        return None

    def quick_form_for(self, lower: Array, upper: Array) -> ClosedForm | None:
        """Like `closed_form_for`, but it may leave out terms that vanish with the weight."""
        return self.closed_form_for(lower, upper)

    def fits(self, domain: Domain) -> bool:
        return isinstance(domain, self.domains)

    def value(self, x: Array, centre: Array, lower: Array, upper: Array) -> float:
        total = 0.0
        for _, _, room, centre_room in _sides(x, centre, lower, upper):
            if (room < 0).any():
                return np.inf
            with np.errstate(divide="ignore", over="ignore"):
                total += float(centre_room**self.degree @ self.phi(room / centre_room))
        return total

    def gradient(self, x: Array, centre: Array, lower: Array, upper: Array) -> Array:
        """The gradient of d0(., centre) at x."""
        total = np.zeros(x.size)
        for sign, bounded, room, centre_room in _sides(x, centre, lower, upper):
            slope = self.first(room / centre_room)
            # Near 1 the ratio rounds the move away and phi' cancels, so integrate phi'' instead.
            move = sign * (x - centre)[bounded] / centre_room
            near = np.flatnonzero(np.abs(move) < _NEAR_ONE)
            move = move[near]
            slope[near] = move * sum(part * self.second(1 + at * move) for at, part in _GAUSS)
            total[bounded] += sign * centre_room ** (self.degree - 1) * slope
        return total

    def curvature(self, x: Array, centre: Array, lower: Array, upper: Array) -> Array:
        """The diagonal Hessian of d0(., centre) at x."""
        total = np.zeros(x.size)
        for _, bounded, room, centre_room in _sides(x, centre, lower, upper):
            total[bounded] += centre_room ** (self.degree - 2) * self.second(room / centre_room)
        return total

    def induced(self, x: Array, centre: Array, lower: Array, upper: Array) -> float:
        """The H of Definition 2: for a phi-divergence, phi''(1) times Kullback-Leibler's."""
        sides = _sides(x, centre, lower, upper)
        total = sum(special.kl_div(room, centre_room).sum() for _, _, room, centre_room in sides)
        return float(self.second(np.ones(1))[0] * total)


def separable(distance: Distance) -> SeparableDistance:
    """The distance, which must be one for bounds."""
    if not isinstance(distance, SeparableDistance):
        raise ValueError(f"The distance {distance} does not act entry by entry.")
    return distance


def _sides(
    x: Array, centre: Array, lower: Array, upper: Array
) -> Iterator[tuple[float, Mask, Array, Array]]:
    """For each side: its sign, the entries bounded there, and their rooms and the centre's."""
    for sign, bound in ((1.0, lower), (-1.0, upper)):
        bounded = np.abs(bound) < FAR
        if bounded.any():
            room, centre_room = (sign * (point[bounded] - bound[bounded]) for point in (x, centre))
            yield sign, bounded, room, np.maximum(centre_room, LEAST_ROOM)
