"""Leaves pinned variables and idle rows out of the iteration.

At the solution of a large model most variables rest on a bound or a kink, and most rows of a
hinge or absolute loss lie on a linear piece. Once few are left in doubt, the iteration runs on
those alone, without the constraints that have none of them. Each restart prices all entries again
and takes back any that has come loose, and the stopping test always sees the whole problem.
"""

from dataclasses import replace

import numpy as np

from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.reduced_costs import ReducedCosts
from pmapd_model.solver.accelerated.schedule import ENTRY_WORK, iteration_work
from pmapd_model.solver.form import Block, StandardForm

# An entry is left out when its depth is this many times its recent and the usual change. Each
# time that proves too bold, the margin grows by the second factor plus the ratio of loose entries
# to kept ones, so the choice cannot cycle and a gross mistake is not repeated.
_SAFETY, _MORE_SAFETY, _WARM_SAFETY = 4.0, 1.5, 0.45
# Entries that come loose bring back this share of the number kept, the least firm first.
_REGROWTH = 0.5
# A mistake costs more than a few idle entries do. So this many times the entries that move are
# kept in any case, up to this share of those that could be left out.
_SPARE, _SPARE_SHARE = 4.0, 0.3
# The step of an entry that is taken back, as a share of the plain one.
_RETURN_STEP = 0.1
# A smaller problem is worth building if an iteration on it takes at most this share of the work,
# and saves at least this many modelled nanoseconds.
_WORTHWHILE, _LEAST_SAVING = 0.5, 4e4
_PER_ENTRY, _PER_ROW = ("quadratic", "centre", "lower", "upper"), ("constrains", "magnitude")


