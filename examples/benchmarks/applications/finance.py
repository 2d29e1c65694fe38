"""Portfolios and bets."""

import cvxpy as cp
import numpy as np

from examples.benchmarks.applications.data import (
    daily_returns,
)
from examples.benchmarks.models import side


def markowitz(size, rng):
    """Long-short rebalancing under limits on risk (dense covariance), leverage and turnover."""
    n = side(900, size)
    history = daily_returns(rng, 2 * n + 50, n)
    Sigma = 252 * np.cov(history.T)
    mu = 0.08 + 0.04 * rng.randn(n)
    held = np.full(n, 1 / n)
    w = cp.Variable(n)
    constraints = [
        cp.sum(w) == 1,
        cp.quad_form(w, cp.psd_wrap(Sigma)) <= 0.9 * held @ Sigma @ held,
        cp.norm1(w) <= 1.6,
        cp.norm1(w - held) <= 1.0,
        cp.abs(w) <= max(0.02, 4 / n),
    ]
    return cp.Problem(cp.Maximize(mu @ w - 0.001 * cp.norm1(w - held)), constraints)


def cvar_portfolio(size, rng):
    """The best mean return whose 95% expected shortfall over daily scenarios is within a limit."""
    scenarios, n = side(4500, size) + 40, side(180, size)
    R = daily_returns(rng, scenarios, n)
    limit = 0.95 * np.sort(-R.mean(axis=1))[-scenarios // 20 :].mean()
    w, level = cp.Variable(n, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-R @ w - level)) / (0.05 * scenarios)
    constraints = [cp.sum(w) == 1, w <= max(0.05, 4 / n), shortfall <= limit]
    return cp.Problem(cp.Maximize(R.mean(axis=0) @ w), constraints)


def kelly(size, rng):
    """Growth-optimal bets, with a bound on the chance of a drawdown."""
    outcomes, n = side(2200, size) + 20, side(60, size)
    common = 0.1 * rng.randn(outcomes, 1)
    R = np.exp(0.02 * rng.randn(n) + common + rng.uniform(0.1, 0.4, n) * rng.randn(outcomes, n))
    R[:, -1] = 1
    chance = rng.dirichlet(np.full(outcomes, 5.0))
    aversion = np.log(0.01) / np.log(0.8)
    bet = cp.Variable(n, nonneg=True)
    drawdown = cp.log_sum_exp(np.log(chance) - aversion * cp.log(R @ bet)) <= 0
    return cp.Problem(cp.Maximize(chance @ cp.log(R @ bet)), [cp.sum(bet) == 1, drawdown])


def nearest_correlation(size, rng):
    """The correlation matrix nearest to a pairwise estimate from returns with gaps."""
    n = side(250, size)
    returns = daily_returns(rng, 120, n)
    seen = (rng.rand(120, n) < 0.6).astype(float)
    scores = seen * (returns - returns.mean(axis=0)) / returns.std(axis=0)
    estimate = np.clip(scores.T @ scores / (seen.T @ seen), -1, 1)
    np.fill_diagonal(estimate, 1)
    X = cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.norm(X - estimate, "fro")), [X >> 0, cp.diag(X) == 1])


BUILDERS = [markowitz, cvar_portfolio, kelly, nearest_correlation]
