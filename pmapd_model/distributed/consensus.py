"""The rows that join one rank's standard form to the others', as the solver needs them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmapd_model.compiler.build import Compiled
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.distributed.consensus_set import ConsensusSet
from pmapd_model.model.violation import violation_scale
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.form import Audit, Scaling, StandardForm
from pmapd_model.solver.vectors import TINY, peak

# A row in which this rank has no entries gets this share of the whole row's unit: small enough
# to leave the dual's step to the other ranks, and large enough to divide by.
_EMPTY_UNIT = 1e-3
# Rounding forbids holding a row to less than the first share of its terms' sizes; one with no
# constant side is held to at least the second.
_LEAST_SCALE, _LEAST_BARE_SCALE = 1e-7, 1e-4


class RankConsensus:
    """The solver's `Consensus` for the block with a `ConsensusSet`. Every method is collective."""

    def __init__(
        self,
        compiled: Compiled,
        repair: Repair,
        joint: ConsensusSet,
        magnitude: Array,
        common: Indices,
    ) -> None:
        """`magnitude` is by shared row, and `common` lists columns of the assembly."""
        self._compiled, self._repair, self._set = compiled, repair, joint
        self._world, self._magnitude = joint.world, magnitude
        self._form = form = compiled.form
        self._span = next(each.span for each in form.blocks if each.function is joint)
        self._rows = np.arange(self._span.start, self._span.stop) - form.columns + form.equalities
        form.constrains[self._rows] = False  # `audit` holds their sums to what the user wrote
        self._filled = form.coupling.abs_matvec(np.ones(form.columns))[self._rows] > 0
        free = (np.isinf(form.lower) & np.isinf(form.upper))[: form.columns]
        joint.rigid = form.coupling.abs_matvec(free.astype(float))[self._rows] > 0

        bounds = np.full((2, joint.count - magnitude.size), -np.inf)
        if common.size:
            bounds[:] = repair.bounds.lower[common], -repair.bounds.upper[common]
        self._lower, self._upper = self._world.largest(bounds) * [[1], [-1]]
        self._places = np.flatnonzero(compiled.presolved.live[common])
        self._columns = np.empty(0, dtype=np.intp)
        if self._places.size:
            order = np.argsort(compiled.columns)
            self._columns = order[
                np.searchsorted(compiled.columns, common[self._places], sorter=order)
            ]

    def aligned(self, scaling: Scaling) -> Scaling:
        """A rank's units are known up to a factor, which the rows that they all have settle."""
        filled, norms = self._filled, scaling.row[self._rows]
        logs = np.where(filled, np.log(norms), 0.0)
        total, holders = self._world.add(np.array([logs, filled]))
        several = filled & (holders > 1)
        factor = np.exp((total / holders - logs)[several].mean()) if several.any() else 1.0
        entry, row = scaling.entry * factor, scaling.row * factor
        squares = np.where(filled, row[self._rows] ** 2, 0.0)
        whole = self._world.add(squares.copy())
        whole[whole == 0] = 1.0
        squares = np.where(filled, squares, _EMPTY_UNIT**2 * whole)
        entry[self._span] = row[self._rows] = np.sqrt(squares)
        self._set.portion = squares / whole
        return Scaling(entry, row)

    def divided(self, form: StandardForm) -> StandardForm:
        """The form with this rank's portion of each shared limit as a bound of its own."""
        joint, lower, upper = self._set, form.lower.copy(), form.upper.copy()
        portion = joint.portion[joint.shared]
        lower[self._span][joint.shared] = portion * joint.lower
        upper[self._span][joint.shared] = portion * joint.upper
        return replace(form, lower=lower, upper=upper)

    def agreed(
        self, point: Array, multiplier: Array, sizes: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """The point with one value of each common variable, and the multiplier with one dual.

        A shared row's excess is dealt out in proportion to the sizes of the ranks' terms, so
        that each finds the relative residual that one process would find in the whole row.
        """
        form, joint = self._form, self._set
        shared, common = joint.shared, joint.common
        point, multiplier = point.copy(), multiplier.copy()
        weights = joint.weights(joint.portion)
        multiplier[self._rows] = joint.normal(multiplier[self._rows], weights)
        z = point[self._span]
        if self._lower.size:
            sums = self._world.add(joint.present * np.r_[z[common], 1.0])
            value = np.clip(sums[:-1] / sums[-1], self._lower, self._upper)
            z[common], columns = joint.present * value, self._columns
            point[columns] = np.clip(value[self._places], form.lower[columns], form.upper[columns])
        if self._magnitude.size:
            rows = self._rows[shared]
            own = form.coupling.matvec(point[: form.columns])[rows] - form.b[rows]
            terms = np.where(self._filled[shared], sizes(point)[self._span][shared], abs(own))
            terms += TINY
            total, all_terms = self._world.add(np.array([own, terms]))
            z[shared] = own - joint.excess(total) * (terms / all_terms)
        return point, multiplier

    def audit(self, x: Array) -> Audit:
        """Each rank's own audit, with the objective and the shared rows added up."""
        repair = self._repair
        own = repair.audit(x) if repair.needs_audit else Audit(None, 0.0)
        objective = own.objective
        if self._world.any(objective is not None):
            objective = self._world.sum(repair.objective(x) if objective is None else objective)[0]
        x = repair.point(x)[self._compiled.columns]
        return Audit(objective, float(np.max([own.violation, self._excess(x), self._strayed(x)])))

    def _excess(self, x: Array) -> float:
        """The worst shared row, beside its constant side, or else beside its variables."""
        form, rows = self._form, self._rows[self._set.shared]
        own = form.coupling.matvec(x)[rows] - form.b[rows]
        terms = form.coupling.abs_matvec(abs(x))[rows] + abs(form.b[rows])
        total, terms = self._world.add(np.array([own, terms]))
        chosen = np.zeros(form.rows)
        chosen[rows] = self._magnitude == 0
        largest = self._world.max(peak(x[form.coupling.abs_rmatvec(chosen) > 0]))[0]
        bare = np.maximum(largest, _LEAST_BARE_SCALE * terms)
        # A row whose variables all vanish has no scale but the one that the stopping test gave it.
        bare[terms <= abs(total) * (1 + _LEAST_SCALE)] = np.inf
        scale = violation_scale(self._magnitude, 0.0, bare)
        return 2 * peak(self._set.excess(total) / np.maximum(scale, _LEAST_SCALE * terms))

    def _strayed(self, x: Array) -> float:
        """How far agreeing took a common variable out of a set that only its own step keeps to."""
        worst = 0.0
        for block in self._form.blocks:
            function, span = block.function, block.span
            moved = ((span.start <= self._columns) & (self._columns < span.stop)).any()
            if moved and function is not None and not function.takes_bounds:
                gap = function.project(x[span]) - x[span]
                worst = max(worst, 2 * float(np.sum(abs(gap))) / (np.sum(abs(x[span])) + TINY))
        return worst