class Screen:
    """Chooses the entries to keep, and maps between the whole problem and the kept part."""

    def __init__(self, form: StandardForm, unit: Array, workers: Workers) -> None:
        self._form, self.unit, self._workers = form, unit, workers
        self.kept: Indices | None = None
        """The entries of the point that are iterated; None for all. A row goes with its slack."""
        self.reduced_costs, self._work = ReducedCosts(form, unit, workers), iteration_work(form)
        self._keep, self._loose = np.ones(unit.size, dtype=bool), np.empty(0, int)
        self._counts = form.columns, form.rows
        self._constraints = [block for block in form.blocks if _only_limits(form, block)]
        self.step_work = 0.0
        """What the multiplier step now adds to an iteration, which shrinks with the problem too."""
        pinnable, idlable = self.reduced_costs.pinnable, self.reduced_costs.idlable
        limits = sum(block.stop - block.start for block in self._constraints) if pinnable else 0
        self.is_useful = (
            all(isinstance(panel.core, np.ndarray) for panel in form.coupling.panels)
            and form.hessian is None
            and form.link is None
            and self._is_worthwhile(form.columns - pinnable, form.rows - idlable - limits)
        )
        self._safety, self._rows = _SAFETY, np.empty(0, int)
        self._restable = pinnable + idlable
        self._point, self._tau, self._multiplier = np.empty(0), np.empty(0), np.empty(0)

    def whole(self, point: Array, multiplier: Array) -> tuple[Array, Array]:
        """The whole point and multiplier for the kept parts, in buffers that the screen owns."""
        if self.kept is None:
            return point, multiplier
        self._point[self.kept], self._multiplier[self._rows] = point, multiplier
        return self._point, self._multiplier

    def whole_moves(self, moved: Array, dual_moved: Array) -> tuple[Array, Array]:
        """Moves of the kept parts, with zeros for the rest."""
        if self.kept is None:
            return moved, dual_moved
        whole, dual_whole = np.zeros(self._point.size), np.zeros(self._multiplier.size)
        whole[self.kept], dual_whole[self._rows] = moved, dual_moved
        return whole, dual_whole

    def whole_steps(self, tau: Array) -> Array:
        """Step sizes for the whole point: these for the kept entries, older ones for the rest."""
        if self.kept is None:
            return tau
        self._tau[self.kept] = tau
        return self._tau

    @property
    def has_loose(self) -> bool:
        """Whether the last prices showed that an entry which was left out must come back."""
        return self._loose.size > 0

    def price(self, point: Array, multiplier: Array, tau: Array) -> None:
        """Price all entries, given the kept parts."""
        self.reduced_costs.update(*self.whole(point, multiplier), self.whole_steps(tau))
        if self.kept is not None:
            loose, slacks = self.reduced_costs.depth <= 0, slice(self._form.columns, None)
            # A slack that has crossed its kink has room again, but another slope.
            loose[slacks] |= (
                self.reduced_costs.rest[slacks] != self._multiplier[self._form.equalities :]
            )
            self._loose = np.flatnonzero(loose & ~self._keep)

    def choose(
        self,
        point: Array,
        multiplier: Array,
        tau: Array,
        primal_weight: float,
        boldly: bool = False,
    ) -> bool:
        """Act on the last prices; True if `kept` has changed, so that `take` is due.

        At a warm start the change in depth is the data's own and no noise, so it goes `boldly`.
        After True, the three arrays are the screen's.
        """
        (point, multiplier), tau = self.whole(point, multiplier), self.whole_steps(tau)
        if self.has_loose:
            iterated = self._widen(primal_weight)
        elif (fewer := self._narrow(point, multiplier, tau, boldly)) is not None:
            iterated = fewer
        else:
            return False
        form, self.kept = self._form, np.flatnonzero(iterated)
        self._rows = np.flatnonzero(np.r_[np.ones(form.equalities), iterated[form.columns :]])
        self._counts = self._count(iterated)
        return True

    def _widen(self, primal_weight: float) -> Mask:
        """Take back the loose entries, and some that might be next. Returns those to iterate."""
        form, firmness, left_out = (
            self._form,
            self.reduced_costs.firmness(),
            np.flatnonzero(~self._keep),
        )
        firmness[self._loose] = 0.0
        count = _REGROWTH * (self._restable - left_out.size)
        back = left_out[_least(firmness[left_out], 0.0, count)]
        self._safety *= _MORE_SAFETY + self._loose.size / (self._keep.size - left_out.size)
        self._keep[back], self._loose = True, back[:0]
        x, iterated = self._point[: form.columns], self._keep.copy()
        if self._constraints or back[-1] >= form.columns:
            activity = self._activity(x)
            self._drop_constants(iterated, activity)
            returning = iterated.copy()
            returning[self.kept] = False
            np.copyto(self._point[form.columns :], activity, where=returning[form.columns :])
        # A resting entry's extreme step would keep it from making use of its return.
        self._tau[back] = _RETURN_STEP * self.unit[back] ** 2 / primal_weight
        return iterated

    def _narrow(self, point: Array, multiplier: Array, tau: Array, boldly: bool) -> Mask | None:
        """Leave out the firm entries, if that saves enough. Returns those to iterate."""
        form, fixed = self._form, self._keep.size - self._restable
        # A vertex has a free variable for each equality, and a kink for each free variable.
        vertex = (
            form.columns
            if self.reduced_costs.idlable > self.reduced_costs.pinnable
            else form.equalities
        )
        most = _WORTHWHILE * (np.count_nonzero(self._keep) - fixed)
        if not boldly and self._fewest(vertex) > most:
            return None
        firmness = self.reduced_costs.firmness()
        fewest = self._fewest(max(self._restable - int(np.count_nonzero(firmness > 0)), vertex))
        if not boldly and fewest > most:
            return None
        safety, fewest = (_WARM_SAFETY, 0) if boldly else (self._safety, fewest)
        keep = iterated = _least(firmness, safety, fixed + fewest)
        rest, variables = self.reduced_costs.rest, slice(form.columns)
        if self._constraints and self._is_worthwhile(self._count(keep)[0], form.equalities):
            x, iterated = np.where(keep[variables], point[variables], rest[variables]), keep.copy()
            self._drop_constants(iterated, self._activity(x))
        columns, rows = self._count(iterated)
        if not (columns and rows and self._is_worthwhile(columns, rows)):
            return None
        if self.kept is None:
            self._point, self._multiplier, self._tau = point, multiplier, tau
        self._keep = keep
        for whole, span in (
            (self._point[variables], variables),
            (self._multiplier[form.equalities :], slice(form.columns, None)),
        ):
            np.copyto(whole, rest[span], where=~iterated[span])
        return iterated

    def _activity(self, x: Array) -> Array:
        """The slacks that these variables imply."""
        form = self._form
        return (form.coupling.matvec(x, None, self._workers) - form.b)[form.equalities :]

    def _drop_constants(self, iterated: Mask, activity: Array) -> None:
        """Take out the constraints that have room, and no variable left to use it up."""
        form = self._form
        moves = form.coupling.abs_matvec(iterated[: form.columns].astype(float), 1, self._workers)
        for block in self._constraints:
            span = block.span
            slacks = activity[block.start - form.columns : block.stop - form.columns]
            has_room = (form.lower[span] < slacks) & (slacks < form.upper[span])
            iterated[span] = ~has_room | (moves[form.rows_of(block)] > 0)

    def _fewest(self, moving: int) -> float:
        return min(_SPARE * moving, _SPARE_SHARE * self._restable)

    def take(self) -> tuple[StandardForm, Array, Array, Array, Array]:
        """The problem in the kept entries, with its point, multiplier, units and step sizes."""
        form, kept, rows, A = self._form, self.kept, self._rows, self._form.coupling
        assert kept is not None
        columns = kept[: np.searchsorted(kept, form.columns)]
        pinned, idle = self._point[: form.columns].copy(), self._multiplier.copy()
        pinned[columns], idle[rows] = 0, 0
        b = form.b - A.matvec(pinned, None, self._workers) if pinned.any() else form.b
        data = {name: getattr(form, name)[kept] for name in _PER_ENTRY}
        data |= {name: getattr(form, name)[rows] for name in _PER_ROW}
        data |= {"b": b[rows], "cost": form.cost[kept], "coupling": self._part(rows, columns)}
        if idle.any():
            data["cost"][: columns.size] += A.rmatvec(idle, None, self._workers)[columns]
        blocks = [part for s in form.blocks if (part := _kept_part(s, kept)) is not None]
        smaller = replace(form, blocks=blocks, **data)
        return smaller, self._point[kept], self._multiplier[rows], self.unit[kept], self._tau[kept]

    def _count(self, keep: Mask) -> tuple[int, int]:
        columns = int(np.count_nonzero(keep[: self._form.columns]))
        return columns, self._form.equalities + int(np.count_nonzero(keep)) - columns

    def _is_worthwhile(self, columns: int, rows: int) -> bool:
        """Whether an iteration on so many columns and rows is much cheaper than the present one."""
        share = (columns + rows) / max(sum(self._counts), 1)
        now = self._work_of(*self._counts) + self.step_work
        then = self._work_of(columns, rows) + share * self.step_work
        return now - then >= max((1 - _WORTHWHILE) * now, _LEAST_SAVING)

    def _work_of(self, columns: int, rows: int) -> float:
        form = self._form
        share = columns * rows / max(form.columns * form.rows, 1)
        left_out = form.columns - columns + 2 * (form.rows - rows)
        return self._work - (1 - share) * form.coupling.work - ENTRY_WORK * left_out

    def _part(self, rows: Indices, columns: Indices) -> Coupling:
        part = self._form.coupling.take_columns(columns).take_rows(rows)
        return Coupling(part.sparse, part.panels)  # which trims the dense cores


def _least(values: Array, limit: float, count: float) -> Mask:
    """The values up to the limit, or the `count` least if those are more."""
    chosen, count = values <= limit, min(int(count), values.size)
    if np.count_nonzero(chosen) >= count:
        return chosen
    return values <= np.partition(values, count - 1)[count - 1]


def _only_limits(form: StandardForm, block: Block) -> bool:
    """Whether these are slacks with no cost, whose multipliers vanish where they have room."""
    if block.start < form.columns or block.function is not None:
        return False
    return not (form.cost[block.span].any() or form.quadratic[block.span].any())


def _kept_part(block: Block, kept: Indices) -> Block | None:
    start, stop = (int(place) for place in np.searchsorted(kept, [block.start, block.stop]))
    function = block.function
    if function is not None and start < stop < start + function.size:
        function = function.taken(kept[start:stop] - block.start)
    return replace(block, start=start, stop=stop, function=function) if start < stop else None
