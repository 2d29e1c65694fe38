"""The objective of a standard form, as the stopping test sees it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmapd_model.distances.euclidean import Euclidean
from pmapd_model.functions.base import ENDLESS_STEP, Step
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.termination.kernels import Entries, add_smooth, aim, settle
from pmapd_model.solver.vectors import TINY, dot, squared, totals, worst

ROUNDING = 1e-14
"""The share of its size by which rounding, in the iteration or in a sum, may move an entry."""


class Descent(NamedTuple):
    """What a very long proximal step on the Lagrangian finds, over all ranks.

    It ends at a point that minimises the Lagrangian exactly once the dual residual is taken off
    the costs: the reduced costs that no bound, kink or curvature stops.
    """

    fall: float
    """The duality gap of the problem with those costs, less the functions' values at the start."""
    worth: float
    """The dual residual times the reach."""
    residual: float
    """Its norm, beside that of its terms."""
    largest: float
    """Its largest entry, beside that entry's terms."""
    unrest: float
    """The most that a plain step moves an entry that has no function, beside its reach.

    The gap sees only the square of that, but the multipliers are off by about as much.
    """


class Objective:
    """Values, gradients and Euclidean steps. Values are this rank's part."""

    def __init__(self, form: StandardForm, workers: Workers) -> None:
        self._form, self._workers = form, workers
        self._steps: dict[tuple[int, int], Step] = {}
        self.blocks = [block for block in form.blocks if block.function is not None]
        self._smooth = [stream(values) for values in (form.cost, form.quadratic, form.centre)]

    def function_value(self, point: Array) -> float:
        """The sum of the blocks' functions."""
        return self._sum(lambda part: value_of(part, point[part.span]), self.blocks)

    def smooth_value(self, point: Array, gradient: Array, terms: Array) -> float:
        """The rest. Its gradient is added to `gradient`, and its parts' sizes to `terms`."""
        form, columns, value = self._form, self._form.columns, self._form.constant
        arrays = point, *self._smooth, gradient, terms
        value += sum(self._workers.run(add_smooth, point.size, point.size, *arrays))
        if form.curving is not None:
            curved = form.curving.matvec(point[:columns], None, self._workers)
            value += dot(curved, point[:columns]) / 2
            gradient[:columns] += curved
            terms[:columns] += abs(curved)
        return value

    def value(self, point: Array) -> float:
        """The whole."""
        form, x = self._form, point[: self._form.columns]
        value = self.function_value(point) + form.constant + dot(form.cost, point)
        if form.quadratic.any():
            value += squared(point - form.centre, form.quadratic) / 2
        if form.curving is not None:
            value += dot(form.curving.matvec(x, None, self._workers), x) / 2
        return value

    def prox(self, part: Block, v: Array, tau: Array, guess: Array) -> Array:
        """The Euclidean step from v of a block's part."""
        function, form, key = part.function, self._form, (part.start, part.stop)
        assert function is not None
        if key not in self._steps:
            bounds = form.lower[part.span], form.upper[part.span]
            self._steps[key] = function.stepper(Euclidean(), *bounds, 0.0)
        x = guess.copy()
        self._steps[key](0, function.count, v, tau, tau, x)
        return x

    def descent(self, entries: Entries, length: float) -> Descent:
        """The step of this length, as `kernels` counts it."""

        def step(part: Block) -> tuple[float, ...]:
            own = Entries(*(array[part.span] for array in entries))
            if part.function is None:
                return settle(own, length, own.point, False)
            short, target = np.empty((2, part.stop - part.start))
            aim(own, length, short, target)
            lowest = self.prox(part, target, short, own.point)
            fall, *rest = settle(own, length, lowest, True)
            return fall - value_of(part, lowest), *rest

        ranks = self._form.ranks
        parts: list[tuple[float, ...]] = [(0.0,) * 6]
        for block in self._form.blocks:
            parts += self._workers.map(step, block.parts)
        fall, worth, squares, term_squares = ranks.sum(*totals(parts)[:4])
        largest = ranks.max(*map(worst, np.array(parts).T[4:]))
        return Descent(fall, worth, math.sqrt(squares / (term_squares + TINY)), *largest)

    def rounding(self, point: Array, move: Array) -> float:
        """How much the terms change, in size and over all ranks, when each entry moves so far."""
        form, columns = self._form, self._form.columns

        def function(part: Block) -> float:
            span, uneven = part.span, move[part.span].copy()
            uneven[part.start % 2 :: 2] *= 2  # an even move can leave a homogeneous function at 0
            moved = np.clip(point[span] + uneven, form.lower[span], form.upper[span], out=uneven)
            return value_of(part, moved) - value_of(part, point[span])

        total = squared(move, form.quadratic)
        if (cost := abs(form.cost)).any():
            # A big M on an entry at zero rounds to nothing, and must not hide a real optimum.
            own = np.minimum(move, ROUNDING * abs(point))
            total += dot(cost, own) + cost[cost > 0].min() * move[cost > 0].sum()
        if form.curving is not None:
            x, step = abs(point[:columns]), move[:columns]
            total += dot(form.curving.abs_matvec(step), x + step)
        for block in self.blocks:
            change = abs(self._sum(function, [block]))
            total += change if math.isfinite(change) else 0.0
        return form.ranks.sum(total + ROUNDING * abs(form.constant))[0]

    @cached_property
    def is_constant(self) -> bool:
        """Whether the problem only asks for a feasible point."""
        form = self._form
        costs = any(block.function and not block.function.is_indicator for block in self.blocks)
        varies = costs or form.hessian is not None or form.cost.any() or form.quadratic.any()
        return not form.ranks.any(bool(varies))

    @cached_property
    def lowest(self) -> float:
        """A lower bound over all ranks, found by ignoring the rows; -inf if none is known."""
        total = self._form.constant
        for block in self._form.blocks:
            if math.isfinite(total):
                total += self._sum(self._lowest_of, [block])
        return self._form.ranks.sum(total if math.isfinite(total) else -math.inf)[0]

    def _sum(self, function: Callable[[Block], float], blocks: list[Block]) -> float:
        return sum(sum(self._workers.map(function, block.parts)) for block in blocks)

    def _lowest_of(self, part: Block) -> float:
        form, span = self._form, part.span
        cost, quadratic, point = form.cost[span], form.quadratic[span], np.zeros(1)
        if cost.any():
            point = np.where(cost > 0, -np.inf, np.where(cost < 0, np.inf, 0.0))
        if curved := quadratic.any():
            point = np.where(quadratic > 0, -form.slope[span] / (quadratic + TINY), point)
        point = np.clip(point, form.lower[span], form.upper[span])
        if not np.isfinite(point).all():
            return -math.inf
        total = squared(point - form.centre[span], quadratic) / 2 if curved else 0.0
        return total + dot(cost, point) + self._infimum(part, point)

    def _infimum(self, part: Block, guess: Array) -> float:
        """A point that a prox leaves in place minimises the function."""
        function, span = part.function, part.span
        if function is None or function.is_indicator:
            return 0.0
        lower, upper = self._form.lower[span], self._form.upper[span]
        if isinstance(function, Elementwise):
            # A monotone term is least at one end of its range.
            rises = function.slopes(lower)[1] >= 0
            if (rises | (function.slopes(upper)[0] <= 0)).all():
                return function.value(np.where(rises, lower, upper))
        tau = np.full(function.size, ENDLESS_STEP)
        first = self.prox(part, guess, tau, guess)
        second = self.prox(part, first, tau, guess)
        if (first == second).all():
            return function.value(second)
        if not isinstance(function, Elementwise):
            return -math.inf
        # An entry that keeps moving may fall all the way to the end of its range, as exp does.
        end = np.where(second > first, upper, lower)
        limits = function.values(np.where(first == second, second, end))
        falls = (limits <= function.values(second)).all()
        return float(limits.sum()) if falls else -math.inf


def value_of(part: Block, x: Array) -> float:
    """The part's function at its own entries."""
    function = part.function
    return 0.0 if function is None or function.is_indicator else function.value(x)
