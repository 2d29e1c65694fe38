"""Loops that solve one problem again and again with new parameter values.

Every problem is DPP, so CVXPY compiles it once for a peer, and every solver starts warm.
"""

import math
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

from examples.benchmarks.isolation import Failed, isolated
from examples.benchmarks.models import side
from examples.benchmarks.report import header, number, row
from examples.benchmarks.timing import PEERS, PMAPD

Loop = Callable[[float, np.random.RandomState], Iterator[cp.Problem]]
"""Yields its problem once for each step, and may read the answer before the next."""


def mpc(size: float, rng: np.random.RandomState) -> Iterator[cp.Problem]:
    """Six carts on springs, kicked at each step and steered by three bounded forces."""
    carts, horizon = 6, side(30, size)
    joint = np.zeros((2 * carts + 3, 2 * carts + 3))
    joint[:carts, carts : 2 * carts] = np.eye(carts)
    joint[carts : 2 * carts, :carts] = np.eye(carts, k=1) + np.eye(carts, k=-1) - 2 * np.eye(carts)
    joint[carts : 2 * carts : 2, 2 * carts :] = np.eye(3)
    A, B = np.hsplit(scipy.linalg.expm(0.5 * joint)[: 2 * carts], [2 * carts])
    x, u = cp.Variable((2 * carts, horizon + 1)), cp.Variable((3, horizon))
    state = cp.Parameter(2 * carts, value=rng.uniform(-1, 1, 2 * carts))
    cost, rows = 0, [x[:, 0] == state]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        rows += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t]]
        rows += [cp.abs(u[:, t]) <= 0.5, x[:, t + 1] <= 4, x[:, t + 1] >= -4]
    problem = cp.Problem(cp.Minimize(cost), rows)
    for _ in range(side(100, size)):
        yield problem
        state.value = A @ state.value + B @ u.value[:, 0] + 0.1 * rng.randn(2 * carts)


def backtest(size: float, rng: np.random.RandomState) -> Iterator[cp.Problem]:
    """Daily trades with costs, on a factor model whose risks and forecasts drift."""
    assets, factors = side(500, size), side(20, size)
    loadings, w = 0.01 * rng.randn(factors, assets), cp.Variable(assets)
    forecast = cp.Parameter(assets, value=1e-3 * rng.randn(assets))
    specific = cp.Parameter(assets, value=rng.uniform(0.01, 0.03, assets))
    held = cp.Parameter(assets, value=np.full(assets, 1 / assets))
    risk = cp.sum_squares(loadings @ w) + cp.sum_squares(cp.multiply(specific, w))
    gain = forecast @ w - 50 * risk - 2e-4 * cp.norm1(w - held)
    problem = cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0, w <= 25 / assets])
    for _ in range(side(100, size)):
        yield problem
        grown = np.maximum(w.value, 0) * (1 + specific.value * rng.randn(assets))
        held.value = grown / grown.sum()
        forecast.value = 0.95 * forecast.value + 3e-4 * rng.randn(assets)
        specific.value = specific.value * np.exp(0.02 * rng.randn(assets))


def lasso_path(size: float, rng: np.random.RandomState) -> Iterator[cp.Problem]:
    """The weight falls a hundredfold."""
    m, n = side(200, size), side(600, size)
    A = rng.randn(m, n) / m**0.5
    b = A @ (rng.randn(n) * (rng.rand(n) < 0.05)) + 0.05 * rng.randn(m)
    x, weight = cp.Variable(n), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x)))
    for weight.value in abs(A.T @ b).max() * np.geomspace(0.9, 0.009, side(30, size)):
        yield problem


_LOOPS: dict[str, Loop] = {"MPC": mpc, "portfolio backtest": backtest, "lasso path": lasso_path}


class Total(NamedTuple):
    seconds: float
    """Infinite if a step was not solved, or if the loop fell behind the quickest so far."""
    iterations: int = 0
    objectives: tuple[float, ...] = ()


def run(options: Namespace) -> None:
    print(
        "Whole `solve()` calls, the first included, at each solver's default options. The peer is "
        f"the quickest that solves every step. Best of {options.repeats}.\n"
    )
    header(
        "loop", "steps", "peer", "peer, ms a step", "PMAPD, ms a step", "ratio",
        "iterations a step", "without warm starts, ms", "objectives differ by",
    )  # fmt: skip
    peers = {"all": PEERS, "likeliest": ("OSQP",)}.get(options.peers, (options.peers,))
    for name, loop in _LOOPS.items():
        peer, theirs = "none", Total(math.inf)
        for solver in sorted(peers, key=lambda solver: solver != "OSQP"):
            if (total := _best(loop, options, solver, True, theirs.seconds)) < theirs:
                peer, theirs = solver, total
        ours, cold = (_best(loop, options, PMAPD, warm, math.inf) for warm in (True, False))
        steps = max(len(ours.objectives), 1)
        pairs = zip(theirs.objectives, ours.objectives, strict=False)
        apart = max((abs(a - b) for a, b in pairs), default=0.0)
        row(
            name,
            steps,
            peer,
            *(number(1e3 * total.seconds / steps) for total in (theirs, ours)),
            number(theirs.seconds / ours.seconds),
            number(ours.iterations / steps),
            number(1e3 * cold.seconds / steps),
            f"{apart / max(map(abs, ours.objectives), default=1.0):.0e}",
        )


def _best(loop: Loop, options: Namespace, solver: str, warm: bool, limit: float) -> Total:
    try:
        return isolated(_repeated, loop, options.size, options.repeats, solver, warm, limit)
    except Failed:
        return Total(math.inf)


def _repeated(loop: Loop, size: float, repeats: int, *how) -> Total:
    """The first round loads the kernels, and is the slowest."""
    return min(_timed(loop, size, *how) for _ in range(repeats + 1))


def _timed(loop: Loop, size: float, solver: str, warm: bool, limit: float) -> Total:
    seconds, iterations, objectives = 0.0, 0, []
    for problem in loop(size, np.random.RandomState(0)):
        started = time.perf_counter()
        objectives.append(problem.solve(solver=solver, warm_start=warm))
        seconds += time.perf_counter() - started
        iterations += problem.solver_stats.num_iters
        if problem.status != cp.OPTIMAL or seconds > limit:
            return Total(math.inf)
    return Total(seconds, iterations, tuple(objectives))
