"""Second-order cones, under the barrier `-log(t^2 - |x|^2) / 2` with Nesterov-Todd scaling.

With J = diag(1, -I) and `w'J w = 1`, the scaling is `H = W^2 = eta^2 (2 w w' - J)`. The formulas
are in Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010).
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import inline, kernel, one_signature
from pmapd_model.solver.newton.cones.base import Barrier, Pair, Stencil, triangles

# A wider cone's block is a diagonal and two more nodes, which is then fewer entries.
_WIDEST_DENSE = 6
# So many cones of one such width get builds of their own, whose loops unroll and vectorise.
_MANY = 200
WIDTH = 0
"""That of every cone in such a build, and otherwise zero."""


class _Scaling(NamedTuple):
    starts: Indices
    eta: Array
    w: Array
    scaled: Array
    """`W z`, which equals `W^-1 s`."""
    scratch: Array


@inline
def _span(starts: Indices, cone: int, width: int) -> tuple[Any, Any]:
    if width:
        return unsigned(cone * width), unsigned(cone * width + width)
    return starts[cone], starts[cone + 1]


@inline
def _inner(a: Array, b: Array, first: Any, stop: Any) -> float:
    """The inner product of two points of a cone, without their first entries."""
    total, i = 0.0, first + unsigned(1)
    while i < stop:
        total += a[i] * b[i]
        i += unsigned(1)
    return total


@inline
def _determinant(x: Array, first: Any, stop: Any) -> float:
    length = math.sqrt(_inner(x, x, first, stop))
    return (x[first] - length) * (x[first] + length)


@one_signature
@kernel
def _scale(point: Pair, scaling: _Scaling, values: Array) -> bool:
    (s, z), (starts, etas, w, scaled, _), at, failures = point, scaling, 0, 0
    for cone in range(etas.size):
        first, stop = _span(starts, cone, WIDTH)
        size, pull = _determinant(s, first, stop), _determinant(z, first, stop)
        failures += not ((size > 0) & (pull > 0))
        size, pull = math.sqrt(size), math.sqrt(pull)
        by_size, by_pull = 1 / size, 1 / pull
        s0, z0 = s[first] * by_size, z[first] * by_pull
        gamma = math.sqrt(0.5 * (1 + s0 * z0 + _inner(s, z, first, stop) * by_size * by_pull))
        root, square = math.sqrt(size * pull), size * by_pull
        blend, half = root / (s0 + z0 + 2 * gamma), 0.5 / gamma
        for i in range(first + unsigned(1), stop):
            own, other = s[i] * by_size, z[i] * by_pull
            w[i] = (own - other) * half
            scaled[i] = blend * ((gamma + z0) * own + (gamma + s0) * other)
        length = math.sqrt(_inner(w, w, first, stop))
        w[first], scaled[first] = math.sqrt(1 + length * length), root * gamma
        eta = etas[cone] = root * by_pull
        if stop - first <= _WIDEST_DENSE:
            for i in range(first, stop):
                for j in range(first, i + unsigned(1)):
                    values[at] = -2 * square * w[i] * w[j]
                    at += 1
                values[at - 1] += square if i == first else -square
            continue
        # H / eta^2 = I + u u' - v v', where u and v lie along (1, +-w1 / |w1|).
        grown = length * (w[first] + length)
        up, down = eta * math.sqrt(grown), eta * math.sqrt(grown) / (w[first] + length)
        for i in range(first, stop):
            along = 1.0 if i == first else w[i] / (length + 1e-300)
            values[at], values[at + 1] = -square, up * along
            values[at + 2] = down if i == first else -down * along
            at += 3
        values[at], values[at + 1] = 1.0, -1.0
        at += 2
    return failures == 0


@inline
def _boost(w: Array, x: Array, first: Any, stop: Any, sign: float, by: float, out: Array) -> None:
    """`out = by W x / eta`, or the inverse of that boost if `sign` is -1."""
    along, height = sign * _inner(w, x, first, stop), x[first]
    share = sign * (height + along / (1 + w[first]))
    out[first] = by * (w[first] * height + along)
    for i in range(first + unsigned(1), stop):
        out[i] = by * (x[i] + share * w[i])


@one_signature
@kernel
def _aim(point: Pair, mu: float, change: Pair, scaling: _Scaling, target: Array) -> None:
    """`t = W (scaled \\ (mu e - W^-1 ds o W dz)) - s`, where o is the Jordan product."""
    starts, etas, w, scaled, b = scaling
    a = target
    for cone in range(etas.size):
        first, stop = _span(starts, cone, WIDTH)
        _boost(w, change.s, first, stop, -1.0, 1.0, a)
        _boost(w, change.z, first, stop, 1.0, 1.0, b)
        top = mu - a[first] * b[first] - _inner(a, b, first, stop)
        for i in range(first + unsigned(1), stop):
            a[i] = -(a[first] * b[i] + b[first] * a[i])
        top = scaled[first] * top - _inner(scaled, a, first, stop)
        a[first] = top = top / _determinant(scaled, first, stop)
        for i in range(first + unsigned(1), stop):
            a[i] = (a[i] - top * scaled[i]) / scaled[first]
        _boost(w, a, first, stop, 1.0, etas[cone], target)
    for i in range(target.size):
        target[i] -= point.s[i]


@one_signature
@kernel
def _longest(starts: Indices, x: Array, change: Array, most: float) -> float:
    """The least positive root of `det(x + t change) = a t^2 + 2 b t + c`, by its reciprocal."""
    fastest = bits_of(1 / most)  # positive numbers are ordered as their bits are
    for cone in range(starts.size - 1):
        first, stop = _span(starts, cone, WIDTH)
        a = change[first] * change[first] - _inner(change, change, first, stop)
        b, c = (
            x[first] * change[first] - _inner(x, change, first, stop),
            _determinant(x, first, stop),
        )
        root = math.sqrt(max(b * b - a * c, 0.0))
        fastest = max(
            fastest, bits_of((root - b if b < 0 else -a) / (c if b < 0 else root + b + 1e-300))
        )
    return 1 / float_of(fastest)


class SecondOrder(Barrier):
    """Cones of any widths."""

    def __init__(self, first: int, widths: Indices) -> None:
        super().__init__(first, widths)
        starts = np.append(0, widths.cumsum())
        vectors = np.empty((3, starts[-1]))
        self._scaling = _Scaling(starts.astype(np.uint64), np.empty(widths.size), *vectors)
        self._firsts, self.degree, self.work = starts[:-1], widths.size, 40.0 * starts[-1]
        is_even = widths.size >= _MANY and widths.min() == widths.max() <= _WIDEST_DENSE
        self._scale, self._aim, self._longest = (
            loop.bind(WIDTH=int(widths[0])) if is_even else loop
            for loop in (_scale, _aim, _longest)
        )

    def centre(self) -> Array:
        centre = np.zeros(self.size)
        centre[self._firsts] = 1.0
        return centre

    def stencil(self, free: int) -> Stencil:
        parts: list[tuple[Indices, ...]] = []
        added = 0
        edges = [0, *(np.flatnonzero(self.widths[1:] != self.widths[:-1]) + 1), self.count]
        for low, high in pairwise(edges):
            width, first = int(self.widths[low]), self.first + int(self._firsts[low])
            if width <= _WIDEST_DENSE:
                parts.append(triangles(first, high - low, width)[:2])
                continue
            own = first + np.arange((high - low) * width).reshape(-1, width)
            extra = free + added + np.arange(2 * (high - low)).reshape(-1, 2)
            others = np.dstack([own, own * 0 + extra[:, :1], own * 0 + extra[:, 1:]])
            pair = own.repeat(3, axis=1), others.reshape(len(own), -1)
            parts.append(tuple(np.hstack([nodes, extra]).ravel() for nodes in pair))
            added += extra.size
        rows, columns = (np.concatenate(each, dtype=np.int32) for each in zip(*parts, strict=True))
        return Stencil(rows, columns, np.tile([1.0, -1.0], added // 2))

    def scale(self, point: Pair, values: Array) -> bool:
        return self._scale(point, self._scaling, values)

    def aim(self, point: Pair, mu: float, change: Pair, target: Array) -> None:
        self._aim(point, mu, change, self._scaling, target)

    def longest(self, point: Pair, change: Pair, most: float) -> float:
        starts = self._scaling.starts
        most = self._longest(starts, point.s, change.s, most)
        return self._longest(starts, point.z, change.z, most)
