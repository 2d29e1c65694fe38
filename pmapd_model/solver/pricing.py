"""How firmly each variable is pinned, and how far each cost's slack is from its kink."""

import math

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import summing_kernel
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Segment, StandardForm
from pmapd_model.solver.geometry import Shape, data_of, shape_at, shape_of, standing

# An entry has come to rest when its room is below this share of the step that holds it.
_AT_REST = 1e-4
# A slack is idle when its multiplier moves it by less than this share of its room.
_IDLE = 0.1


@summing_kernel
def _price(
    start: int,
    stop: int,
    x: Array,
    gradient: Array,
    unit: Array,
    tau: Array,
    slope: Array,
    quadratic: Array,
    lower: Array,
    upper: Array,
    shape: Shape,
    depth: Array,
    change: Array,
    rest: Array,
) -> tuple[float, float]:
    """Renew each entry's depth, in units, or 0 if it moves; sum the changes' squares and count."""
    squares = count = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        cost = gradient[i] + slope[i] + quadratic[i] * x[i]
        left, right, kink, _ = shape_at(shape, i)
        rest[i], held = standing(x[i], cost, lower[i], upper[i], left, right, kink)
        pinned = (held > 0.0) & (abs(x[i] - rest[i]) <= _AT_REST * tau[i] * held)
        new = held * unit[i] if pinned else 0.0
        change[i] = abs(new - depth[i])
        squares += change[i] * change[i] if pinned else 0.0
        count += 1.0 if pinned else 0.0
        depth[i] = new
    return squares, count


class Prices:
    """Each entry's `depth`, in units: how much must change before it takes part in the iteration.

    For a variable that is its reduced cost, and for a slack its room. It is 0 for an entry that
    takes part now. `rest` is the value of a pinned variable, or the multiplier of an idle slack.
    """

    def __init__(self, form: StandardForm, unit: Array, workers: Workers) -> None:
        self._form, self._unit, self._workers = form, unit, workers
        segments = [segment for segment in form.segments if _can_rest(form, segment)]
        self._variables = [segment for segment in segments if segment.start < form.columns]
        self._slacks = [segment for segment in segments if segment.start >= form.columns]
        self.pinnable = sum(segment.stop - segment.start for segment in self._variables)
        self.idlable = sum(segment.stop - segment.start for segment in self._slacks)
        self.depth, self.change, self.rest = (np.zeros(unit.size) for _ in range(3))
        """`change` is the last change of `depth`, plus the usual one."""

    def update(self, point: Array, multiplier: Array, tau: Array) -> None:
        """Price every entry at this point."""
        if self._variables:
            self._price_variables(point, multiplier, tau)
        if self._slacks:
            self._price_slacks(point, multiplier, tau)

    def _price_variables(self, point: Array, multiplier: Array, tau: Array) -> None:
        form, squares, count = self._form, 0.0, 0.0
        gradient = form.coupling.rmatvec(multiplier, None, self._workers)
        for segment in self._variables:
            span, size = segment.span, segment.stop - segment.start
            read = [array[span] for array in (point, gradient, self._unit, tau)]
            written = [array[span] for array in (self.depth, self.change, self.rest)]
            reader, shape = shape_of(segment.function, point[span])
            loop, data = _price.bind(shape_at=reader), [a[span] for a in data_of(form)]
            for sums in self._workers.run(loop, size, 2 * size, *read, *data, shape, *written):
                squares, count = squares + sums[0], count + sums[1]
        for segment in self._variables:
            self.change[segment.span] += math.sqrt(squares / max(count, 1))

    def _price_slacks(self, point: Array, multiplier: Array, tau: Array) -> None:
        form = self._form
        activity = form.coupling.matvec(point[: form.columns], None, self._workers) - form.b
        for segment in self._slacks:
            span, function, shift = segment.span, segment.function, form.equalities - form.columns
            rows = slice(span.start + shift, span.stop + shift)
            assert isinstance(function, Elementwise)
            room = abs(activity[rows] - np.asarray(function.kinks()))
            slope = form.cost[span] + function.slopes(activity[rows])[1]
            idle = abs(multiplier[rows] - slope) * tau[span] < _IDLE * room
            depth = np.where(idle, room / self._unit[span], 0.0)
            change = abs(depth - self.depth[span])
            usual = math.sqrt(np.square(change[idle]).sum() / max(np.count_nonzero(idle), 1))
            self.depth[span], self.change[span], self.rest[span] = depth, change + usual, slope


def _can_rest(form: StandardForm, segment: Segment) -> bool:
    function, span = segment.function, segment.span
    kinked = isinstance(function, Elementwise) and function.kinks() is not None
    bounded = bool(np.isfinite(form.lower[span]).any() or np.isfinite(form.upper[span]).any())
    if segment.start >= form.columns:
        # A constraint stays: left out, it is broken so badly that the run takes longer.
        return kinked and not bounded and not form.quadratic[span].any()
    return kinked or (function is None and bounded)
