"""The formulas that renew the step sizes of one part of the point; `metric` gives the reasons.

`numbers` are the root of the plain step, the change of weight, the blur, the least and the most
share of the plain step, and the share for an entry without bounds.
"""

import math

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import inline, kernel
from pmapd_model.runtime.tiles import TILE
from pmapd_model.solver.accelerated.geometry import Shape, shape_at, standing

# Curvature may shorten a step to this share of a pinned entry's, so no entry is frozen for good.
_CURVATURE_FLOOR = 1e-4


@inline
def _blended(old: float, base: float, share: float, curvature: float, least: float) -> float:
    """The step for this share and curvature, kept a quarter of the way back to the old one."""
    new = base * max(share / (1.0 + share * curvature * base), _CURVATURE_FLOOR * least)
    return new * math.sqrt(math.sqrt(old / new))


@kernel
def retune_entries(
    numbers: tuple[float, ...],
    x: Array,
    old_x: Array,
    gradient: Array,
    old_gradient: Array,
    unit: Array,
    slope: Array,
    quadratic: Array,
    lower: Array,
    upper: Array,
    shape: Shape,
    tau: Array,
) -> None:
    """share = ((room + moved + blur) / (depth + turned + blur))^2, all in the plain metric."""
    scale, change, blur, least, most, unbounded, sign, interior = numbers
    for i in range(tau.size):
        root = unit[i] * scale
        cost = sign * gradient[i] + slope[i] + quadratic[i] * x[i]
        bounds, (left, right, kink, curvature) = (lower[i], upper[i]), shape_at(shape, i)
        rest, depth = standing(x[i], cost, *bounds, left, right, kink)
        room, depth = abs(x[i] - rest), max(depth, 0.0)
        # The Euclidean distance has no curvature to offer.
        plain = (interior == 0.0) & ((bounds[0] > -np.inf) | (bounds[1] < np.inf))
        free = room + abs(x[i] - old_x[i]) + blur * root
        held = (depth + abs(gradient[i] - old_gradient[i])) * root + blur
        share = min(max((free / (held * root)) ** 2, least), most) if room < np.inf else unbounded
        share = 1.0 if plain | (share != share) else share
        bend = quadratic[i] + curvature
        tau[i] = _blended(tau[i] / change, root * root, share, bend, least)


@kernel
def retune_groups(
    numbers: tuple[float, ...],
    width: int,
    x: Array,
    old_x: Array,
    gradient: Array,
    old_gradient: Array,
    unit: Array,
    quadratic: Array,
    tau: Array,
) -> None:
    """Without a geometry, a group's own moves stand for it: share = moved / turned, blurred."""
    scale, change, blur, least, most, _ = numbers
    moved, turned, root = on_stack(TILE), on_stack(TILE), on_stack(TILE)
    bend, step = on_stack(TILE), on_stack(TILE)
    for start in range(0, tau.size, TILE * width):
        count = min(TILE, (tau.size - start) // width)
        for j in range(count):
            first, moves, turns = np.uint64(start + j * width), 0.0, 0.0
            for i in range(first, first + np.uint64(width)):
                moves += (x[i] - old_x[i]) ** 2
                turns += (gradient[i] - old_gradient[i]) ** 2
            moved[j], turned[j], root[j] = moves, turns, unit[first] * scale
            bend[j], step[j] = quadratic[first], tau[first]
        for j in range(count):
            free = math.sqrt(moved[j] / width) + blur * root[j]
            share = free / ((math.sqrt(turned[j] / width) * root[j] + blur) * root[j])
            share = clip(share if share == share else 1.0, least, most)
            share /= 1.0 + share * bend[j] * root[j] ** 2
            step[j] = root[j] * math.sqrt(step[j] / change * max(share, _CURVATURE_FLOOR * least))
        for j in range(count):
            for k in range(width):
                tau[np.uint64(start + j * width + k)] = step[j]


def retune_by_geometry(
    numbers: tuple[float, ...],
    x: Array,
    old_x: Array,
    gradient: Array,
    old_gradient: Array,
    unit: Array,
    quadratic: Array,
    geometry: tuple[Array, Array, Array],
    tau: Array,
) -> None:
    """The share of `retune_entries`, from a function's own room, depth and curvature."""
    (scale, change, blur, least, most, _), (room, depth, curvature) = numbers, geometry
    root = unit * scale
    free, held = room + abs(x - old_x), depth + abs(gradient - old_gradient)
    share = ((free / root + blur) / (held * root + blur)) ** 2
    share, base = np.clip(np.nan_to_num(share, nan=1.0), least, most), root**2
    share /= 1 + share * (quadratic + curvature) * base
    tau[:] = np.sqrt(tau / change * (base * np.maximum(share, _CURVATURE_FLOOR * least)))
