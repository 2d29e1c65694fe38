"""Sets up the accelerated variant, cold or from what a run on a like problem has learnt."""

import math
from dataclasses import dataclass

import numpy as np

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import Factor
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.halpern import HalpernWeights
from pmapd_model.solver.accelerated.loop import Accelerated
from pmapd_model.solver.accelerated.metric import Metric
from pmapd_model.solver.accelerated.restarts import Restarts
from pmapd_model.solver.accelerated.schedule import Schedule
from pmapd_model.solver.accelerated.screening import Screen
from pmapd_model.solver.accelerated.state import State
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.outcome import Start
from pmapd_model.solver.scaling.first_point import ColdStart, warm_point
from pmapd_model.solver.termination.feasibility import usual_size
from pmapd_model.solver.termination.kkt_errors import KKT
from pmapd_model.solver.termination.monitor import Monitor
from pmapd_model.solver.vectors import finite, squared

# A finished run's metric is surer of what is pinned than the next problem warrants, so its steps
# are brought to within these shares of the plain ones.
_WARM_RANGE = 0.7, 10.0
# A run that ends in rounding noise can leave a wild weight, so the correction has this limit.
_LARGEST_CORRECTION = 1e4
# Before any period has been seen, entries are taken to move by this share of their size.
_FIRST_MOVE = 0.1
# An answer to a problem whose scale differs by more than this factor saves no iterations.
_ALIKE = 5.0


@dataclass(eq=False)
class WarmStart:
    """The metric at the end of a run, and what was worked out about its matrix."""

    layout: list[tuple[int, int, bool]]
    coupling: Coupling
    scaling: Scaling
    guesses: tuple[float, float]
    """The size and the slope of its cold start."""
    went_well: bool
    shares: Array
    """Each step size over a cold run's plain one."""
    correction: float
    """The run's last primal weight over a cold run's first."""
    scale: float
    factor_work: float
    narrowed: bool
    factor: Factor | None
    """A factorisation of `coupling` alone, whose analysis can be used again."""
    depth: Array
    error_per_length: float
    growth: float


def remember(form: StandardForm, scaling: Scaling, run: Accelerated, cold: ColdStart) -> WarmStart:
    """What the next run can use."""
    metric, step, guess = run.metric, run.schedule.step, cold.primal_weight
    shares = run.screen.whole_steps(metric.tau) * guess / scaling.entry**2
    narrowed = run.screen.kept is not None
    factor = None if narrowed or form.hessian is not None else run.schedule.factor
    return WarmStart(
        layout=_layout(form),
        coupling=form.coupling,
        scaling=scaling,
        guesses=(cold.size, cold.slope),
        went_well=run.monitor.error < 1,
        shares=shares,
        correction=metric.primal_weight / guess,
        scale=step.scale,
        factor_work=run.schedule.factor_work,
        narrowed=narrowed,
        factor=factor,
        depth=run.screen.reduced_costs.depth,
        error_per_length=run.restarts.error_per_length,
        growth=run.halpern.growth,
    )


def recalled(form: StandardForm, start: Start | None) -> WarmStart | None:
    """What the start has from an earlier run, if it is of a problem with the same blocks."""
    warm = None if start is None or form.link is not None else start.memory
    if not isinstance(warm, WarmStart) or warm.coupling.shape != form.coupling.shape:
        return None
    return warm if warm.layout == _layout(form) else None


def is_promising(kkt: KKT, start: Start, warm: WarmStart | None, cold: ColdStart) -> bool:
    """False if the start comes from a problem on another scale, or is plainly worse than none."""
    form, scaling = kkt.form, kkt.scaling
    if warm is not None:
        ratios = np.divide(warm.guesses, (cold.size, cold.slope))
        if max(*ratios, *1 / ratios) > (_ALIKE if warm.went_well else 1.0):
            return False
    x, unit = finite(start.point[: form.columns]), scaling.entry[: form.columns]
    if form.link is not None or usual_size(form, x, unit, kkt.workers) < _ALIKE**2 * cold.size:
        return True
    given, plain = (
        kkt.glance(point) for point in (warm_point(form, start, cold.point), cold.point)
    )
    ours, theirs = (squared(at.residual / scaling.row[at.violated]) for at in (given.at, plain.at))
    is_dearer = not given.errors.objective <= plain.errors.objective
    is_far = ours > _ALIKE**2 * (theirs + form.rows * cold.size**2)
    return not (is_far or (is_dearer and ours >= theirs))


def assemble(
    form: StandardForm,
    scaling: Scaling,
    cold: ColdStart,
    start: Start | None,
    warm: WarmStart | None,
    monitor: Monitor,
    workers: Workers,
) -> Accelerated:
    """A run that is ready to go."""
    (point, size, primal_weight), multiplier = cold, np.zeros(form.rows)
    if start is not None:
        point = warm_point(form, start, point)
        if start.multiplier is not None:
            multiplier = np.nan_to_num(start.multiplier, posinf=0.0, neginf=0.0)
    screen = Screen(form, scaling.entry, workers)
    if warm is None:
        metric, schedule = Metric(form, scaling, primal_weight), Schedule(form)
        metric.movement = _FIRST_MOVE * size * math.sqrt(primal_weight)
    else:
        correction = min(max(warm.correction, 1 / _LARGEST_CORRECTION), _LARGEST_CORRECTION)
        primal_weight *= correction
        metric = Metric(form, scaling, primal_weight)
        shares = np.clip(warm.shares * correction, *_WARM_RANGE)
        metric.tau[:] = shares * scaling.entry**2 / primal_weight
        reusable = warm.coupling is form.coupling and form.hessian is None
        factor = warm.factor if reusable else None
        whole = form
        if screen.is_useful:
            screen.reduced_costs.depth[:] = warm.depth
            screen.price(point, multiplier, metric.tau)
            if screen.choose(point, multiplier, metric.tau, primal_weight, boldly=True):
                form, point, multiplier, unit, tau = screen.take()
                metric = metric.narrowed(form, unit, tau)
        factor_work = warm.factor_work if warm.narrowed == (form is not whole) else 0.0
        schedule = Schedule(whole, factor_work, warm.scale, factor)
    state = State(form, point, multiplier, workers)
    schedule.move_to(state)
    run = Accelerated(state, metric, schedule, monitor, screen)
    run.restarts = Restarts(math.inf if warm is None else warm.error_per_length, start is None)
    if warm is not None:
        # The anchor is the last problem's answer, which is worth less than a restart's own.
        run.halpern = HalpernWeights(warm.growth**2)
    return run


def _layout(form: StandardForm) -> list[tuple[int, int, bool]]:
    """Where each block ends, and how its steps are grouped."""
    return [(s.stop, s.width, s.entrywise) for s in form.blocks]
