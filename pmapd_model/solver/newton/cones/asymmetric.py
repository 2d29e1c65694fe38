"""Cones of three entries that are not their own duals, given the barrier G of the dual cone.

The scaling and the corrector are those of Dahl and Andersen, "A primal-dual interior-point
algorithm for nonsymmetric exponential-cone optimization" (2022). Besides `H z = s`, the scaling
maps the shadow `z~ = -G*'(s)` to the shadow `s~ = -G'(z)`.
"""

import math
from types import ModuleType
from typing import Any

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import inline, kernel, one_signature
from pmapd_model.solver.newton.cones.base import Barrier, Pair, Stencil, triangles
from pmapd_model.solver.newton.cones.triples import Triple, cross, dot, mix

# Each build binds these to the functions of one cone's module.
is_inside: Any = None
gradient: Any = None
hessian_times: Any = None
hessian_solve: Any = None
third: Any = None
shadow: Any = None
_PARTS = ("is_inside", "gradient", "hessian_times", "hessian_solve", "third", "shadow")

# Nearer to the path than this, the shadows tell nothing more than the point, and H is mu G''.
_ON_PATH = 1e-8
_BISECTIONS = 12


@inline
def _at(x: Array, cone: int) -> Triple:
    return x[3 * cone], x[3 * cone + 1], x[3 * cone + 2]


@inline
def _row(terms: tuple[Triple, Triple, Triple], weights: Triple, i: int) -> Triple:
    """A row of the weighted sum of each term's outer product with itself."""
    a, b, c = terms
    return mix(1.0, mix(weights[0] * a[i], a, weights[1] * b[i], b), weights[2] * c[i], c)


@one_signature
@kernel
def _scale(point: Pair, exponents: Array, values: Array) -> bool:
    """It neither calls the C library nor ends early, so that it vectorises."""
    failures = 0
    for cone in range(exponents.size):
        s, z, alpha, at = _at(point.s, cone), _at(point.z, cone), exponents[cone], 6 * cone
        slope, shade, mu = gradient(z, alpha), shadow(s, alpha), dot(s, z) / 3
        ds, dz = mix(1.0, s, mu, slope), mix(1.0, z, -mu, shade)
        apart, axis = dot(ds, dz), cross(z, dz)
        weight = mu / dot(axis, hessian_solve(z, alpha, axis))
        terms, weights = (s, ds, axis), (1 / (3 * mu), 1 / apart, weight)
        first, second, last = (
            _row(terms, weights, 0),
            _row(terms, weights, 1),
            _row(terms, weights, 2),
        )
        if not ((apart > _ON_PATH * mu) & (weight > 0)):
            first = hessian_times(z, alpha, (mu, 0.0, 0.0))
            second = hessian_times(z, alpha, (0.0, mu, 0.0))
            last = hessian_times(z, alpha, (0.0, 0.0, mu))
        values[at], values[at + 1], values[at + 2] = -first[0], -second[0], -second[1]
        values[at + 3], values[at + 4], values[at + 5] = -last[0], -last[1], -last[2]
        failures += not ((last[2] > 0) & (last[2] < math.inf))
    return failures == 0


@one_signature
@kernel
def _aim(point: Pair, mu: float, change: Pair, exponents: Array, target: Array) -> None:
    """`t = mu s~ - s + G'''[dz, G''^-1 ds] / 2`."""
    for cone in range(exponents.size):
        z, alpha = _at(point.z, cone), exponents[cone]
        bend = third(z, alpha, _at(change.z, cone), hessian_solve(z, alpha, _at(change.s, cone)))
        wanted = mix(-mu, gradient(z, alpha), 0.5, bend)
        for i in range(3):
            target[3 * cone + i] = wanted[i] - point.s[3 * cone + i]


@one_signature
@kernel
def _longest(point: Pair, change: Pair, exponents: Array, most: float, holds: Array) -> float:
    """A first pass, which vectorises, finds the cones that hold the whole change."""
    for cone in range(exponents.size):
        s = mix(1.0, _at(point.s, cone), most, _at(change.s, cone))
        z = mix(1.0, _at(point.z, cone), most, _at(change.z, cone))
        holds[cone] = is_inside(s, z, exponents[cone])
    for cone in range(exponents.size):
        if holds[cone]:
            continue
        s, z, alpha = _at(point.s, cone), _at(point.z, cone), exponents[cone]
        ds, dz = _at(change.s, cone), _at(change.z, cone)
        low, high, share = 0.0, most, most
        while high - low > high * 0.5**_BISECTIONS and high > 1e-20:
            if is_inside(mix(1.0, s, share, ds), mix(1.0, z, share, dz), alpha):
                low = share
            else:
                high = share
            share = 0.5 * (low + high)
        most = low
    return most


class Asymmetric(Barrier):
    """Cones whose barrier is that of a module such as `exponential`."""

    def __init__(self, first: int, cone: ModuleType, exponents: Array) -> None:
        super().__init__(first, np.full(exponents.size, 3))
        self._cone, self._exponents = cone, np.ascontiguousarray(exponents)
        self._holds = np.empty(exponents.size)
        parts = {name: getattr(cone, name) for name in _PARTS}
        self._scale, self._aim, self._longest = (
            loop.bind(**parts) for loop in (_scale, _aim, _longest)
        )
        self.degree, self.work = self.size, 250.0 * self.count

    def centre(self) -> Array:
        return self._cone.centre(self._exponents).ravel()

    def stencil(self, free: int) -> Stencil:
        return triangles(self.first, self.count, 3)

    def scale(self, point: Pair, values: Array) -> bool:
        return self._scale(point, self._exponents, values)

    def aim(self, point: Pair, mu: float, change: Pair, target: Array) -> None:
        self._aim(point, mu, change, self._exponents, target)

    def longest(self, point: Pair, change: Pair, most: float) -> float:
        return self._longest(point, change, self._exponents, most, self._holds)
