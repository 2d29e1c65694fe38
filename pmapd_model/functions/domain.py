"""A function's domain without its values, for asking whether a problem is feasible."""

import copy
from typing import Any

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.functions.base import Function, Step
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.runtime.arrays import Array


class DomainOf(Function):
    """The indicator of the closure of another function's domain."""

    name = "domain"
    is_indicator = True

    def __init__(self, function: Function) -> None:
        self._function, self.count, self.width = function, function.count, function.width

    def value(self, x: Array) -> float:
        return 0.0

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        return lambda first, last, v, tau, weight, x: np.copyto(x, self.project(v))

    def project(self, x: Array) -> Array:
        return self._function.project(x)

    def support(self, direction: Array) -> tuple[Array, float]:
        return self._function.support(direction)

    def recession(self, direction: Array) -> tuple[Array, float]:
        return np.zeros(self.size), 0.0

    @property
    def has_newton_step(self) -> bool:
        return self._function.has_newton_step

    def expand(self, argument: Forms, into: Expansion) -> None:
        if not self._function.is_finite:
            weightless: Any = copy.copy(self._function)
            weightless.weight = np.zeros(self.count)
            weightless.expand(argument, into)
