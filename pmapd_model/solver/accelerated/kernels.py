"""The kernels of an iteration. Each makes one pass over its arrays."""

from typing import Any, NamedTuple

import numpy as np

from pmapd_model.functions.tiled import Data
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.intrinsics import bits_of, float_of, on_stack
from pmapd_model.runtime.jit import inline, kernel
from pmapd_model.runtime.tiles import TILE, place

# Each build of `fused` binds a step's formula, and whether its distance has a centre.
FORMULA: Any = None
INTERIOR = False


class Turn(NamedTuple):
    """One iteration: its Halpern weight, the next one's, and whether its outputs will be read."""

    mix: float
    ahead: float
    measured: bool


class Descent(NamedTuple):
    """A block's arrays for the explicit part of Step 2, along `-slope - sign * gradient`.

    It steps from the Halpern average of `reflected` and `anchor`, or from their difference if it
    `ascends`: it is then a block of slacks that takes Step 3 on its rows too.
    """

    ascends: bool
    sign: float
    reflected: Array
    anchor: Array
    gradient: Array
    tau: Array
    slope: Array
    quadratic: Array


class Ascent(NamedTuple):
    """The arrays for Step 3 on some rows, with the residual `plus - minus` over `inverse`."""

    plus: Array
    minus: Array
    inverse: Array
    dual: Array
    anchor: Array
    change: Array


class Formula(NamedTuple):
    """What a closed-form step needs beside its `Descent`, and where its outputs go."""

    curved: bool
    weight: float
    floor: float
    data: Data
    point: Array
    dual_anchor: Array
    change: Array


@inline
def _mixture(turn: Turn, ascends: bool) -> tuple[float, float]:
    return (1.0, -1.0) if ascends else (turn.mix, 1.0 - turn.mix)


@inline
def _rough_root(x: float) -> float:
    """The square root to within 7%, by halving the exponent: enough for the weight of d0."""
    return float_of((bits_of(x) >> 1) + (1023 << 51))


@kernel
def fused(start: int, stop: int, turn: Turn, descent: Descent, formula: Formula) -> None:
    """`descend`, Step 2 in closed form, and then `reflect` or, if it `ascends`, `ascend`."""
    ascends, sign, reflected, anchor, gradient, tau, slope, quadratic = descent
    curved, weight, floor, data, point, dual_anchor, change = formula
    (mix, pull), (_, ahead, measured) = _mixture(turn, ascends), turn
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
def descend(start: int, stop: int, turn: Turn, descent: Descent, target: Array) -> None:
    """The Halpern average x, left in `reflected`, and the explicit part of Step 2 from it."""
    ascends, sign, reflected, anchor, gradient, tau, slope, quadratic = descent
    mix, pull = _mixture(turn, ascends)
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
def ascend(start: int, stop: int, turn: Turn, ascent: Ascent) -> None:
    """Step 3. Unless it is measured, the next average takes it in."""
    (_, ahead, measured), (plus, minus, inverse, dual, anchor, change) = turn, ascent
    if measured:
        for i in range(np.uint64(start), np.uint64(stop)):
            change[i] = (plus[i] - minus[i]) / inverse[i]
    else:
        for i in range(np.uint64(start), np.uint64(stop)):
            reflected = dual[i] + 2.0 * (plus[i] - minus[i]) / inverse[i]
            dual[i] = ahead * reflected + (1.0 - ahead) * anchor[i]
