"""The kinds of grouped function: weighted costs, norms, bounded sets and cones."""

import copy
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.distances.domains import Domain
from pmapd_model.functions.groups import Grouped, dimension, per_group
from pmapd_model.functions.named_domain import NamedDomain
from pmapd_model.runtime.arrays import Array


class Cost(Grouped):
    """`sum_g weight_g h(x_g)`, with as many groups as weights."""

    _parameters = ("weight",)

    def __init__(self, weight: ArrayLike, width: int) -> None:
        self.weight = per_group(weight, f"the weight of {self.name}")
        self.count = self.weight.size
        self.width = dimension(width, f"the width of {self.name}")

    @abstractmethod
    def _values(self, x: Array) -> Array:
        """h of each row."""

    def _value(self, x: Array) -> float:
        # A zero weight must not turn an infinite value into nan.
        return float((self.weight * np.where(self.weight > 0, self._values(x), 0.0)).sum())


class Homogeneous(Cost):
    """A cost with h(s x) = s h(x) for s > 0, which makes it its own recession function."""

    _even: ClassVar[bool] = False
    """Whether h(-x) = h(x) too, as for a norm."""

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return direction, self._value(direction)

    def _absorbed(self, scale: Array) -> Self | None:
        if not self._even and (scale < 0).any():
            return None
        result = copy.copy(self)
        result.weight = self.weight * abs(scale)
        return result


class Indicator(Grouped):
    """The indicator of a set for each group. Its Euclidean step is the projection."""

    is_indicator = True
    _set: ClassVar[str]
    """What a plan calls the set."""

    def _domain(self) -> Domain:
        return NamedDomain(self._set)

    def _project(self, x: Array) -> Array:
        v, ones, nearest = x.flatten(), np.ones(self.size), np.zeros(self.size)
        if self.count:
            self._prox(slice(0, self.count), v, ones, ones, nearest)
        return self._rows(nearest)


class Ball(Indicator):
    """`|x_g| <= radius_g` in some norm, with as many groups as radii. They are finite."""

    _parameters = ("radius",)

    def __init__(self, radius: ArrayLike, width: int) -> None:
        self.radius = per_group(radius, f"the radius of a {self._set}")
        self.count = self.radius.size
        self.width = dimension(width, f"the width of a {self._set}")

    @abstractmethod
    def _dual_norms(self, direction: Array) -> Array:
        """The dual norm of each row."""

    def _support(self, direction: Array) -> tuple[Array, float]:
        return direction, float((self.radius * self._dual_norms(direction)).sum())

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return np.zeros_like(direction), 0.0

    def _absorbed(self, scale: Array) -> Self:
        result = copy.copy(self)
        result.radius = self.radius / abs(scale)
        return result


class Cone(Indicator):
    """Each group lies in a closed convex cone."""

    def __init__(self, count: int, width: int) -> None:
        self.count = dimension(count, f"the count of {self._set}s", least=0)
        self.width = dimension(width, f"the width of a {self._set}")

    def distances(self, x: Array) -> Array:
        """Each group's from the cone."""
        moves = self._rows(x - self.project(x))
        return np.sqrt((moves * moves).sum(axis=1))

    def _support(self, direction: Array) -> tuple[Array, float]:
        # By Moreau's decomposition, what the projection leaves is in the polar cone.
        return direction - self._project(direction), 0.0

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return self._project(direction), 0.0

    def _geometry(self, x: Array, slope: Array) -> tuple[Array, Array]:
        # The boundary is smooth, so the metric goes by how each entry and its slope have moved.
        return np.zeros(x.shape), np.zeros(x.shape)

    def _absorbed(self, scale: Array) -> Self | None:
        return self if (scale > 0).all() else None
