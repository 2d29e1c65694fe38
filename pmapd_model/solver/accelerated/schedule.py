"""Chooses between the diagonal and the factored preconditioner.

Costs are modelled, never timed, so the same input takes the same path unless its time limit is
near. Over several ranks the slowest one's cost counts, and all use the same kind of step.
"""

import math

import numpy as np

from pmapd_model.linear.factor import Factor, plan_factor
from pmapd_model.runtime.clock import Deadline
from pmapd_model.solver.accelerated.diagonal_preconditioner import DiagonalPreconditioner
from pmapd_model.solver.accelerated.factored_preconditioner import FactoredPreconditioner
from pmapd_model.solver.accelerated.metric import Metric
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.form import StandardForm

# A factored solve usually takes about this many factorisations and iterations.
_USUAL_UPDATES, _USUAL_ITERATIONS = 10, 120
# A run starts factored if that should cost no more than this many diagonal iterations, or this
# many nanoseconds.
_CHEAP_ITERATIONS, _CHEAP_START = 400, 4e7
# Once the diagonal step has proved slow, a factored solve may cost this much more than it is worth.
_CHEAP_WORK = 1e8
# The diagonal step gives way once a factored solve costs less than the work that it still seems
# to need, which is taken as at most this many times the work done.
_FORESIGHT = 8
# The rate slows as a run goes on, so the work left is this many times what it now predicts.
_SLOWING = 1.5
# The factored step gives way after this many usual solves, if it needs this many times as long.
_FACTORED_PATIENCE, _FACTORED_OUTLOOK = 30, 3
# After each failed factorisation, the diagonal step gets this many times longer before the next.
_BACK_OFF = 10
# Modelled nanoseconds of an iteration for each entry of the point and of the multiplier.
ENTRY_WORK = 2.0
_LONGEST_FACTORISATION = 2e10
# A search for a factorisation has this share of what one is worth, and at least this many times
# the budget of one that failed.
_SEARCH_SHARE, _LEAST_GROWTH = 0.4, 1.25
# When screening changes the problem, its factorisation may cost this many times the dearest yet.
_NEW_PART = 2
# A failed search says as much about another part of the problem with this share of its size.
_ALIKE = 0.8


def iteration_work(form: StandardForm) -> float:
    """Rough nanoseconds of a diagonal iteration."""
    functions = sum(block.function.work for block in form.blocks if block.function)
    return 1e4 + form.coupling.work + ENTRY_WORK * (form.cost.size + form.rows) + functions


def slowest(form: StandardForm, work: float) -> float:
    """The largest over the ranks, for which the others would wait."""
    return form.ranks.max(work)[0]


class _Search:
    """Looks for factorisations, but not where its last failure shows that it would fail again."""

    def __init__(self) -> None:
        self._size = self._least_work = 0.0

    def find(self, form: StandardForm, budget: float) -> Factor | None:
        """The cheapest factorisation that takes at most `budget` nanoseconds."""
        if form.rows == 0 and form.hessian is None:
            return None
        size = slowest(form, iteration_work(form))
        if budget < self._least_work and size >= _ALIKE * self._size:
            return None
        works: list[float] = []
        has_slack = np.arange(form.rows) >= form.equalities
        factor = plan_factor(form.coupling, form.hessian, has_slack, budget, works)
        work = max(min(works, default=math.inf), _LEAST_GROWTH * budget)
        self._size, self._least_work = size, slowest(form, work if factor is None else 0.0)
        return None if self._least_work else factor


def first_factor(
    form: StandardForm, narrowed: bool = False, search: _Search | None = None
) -> tuple[Factor | None, bool]:
    """A factorisation that is cheap to plan, and whether to start with it."""
    affordable = max(_CHEAP_ITERATIONS * iteration_work(form), 0.0 if narrowed else _CHEAP_START)
    affordable = slowest(form, affordable)
    factor = (search or _Search()).find(form, affordable / _USUAL_UPDATES)
    return factor, _factored_work(form, factor) <= affordable


def _factored_work(form: StandardForm, factor: Factor | None) -> float:
    """The predicted nanoseconds of a whole solve with this factorisation."""
    work = math.inf
    if factor is not None:
        iteration = iteration_work(form) + factor.solve_work
        work = _USUAL_UPDATES * factor.update_work + _USUAL_ITERATIONS * iteration
    return slowest(form, work)


