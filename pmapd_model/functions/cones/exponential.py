"""The exponential cone.

As in H. A. Friberg, "Projection onto the exponential cone: a univariate root-finding problem"
(2023), a point outside the cone and its polar is `p (rho, 1, e^rho) + d (1, 1 - rho, -e^-rho)` for
one rho with p, d > 0. In the metric 1 / tau the second vector is multiplied by tau, which the
kernels take as `(tx, 1, tz)`.
"""

import math

import numpy as np

from pmapd_model.functions.cones.safeguard import MOST_STEPS, safeguarded
from pmapd_model.functions.kinds import Cone
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import inline, kernel

# Past this rho, e^-|rho| is below rounding even between very unequal steps, and the projection
# lies on a face of the cone.
_FLAT = 120.0
# The search goes a little further, so that a root beyond it leaves only rounding error.
_WIDEST = 150.0
# Steps are taken as at most this many times each other, which keeps every product finite.
_MOST_RATIO = 1e60


class ExponentialCone(Cone):
    """`ExponentialCone(count)` is the closure of `y exp(x / y) <= z, y > 0`, on `(x, y, z)`."""

    name = "ExpCone"
    _set = "exponential cone"
    entrywise = True
    _cost = (100.0, 0.0)

    def __init__(self, count: int) -> None:
        super().__init__(count, 3)

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _project(v, tau, x)


@inline
def _root(
    r: float, s: float, t: float, tx: float, tz: float, low: float, high: float, guess: float
) -> float:
    """The rho between `low` and `high` whose two vectors span a plane through (r, s, t).

    The vectors are orthogonal, so p and d have the signs of two inner products. Within these
    limits each is positive on an interval, and where both are, the determinant has one root.
    """
    rho = guess if low < guess < high else min(max(0.0, low), high)
    last = earlier = 4 * _WIDEST
    for _ in range(MOST_STEPS):
        rising, newton = math.exp(rho), math.inf
        falling = 1.0 / rising
        if r + s * (1 - rho) <= t * falling:
            beyond = t * falling <= max(s, 0.0)
        elif r * rho * tz + tx * (s * tz + t * rising) <= 0:
            beyond = t < 0 and r * tz + tx * t * rising < 0
        else:
            determinant = (r * (rho - 1) + s * tx) * rising - tz * (r - rho * s) * falling
            determinant -= t * (rho * (rho - 1) + tx)
            slope = (r * rho + s * tx) * rising + tz * (r + (1 - rho) * s) * falling
            newton, beyond = determinant / (t * (2 * rho - 1) - slope), determinant > 0
            if abs(newton) <= 1e-9 * min(abs(rho), 1.0):
                return rho + newton
        if beyond:
            high = rho
        else:
            low = rho
        change = safeguarded(rho, newton, low, high, earlier)
        rho, last, earlier = rho + change, abs(change), last
        if last <= 2e-16 * abs(rho) + 1e-25:
            break
    return rho


@kernel
def _project(v: Array, tau: Array, x: Array) -> None:
    for at in range(0, v.size, 3):
        a, b, c = v[at], v[at + 1], v[at + 2]
        tx = min(max(tau[at] / tau[at + 1], 1 / _MOST_RATIO), _MOST_RATIO)
        tz = min(max(tau[at + 2] / tau[at + 1], 1 / _MOST_RATIO), _MOST_RATIO)
        unit = max(max(abs(a), abs(b)), max(abs(c), 1e-300))
        r, s, t = a / unit, b / unit, c / unit
        low = 1 - tx * s / r if r > 0 else -math.inf
        high = r / s if s > 0 else math.inf
        # These two may overflow, and under NUMBA_DISABLE_JIT `math.exp` would then raise.
        if s > 0 and s * np.exp(high) <= t:
            pass
        elif r > 0 and r * tz * np.exp(-low) <= -t * tx:
            a = b = c = 0.0
        elif (r <= 0 and s <= 0) or low > _FLAT:
            a, b, c = min(a, 0.0), 0.0, max(c, 0.0)
        elif high < -_FLAT:
            c = b * math.exp(high)
        else:
            # These limits are known to hold only where they lie outside [0, 1].
            low, high = low if s <= 0 else -_WIDEST, high if r <= 0 else _WIDEST
            rho = _root(r, s, t, tx, tz, low, high, x[at] / x[at + 1])
            # Projecting on the ray stays accurate where p itself would cancel.
            rising = math.exp(rho)
            along = max(r * rho / tx + s + t * rising / tz, 0.0)
            b = unit * (along / (rho * rho / tx + 1 + rising * rising / tz))
            a, c = b * rho, b * rising
        x[at], x[at + 1], x[at + 2] = a, b, c
