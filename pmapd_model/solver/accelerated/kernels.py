"""The kernels of an iteration. Each makes one pass over its arrays."""

from typing import Any

import numpy as np

from pmapd_model.functions.tiled import Data
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.intrinsics import bits_of, float_of, on_stack
from pmapd_model.runtime.jit import inline, kernel
from pmapd_model.runtime.tiles import TILE, place

# Each build of `fused` binds a step's formula, and whether its distance has a centre.
FORMULA: Any = None
INTERIOR = False


@inline
def _rough_root(x: float) -> float:
    """The square root to within 7%, by halving the exponent: enough for the weight of d0."""
    return float_of((bits_of(x) >> 1) + (1023 << 51))


@kernel
def fused(
    start: int,
    stop: int,
    mix: float,
    pull: float,
    ahead: float,
    measured: bool,
    ascends: bool,
    curved: bool,
    sign: float,
    weight: float,
    reflected: Array,
    anchor: Array,
    gradient: Array,
    tau: Array,
    slope: Array,
    quadratic: Array,
    point: Array,
    dual_anchor: Array,
    change: Array,
    data: Data,
    floor: float,
) -> None:
    """`descend`, Step 2 in closed form, and then `reflect` or, if it `ascends`, `ascend`."""
    x, v, new = on_stack(TILE), on_stack(TILE), on_stack(TILE)
    steps, weights = on_stack(TILE), on_stack(TILE)
    for first in range(start, stop, TILE):
        count, at = TILE if stop - first > TILE else stop - first, np.uint64(first)
        anchors, slopes = place(anchor, first, count), place(slope, first, count)
        squares, tile = place(quadratic, first, count), np.uint64(count)
        for j in range(tile):
            steps[j] = tau[at + j]
            x[j] = mix * reflected[at + j] + pull * anchor[anchors + j]
            v[j] = x[j] - steps[j] * (slope[slopes + j] + sign * gradient[at + j])
            if INTERIOR:
                weights[j], new[j] = weight * _rough_root(steps[j]), point[at + j]
        for j in range(tile if curved else np.uint64(0)):
            shrink = 1.0 / (1.0 + steps[j] * quadratic[squares + j])
            v[j], steps[j] = v[j] * shrink, steps[j] * shrink
            if INTERIOR:
                weights[j] *= shrink
        FORMULA(first, count, v, steps, weights, new, data, floor)
        if INTERIOR or measured:
            for j in range(tile):
                point[at + j] = new[j]
        if not ascends:
            for j in range(tile):
                reflected[at + j] = 2.0 * new[j] - x[j]
        elif measured:
            for j in range(tile):
                change[at + j] = (x[j] - new[j]) / tau[at + j]
        else:
            for j in range(tile):
                dual = gradient[at + j] + 2.0 * (x[j] - new[j]) / tau[at + j]
                gradient[at + j] = ahead * dual + (1.0 - ahead) * dual_anchor[at + j]


@kernel
def descend(
    start: int,
    stop: int,
    mix: float,
    pull: float,
    sign: float,
    reflected: Array,
    anchor: Array,
    gradient: Array,
    tau: Array,
    slope: Array,
    quadratic: Array,
    target: Array,
) -> None:
    """The Halpern average x, left in `reflected`, and the explicit part of Step 2 from it."""
    for i in range(np.uint64(start), np.uint64(stop)):
        x = mix * reflected[i] + pull * anchor[i]
        push = tau[i] * (slope[i] + sign * gradient[i])
        target[i] = (x - push) / (1.0 + tau[i] * quadratic[i])
        reflected[i] = x


@kernel
def reflect(start: int, stop: int, point: Array, reflected: Array) -> None:
    """The reflection 2 x+ - x, over x."""
    for i in range(np.uint64(start), np.uint64(stop)):
        reflected[i] = 2.0 * point[i] - reflected[i]


@kernel
def ascend(
    start: int,
    stop: int,
    ahead: float,
    measured: bool,
    plus: Array,
    minus: Array,
    inverse: Array,
    dual: Array,
    anchor: Array,
    change: Array,
) -> None:
    """Step 3 with the step `1 / inverse`. Unless it is measured, the next average takes it in."""
    if measured:
        for i in range(np.uint64(start), np.uint64(stop)):
            change[i] = (plus[i] - minus[i]) / inverse[i]
    else:
        for i in range(np.uint64(start), np.uint64(stop)):
            reflected = dual[i] + 2.0 * (plus[i] - minus[i]) / inverse[i]
            dual[i] = ahead * reflected + (1.0 - ahead) * anchor[i]
