"""The formulas that renew the step sizes of one part of the point; `metric` gives the reasons."""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import clip
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import inline, kernel
from pmapd_model.runtime.tiles import TILE
from pmapd_model.solver.accelerated.geometry import Shape, Terms, shape_at, standing

# Curvature may shorten a step to this share of a pinned entry's, so no entry is frozen for good.
_CURVATURE_FLOOR = 1e-4


class Tuning(NamedTuple):
    """What all entries share. The last three are shares of the plain step."""

    scale: float
    """The root of the plain step of an entry whose unit is 1."""
    change: float
    """The factor by which the primal weight has changed."""
    blur: float
    least: float
    most: float
    unbounded: float


class Period(NamedTuple):
    """A part's entries at the two ends of a period, and the steps that are to be renewed."""

    x: Array
    old_x: Array
    gradient: Array
    old_gradient: Array
    unit: Array
    quadratic: Array
    tau: Array


@inline
def _blended(old: float, base: float, share: float, curvature: float, least: float) -> float:
    """The step for this share and curvature, kept a quarter of the way back to the old one."""
    new = base * max(share / (1.0 + share * curvature * base), _CURVATURE_FLOOR * least)
    return new * math.sqrt(math.sqrt(old / new))


@kernel
def retune_entries(
    tuning: Tuning, period: Period, terms: Terms, shape: Shape, sign: float, interior: bool
) -> None:
    """share = ((room + moved + blur) / (depth + turned + blur))^2, all in the plain metric."""
    scale, change, blur, least, most, unbounded = tuning
    x, old_x, gradient, old_gradient, unit, _, tau = period
    slope, quadratic, lower, upper = terms
    for i in range(tau.size):
        root = unit[i] * scale
        cost = sign * gradient[i] + slope[i] + quadratic[i] * x[i]
        bounds, (left, right, kink, curvature) = (lower[i], upper[i]), shape_at(shape, i)
        rest, depth = standing(x[i], cost, *bounds, left, right, kink)
        room, depth = abs(x[i] - rest), max(depth, 0.0)
        # The Euclidean distance has no curvature to offer.
        plain = (not interior) & ((bounds[0] > -np.inf) | (bounds[1] < np.inf))
        free = room + abs(x[i] - old_x[i]) + blur * root
        held = (depth + abs(gradient[i] - old_gradient[i])) * root + blur
        share = min(max((free / (held * root)) ** 2, least), most) if room < np.inf else unbounded
        share = 1.0 if plain | (share != share) else share
        bend = quadratic[i] + curvature
        tau[i] = _blended(tau[i] / change, root * root, share, bend, least)


@kernel
def retune_groups(tuning: Tuning, period: Period, width: int) -> None:
    """Without a geometry, a group's own moves stand for it: share = moved / turned, blurred."""
    scale, change, blur, least, most, _ = tuning
    x, old_x, gradient, old_gradient, unit, quadratic, tau = period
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
    tuning: Tuning, period: Period, geometry: tuple[Array, Array, Array]
) -> None:
    """The share of `retune_entries`, from a function's own room, depth and curvature."""
    (scale, change, blur, least, most, _), (room, depth, curvature) = tuning, geometry
    x, old_x, gradient, old_gradient, unit, quadratic, tau = period
    root = unit * scale
    free, held = room + abs(x - old_x), depth + abs(gradient - old_gradient)
    share = ((free / root + blur) / (held * root + blur)) ** 2
    share, base = np.clip(np.nan_to_num(share, nan=1.0), least, most), root**2
    share /= 1 + share * (quadratic + curvature) * base
    tau[:] = np.sqrt(tau / change * (base * np.maximum(share, _CURVATURE_FLOOR * least)))
