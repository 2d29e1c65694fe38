"""An objective that is one distance, minimised through its square, which is strongly convex."""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.functions.grouped.norm2 import Norm2
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Record, Start

# Below this share of its data, a distance has lost too many digits in its square.
_LEAST_SHARE = 1e-3


class SquaredNorm:
    """Turns `weight |u|` into `weight |u|^2 / (2 size)`, for the size of u's constant part."""

    def __init__(self, form: StandardForm, block: Block, norm: Norm2) -> None:
        scale = 1.0 if norm.scale is None else norm.scale.item()
        centre = np.zeros(norm.size) if norm.shift is None else -norm.shift.ravel() / scale
        data = centre + form.b[form.rows_of(block)] if block.start >= form.columns else centre
        self._weight, self._constant = abs(scale) * norm.weight.item(), form.constant
        self.size = self._weight * float(np.linalg.norm(data))
        """The objective where the variables are zero, less its constant."""
        blocks = [replace(each, function=None) if each is block else each for each in form.blocks]
        self.form = replace(form, blocks=blocks, constant=0.0)
        self.form.quadratic, self.form.centre = np.zeros((2, form.cost.size))
        self.form.quadratic[block.span] = self._weight**2 / (self.size or 1.0)
        self.form.centre[block.span], self._span = centre, block.span

    @classmethod
    def of(cls, form: StandardForm) -> "SquaredNorm | None":
        """None unless the objective is the distance of some entries from data, plus a constant."""
        costs = [b for b in form.blocks if b.function is not None and not b.function.is_indicator]
        if len(costs) != 1 or not isinstance(norm := costs[0].function, Norm2) or norm.count > 1:
            return None
        is_alone = form.hessian is None and not (form.cost.any() or form.quadratic.any())
        if not is_alone or form.constant < 0 or form.audit or form.link:
            return None
        squared = cls(form, costs[0], norm)
        return squared if 1e-100 < squared.size < 1e100 else None

    def start(self, start: Start | None) -> Start | None:
        """A first guess for the square."""
        if start is None or start.multiplier is None:
            return start
        offset = start.point[self._span] - self.form.centre[self._span]
        share = self._weight * float(np.linalg.norm(offset)) / self.size
        return replace(start, multiplier=start.multiplier * share if share > 0 else None)

    def observer(self, observer: Observer | None) -> Observer | None:
        """One that shows the given observer the distance and its multiplier."""
        return observer and (lambda r, x, y: observer(self._record(r), x, self._multiplier(r, y)))

    def restored(self, outcome: Outcome) -> Outcome | None:
        """The outcome for the distance; None if that is too near zero for its square."""
        record, history = outcome.record, [*map(self._record, outcome.history)]
        if outcome.status.startswith("infeasible"):
            return replace(outcome, record=self._record(record), history=history)
        if outcome.status.startswith("optimal") and self._share(record) < _LEAST_SHARE:
            return None
        multiplier = self._multiplier(record, outcome.multiplier)
        return replace(outcome, multiplier=multiplier, record=self._record(record), history=history)

    def _share(self, record: Record) -> float:
        return math.sqrt(max(2 * record.objective / self.size, 0.0))

    def _record(self, record: Record) -> Record:
        return replace(record, objective=self._constant + self.size * self._share(record))

    def _multiplier(self, record: Record, multiplier: Array) -> Array:
        return multiplier / (self._share(record) or math.inf)
