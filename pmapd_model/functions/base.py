"""What the compiler and the solver know about a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, Self

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.runtime.arrays import Array, Indices

Step = Callable[[int, int, Array, Array, Array, Array], None]
"""Step 2 of PMAPD for one block: `step(first, last, v, tau, weight, x)`.

For the groups `first` to `last - 1` it overwrites `x` with the minimiser over u, within the
bounds, of `tau f(u) + |u - v|^2 / 2 + weight d0(u, x)`. The arrays have one entry per entry of
the block, and `tau` and `weight` are constant within a group. But the Euclidean step of an
`entrywise` function minimises `f(u) + sum (u - v)^2 / (2 tau)` for any positive `tau`.
Only `x` is written. Calls on disjoint ranges may run at once on different threads. The Euclidean
step ignores `weight`, and may use `x` as a first guess.

A step that cannot be vouched for is nan, so that no stopping test can rest on it.
"""

ENDLESS_STEP = 1e30
"""A `tau` that asks for a minimiser of the function. A user's function declines with nan."""


class Function(ABC):
    """A closed convex function: a sum over `count` groups of `width` consecutive entries.

    Its weights and parameters are part of it, and it never changes once built.
    """

    name: ClassVar[str]
    is_indicator: ClassVar[bool] = False
    """Whether this is the indicator of a set. Its `value` is then 0 everywhere."""
    takes_bounds: ClassVar[bool] = False
    """Whether its step can also keep to bounds, under any distance for bounds."""
    entrywise: ClassVar[bool] = False
    """Whether its Euclidean step takes a `tau` that varies within a group; see `geometry`."""

    count: int
    width: int

    @property
    def title(self) -> str:
        """What a plan calls it."""
        return self.name

    @property
    def size(self) -> int:
        """The length of the argument."""
        return self.count * self.width

    @property
    def work(self) -> float:
        """Roughly the nanoseconds that one step takes on one core."""
        return 5.0 * self.size

    @property
    def splittable(self) -> bool:
        """Whether threads gain from sharing the groups of a step."""
        return False

    @abstractmethod
    def value(self, x: Array) -> float:
        """The value at `x`, taking a point that rounding put just off the domain as on it."""

    @abstractmethod
    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        """The step under `distance`. The bounds lie within `bounds()`; see `Distance.step`."""

    def geometry(self, x: Array, slope: Array) -> tuple[Array, Array, Array]:
        """If it is `entrywise`: how freely each entry moves at x, where `slope` is a subgradient.

        The room that an entry has before it meets a kink, the change of slope that would release
        it from the kink it is on, and the curvature. `slope` may be slightly wrong.
        """
        raise NotImplementedError(f"{self.name} is not entrywise")

    @property
    def is_finite(self) -> bool:
        """Whether its domain is known to be the whole space."""
        return False

    def bounds(self) -> tuple[Array, Array]:
        """If it `takes_bounds`, the box that is the closure of its domain."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def project(self, x: Array) -> Array:
        """The nearest point of the closure of its domain."""
        return np.clip(x, *self.bounds())

    def support(self, direction: Array) -> tuple[Array, float]:
        """The nearest d to `direction` with a finite `sup d'x` over the domain, and that sup."""
        return np.zeros(self.size), 0.0

    @abstractmethod
    def recession(self, direction: Array) -> tuple[Array, float]:
        """The nearest d to `direction` with a finite `lim f(x + t d) / t`, and that limit."""

    def falls_forever(self, direction: Array) -> bool:
        """Whether `f(x + t d)` less its limiting slope times t tends to -inf, as -log does."""
        return False

    def composed(self, scale: Array, shift: Array) -> "Function | None":
        """The function `x -> f(scale * x + shift)`, or None if that has no step of its own."""
        return self if (scale == 1).all() and not shift.any() else None

    @property
    def family(self) -> Hashable | None:
        """Functions of one family can be joined into a block. None never joins."""
        return None

    @classmethod
    def joined(cls, functions: Sequence[Self]) -> Self:
        """One function that holds the groups of all these, of one `family`, in order."""
        raise NotImplementedError(f"{cls.name} has no family")

    def taken(self, groups: Indices) -> Self:
        """The sum over these groups alone. Every function with a `family` has it."""
        raise NotImplementedError(f"{self.name} has no family")

    def part(self, first: int, last: int) -> Self:
        """`taken` for a run of groups."""
        return self.taken(np.arange(first, last))

    @property
    def has_newton_step(self) -> bool:
        """Whether the Newton variant can take it: through its own Hessian, or by `expand`."""
        return False

    def expand(self, argument: Forms, into: Expansion) -> None:
        """Describe a function that is not elementwise to the Newton variant."""
        raise NotImplementedError(f"{self.name} has no Newton step")
