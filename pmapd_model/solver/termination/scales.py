"""What residuals are measured against.

The scales are magnitudes found at the point itself, so rescaling a row, a variable or the
objective changes nothing, and an inactive bound loosens nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmapd_model.functions.kinds import Cone
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.scaling.equilibration import Scaling
from pmapd_model.solver.scaling.first_point import typical_size
from pmapd_model.solver.vectors import TINY, copy, finite, lift, peak, weighted

# An entry's size counts as at least this share of the usual size, so zeros can converge.
_LEAST_SHARE = 1e-2
# When the solution may be zero throughout, the usual size stays above this share of the least
# size of which the data or the run give a hint.
_LEAST_SIZE = 1e-6
# Stands in for a scale of zero; its square is still a normal number.
_NEGLIGIBLE = 1e-100
# A row is never held to less than this share of its terms' sizes: rounding would forbid it.
_LEAST_ROW_SCALE = 1e-7
# Nor a row without a constant side to less than this share, however small its variables are.
_LEAST_BARE_SCALE = 1e-4
# A constant side below this share of its row's scale is rounding error in place of a zero.
_NOISE = 1e-13
# A row of small entries may borrow the usual size, up to this many times its own constant side.
_OWN_SIDE = 10.0
# An entry of a cone may move by this share of the cone's size, so that its step beats rounding.
_LEAST_REACH = 1e-8
# A reduced cost of this share of the objective, over all entries, is too small to matter.
_LEAST_COST = 1e-4


@dataclass(frozen=True)
class Sizes:
    """The magnitudes of one point, kept away from zero."""

    entry: Array
    """A slack's is that of the terms of its row."""
    row: Array
    """The sum of the sizes of each row's terms."""
    usual: float
    """The root mean square of the variables, in units."""
    at_origin: bool
    """Whether the variables are so near zero that `usual` is a floor."""


