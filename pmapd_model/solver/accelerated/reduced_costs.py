"""How firmly each variable is pinned, and how far each cost's slack is from its kink."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.heap import unwritten_zeros
from pmapd_model.runtime.intrinsics import on_stack
from pmapd_model.runtime.jit import summing_kernel
from pmapd_model.runtime.tiles import TILE, compact, place
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.geometry import Shape, data_of, shape_at, shape_of, standing
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.vectors import TINY, spans, totals

# An entry has come to rest when its room is below this share of the step that holds it.
_AT_REST = 1e-4
# A slack is idle when its multiplier moves it by less than this share of its room.
_IDLE = 0.1


class _Entries(NamedTuple):
    """A part's entries: three arrays to read, and three of `ReducedCosts` to renew."""

    x: Array
    gradient: Array
    tau: Array
    depth: Array
    change: Array
    rest: Array


@summing_kernel
def _price(entries: _Entries, data: tuple[Array, ...], shape: Shape) -> tuple[float, float]:
    """Renew each entry's depth, in units, or 0 if it moves; sum the changes' squares and count."""
    (x, gradient, tau, depth, change, rest), (slope, quadratic, lower, upper, unit) = entries, data
    rests, depths = on_stack(TILE), on_stack(TILE)
    squares = count = 0.0
    for first in range(0, x.size, TILE):
        size, at = min(TILE, x.size - first), np.uint64(first)
        slopes, bends = place(slope, first, size), place(quadratic, first, size)
        lows, highs = place(lower, first, size), place(upper, first, size)
        scaling = place(unit, first, size)
        for j in range(np.uint64(size)):
            here, (left, right, kink, _) = x[at + j], shape_at(shape, at + j)
            cost = gradient[at + j] + slope[slopes + j] + quadratic[bends + j] * here
            end, held = standing(here, cost, lower[lows + j], upper[highs + j], left, right, kink)
            pinned = (held > 0.0) & (abs(here - end) <= _AT_REST * tau[at + j] * held)
            rests[j], depths[j] = end, unit[scaling + j] * (held if pinned else 0.0)
        for j in range(np.uint64(size)):
            moved, pinned = abs(depths[j] - depth[at + j]), depths[j] > 0.0
            squares += moved * moved if pinned else 0.0
            count += 1.0 if pinned else 0.0
            depth[at + j], change[at + j], rest[at + j] = depths[j], moved, rests[j]
    return squares, count


class ReducedCosts:
    """Each entry's `depth`, in units: how much must change before it takes part in the iteration.

    For a variable that is its reduced cost, and for a slack its room. It is 0 for an entry that
    takes part now.
    """

    def __init__(self, form: StandardForm, unit: Array, workers: Workers) -> None:
        self._form, self._unit, self._workers = form, unit, workers
        blocks = [block for block in form.blocks if _can_rest(form, block)]
        self._variables = [block for block in blocks if block.start < form.columns]
        self._slacks = [block for block in blocks if block.start >= form.columns]
        self.pinnable = sum(block.stop - block.start for block in self._variables)
        self.idlable = sum(block.stop - block.start for block in self._slacks)
        self.depth = unwritten_zeros(unit.size)
        self._usual = 0.0
        """The usual change of a variable's depth. A slack's is part of its own change."""

    @cached_property
    def rest(self) -> Array:
        """The value of a pinned variable, or the multiplier of an idle slack."""
        return np.zeros(self.depth.size)

    def update(self, point: Array, multiplier: Array, tau: Array) -> None:
        """Price every entry at this point."""
        if self._variables:
            self._price_variables(point, multiplier, tau)
        if self._slacks:
            self._price_slacks(point, multiplier, tau)

    def firmness(self) -> Array:
        """Each entry's depth over the sum of its last change and the usual one."""
        columns, ratio = self._form.columns, np.empty(self.depth.size)

        def divide(span: slice) -> None:
            np.divide(self.depth[span], self._change[span] + (self._usual + TINY), out=ratio[span])

        self._workers.map(divide, spans(columns))
        ratio[columns:] = self.depth[columns:] / (self._change[columns:] + TINY)
        return ratio

    @cached_property
    def _change(self) -> Array:
        return np.zeros(self.depth.size)

    @cached_property
    def _data(self) -> dict[int, tuple[Array, ...]]:
        arrays = *data_of(self._form), self._unit
        parts = [part for block in self._variables for part in block.parts]
        return {part.start: tuple(compact(a[part.span]) for a in arrays) for part in parts}

    def _price_variables(self, point: Array, multiplier: Array, tau: Array) -> None:
        gradient, data = self._form.coupling.rmatvec(multiplier, None, self._workers), self._data
        arrays = point, gradient, tau, self.depth, self._change, self.rest

        def price(part: Block) -> tuple[float, ...]:
            entries = _Entries(*(array[part.span] for array in arrays))
            reader, shape = shape_of(part.function, entries.x)
            return _price.bind(shape_at=reader)(entries, data[part.start], shape)

        sums = [self._workers.map(price, block.parts) for block in self._variables]
        squares, count = totals([part for parts in sums for part in parts])
        self._usual = math.sqrt(squares / max(count, 1))

    def _price_slacks(self, point: Array, multiplier: Array, tau: Array) -> None:
        form = self._form
        activity = form.coupling.matvec(point[: form.columns], None, self._workers) - form.b
        for block in self._slacks:
            span, function, rows = block.span, block.function, form.rows_of(block)
            assert isinstance(function, Elementwise)
            room = abs(activity[rows] - np.asarray(function.kinks()))
            slope = form.cost[span] + function.slopes(activity[rows])[1]
            idle = abs(multiplier[rows] - slope) * tau[span] < _IDLE * room
            depth = np.where(idle, room / self._unit[span], 0.0)
            change = abs(depth - self.depth[span])
            usual = math.sqrt(np.square(change[idle]).sum() / max(np.count_nonzero(idle), 1))
            self.depth[span], self._change[span], self.rest[span] = depth, change + usual, slope


def _can_rest(form: StandardForm, block: Block) -> bool:
    function, span = block.function, block.span
    kinked = isinstance(function, Elementwise) and function.kinks() is not None
    bounded = bool(np.isfinite(form.lower[span]).any() or np.isfinite(form.upper[span]).any())
    if block.start >= form.columns:
        # A constraint stays: left out, it is broken so badly that the run takes longer.
        return kinked and not bounded and not form.quadratic[span].any()
    return kinked or (function is None and bounded)
