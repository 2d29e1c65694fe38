"""The one function that ties the ranks together."""

from typing import TYPE_CHECKING

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.functions.base import Function, Step
from pmapd_model.runtime.arrays import Array

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World

# In a proof of infeasibility, ranks whose bounds can take up a correction take nearly all of it.
_RIGID = 1e9


class ConsensusSet(Function):
    """The indicator of a set of all the ranks' arguments z together.

    On the `shared` entries, `lower <= sum z <= upper`. On the `common` entries that follow, the
    ranks that are `present` have the same z. The step, `normal`, `support` and `recession` are
    collective, so all ranks must call them in the same order.
    """

    name = "consensus"
    is_indicator = entrywise = True
    width = 1

    def __init__(
        self, world: "World", lower: Array, upper: Array, common: int, present: bool
    ) -> None:
        self.world, self.lower, self.upper, self.present = world, lower, upper, present
        self.count = lower.size + common
        self.shared, self.common = slice(0, lower.size), slice(lower.size, self.count)
        self.portion = np.full(self.count, 1 / world.count)
        """This rank's part of each row's squared norm."""
        self.rigid = np.zeros(self.count, dtype=bool)
        """By row: here it has a variable with no bound, whose column a proof must cancel."""

    def value(self, x: Array) -> float:
        return 0.0

    def project(self, x: Array) -> Array:
        """The point itself: what one rank holds can always be made up for by the others."""
        return x

    def stepper(self, distance: Distance, lower: Array, upper: Array, floor: float) -> Step:
        """Shared: `z = v - tau excess(sum v) / sum tau`. Common: the mean of v, by 1 / tau."""
        shared, common = self.shared, self.common
        message, known = np.empty(self.count + 1), np.zeros(self.count)
        sums, weights, parts = message[:-1], np.empty(self.count), np.empty(self.count)

        def step(first: int, last: int, v: Array, tau: Array, weight: Array, z: Array) -> None:
            # The steps change only at restarts, so a flag stands in for them in the message.
            message[-1] = changed = not np.array_equal(tau, known)
            if changed:
                known[:], weights[:] = tau, self.weights(tau)
            sums[shared] = v[shared]
            np.multiply(v[common], weights[common], out=sums[common])
            if self.world.add(message)[-1]:
                total = self.world.add(weights.copy())
                parts[shared], parts[common] = weights[shared], self.present
                np.divide(parts, total, out=parts)
            z[shared] = v[shared] - parts[shared] * self.excess(sums[shared])
            np.multiply(sums[common], parts[common], out=z[common])

        return step

    def weights(self, tau: Array) -> Array:
        """How much of a correction each entry takes, beside the other ranks', under these steps."""
        return np.r_[tau[self.shared], self.present / tau[self.common]]

    def excess(self, total: Array) -> Array:
        """How far the sums of the shared entries lie outside their limits."""
        return total - np.minimum(np.maximum(total, self.lower), self.upper)

    def normal(self, y: Array, weights: Array) -> Array:
        """The nearest multiplier: one dual for a shared entry, and a zero sum for a common one."""
        shared, common = self.shared, self.common
        message = np.array([np.r_[weights[shared] * y[shared], self.present * y[common]], weights])
        sums, total = self.world.add(message)
        mean = np.divide(sums, total, out=np.zeros(self.count), where=total > 0)
        dual = np.where(np.isinf(self.lower), np.maximum(mean[shared], 0.0), mean[shared])
        dual[np.isinf(self.upper)] = 0.0
        return np.r_[dual, self.present * y[common] - weights[common] * mean[common]]

    def geometry(self, x: Array, slope: Array) -> tuple[Array, Array, Array]:
        """No entry is pinned, even at a limit: the ranks still trade. Its moves set its step."""
        zero = np.zeros(self.count)
        return zero, zero, zero

    def support(self, direction: Array) -> tuple[Array, float]:
        weights = self.weights(np.where(self.rigid, _RIGID, 1.0) * self.portion)
        weights[self.common] *= abs(direction[self.common])  # a zero must stay one
        y = self.normal(direction, weights)
        limit = np.where(np.isinf(self.upper), 0.0, self.upper)
        return y, float(np.sum(y[self.shared] * limit)) / self.world.count

    def recession(self, direction: Array) -> tuple[Array, float]:
        shared, common = self.shared, self.common
        weights = np.r_[abs(direction[shared]), np.full(direction[common].size, self.present)]
        sums, total = self.world.add(np.array([direction, weights]))
        mean = np.divide(sums, total, out=np.zeros(self.count), where=total > 0)
        free = np.isinf(self.upper) | (np.isinf(self.lower) & (mean[shared] < 0))
        kept = direction[shared] - np.where(free, 0.0, weights[shared] * mean[shared])
        return np.r_[kept, self.present * mean[common]], 0.0