class Scales:
    """Scales for the points of one problem."""

    def __init__(self, form: StandardForm, scaling: Scaling, workers: Workers) -> None:
        self._form, self._scaling, self._workers = form, scaling, workers
        self._largest_usual, self._b = 0.0, stream(form.b)

    def sizes(self, point: Array) -> Sizes:
        """The sizes at this point."""
        form, columns, workers = self._form, self._form.columns, self._workers
        x, unit = point[:columns], self._scaling.entry[:columns]
        total, count = form.ranks.sum(weighted(x, unit, (2, -2), workers), columns)
        usual = math.sqrt(total / max(count, 1))
        self._largest_usual = max(self._largest_usual, usual)
        least = _LEAST_SIZE * min(self._largest_usual or 1.0, 1.0)
        floor = 0.0
        if usual < least and self._admits_zero:
            floor = min(least, _LEAST_SIZE * self._limit_range[0])
        usual = max(usual, floor, _NEGLIGIBLE)
        entry = np.empty(point.size)
        lift(x, _LEAST_SHARE * usual, unit, entry[:columns], workers)
        terms = form.coupling.abs_matvec(entry[:columns], 1, workers)
        row = lift(self._b, 1.0, terms, np.empty(form.rows), workers)
        copy(row[form.equalities :], entry[columns:], workers)
        if entry.min(initial=1.0) == 0:
            entry[entry == 0] = 1.0
        return Sizes(form.pool(entry, workers), row, usual, usual == floor)

    def reach(self, sizes: Sizes) -> Array:
        """How far each entry may lie from the optimum.

        That is its size, except in a cone that takes a step per entry. There the entries may
        differ by any factor, and a row's constant does not move.
        """
        form, reach = self._form, sizes.entry
        for block in form.blocks:
            function, span = block.function, block.span
            if block.start >= form.columns and isinstance(function, Cone) and function.entrywise:
                reach = reach.copy() if reach is sizes.entry else reach
                rows = form.rows_of(block)
                reach[span] = sizes.row[rows] - abs(form.b[rows]) + _LEAST_REACH * reach[span]
        return reach

    def of_rows(self, rows: Indices, point: Array, sizes: Sizes) -> Array:
        """For these sorted rows: the smaller of its own terms and its constraint as written."""
        form, scale, side = self._form, sizes.row[rows], abs(self._form.b[rows])
        split = int(np.searchsorted(rows, form.equalities))
        slacks = rows[split:] + (form.columns - form.equalities)
        scale[split:] = sizes.entry[slacks]
        side[split:] += abs(point[slacks])
        ceiling = np.where((side > 0) & ~self._in_cone[rows], _OWN_SIDE * side, np.inf)
        np.maximum(scale, np.minimum(sizes.usual * self._scaling.row[rows], ceiling), out=scale)
        magnitude = form.magnitude[rows]
        written = np.where(magnitude > 0, magnitude, np.inf)
        # Users measure a constraint with no constant side against the variables.
        if (bare := np.flatnonzero(form.constrains[rows] & (magnitude == 0))).size:
            largest = np.empty(form.columns)
            for block in form.blocks:
                if block.start < form.columns:
                    largest[block.span] = peak(sizes.entry[block.span])
            reach = form.coupling.abs_matvec(largest, 1, self._workers)[rows[bare]]
            reach /= self._row_sums[rows[bare]]
            written[bare] = np.maximum(reach, _LEAST_BARE_SCALE * scale[bare])
        least = _LEAST_ROW_SCALE * scale
        if (dwarfed := (written < least) & (written > _NOISE * scale)).any():
            # Huge entries elsewhere in the point must not excuse a row that has none of them.
            terms = form.coupling.abs_matvec(abs(point[: form.columns]), 1, self._workers)
            least[dwarfed] = _LEAST_ROW_SCALE * terms[rows[dwarfed]]
        return np.clip(written, least + TINY, scale + TINY, out=written)

    def least_terms(self, terms: Array, sizes: Sizes, objective: float) -> float:
        """What keeps the sizes of the terms of each reduced cost away from zero, in units."""
        total = weighted(terms, self._scaling.entry, (1, 1), self._workers)
        total, extent, count = self._form.ranks.sum(total, self._extent(sizes), terms.size)
        least, negligible = _LEAST_SHARE * total / max(count, 1), _LEAST_COST * abs(objective)
        if negligible > least * extent and count:
            # A point that has hardly left the origin says nothing of how far it has to go.
            least = max(least, negligible / max(extent, self._typical_size * count))
        return least or _NEGLIGIBLE

    def least_cost_of(self, sizes: Sizes) -> float:
        """What these sizes would cost at the least price that is not zero; inf if there is none."""
        extent = self._form.ranks.sum(self._extent(sizes))[0]
        return self._cost_range[0] * max(extent, TINY)

    def modest_prices(self, multiplier: Array, factor: float) -> Array:
        """The multiplier's sizes, cut to this many times the least cost; zero without costs."""
        least, most = self._cost_range
        return np.minimum(abs(multiplier), factor * min(least, most) / self._scaling.row)

    @cached_property
    def faintest(self) -> float:
        """The least cost beside the largest, or the same of the limits if that is less."""
        ranges = self._cost_range, self._limit_range
        return min(least / most if most else 1.0 for least, most in ranges)

    def _extent(self, sizes: Sizes) -> float:
        return weighted(sizes.entry, self._scaling.entry, (1, -1), self._workers)

    @cached_property
    def _cost_range(self) -> tuple[float, float]:
        return self._range(self._form.cost * self._scaling.entry)

    @cached_property
    def _limit_range(self) -> tuple[float, float]:
        form, scaling = self._form, self._scaling
        bounds = (finite(bound) / scaling.entry for bound in (form.lower, form.upper))
        return self._range(np.concatenate([form.b / scaling.row, *bounds]))

    def _range(self, values: Array) -> tuple[float, float]:
        """The least size that is not zero, and the largest."""
        least = abs(values).min(initial=np.inf, where=values != 0)
        least, most = self._form.ranks.max(-least, peak(values))
        return -least, most

    @cached_property
    def _typical_size(self) -> float:
        form = self._form
        return typical_size(form.link.divided(form) if form.link else form, self._scaling)

    @cached_property
    def _admits_zero(self) -> bool:
        """Whether the bounds and the equalities allow x = 0."""
        form = self._form
        point = np.r_[np.zeros(form.columns), -form.b[form.equalities :]]
        outside = (point < form.lower) | (point > form.upper)
        return not form.ranks.any(bool(form.b[: form.equalities].any() or outside.any()))

    @cached_property
    def _row_sums(self) -> Array:
        return self._form.coupling.abs_matvec(np.ones(self._form.columns), 1, self._workers) + TINY

    @cached_property
    def _in_cone(self) -> Mask:
        form, grouped = self._form, np.zeros(self._form.rows, dtype=bool)
        for block in form.blocks:
            if block.start >= form.columns and block.width > 1:
                grouped[form.rows_of(block)] = True
        return grouped
