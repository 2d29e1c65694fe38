"""The log of the sum of exponentials of each group."""

import numpy as np
from scipy import special

from pmapd_model.distances.simplex_entropy import share_out
from pmapd_model.functions.elementwise.exp import Exp
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.groups import Prox
from pmapd_model.functions.kinds import Cost
from pmapd_model.runtime.arrays import Array

# Stands in for a zero weight, whose log does not exist.
_LEAST_REACH = 1e-250


class LogSumExp(Cost):
    """`LogSumExp(weight, width)` is `sum_g weight_g log sum_i exp x_gi`."""

    name = "log_sum_exp"
    _cost = (50.0, 15.0)

    @property
    def entrywise(self) -> bool:  # type: ignore[override]
        """It is flat where a whole group moves, so its curvature misleads in many narrow groups."""
        return self.width > self.count

    def geometry(self, x: Array, slope: Array) -> tuple[Array, Array, Array]:
        shares = special.softmax(self._inner(x), axis=1)
        curvature = (self.weight * self._map()[0] ** 2)[:, None] * shares * (1 - shares)
        return np.full(self.size, np.inf), np.zeros(self.size), curvature.ravel()

    def _values(self, x: Array) -> Array:
        top = x.max(axis=1)
        return top + np.log(np.exp(x - top[:, None]).sum(axis=1))

    def _recession(self, direction: Array) -> tuple[Array, float]:
        return direction, float((self.weight * direction.max(axis=1)).sum())

    def _new_prox(self) -> Prox:
        levels = np.full(self.count, np.inf)

        def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
            # x = v - p with p = tau weight softmax(x), so p + log p = v + log(tau weight) + c.
            reach = (tau.reshape(-1, self.width) * self.weight[groups, None]).ravel()
            np.maximum(reach, _LEAST_REACH, out=reach)
            share_out(v + np.log(reach), 1 / reach, levels[groups], x)
            np.subtract(v, x, out=x)

        return prox

    def _expand(self, x: Forms, into: Expansion) -> None:
        # The least of t - 1 + sum exp(x - t).
        level = into.variables((self.count, 1), self.weight[:, None])
        into.cost(Exp(np.repeat(self.weight, self.width)), x - level)
        into.constant -= float(self.weight.sum())
