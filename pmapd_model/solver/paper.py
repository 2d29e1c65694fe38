"""The paper's variant: equations (3) to (6) to the letter, with no scaling."""

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, svds

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.primal_steps import stepper
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.outcome import Observer, Outcome, Record, Start
from pmapd_model.solver.scaling.equilibration import equilibrate
from pmapd_model.solver.scaling.first_point import cold_start, paper_point
from pmapd_model.solver.settings import Settings
from pmapd_model.solver.termination.kkt_errors import KKT
from pmapd_model.solver.termination.monitor import Monitor
from pmapd_model.solver.vectors import TINY

# The default step's share of Theorem 3.2's bound, which is strict.
_UNDER_BOUND = 0.99
# Iterations between checks, and the share of the run that may pass between them later on.
_CHECK_EVERY, _CHECK_SHARE = 10, 0.02
# An objective whose changes shrink by less than this share counts as if they did.
_LEAST_SLOWING = 0.01
# Up to this many columns, a block's norm comes from its dense matrix.
_DENSE_COLUMNS = 64
_NOT_THE_USER = ("pmapd_model.", "cvxpy.")


@dataclass(frozen=True)
class PaperConstants:
    """By block: the norm of its columns, and the gamma and mu that enter Theorem 3.2."""

    norms: tuple[float, ...]
    gammas: tuple[float, ...]
    mus: tuple[float, ...]
    step_bound: float


def paper_constants(form: StandardForm) -> PaperConstants:
    """Theorem 3.2's bound, `min sqrt(gamma mu) / (2 |A_i|)`.

    The proof needs gamma only on the quadratic part of H, where it is 1 whatever d0 is. Its 2 is
    the root of twice the number of blocks, which gives the bound for more than two.
    """
    norms = tuple(_norm(form, block) for block in form.blocks)
    mus = tuple(block.mu for block in form.blocks)
    factor = math.sqrt(2 * max(2, sum(norm > 0 for norm in norms)))
    bounds = (math.sqrt(mu) / (factor * norm) for mu, norm in zip(mus, norms, strict=True) if norm)
    return PaperConstants(norms, (1.0,) * len(norms), mus, min(bounds, default=math.inf))


def run_paper(
    form: StandardForm,
    settings: Settings,
    started: float,
    start: Start | None,
    observer: Observer | None,
    workers: Workers,
) -> Outcome:
    """Solve. Only the stopping test sees the scaling."""
    scaling, point = equilibrate(form, workers), paper_point(form, start)
    kkt = KKT(form, scaling, cold_start(form, scaling, workers).slope, workers, settings.eps)
    monitor = Monitor(kkt, settings, started, observer)
    try:
        _iterate(form, settings, point, monitor)
    except KeyboardInterrupt:
        return replace(monitor.outcome(point), variant="paper", interrupted=True)
    return replace(monitor.outcome(point), variant="paper")


def _iterate(form: StandardForm, settings: Settings, point: Array, monitor: Monitor) -> None:
    """From `point` and y = 0, until the monitor ends the run."""
    A, columns, split = form.coupling, form.columns, form.equalities
    step_at = _schedule(settings, paper_constants(form).step_bound)
    steps = [stepper(form, block, 0.0) for block in form.blocks]
    mu = np.repeat([s.mu for s in form.blocks], [s.stop - s.start for s in form.blocks])
    y, due, iteration = np.zeros(form.rows), 1, 0
    checked = point.copy(), y

    def residual() -> Array:
        rows = A.matvec(point[:columns]) - form.b
        rows[split:] -= point[columns:]
        return rows

    rows = residual()
    while monitor.status is None:
        step = step_at(iteration)
        p = y + step * rows  # Step 1, equation (3)

        # Step 2, equations (4) and (5): minimise f + <p, A x> + (d0 + mu |x - x_k|^2 / 2) / step.
        gradient = form.slope + np.r_[A.rmatvec(p), -p[split:]]
        weight = 1 / (mu + step * form.quadratic)
        target, tau = (mu * point - step * gradient) * weight, step * weight
        for block, block_step in zip(form.blocks, steps, strict=True):
            span = block.span
            count = span.stop - span.start if block.function is None else block.function.count
            block_step(0, count, target[span], tau[span], weight[span], point[span])

        rows = residual()
        y = y + step * rows  # Step 3, equation (6)

        iteration += 1
        if monitor.out_of_budget(iteration) or iteration >= due:
            monitor.check(point, y, False, _drift(monitor.history))
            monitor.try_rays(point, y, point - checked[0], y - checked[1])
            due = iteration + max(_CHECK_EVERY, int(_CHECK_SHARE * iteration))
            checked = point.copy(), y
            if monitor.status is None and not np.isfinite(y).all():
                monitor.give_up("The iterates overflowed")
        elif settings.callback is not None:
            monitor.show(point, y)


def _drift(history: list[Record]) -> float:
    """The objective's further change, if it goes on shrinking as over the run's last two thirds."""
    thirds: list[list[float]] = [[], [], []]
    for each in history:
        thirds[3 * each.iteration // (history[-1].iteration + 1)].append(each.objective)
    if not all(thirds):
        return math.inf
    before, lately = np.ptp(thirds[0][-1:] + thirds[1]), np.ptp(thirds[1][-1:] + thirds[2])
    return float(lately**2 / max(before - lately, _LEAST_SLOWING * lately, TINY))


def _schedule(settings: Settings, bound: float) -> Callable[[int], float]:
    """The step of each iteration. A sequence's last step repeats."""
    given, warned = settings.step, False

    def step_at(iteration: int) -> float:
        nonlocal warned
        if given is None:
            return _UNDER_BOUND * bound if math.isfinite(bound) else 1.0
        if callable(given):
            step = float(given(iteration))
        else:
            step = float(
                given if isinstance(given, int | float) else given[min(iteration, len(given) - 1)]
            )
        if not 0 < step < math.inf:
            raise ValueError(f"step must be positive and finite, but step {iteration} is {step}.")
        if step >= bound and not warned:
            warned = True
            warnings.warn(
                f"step = {step:g} is not below Theorem 3.2's bound of {bound:g}, so the "
                "iteration may diverge.",
                stacklevel=_users_level(),
            )
        return step

    return step_at


def _users_level() -> int:
    """The `stacklevel` at which the caller's warning points to the user's own line."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USER):
        frame, level = frame.f_back, level + 1
    return level


def _norm(form: StandardForm, block: Block) -> float:
    """The spectral norm of a block's columns."""
    if block.start >= form.columns:
        return 1.0
    size = block.stop - block.start

    def forward(part: Array) -> Array:
        x = np.zeros(form.columns)
        x[block.span] = part.ravel()
        return form.coupling.matvec(x)

    def backward(y: Array) -> Array:
        return form.coupling.rmatvec(np.ascontiguousarray(y.ravel()))[block.span]

    if not forward(np.random.default_rng(0).standard_normal(size)).any():
        return 0.0
    if min(size, form.rows) <= _DENSE_COLUMNS:
        apply, count = (forward, size) if size <= form.rows else (backward, form.rows)
        return float(np.linalg.norm([apply(unit) for unit in np.eye(count)], 2))
    operator = LinearOperator((form.rows, size), forward, backward, dtype=float)
    return float(svds(operator, 1, tol=1e-4, return_singular_vectors=False, rng=0)[0])
