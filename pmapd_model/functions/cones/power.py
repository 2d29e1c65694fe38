"""The power cone, in any dimension.

The projection follows L. T. K. Hien, "Differential properties of Euclidean projection onto power
cone" (2015). If |z| shrinks to r, then `w_i = (v_i + sqrt(v_i^2 + 4 alpha_i r (|z| - r))) / 2`,
and r is the root of `prod w_i^alpha_i = r`.

In the metric 1 / tau, each w_i is measured in units of `sqrt(tau_i / tau_z)`. That multiplies the
product by a constant, whose log is called the gain.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.functions.expansion import Expansion, Forms, beside
from pmapd_model.functions.kinds import Cone
from pmapd_model.functions.roots import root
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import bound, inline, kernel

# Past this logit of r / |z|, even the square root of r (|z| - r) is below rounding.
_WIDEST = 80.0
# A change of the logit this small is the rounding error of the logarithms.
_RESOLUTION = 3e-14
# A z this much smaller than the rest is settled without a search, which could underflow.
_NEGLIGIBLE = 1e-40
# CVXPY lets exponents miss a sum of one by this much.
_SUM_TOLERANCE = 1e-6


class PowerCone(Cone):
    """`PowerCone(alpha)` is `prod_i w_i^alpha_gi >= |z|, w >= 0` for each `(w_1, ..., w_k, z)`.

    `alpha` has the shape (count, k). Each row is positive and sums to one.
    """

    name = "PowCone"
    _set = "power cone"
    _parameters = ("alpha",)
    entrywise = True
    _cost = (60.0, 40.0)

    def __init__(self, alpha: ArrayLike) -> None:
        alpha = np.array(alpha, dtype=float, ndmin=2, order="C")
        totals = alpha.sum(axis=-1, keepdims=True)
        if alpha.ndim != 2 or not (alpha > 0).all() or (abs(totals - 1) > _SUM_TOLERANCE).any():
            raise ValueError("the exponents of each power cone must be positive and sum to one")
        super().__init__(len(alpha), alpha.shape[1] + 1)
        self.alpha = alpha / totals

    def _prox(self, groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        _project(self.alpha[groups], v, tau, np.empty((2, self.width)), x)

    def _expand(self, x: Forms, into: Expansion) -> None:
        # A chain of cones of three entries, each taking the mean so far and one more factor.
        means = into.variables((self.count, max(self.width - 3, 0)))
        if self.width == 2:
            return into.cone("SOC", x)
        parts = beside(x[:, :1], means), x[:, 1:-1], beside(means, x[:, -1:])
        shares = self.alpha.cumsum(axis=1)
        exponents = (shares[:, :-1] / shares[:, 1:]).ravel()
        into.cone("PowCone", beside(*(part.reshape(-1, 1) for part in parts)), exponents)


@inline
def _on_boundary(logit: float, data: Any) -> tuple[float, float, bool, tuple[float, float]]:
    """The equation in the logit of r / z, which keeps the digits of both r and z - r."""
    alpha, gain, source, target, unit, z = data
    odds = math.exp(logit)
    lost = 1.0 / (1.0 + odds)
    kept = odds * lost
    excess, pull = gain, 0.0
    for i in range(alpha.size):
        half, product = 0.5 * source[i] / unit, alpha[i] * kept * lost * z * z
        radical = math.sqrt(half * half + product)
        target[i] = radical + half if half > 0 else product / (radical - half)
        excess += alpha[i] * math.log(target[i] / (kept * z))
        pull += 0.5 * alpha[i] * product / (target[i] * radical)
    step = excess / (lost * (1 - pull) + kept * pull)
    return -excess, step, abs(excess) < 1e-15 or abs(step) < _RESOLUTION, (kept, excess)


_kept_share = bound(root, EQUATION=_on_boundary)


@inline
def _search(
    alpha: Array, gain: float, source: Array, target: Array, unit: float, z: float
) -> float:
    """Write w / unit into `target` and return r, for 0 < z <= 1 in the same unit."""
    guess = abs(target[alpha.size]) / unit
    logit = math.log(guess / (z - guess)) if 1e-30 * z < guess < z else 0.0
    data = alpha, gain, source, target, unit, z
    kept, excess = _kept_share(logit, -_WIDEST, _WIDEST, _RESOLUTION, data)
    return kept * z * math.exp(min(excess, 0.0))


@kernel
def _project(alpha: Array, v: Array, tau: Array, scratch: Array, x: Array) -> None:
    k, source, stretch = alpha.shape[1], scratch[0], scratch[1]
    for group in range(alpha.shape[0]):
        start = group * (k + 1)
        target, z = x[start : start + k + 1], math.fabs(v[start + k])
        unit, least, most, gain = z, math.inf, -math.inf, 0.0
        for i in range(k):
            stretch[i] = math.sqrt(tau[start + i] / tau[start + k])
            source[i] = v[start + i] / stretch[i]
            gain += alpha[group, i] * math.log(stretch[i])
            unit = max(unit, abs(source[i]))
            least, most = min(least, source[i]), max(most, source[i])
        # The largest |z| that the cone, or its polar, has over this w.
        room = 0.0
        if least > 0 or most < 0:
            for i in range(k):
                entry = abs(source[i]) / unit
                room += alpha[group, i] * math.log(entry if least > 0 else entry / alpha[group, i])
            room = unit * math.exp(room + (gain if least > 0 else -gain))
        if z <= room or z <= _NEGLIGIBLE * unit:
            for i in range(k):
                target[i] = max(v[start + i], 0.0)
            z = min(z, room) if least > 0 else 0.0
        else:
            z = unit * _search(alpha[group], gain, source, target, unit, z / unit)
            for i in range(k):
                target[i] *= unit * stretch[i]
        target[k] = math.copysign(z, v[start + k])
