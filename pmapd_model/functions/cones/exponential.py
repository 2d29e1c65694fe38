"""The exponential cone.

As in H. A. Friberg, "Projection onto the exponential cone: a univariate root-finding problem"
(2023), a point outside the cone and its polar is `p (rho, 1, e^rho) + d (1, 1 - rho, -e^-rho)` for
one rho with p, d > 0. In the metric 1 / tau the second vector is multiplied by tau, which the
kernels take as `(tx, 1, tz)`.
"""

import math

import numpy as np

from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.functions.kinds import Cone
from pmapd_model.functions.roots import root
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import bound, inline, kernel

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

    def _expand(self, x: Forms, into: Expansion) -> None:
        into.cone("ExpCone", x)


@inline
def _coplanar(rho: float, data: tuple[float, ...]) -> tuple[float, float, bool, float]:
    """The equation for the rho whose two vectors span a plane through (r, s, t).

    The vectors are orthogonal, so p and d have the signs of two inner products. Within the
    bracket each is positive on an interval, and where both are, the determinant has one root.
    """
    r, s, t, tx, tz = data
    rising = math.exp(rho)
    falling = 1.0 / rising
    if r + s * (1 - rho) <= t * falling:
        return 1.0 if t * falling <= max(s, 0.0) else -1.0, math.inf, False, rho
    if r * rho * tz + tx * (s * tz + t * rising) <= 0:
        return 1.0 if t < 0 and r * tz + tx * t * rising < 0 else -1.0, math.inf, False, rho
    determinant = (r * (rho - 1) + s * tx) * rising - tz * (r - rho * s) * falling
    determinant -= t * (rho * (rho - 1) + tx)
    slope = (r * rho + s * tx) * rising + tz * (r + (1 - rho) * s) * falling
    step = determinant / (t * (2 * rho - 1) - slope)
    settled = abs(step) <= 1e-9 * min(abs(rho), 1.0)
    return determinant, step, settled, rho + step if settled else rho


_ratio = bound(root, EQUATION=_coplanar)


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
            rho = x[at] / x[at + 1]
            rho = rho if low < rho < high else min(max(0.0, low), high)
            rho = _ratio(rho, low, high, 1e-25, (r, s, t, tx, tz))
            # Projecting on the ray stays accurate where p itself would cancel.
            rising = math.exp(rho)
            along = max(r * rho / tx + s + t * rising / tz, 0.0)
            b = unit * (along / (rho * rho / tx + 1 + rising * rising / tz))
            a, c = b * rho, b * rising
        x[at], x[at + 1], x[at + 2] = a, b, c