class Schedule:
    """Holds the step in use, and swaps it when the other promises to finish sooner."""

    step: DiagonalPreconditioner | FactoredPreconditioner

    def __init__(
        self,
        form: StandardForm,
        factor_work: float = 0.0,
        scale: float = 1.0,
        factor: Factor | None = None,
    ) -> None:
        """The optional arguments say how an earlier run on this problem ended."""
        self.factor, self._form = factor, form
        self.factor_work, self._scale = factor_work, scale
        """What the factorisation in use costs; 0 under the diagonal step."""
        self.spent, self.remaining = 0.0, math.inf
        """The modelled nanoseconds of the run so far, and those that its rate says it needs."""
        self.committed = 0.0
        """Those of a whole factored solve, if the last review gave the diagonal step up for one."""
        self._spent = self._longest_spell = 0.0
        self._search = _Search()
        self._budget = _NEW_PART * _CHEAP_WORK / _USUAL_UPDATES
        """For the factorisation of another part of the problem, while the step is factored."""
        self._marks: list[tuple[float, float]] = []

    def move_to(self, state: State) -> None:
        """Take up a problem or a part of it: factored if it was before, or if that is cheap."""
        form, self._state = state.form, state
        is_factored = self.factor_work > 0
        if not is_factored:
            self.factor, is_factored = first_factor(form, form is not self._form, self._search)
        elif self.factor is None or form is not self._form:
            self._budget = max(self._budget, _NEW_PART * slowest(form, self.factor_work))
            self.factor = self._search.find(form, self._budget)
        if self.factor is not None and is_factored:
            self.step = FactoredPreconditioner(state, self.factor)
        else:
            self.step = DiagonalPreconditioner(state, self._scale)

    def leave(self) -> None:
        """Let go of the state, the step and the factor, before `move_to` takes up another part."""
        del self._state, self.step
        self.factor = None

    def refresh(
        self, metric: Metric, deadline: Deadline
    ) -> DiagonalPreconditioner | FactoredPreconditioner:
        """The step, fitted to the metric; the diagonal one if a factorisation fails."""
        if self._state.form.ranks.any(not self.step.update(metric, deadline)):
            self._longest_spell = _BACK_OFF * max(self._longest_spell, self.step.update_work)
            self._longest_spell = slowest(self._state.form, self._longest_spell)
            self._swap(DiagonalPreconditioner(self._state, self._scale))
            self.step.update(metric, deadline)
        self.factor_work = (
            self.step.update_work if isinstance(self.step, FactoredPreconditioner) else 0.0
        )
        self._scale = self.step.scale
        return self.step

    def review(self, iterations: int, length: float, excess: float, deadline: Deadline) -> None:
        """After a period of so many iterations, swap steps if the one in use is too slow.

        The period ended on a step of this `length`, and the error is `excess` times its target.
        """
        state, form, step = self._state, self._state.form, self.step
        work = slowest(form, iterations * (state.work + step.work) + step.update_work)
        self.spent, self._spent = self.spent + work, self._spent + work
        self._marks.append((self._spent, length))
        self.committed = 0.0
        remaining = self.remaining = self._remaining(length, excess)
        if isinstance(step, FactoredPreconditioner):
            patience = _FACTORED_PATIENCE * _factored_work(form, step.factor)
            tired = self._spent > max(patience, 4 * self._longest_spell)
            if tired and remaining > _FACTORED_OUTLOOK * self._spent:
                self._swap(DiagonalPreconditioner(state))
        elif self._spent >= self._longest_spell / 4:
            worth = min(remaining, _FORESIGHT * self._spent)
            left = -slowest(form, -1e9 * deadline.left())
            worth = min(worth + min(worth, _CHEAP_WORK), left)
            budget = min(_SEARCH_SHARE * worth, _LONGEST_FACTORISATION)
            if self.factor is None and budget > 0:
                self.factor = self._search.find(form, budget)
            if _factored_work(form, self.factor) <= worth and self.factor is not None:
                self._budget = max(self._budget, budget)
                self.committed = _factored_work(form, self.factor)
                self._swap(FactoredPreconditioner(state, self.factor))

    def _remaining(self, length: float, excess: float) -> float:
        """The work still needed, if the error falls at the linear rate of the steps' lengths.

        Those are known at every restart, where the last stopping test may be many periods old.
        """
        earlier = (mark for mark in self._marks if mark[0] <= self._spent / 2)
        then, length_then = max(earlier, default=self._marks[0])
        if excess <= 1 or not 0 < length < length_then:
            return math.inf if excess > 1 else 0.0
        rate = math.log(length_then / length) / (self._spent - then)
        return _SLOWING * math.log(excess) / rate

    def _swap(self, step: DiagonalPreconditioner | FactoredPreconditioner) -> None:
        self.step, self._longest_spell = step, max(self._longest_spell, self._spent)
        self._spent, self._marks = 0.0, []
        self.factor_work = step.update_work if isinstance(step, FactoredPreconditioner) else 0.0
