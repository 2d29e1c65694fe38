"""What the functions of whole groups of entries share: joining, composing and stepping."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, Free
from pmapd_model.functions.base import Function, Step
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.named_domain import NamedDomain
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import kernel

Prox = Callable[[slice, Array, Array, Array, Array], None]
"""`prox(groups, v, tau, weight, x)`: a `Step` on arrays already cut down to those groups."""

# Scales that differ by no more than this, relatively, came from one number by rounding.
_SAME_SCALE = 1e-14


def per_group(values: ArrayLike, what: str) -> Array:
    """A flat copy of a parameter that must be finite and nonnegative."""
    array = np.array(values, dtype=float).ravel(order="F")
    wrong = ~(np.isfinite(array) & (array >= 0))
    if wrong.any():
        raise ValueError(f"{what} must be finite and nonnegative, not {array[wrong][0]}")
    return array


def dimension(value: int, what: str, least: int = 1) -> int:
    """A size, checked to be a whole number of at least `least`."""
    if value != int(value) or value < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value}")
    return int(value)


class Grouped(Function):
    """`sum_g h_g(scale_g x_g + shift_g)` over groups g. A subclass describes only h.

    Its underscored methods that take or return points use one row for each group.
    """

    _parameters: ClassVar[tuple[str, ...]] = ()
    """The attributes with an entry, or a row, for each group."""
    _cost: ClassVar[tuple[float, float]] = (5.0, 2.0)
    """The nanoseconds that a step takes for each group and for each entry."""

    scale: Array | None = None
    """By group. It is None, as is `shift`, until the function is composed."""
    shift: Array | None = None

    @property
    def work(self) -> float:
        return self._cost[0] * self.count + self._cost[1] * self.size

    @property
    def splittable(self) -> bool:
        return self.count > 1

    @property
    def domain(self) -> Domain:
        """The closure of its domain, which decides the distances that its step can use."""
        domain = self._domain()
        if self.scale is None or isinstance(domain, Free):
            return domain
        return NamedDomain(f"{domain}, scaled and shifted")

    @property
    def is_finite(self) -> bool:
        return isinstance(self._domain(), Free)

    def value(self, x: Array) -> float:
        return 0.0 if self.is_indicator else float(self._value(self._inner(x)))

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        if distance.interior and (self.scale is not None or not self._accepts(distance)):
            raise ValueError(f"{self.name} has no step under the distance {distance.name}")
        prox = self._interior_prox(distance, floor) if distance.interior else self._new_prox()
        if self.scale is not None:
            prox = self._composed_prox(prox)
        width = self.width

        def step(first: int, last: int, v: Array, tau: Array, weight: Array, x: Array) -> None:
            if first < last:
                span = slice(first * width, last * width)
                prox(slice(first, last), v[span], tau[span], weight[span], x[span])

        return step

    def geometry(self, x: Array, slope: Array) -> tuple[Array, Array, Array]:
        scale = np.ones(1) if self.scale is None else self.scale[:, None]
        inner, size = self._inner(x), abs(scale)
        room, depth = self._geometry(inner, self._rows(slope) / scale)
        return (room / size).ravel(), (depth * size).ravel(), np.zeros(self.size)

    def project(self, x: Array) -> Array:
        inner = self._inner(x)
        nearest = self._project(inner)
        if self.scale is None or self.shift is None:
            return nearest.flatten()
        moved = (nearest - self.shift) / self.scale[:, None]
        return np.where(nearest == inner, self._rows(x), moved).ravel()

    def support(self, direction: Array) -> tuple[Array, float]:
        if self.scale is None or self.shift is None:
            nearest, reach = self._support(self._rows(direction))
            return nearest.flatten(), float(reach)
        nearest, reach = self._support(self._rows(direction) / self.scale[:, None])
        return (nearest * self.scale[:, None]).ravel(), float(reach - (nearest * self.shift).sum())

    def recession(self, direction: Array) -> tuple[Array, float]:
        scale = 1.0 if self.scale is None else self.scale[:, None]
        nearest, slope = self._recession(self._rows(direction) * scale)
        return (nearest / scale).ravel(), float(slope)

    def composed(self, scale: Array, shift: Array) -> Self | None:
        scales = self._rows(np.broadcast_to(scale, self.size))
        common = scales[:, :1]
        if not common.all() or (abs(scales - common) > _SAME_SCALE * abs(common)).any():
            return None
        old_scale, old_shift = self._map()
        new_scale = old_scale * common[:, 0]
        new_shift = old_shift + old_scale[:, None] * self._rows(np.broadcast_to(shift, self.size))
        result = copy.copy(self)
        result.scale = result.shift = None
        if not new_shift.any():
            absorbed = result if (new_scale == 1).all() else result._absorbed(new_scale)
            if absorbed is not None:
                return absorbed
        result.scale, result.shift = new_scale, new_shift
        return result

    @property
    def family(self) -> Hashable:
        return type(self), self.width, self._signature()

    @classmethod
    def joined(cls, functions: Sequence[Self]) -> Self:
        result = copy.copy(functions[0])
        result.count = sum(function.count for function in functions)
        for name in result._parameters:
            setattr(result, name, np.concatenate([getattr(each, name) for each in functions]))
        if any(function.scale is not None for function in functions):
            scales, shifts = zip(*(function._map() for function in functions), strict=True)
            result.scale, result.shift = np.concatenate(scales), np.concatenate(shifts)
        return result

    def taken(self, groups: Indices) -> Self:
        result = copy.copy(self)
        result.count = len(groups)
        for name in self._parameters + (() if self.scale is None else ("scale", "shift")):
            setattr(result, name, getattr(self, name)[groups])
        return result

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        """The Euclidean step of h, as a `Prox`. A subclass overrides this or `_new_prox`."""
        raise NotImplementedError(f"{self.name} steps only through `stepper`")

    @abstractmethod
    def _recession(self, direction: Array) -> tuple[Array, float]:
        """`recession` of h."""

    def _value(self, x: Array) -> float:
        """The value of h, which every cost overrides."""
        return 0.0

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        """The room and the depth of `geometry` for h, unless it has curvature too."""
        raise NotImplementedError(f"{self.name} is not entrywise")

    def _domain(self) -> Domain:
        return Free()

    def _project(self, x: Array) -> Array:
        """`project` of h. The result may be `x` itself."""
        return x

    def _support(self, direction: Array) -> tuple[Array, float]:
        """`support` of h."""
        return np.zeros_like(direction), 0.0

    def _new_prox(self) -> Prox:
        """The Euclidean step for one solve, which may remember its earlier calls."""
        return self._prox

    def _accepts(self, distance: Distance) -> bool:
        """Whether `_interior_prox` knows this distance."""
        return False

    def _interior_prox(self, distance: Distance, floor: float) -> Prox:
        raise NotImplementedError(f"{self.name} takes only the Euclidean distance")

    def _absorbed(self, scale: Array) -> Self | None:
        """`h(scale x)` written with other parameters, if it can be."""
        return None

    def _signature(self) -> Hashable:
        """What else, beside type and width, functions must share to be joined."""
        return None

    def _rows(self, x: Array) -> Array:
        return np.asarray(x, dtype=float).reshape(self.count, self.width)

    def _map(self) -> tuple[Array, Array]:
        if self.scale is None or self.shift is None:
            return np.ones(self.count), np.zeros((self.count, self.width))
        return self.scale, self.shift

    def _inner(self, x: Array) -> Array:
        if self.scale is None or self.shift is None:
            return self._rows(x)
        return self.scale[:, None] * self._rows(x) + self.shift

    def _composed_prox(self, prox: Prox) -> Prox:
        """With u = s x + c, the step is that of h from s v + c, s^2 times as long."""
        scale, shift = np.repeat(self._map()[0], self.width), self._map()[1].flatten()
        width = self.width
        scratch = np.zeros((3, self.size))

        def composed(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            span = slice(groups.start * width, groups.stop * width)
            inner_v, inner_tau, inner_x = scratch[:, span]
            _enter(scale[span], shift[span], v, tau, inner_v, inner_tau)
            prox(groups, inner_v, inner_tau, weight, inner_x)
            _leave(scale[span], shift[span], v, inner_v, inner_x, x)

        return composed

    @property
    def has_newton_step(self) -> bool:
        return type(self)._expand is not Grouped._expand

    def expand(self, argument: Forms, into: Expansion) -> None:
        x = argument.reshape(self.count, self.width)
        if self.scale is not None and self.shift is not None:
            x = x * self.scale[:, None] + Forms.constant(self.shift)
        self._expand(x, into)

    def _expand(self, x: Forms, into: Expansion) -> None:
        """`expand` of h."""
        raise NotImplementedError(f"{self.name} has no Newton step")


@kernel
def _enter(
    scale: Array, shift: Array, v: Array, tau: Array, inner_v: Array, inner_tau: Array
) -> None:
    for i in range(v.size):
        inner_v[i] = scale[i] * v[i] + shift[i]
        inner_tau[i] = scale[i] * scale[i] * tau[i]


@kernel
def _leave(scale: Array, shift: Array, v: Array, inner_v: Array, inner_x: Array, x: Array) -> None:
    # An entry that did not move keeps the digits that a large shift would round away.
    for i in range(v.size):
        x[i] = v[i] if inner_x[i] == inner_v[i] else (inner_x[i] - shift[i]) / scale[i]
