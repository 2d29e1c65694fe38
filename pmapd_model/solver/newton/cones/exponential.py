"""The barrier of the exponential cone's dual: `G = -log psi - log(-u) - log w`.

Here `psi = v - u - u log(-w / u)`. Every function takes an exponent, which this cone ignores.
"""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import log, log1p
from pmapd_model.runtime.jit import inline
from pmapd_model.solver.newton.cones.triples import Triple, dot, log_third, mix

# The solution of z = -G'(z).
_CENTRE = np.array([[-1.051383945322714, 0.556409619469370, 1.258967884768947]])


def centre(exponents: Array) -> Array:
    """The central point of each cone."""
    return _CENTRE.repeat(exponents.size, axis=0)


@inline
def _psi(z: Triple) -> tuple[float, Triple]:
    """Its value and gradient."""
    ratio = log(-z[2] / z[0])
    return z[1] - z[0] - z[0] * ratio, (-ratio, 1.0, -z[0] / z[2])


@inline
def _bend(z: Triple, a: Triple) -> Triple:
    """`psi'' a`."""
    turn = a[0] / z[0] - a[2] / z[2]
    return turn, 0.0, -z[0] / z[2] * turn


@inline
def is_inside(s: Triple, z: Triple, alpha: float) -> bool:
    """Whether s is inside the cone, and z inside its dual."""
    has_signs = (s[1] > 0) & (s[2] > 0) & (z[0] < 0) & (z[2] > 0)
    return has_signs & (s[1] * log(s[2] / s[1]) > s[0]) & (_psi(z)[0] > 0)


@inline
def gradient(z: Triple, alpha: float) -> Triple:
    """`G'(z)`."""
    psi, g = _psi(z)
    return mix(-1 / psi, g, -1.0, (1 / z[0], 0.0, 1 / z[2]))


@inline
def hessian_times(z: Triple, alpha: float, a: Triple) -> Triple:
    """`G''(z) a`."""
    psi, g = _psi(z)
    logs = a[0] / z[0] ** 2, 0.0, a[2] / z[2] ** 2
    return mix(1 / psi, mix(dot(g, a) / psi, g, -1.0, _bend(z, a)), 1.0, logs)


@inline
def hessian_solve(z: Triple, alpha: float, b: Triple) -> Triple:
    """`G''(z)^-1 b`, in a closed form that keeps its digits near the boundary."""
    psi, g = _psi(z)
    first, last = z[0] * (b[0] - b[1] * g[0]), z[2] * (b[2] - b[1] * g[2])
    shared = (first + last) * z[0] / (2 * z[0] - psi)
    kept = psi / (psi - 2 * z[0])
    u, w = z[0] * (shared + kept * first), z[2] * (shared + kept * last)
    return u, psi * psi * b[1] - g[0] * u - g[2] * w, w


@inline
def third(z: Triple, alpha: float, a: Triple, b: Triple) -> Triple:
    """`G'''(z)[a, b]`."""
    psi, g = _psi(z)
    u, w = a[0] * b[0] / z[0] ** 2, a[2] * b[2] / z[2] ** 2
    twist = w - u, 0.0, (a[0] * b[2] + a[2] * b[0]) / z[2] ** 2 + 2 * g[2] * w
    main = log_third(psi, g, a, b, (_bend(z, a), _bend(z, b), twist))
    return mix(1.0, main, -2.0, (u / z[0], 0.0, w / z[2]))


@inline
def _newton(p: float, room: float) -> float:
    return p + (room - p - log1p(p)) * (1 + p) / (2 + p)


@inline
def shadow(s: Triple, alpha: float) -> Triple:
    """The z with `-G'(z) = s`. With `u = -1 / (p s1)`, that is `p + log(1 + p) = room`."""
    room = log(s[2] / s[1]) - s[0] / s[1]
    p = _newton(_newton(_newton(room / 2, room), room), room)  # which is right to 1e-11
    u = -1 / (p * s[1])
    return u, 1 / s[1] + u * (1 + log(s[1] * (1 + p) / s[2])), (1 + 1 / p) / s[2]
