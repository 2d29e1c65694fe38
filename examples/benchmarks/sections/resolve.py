"""A problem solved again and again with new parameter values, warm against cold."""

import itertools
from argparse import Namespace
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from examples.benchmarks.isolation import isolated
from examples.benchmarks.models import side
from examples.benchmarks.report import header, number, row
from examples.benchmarks.timing import Run, solve

_POINTS = 20
Family = tuple[cp.Problem, cp.Parameter, np.ndarray]


def lasso_path(size: float, rng: np.random.RandomState) -> Family:
    m, n = side(1000, size), side(3000, size)
    A = rng.randn(m, n) / m**0.5
    b = A @ (rng.randn(n) * (rng.rand(n) < 0.05)) + 0.05 * rng.randn(m)
    x, weight = cp.Variable(n), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x)))
    return problem, weight, abs(A.T @ b).max() * np.geomspace(0.5, 0.05, _POINTS)


def portfolio(size: float, rng: np.random.RandomState) -> Family:
    assets, factors = side(20000, size), side(100, size)
    loadings, specific = 0.05 * rng.randn(assets, factors), 0.1 + 0.3 * rng.rand(assets)
    w, returns = cp.Variable(assets), cp.Parameter(assets)
    risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(specific, w))
    problem = cp.Problem(cp.Maximize(returns @ w - 5 * risk), [cp.sum(w) == 1, w >= 0, w <= 0.05])
    drift = np.cumprod(1 + 0.001 * rng.randn(_POINTS, assets), axis=0)
    return problem, returns, (0.05 + 0.03 * rng.randn(assets)) * drift


_FAMILIES = {
    "lasso, the weight falling tenfold": lasso_path,
    "portfolio, each return moving 0.1% a solve": portfolio,
}


def run(options: Namespace) -> None:
    print(
        f"Totals over {_POINTS} solves, the first of them cold in both cases. "
        f"Best of {options.repeats}.\n"
    )
    header(
        "model", "threads", "cold, s", "warm, s", "ratio", "cold iterations", "warm iterations",
        "solved", "objectives differ by",
    )  # fmt: skip
    for (name, family), threads in itertools.product(_FAMILIES.items(), (1, 2)):
        tries = [
            [isolated(_sweep, family, options.size, warm, threads) for warm in (False, True)]
            for _ in range(options.repeats)
        ]
        both = [min(sweeps, key=_total) for sweeps in zip(*tries, strict=True)]
        cold, warm = map(_total, both)
        iterations = (f"{sum(run.iterations for run in runs):,}" for runs in both)
        pairs = list(zip(*both, strict=True))
        solved = sum(a.solved and b.solved for a, b in pairs)
        apart = max(abs(b.objective / a.objective - 1) for a, b in pairs)
        row(
            name,
            threads,
            *map(number, (cold, warm, cold / warm)),
            *iterations,
            solved,
            f"{apart:.0e}",
        )


def _total(runs: list[Run]) -> float:
    return sum(run.seconds for run in runs)


def _sweep(family: Callable[..., Family], size: float, warm: bool, threads: int) -> list[Run]:
    problem, parameter, values = family(size, np.random.RandomState(0))
    parameter.value = values[-1]
    solve(problem)
    runs: list[Run] = []
    for value in values:
        parameter.value = value
        runs.append(solve(problem, warm_start=warm and bool(runs), threads=threads))
    return runs
