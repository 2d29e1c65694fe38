"""Which variant runs, and when one hands over to the other.

Costs are modelled nanoseconds, never timings, so the same input takes the same path.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.accelerated.schedule import iteration_work
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.newton.analysis import Analysis, analyse, least_work
from pmapd_model.solver.outcome import Observer, Outcome, Record
from pmapd_model.solver.settings import Settings

# The Newton variant starts if it costs no more than a short accelerated run, of these nanoseconds.
_SHORT_RUN = 5e7
# Or no more than the iterations that such a run is apt to take: on a model with curvature and few
# constraints, on one nearer an LP, and on a chain, along which news goes a link an iteration.
_CURVED_ITERATIONS, _FLAT_ITERATIONS, _CHAIN_ITERATIONS = 150, 700, 1200
# With its share of the restarts and the checks, an iteration takes at least these nanoseconds.
_LEAST_ITERATION = 4e5
# In a chain, no row's entries are further apart than this many columns.
_WIDEST_BAND = 100
# An analysis, once begun, goes on to this many times its budget, so that few are made in vain.
_RETRY = 2.0
# The price after an analysis is usually this many times the least, and is accepted if it is that
# far over the budget.
_MARGIN = 1.25
# A run that turns to factored steps hands over if Newton costs this share of those. It is
# under 1, since the run is under way and may yet screen most of the problem out.
_FACTORED_SHARE = 0.6
# After a Newton run that stalled, an accelerated one gets this many times its work, and if that run
# did not even come near, these nanoseconds more.
_SECOND_CHANCE, _LONG_RUN = 5.0, 1e9

_CLAIMS = ("optimal", "infeasible", "unbounded")


class Choice:
    """Prices the Newton variant, no sooner than it might be the better one."""

    def __init__(self, form: StandardForm, memory: object = None) -> None:
        self._form, self._memory, self._price = form, memory, least_work(form)
        self.analysis: Analysis | None = None
        self.is_taken = False

    def starts_with_newton(self) -> bool:
        """Whether it is so cheap that the accelerated variant is not worth a try."""
        form = self._form
        if self._affords(_SHORT_RUN):
            return True
        return self._affords(_iterations(form) * max(iteration_work(form), _LEAST_ITERATION))

    def hands_over(self, spent: float, remaining: float, committed: float) -> bool:
        """Whether Newton costs less than an accelerated run still needs, or half what it spent."""
        # The forecast from a run's observed rate counts for no more than the work that it has done.
        return self._affords(max(min(remaining, spent), spent / 2, _FACTORED_SHARE * committed))

    def second_chance(self, outcome: Outcome) -> float:
        """The work that the accelerated variant gets after a Newton run has stalled."""
        assert self.analysis is not None
        return _SECOND_CHANCE * self.analysis.work + _LONG_RUN * (outcome.status == "user_limit")

    def _affords(self, budget: float) -> bool:
        if self.analysis is None and budget >= _MARGIN * self._price:
            found = analyse(self._form, _RETRY * budget, self._memory)
            self.analysis = found if isinstance(found, Analysis) else None
            self._price = found.work if isinstance(found, Analysis) else max(found, _RETRY * budget)
        self.is_taken = self.analysis is not None and self._price <= _MARGIN * budget
        return self.is_taken


def _iterations(form: StandardForm) -> int:
    """Those that an accelerated run is apt to take."""
    matrix = form.coupling.sparse
    if 2 * form.rows > form.columns > _WIDEST_BAND and not form.coupling.panels:
        filled = np.flatnonzero(matrix.indptr[1:] > matrix.indptr[:-1])
        spans = (
            matrix.indices[matrix.indptr[filled + 1] - 1] - matrix.indices[matrix.indptr[filled]]
        )
        if spans.max(initial=0) <= _WIDEST_BAND:
            return _CHAIN_ITERATIONS
    squares, constraints = np.count_nonzero(form.quadratic > 0), np.count_nonzero(form.constrains)
    is_curved = 2 * squares > min(form.columns, form.rows or form.columns)
    is_curved |= any(isinstance(block.function, Smooth) for block in form.blocks)
    is_free = 2 * constraints < form.columns
    return _CURVED_ITERATIONS if is_curved and is_free else _FLAT_ITERATIONS


def continued(
    first: Outcome | None,
    settings: Settings,
    observer: Observer | None,
    run: Callable[[Settings, Observer | None], Outcome],
) -> Outcome:
    """Go on with another variant, as one solve, and keep the better of the two answers."""
    if first is None:
        return run(settings, observer)
    if first.iterations >= settings.max_iters:
        return first

    def later(record: Record) -> Record:
        return replace(record, iteration=record.iteration + first.iterations)

    def observe(record: Record, point: Array, multiplier: Array) -> bool:
        return observer is not None and observer(later(record), point, multiplier)

    rest = replace(settings, max_iters=settings.max_iters - first.iterations)
    second = run(rest, observer and observe)
    second.record = later(second.record)
    best = second if second.status in _CLAIMS or _is_better(second, first, settings.eps) else first
    # A second chance that was only called off has nothing to say of why the solve ended.
    was_called_off = second.stalled and second.variant == "accelerated"
    explains = (
        first if was_called_off or (best is first and first.status != "user_limit") else second
    )
    return replace(
        best,
        message=explains.message,
        iterations=first.iterations + second.iterations,
        history=first.history + [later(record) for record in second.history],
        interrupted=second.interrupted,
        stalled=second.stalled,
    )


def _is_better(one: Outcome, other: Outcome, eps: float) -> bool:
    """Feasible points compare by their objectives, and others by their errors."""
    new, old = one.record, other.record
    if max(new.primal_residual, old.primal_residual) > eps:
        return new.primal_residual < old.primal_residual
    if abs(new.objective - old.objective) > eps * abs(old.objective):
        return new.objective < old.objective
    return new.error < old.error
