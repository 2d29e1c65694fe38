"""Step 2 of the accelerated variant, block by block."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.linear import linear_step
from pmapd_model.functions.tiled import TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.tiles import compact
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.kernels import (
    Ascent,
    Descent,
    Formula,
    Turn,
    ascend,
    descend,
    fused,
    reflect,
)
from pmapd_model.solver.form import Block, StandardForm

# The least distance to a bound, as a share of the weight of d0. Under `kl` a coordinate at the
# floor needs a push of 28 weights to come back, which is less than one usual move.
FLOOR = 1e-12
# A distance of degree two has a weight without units; this small, it does not slow the step.
_PURE_WEIGHT = 1e-3
# Modelled nanoseconds for one entry of the fused step, and for a call from Python.
_ENTRY_WORK, _CALL_WORK = 1.5, 3_000.0
# The three passes of an unfused step go this many entries at a time, which stay in the cache.
_CHUNK = 65_536
_ANY_TURN = Turn(0.0, 0.0, False)


def stepper(form: StandardForm, block: Block, floor: float, quick: bool = False) -> Step:
    """The block's step under its own distance; see `linear_step` for `quick`."""
    bounds = form.lower[block.span], form.upper[block.span]
    if block.function is None:
        return linear_step(block.distance, *bounds, floor, quick)
    return block.function.stepper(block.distance, *bounds, floor)


@dataclass
class Lanes:
    """The arrays that a run of blocks works on, each starting at entry `offset` of the point.

    `kernels.Descent` says what they are.
    """

    offset: int
    reflected: Array
    anchor: Array
    gradient: Array
    sign: float
    ascent: tuple[Array, Array] | None = None
    """`dual_anchor` and `change`."""

    def cut(self, block: Block) -> list[Array]:
        """A block's part of the five arrays."""
        span = slice(block.start - self.offset, block.stop - self.offset)
        lanes = self.reflected, self.anchor, self.gradient
        return [lane[span] for lane in (*lanes, *(self.ascent or lanes[:2]))]


def primal_step_of(form: StandardForm, block: Block, point: Array) -> "PrimalStep":
    """A block's part of Step 2, which updates `point` in place."""
    step, distance = stepper(form, block, FLOOR, quick=True), block.distance
    if isinstance(step, TiledStep) and (distance.degree == 1 or not distance.interior):
        return FusedStep(form, block, point, step)
    return StagedStep(form, block, point, step)


class FusedStep:
    """A block whose whole step is one kernel."""

    def __init__(self, form: StandardForm, block: Block, point: Array, step: TiledStep) -> None:
        span, function = block.span, block.function
        self.block, self._point, self._step = block, point[span], step
        self._terms = compact(form.slope[span]), compact(form.quadratic[span])
        self._width, self._curved = block.width, bool(self._terms[1].any())
        self._kernel = fused.bind(FORMULA=step.formula, INTERIOR=block.distance.interior)
        self._lanes: Lanes | None = None
        self.work = _CALL_WORK + _ENTRY_WORK * self._point.size
        self.work += 0.0 if function is None else function.work

    def prepare(self, lanes: Lanes, tau: Array, weight: float) -> None:
        """Take the step sizes of the whole point, and the weight of d0 per root of a step size."""
        if lanes is not self._lanes:
            self._lanes, self._views = lanes, lanes.cut(self.block)
            if lanes.ascent:
                self._views[1] = compact(self._views[1])
        (reflected, anchor, gradient, *ascent), step = self._views, self._step
        arrays = reflected, anchor, gradient, tau[self.block.span], *self._terms
        self._descent = Descent(lanes.ascent is not None, lanes.sign, *arrays)
        self._formula = Formula(self._curved, weight, step.floor, step.data, self._point, *ascent)
        self._loop = self._kernel.built_for(0, 0, _ANY_TURN, self._descent, self._formula)

    def advance(self, turn: Turn, workers: Workers) -> None:
        """Take the step. The point is current only if the turn is measured."""
        size, work = self._point.size, self.work / _ENTRY_WORK
        workers.run(self._loop, size, work, turn, self._descent, self._formula, unit=self._width)


class StagedStep:
    """A block whose step is a call of its own, between two kernels."""

    def __init__(self, form: StandardForm, block: Block, point: Array, step: Step) -> None:
        span, function, size = block.span, block.function, block.stop - block.start
        self.block, self._point, self._step = block, point[span], step
        self._slope, self._quadratic = stream(form.slope[span]), stream(form.quadratic[span])
        self._has_squares, self._target = self._quadratic.any(), np.empty(size)
        self._width = block.width
        self._splittable = function is None or function.splittable
        self._chunk = max(_CHUNK // self._width, 1) if self._splittable else size
        self.work = 3 * _CALL_WORK + _ENTRY_WORK * size
        self.work += 10.0 * size if function is None else function.work

    def prepare(self, lanes: Lanes, tau: Array, weight: float) -> None:
        """Take the step sizes of the whole point, and the weight of d0 per root of a step size."""
        tau, distance = tau[self.block.span], self.block.distance
        reflected, anchor, gradient, *ascent = lanes.cut(self.block)
        arrays = reflected, anchor, gradient, tau, self._slope, self._quadratic
        self._descent = Descent(lanes.ascent is not None, lanes.sign, *arrays)
        self._ascent = Ascent(reflected, self._point, tau, gradient, *ascent)
        shrink = 1 / (1 + tau * self._quadratic) if self._has_squares else 1.0
        self._tau = self._weight = tau * shrink if self._has_squares else tau
        if distance.interior:
            power = 2 - distance.degree
            local = (weight * np.sqrt(tau)) ** power if power else _PURE_WEIGHT
            self._weight = np.broadcast_to(local * shrink, tau.shape).copy()

    def advance(self, turn: Turn, workers: Workers) -> None:
        """Take the step."""
        work = self.work / _ENTRY_WORK if self._splittable else 0
        workers.run(self._advance_groups, self._point.size // self._width, work, turn)

    def _advance_groups(self, first: int, last: int, turn: Turn) -> None:
        for low in range(first, last, self._chunk):
            high = min(low + self._chunk, last)
            start, stop = low * self._width, high * self._width
            descend(start, stop, turn, self._descent, self._target)
            self._step(low, high, self._target, self._tau, self._weight, self._point)
            if self._descent.ascends:
                ascend(start, stop, turn, self._ascent)
            else:
                reflect(start, stop, self._point, self._descent.reflected)


PrimalStep = FusedStep | StagedStep
