"""The product of each group, sorted, with fixed ascending numbers."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from pmapd_model.functions.kinds import Homogeneous
from pmapd_model.runtime.arrays import Array


class DotSort(Homogeneous):
    """`DotSort(weight, levels)` is `sum_g weight_g sort(levels)' sort(x_g)`."""

    name = "dotsort"
    _cost = (20_000.0, 50.0)

    def __init__(self, weight: ArrayLike, levels: ArrayLike) -> None:
        self.levels = np.sort(np.asarray(levels, dtype=float), axis=None)
        super().__init__(weight, self.levels.size)

    def _signature(self) -> Hashable:
        return self.levels.tobytes()

    def _values(self, x: Array) -> Array:
        return np.sort(x, axis=1) @ self.levels

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        # The step keeps the order of v. In that order the function is linear, and what is left
        # is a projection onto the ascending vectors.
        steps = tau[:: self.width] * self.weight[groups]
        rows = (each.reshape(-1, self.width) for each in (v, x))
        for step, source, target in zip(steps, *rows, strict=True):
            order = np.argsort(source)
            target[order] = isotonic_regression(source[order] - step * self.levels).x
