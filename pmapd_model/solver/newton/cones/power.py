"""The barrier of the power cone's dual: `G = -log(phi - w^2) - (1 - alpha) log u - alpha log v`.

Here `phi = (u / alpha)^(2 alpha) (v / (1 - alpha))^(2 - 2 alpha)`; see Chares, "Cones and
interior-point algorithms for structured convex optimization involving powers and exponentials".
"""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import exp, log, log1p
from pmapd_model.runtime.jit import inline
from pmapd_model.solver.newton.cones.triples import Triple, dot, log_third, mix


def centre(exponents: Array) -> Array:
    """The central point of each cone."""
    return np.sqrt(np.column_stack([1 + exponents, 2 - exponents, 0 * exponents]))


@inline
def _mean(u: float, v: float, alpha: float) -> float:
    return v * exp(alpha * log(u / v))


@inline
def _psi(z: Triple, alpha: float) -> tuple[float, float, Triple, Triple]:
    """`psi = phi - w^2`, phi, and the gradients of psi and of log phi."""
    root = _mean(z[0] / alpha, z[1] / (1 - alpha), alpha)
    phi, logs = root * root, (2 * alpha / z[0], 2 * (1 - alpha) / z[1], 0.0)
    return (root - z[2]) * (root + z[2]), phi, (phi * logs[0], phi * logs[1], -2 * z[2]), logs


@inline
def _bend(z: Triple, phi: float, logs: Triple, a: Triple) -> Triple:
    """`psi'' a`."""
    along = dot(logs, a)
    return phi * logs[0] * (along - a[0] / z[0]), phi * logs[1] * (along - a[1] / z[1]), -2 * a[2]


@inline
def is_inside(s: Triple, z: Triple, alpha: float) -> bool:
    """Whether s is inside the cone, and z inside its dual."""
    has_signs = (s[0] > 0) & (s[1] > 0) & (z[0] > 0) & (z[1] > 0)
    return has_signs & (_mean(s[0], s[1], alpha) > abs(s[2])) & (_psi(z, alpha)[0] > 0)


@inline
def gradient(z: Triple, alpha: float) -> Triple:
    """`G'(z)`."""
    psi, _, g, _ = _psi(z, alpha)
    return mix(-1 / psi, g, -1.0, ((1 - alpha) / z[0], alpha / z[1], 0.0))


@inline
def hessian_times(z: Triple, alpha: float, a: Triple) -> Triple:
    """`G''(z) a`."""
    psi, phi, g, logs = _psi(z, alpha)
    own = (1 - alpha) * a[0] / z[0] ** 2, alpha * a[1] / z[1] ** 2, 0.0
    return mix(1 / psi, mix(dot(g, a) / psi, g, -1.0, _bend(z, phi, logs, a)), 1.0, own)


@inline
def hessian_solve(z: Triple, alpha: float, b: Triple) -> Triple:
    """`G''(z)^-1 b`. Once w is eliminated, what is left is a diagonal less a term of rank one."""
    psi, phi, _, _ = _psi(z, alpha)
    ratio, spread = phi / psi, phi + z[2] ** 2
    first, second, carried = 2 * alpha, 2 * (1 - alpha), z[2] * phi / spread
    down, across = ratio * first + 1 - alpha, ratio * second + alpha
    u, v = (z[0] * b[0] + first * carried * b[2]), (z[1] * b[1] + second * carried * b[2])
    u, v, bent = u / down, v / across, ratio * z[2] ** 2 / spread
    # This is 1 - bent (first^2 / down + second^2 / across), written without cancellation.
    rest = first * (1 - alpha) / down + second * alpha / across
    shared = bent * (first * u + second * v) / ((psi + z[2] ** 2 * rest) / spread)
    u, v = u + shared * first / down, v + shared * second / across
    w = psi * psi * b[2] / (2 * spread) + carried * (first * u + second * v)
    return z[0] * u, z[1] * v, w


@inline
def third(z: Triple, alpha: float, a: Triple, b: Triple) -> Triple:
    """`G'''(z)[a, b]`."""
    psi, phi, g, logs = _psi(z, alpha)
    along, across = dot(logs, a), dot(logs, b)
    u, v = a[0] * b[0] / z[0] ** 2, a[1] * b[1] / z[1] ** 2
    shared = along * across - 2 * alpha * u - 2 * (1 - alpha) * v
    twist = (
        g[0] * (shared + 2 * u - (a[0] * across + b[0] * along) / z[0]),
        g[1] * (shared + 2 * v - (a[1] * across + b[1] * along) / z[1]),
        0.0,
    )
    main = log_third(psi, g, a, b, (_bend(z, phi, logs, a), _bend(z, phi, logs, b), twist))
    return mix(1.0, main, -2.0, ((1 - alpha) * u / z[0], alpha * v / z[1], 0.0))


@inline
def _newton(r: float, room: float, alpha: float) -> float:
    first, second = r * (1 + alpha) / (2 * alpha), r * (2 - alpha) / (2 - 2 * alpha)
    value = 2 * alpha * log1p(first) + (2 - 2 * alpha) * log1p(second) - log1p(r)
    slope = (1 + alpha) / (1 + first) + (2 - alpha) / (1 + second) - 1 / (1 + r)
    return r * exp((room - value) / (r * slope))


@inline
def shadow(s: Triple, alpha: float) -> Triple:
    """The z with `-G'(z) = s`, by Newton's method on the logarithm of `r = psi / w^2`."""
    mean = _mean(s[0], s[1], alpha)
    ratio = mean / max(abs(s[2]), 1e-40 * mean)
    room, r = 2 * log(ratio), (ratio - 1) * (ratio + 1) / 2
    r = _newton(_newton(r, room, alpha), room, alpha)
    r = _newton(_newton(r, room, alpha), room, alpha)  # which is right to 1e-10
    first, second = (1 + alpha) / (2 * alpha), (2 - alpha) / (2 - 2 * alpha)
    u, v = 2 * alpha * (first + 1 / r) / s[0], (2 - 2 * alpha) * (second + 1 / r) / s[1]
    return u, v, -s[2] * _mean(u / alpha, v / (1 - alpha), alpha) ** 2 * r / (2 + 2 * r)
