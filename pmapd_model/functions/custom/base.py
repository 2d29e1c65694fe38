"""What the functions that users supply share: their shape, and checks on what they return."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pmapd_model.distances.domains import Domain, Free
from pmapd_model.functions.base import ENDLESS_STEP, Function
from pmapd_model.functions.groups import per_group
from pmapd_model.runtime.arrays import Array


class UserFunction(Function):
    """`weight h(scale * x + shift)`, where the user's callables give h on arrays of `shape`.

    Nothing is known of how h grows or where it is finite. So `recession` and `support` admit only
    the zero direction, and h never takes part in a proof of unboundedness or infeasibility.
    """

    given_name: str | None = None
    spot_checked = True
    """Whether its callables are to be tried against each other before a solve."""

    def __init__(
        self, value: Callable[[Array], Any], shape: int | tuple[int, ...], weight: float
    ) -> None:
        self.shape = tuple(int(length) for length in np.atleast_1d(shape))
        self.weight = per_group(weight, "the weight of a user's function").item()
        self.count, self.width = math.prod(self.shape), 1
        self.scale, self.shift = np.ones(self.size), np.zeros(self.size)
        self._value = require_callable(value, "value")

    @property
    def title(self) -> str:
        return self.given_name or self.name

    @property
    def domain(self) -> Domain:
        """All that is known of its domain."""
        return Free()

    @property
    def work(self) -> float:
        return 2e4 + 20.0 * self.size

    def value(self, x: Array) -> float:
        """The user's value, which may be inf. An array of one value per entry is summed."""
        return math.nan if np.isnan(x).any() else self._value_at(self._argument(x), x)

    def _value_at(self, argument: Array, x: Array) -> float:
        result = self._real(self._value(argument), "value")
        if result.size != 1 and result.shape != self.shape:
            raise ValueError(
                f"the value of a user's function must be a number, not of shape {result.shape}"
            )
        total = float(result.sum())
        if not total > -math.inf and np.isfinite(x).all():
            raise ValueError(
                f"the value of a user's function is {total} at {self._describe(x)}; "
                "outside its domain it must be inf"
            )
        return self.weight * total if self.weight else 0.0

    def recession(self, direction: Array) -> tuple[Array, float]:
        return np.zeros(self.size), 0.0

    def composed(self, scale: Array, shift: Array) -> Self | None:
        scale = np.broadcast_to(scale, self.size)
        if not scale.all() or (self.width > 1 and not np.allclose(scale, scale[0], 1e-14, 0)):
            return None
        result = copy.copy(self)
        result.scale, result.shift = self.scale * scale, self.scale * shift + self.shift
        return result

    def _argument(self, x: Array) -> Array:
        """What the user's callables get for `x`: a new array, which they are free to change."""
        return self._shaped(self.scale * x + self.shift)

    def _shaped(self, x: Array) -> Array:
        return x.reshape(self.shape, order="F")

    def _flat(self, result: Any, role: str) -> Array:
        """A callable's answer as a flat array, after checking that it has the argument's shape."""
        array = self._real(result, role)
        if array.shape != self.shape and not array.size == self.size == 1:
            raise ValueError(
                f"the {role} of a user's function returned shape {array.shape}, "
                f"but its argument has shape {self.shape}"
            )
        return array.ravel(order="F")

    def _real(self, result: Any, role: str) -> Array:
        array = np.asarray(result)
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"the {role} of a user's function must return real numbers, not {result!r:.60}"
            )
        return array.astype(float, copy=False)

    def _describe(self, x: Array) -> str:
        argument = self._argument(x)
        return f"a point with entries from {argument.min():.3g} to {argument.max():.3g}"


def declined(v: Array, tau: Array) -> bool:
    """Whether a step is to be nan, and the user's callables spared its numbers."""
    return bool((tau == ENDLESS_STEP).all() or not np.isfinite(v).all())


def require_callable(candidate: Any, role: str) -> Callable[..., Any]:
    """`candidate`, if it can be called."""
    if not callable(candidate):
        raise TypeError(f"the {role} of a user's function must be callable, not {candidate!r:.60}")
    return candidate
