"""Passes over long vectors.

They avoid BLAS, whose threads keep spinning after a call and starve the solver's own.
"""

import itertools
import math

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import larger
from pmapd_model.runtime.jit import kernel, summing_kernel
from pmapd_model.runtime.workers import Workers

TINY = 1e-300
# NumPy's temporaries of this many entries stay in the cache.
_SPAN = 65_536
# A shorter vector is not cut, as NumPy would hold the GIL for most of its time on each piece.
_LEAST_CUT = 30_000


def spans(size: int, width: int = 1) -> list[slice]:
    """An even number of equal runs of whole groups, each worth a thread; or one, if that is all."""
    groups = size // width
    count = 1 if size < _LEAST_CUT else min(2 * math.ceil(size / (2 * _SPAN)), groups)
    edges = [groups * piece // count * width for piece in range(count + 1)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def dot(first: Array, second: Array) -> float:
    """The inner product."""
    return float(np.einsum("i,i", first, second))


def squared(values: Array, weights: Array | None = None) -> float:
    """The sum of squares, weighted if there are weights."""
    return dot(values, values if weights is None else values * weights)


def peak(values: Array) -> float:
    """The largest entry in size; zero if there is none."""
    return max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))


def worst(errors: Array) -> float:
    """The largest error. A nan would slip through later comparisons, so it counts as inf."""
    largest = float(errors.max(initial=0.0))
    return math.inf if math.isnan(largest) else largest


def finite(values: Array) -> Array:
    """A copy with zero in place of what is not finite."""
    return np.where(np.isfinite(values), values, 0.0)


def copy(source: Array, target: Array, team: Workers) -> None:
    """Overwrite `target`."""
    team.run(_copy, source.size, source.size / 6, source, target)


def _copy(start: int, stop: int, source: Array, target: Array) -> None:
    target[start:stop] = source[start:stop]


@kernel
def _blend(
    start: int, stop: int, a: float, b: float, c: float, x: Array, y: Array, z: Array
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        x[i] = a * x[i] + b * y[i] + c * z[i]


def blend(weights: tuple[float, float, float], x: Array, y: Array, z: Array, team: Workers) -> None:
    """Overwrite x with this combination of x, y and z, as a Halpern average does."""
    team.run(_blend, x.size, x.size / 3, *weights, x, y, z)


@kernel
def _lift(start: int, stop: int, values: Array, share: float, floor: Array, out: Array) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = abs(values[i]) + share * floor[i]


def lift(values: Array, share: float, floor: Array, out: Array, team: Workers) -> Array:
    """Write `|values| + share floor` to `out`."""
    team.run(_lift, out.size, out.size / 3, values, share, floor, out)
    return out


@summing_kernel
def _weighted(
    start: int, stop: int, values: Array, weights: Array, powers: tuple[int, int]
) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        term = values[i] * weights[i] if powers[1] > 0 else values[i] / weights[i]
        total += term * (1.0 if powers[0] == 1 else term if powers[1] == -2 else values[i])
    return total


def weighted(values: Array, weights: Array, powers: tuple[int, int], team: Workers) -> float:
    """The sum of `values^p weights^q`, with powers (p, q) of (1, +-1), (2, +-1) or (2, -2)."""
    return sum(team.run(_weighted, values.size, values.size / 4, values, weights, powers))


@summing_kernel
def _moves(
    start: int, stop: int, x: Array, old_x: Array, g: Array, old_g: Array, tau: Array
) -> tuple[float, float, float]:
    primal = cross = dual = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        move, turn = x[i] - old_x[i], g[i] - old_g[i]
        primal += move * move / tau[i]
        cross += move * turn
        dual += turn * turn * tau[i]
    return primal, cross, dual


def moves(
    size: int, points: tuple[Array, Array], slopes: tuple[Array, Array], tau: Array, team: Workers
) -> tuple[float, ...]:
    """With dx and dg the differences of the pairs: `dx' T^-1 dx`, `dx' dg` and `dg' T dg`.

    Only the first `size` entries count.
    """
    return totals(team.run(_moves, size, size / 2, *points, *slopes, tau))


def totals(parts: list[tuple[float, ...]]) -> tuple[float, ...]:
    """The sums, place by place."""
    return parts[0] if len(parts) == 1 else tuple(map(sum, zip(*parts, strict=True)))


@kernel
def _pool(start: int, stop: int, width: int, largest: bool, values: Array) -> None:
    share = 1.0 / width
    for first in range(start, stop, width):
        total = top = values[np.uint64(first)]
        for i in range(np.uint64(first + 1), np.uint64(first + width)):
            total, top = total + values[i], larger(values[i], top)
        for i in range(np.uint64(first), np.uint64(first + width)):
            values[i] = top if largest else total * share


def pool(values: Array, width: int, largest: bool, team: Workers) -> None:
    """Overwrite each run of `width` entries with its mean, or with its largest."""
    team.run(_pool, values.size, values.size, width, largest, values, unit=width)
