"""What all elementwise functions share: weights, an affine argument and a domain."""

import dataclasses
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pmapd_model.functions.base import Function
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(eq=False)
class Elementwise(Function):
    """sum_i weight_i h(scale_i x_i + shift_i). A zero weight keeps the domain of h.

    `weight` has one entry for each of x; the other per-entry fields may be given as scalars.
    """

    weight: Array
    _: KW_ONLY
    scale: Any = 1.0
    shift: Any = 0.0

    takes_bounds = True
    width = 1
    per_entry: ClassVar[tuple[str, ...]] = ("weight", "scale", "shift")
    nanoseconds: ClassVar[float] = 8.0
    """Roughly what one entry's step takes."""

    def __post_init__(self) -> None:
        self.count = int(np.size(self.weight))
        for field in self.per_entry:
            setattr(self, field, self._read(field))
        if not self.scale.all():
            raise ValueError(f"The scale of {self.name}'s argument must not be zero.")

    @abstractmethod
    def _h(self, z: Array) -> Array:
        """h on its domain."""

    @abstractmethod
    def _first(self, z: Array) -> tuple[Array, Array]:
        """The left and right derivatives of h, one array twice where h is smooth."""

    @abstractmethod
    def _second(self, z: Array) -> Array:
        """h''."""

    @abstractmethod
    def _tails(self) -> tuple[Array | float, Array | float]:
        """The limits of h' at -inf and at inf; the first is unused if h is `one_sided`."""

    @property
    def one_sided(self) -> bool:
        """Whether the domain of h is z >= 0, not the whole line."""
        return False

    @cached_property
    def origin(self) -> Array:
        """The x at which the argument is zero, rounded so that the argument is not negative."""
        if not self.shift.any():
            return np.broadcast_to(0.0, self.count)
        origin = -self.shift / self.scale
        while self.one_sided and (outside := self.scale * origin + self.shift < 0).any():
            origin[outside] = np.nextafter(origin[outside], self.scale[outside] * np.inf)
        return origin

    def values(self, x: Array) -> Array:
        """Each entry's term."""
        with np.errstate(divide="ignore", over="ignore"):
            return self._weighted(self._h(self._argument(x)), self.weight)

    def value(self, x: Array) -> float:
        return float(self.values(x).sum())

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """Each term's left and right derivative, infinite on the side where its domain ends."""
        z = self._argument(x)
        with np.errstate(divide="ignore", over="ignore"):
            below, above = self._first(z)
            right = self._weighted(above, self.gain)
            left = right if below is above else self._weighted(below, self.gain)
        if self.one_sided and not z.all():
            left = np.where(z > 0, left, -np.inf * self.scale)
        if left is right or self._plain:
            return left, right
        return np.minimum(left, right), np.maximum(left, right)

    def curvature(self, x: Array) -> Array:
        """Each term's second derivative, taken as zero at a kink."""
        with np.errstate(divide="ignore", over="ignore"):
            factor = self.weight if self._plain else self.gain * self.scale
            return self._weighted(self._second(self._argument(x)), factor)

    def kinks(self) -> Array | None:
        """The x at which each term's slope jumps, if it does."""
        return None

    @cached_property
    def gain(self) -> Array:
        """weight * scale, the factor on h' in the slope."""
        return self.weight if self._plain else self.weight * self.scale

    @property
    def work(self) -> float:
        return self.nanoseconds * self.count

    @property
    def splittable(self) -> bool:
        return True

    def bounds(self) -> tuple[Array, Array]:
        if not self.one_sided:
            return super().bounds()
        rising = self.scale > 0
        return np.where(rising, self.origin, -np.inf), np.where(rising, np.inf, self.origin)

    def support(self, direction: Array) -> tuple[Array, float]:
        lower, upper = self.bounds()
        bound = np.where(direction > 0, upper, lower)
        finite = np.isfinite(bound)
        return np.where(finite, direction, 0.0), float(direction[finite] @ bound[finite])

    def recession(self, direction: Array) -> tuple[Array, float]:
        lower, upper = self.bounds()
        left, right = self._tails()
        slope = self._weighted(np.where(self.scale * direction > 0, right, left), self.gain)
        finite = np.isinf(np.where(direction > 0, upper, lower)) & np.isfinite(slope)
        return np.where(finite, direction, 0.0), float(direction[finite] @ slope[finite])

    def composed(self, scale: Array, shift: Array) -> Self | None:
        if not np.all(scale):
            return None
        return dataclasses.replace(
            self, scale=self.scale * scale, shift=self.scale * shift + self.shift
        )

    @property
    def family(self) -> Hashable:
        shared = (field.name for field in dataclasses.fields(self))
        return type(self), *(getattr(self, name) for name in shared if name not in self.per_entry)

    @classmethod
    def joined(cls, functions: Sequence[Self]) -> Self:
        fields: dict[str, Any] = {
            field: np.concatenate([getattr(function, field) for function in functions])
            for field in cls.per_entry
        }
        return dataclasses.replace(functions[0], **fields)

    def taken(self, groups: Indices | slice) -> Self:
        fields = {field: getattr(self, field)[groups] for field in self.per_entry}
        return dataclasses.replace(self, **fields)

    def part(self, first: int, last: int) -> Self:
        return self.taken(slice(first, last))

    @cached_property
    def _plain(self) -> bool:
        return bool((self.scale == 1).all() and not self.shift.any())

    @cached_property
    def _weightless(self) -> Indices:
        return np.flatnonzero(self.weight == 0)

    def _argument(self, x: Array) -> Array:
        # Measured from `origin`, the argument is exactly zero at a kink or at the domain's end.
        z = x if self._plain else self.scale * (x - self.origin)
        return np.maximum(z, 0.0) if self.one_sided else z

    def _weighted(self, terms: Array, factor: Array) -> Array:
        """factor * terms, where a zero weight cancels even an infinite term."""
        with np.errstate(invalid="ignore"):
            product = factor * terms
        product[self._weightless] = 0.0
        return product

    def _read(self, field: str) -> Array:
        values = np.asarray(getattr(self, field), dtype=np.float64)
        repeated = values.strides == (0,) and values.size == self.count
        values = values[:1] if repeated else values.ravel(order="F")
        if values.size not in (1, self.count):
            raise ValueError(f"The {field} of {self.name} needs 1 or {self.count} entries.")
        if not np.isfinite(values).all():
            raise ValueError(f"The {field} of {self.name} contains NaN or inf.")
        if field not in ("scale", "shift") and (values < 0).any():
            raise ValueError(f"The {field} of {self.name} must not be negative.")
        return values if values.size == self.count else np.broadcast_to(values, self.count)

    @property
    def has_newton_step(self) -> bool:
        return True
