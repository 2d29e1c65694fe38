"""Regression and classification."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

from examples.benchmarks.applications.data import (
    blobs,
    correlated,
    few,
    length,
    standardised,
    table,
)
from examples.benchmarks.models import side


def dantzig_selector(size, rng):
    """The sparsest coefficients whose residual is nearly uncorrelated with every feature."""
    m, n = side(200, size), side(600, size)
    X = standardised(correlated(rng, m, n, 0.7)) / m**0.5
    y = X @ (5 * few(rng, n, m // 10)) + 0.1 * rng.randn(m)
    beta = cp.Variable(n)
    level = 0.1 * (2 * np.log(n)) ** 0.5
    return cp.Problem(cp.Minimize(cp.norm1(beta)), [cp.norm_inf(X.T @ (y - X @ beta)) <= level])


def group_lasso(size, rng):
    """Groups of unequal sizes, penalised in a Python sum."""
    m, count = side(400, size), side(200, size)
    ends = np.r_[0, np.cumsum(rng.randint(2, 16, count))]
    groups = [slice(first, last) for first, last in pairwise(ends)]
    X = standardised(correlated(rng, m, ends[-1], 0.8))
    truth = np.repeat(few(rng, count, count // 12), np.diff(ends)) * rng.randn(ends[-1])
    y = X @ truth + rng.randn(m)
    beta = cp.Variable(ends[-1])
    penalty = sum((g.stop - g.start) ** 0.5 * cp.norm(beta[g], 2) for g in groups)
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ beta - y) / (2 * m) + 0.05 * penalty))


def huber_regression(size, rng):
    """A robust fit to a raw table with heavy-tailed noise."""
    m, n = side(8000, size), side(60, size)
    X = table(rng, m, n)
    y = 50 + standardised(X) @ (3 * rng.randn(n)) + 2 * rng.standard_t(1.5, m)
    beta, intercept = cp.Variable(n), cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ beta + intercept - y, 1.345))))


def noncrossing_quantiles(size, rng):
    """Nine quantile curves in a radial basis, kept in order at every sample."""
    m, levels = length(600, size, 40), np.linspace(0.1, 0.9, 9)
    age = rng.beta(1.5, 2.5, m)
    y = 50 + 100 * age**0.5 + (1 + 12 * age) * rng.gumbel(size=m)
    X = np.c_[np.ones(m), np.exp(-(((age[:, None] - np.linspace(0, 1, 10)) / 0.15) ** 2))]
    B = cp.Variable((X.shape[1], len(levels)))
    loss = 0
    for k, level in enumerate(levels):
        residual = y - X @ B[:, k]
        loss += cp.sum(cp.maximum(level * residual, (level - 1) * residual))
    ordered = [X @ B[:, k] <= X @ B[:, k + 1] for k in range(len(levels) - 1)]
    return cp.Problem(cp.Minimize(loss / m), ordered)


def multinomial_logistic(size, rng):
    """Softmax regression with a ridge penalty, on standardised features."""
    m, n, k = side(1500, size), side(30, size), 6
    X, labels = blobs(rng, m, n, k, 0.3)
    W, bias = cp.Variable((n, k)), cp.Variable((1, k))
    scores = standardised(X) @ W + np.ones((m, 1)) @ bias
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(np.eye(k)[labels], scores))
    return cp.Problem(cp.Minimize(loss / m + 1e-3 * cp.sum_squares(W)))


def kernel_svm_dual(size, rng):
    """The dual of a support vector machine with a dense Gaussian kernel."""
    m = side(1200, size)
    X, cluster = blobs(rng, m, 8, 6, 0.8)
    y = np.where(cluster % 2, 1.0, -1.0)
    Q = np.outer(y, y) * np.exp(-cdist(X, X, "sqeuclidean") / (8 * X.var()))
    alpha = cp.Variable(m)
    objective = cp.sum(alpha) - cp.quad_form(alpha, cp.psd_wrap(Q)) / 2
    return cp.Problem(cp.Maximize(objective), [alpha >= 0, alpha <= 10, y @ alpha == 0])


def robust_svm(size, rng):
    """A hinge loss at the worst point of an ellipsoid around each sample."""
    m, n = side(2000, size), side(100, size)
    X = standardised(table(rng, m, n))
    y = np.sign(X @ rng.randn(n) / n**0.5 + 0.4 * rng.randn(m))
    shape = 0.1 * correlated(rng, n, n, 0.5) / n**0.5
    w, bias = cp.Variable(n), cp.Variable()
    margin = cp.multiply(y, X @ w + bias) - cp.norm(shape @ w, 2)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margin)) / m + 1e-3 * cp.sum_squares(w)))


def isotonic_regression(size, rng):
    """Calibrated probabilities: a rising fit to 0/1 outcomes sorted by score."""
    n = length(50000, size, 40)
    outcomes = rng.rand(n) < np.sort(rng.beta(0.8, 2, n))
    p = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(p - outcomes)), [cp.diff(p) >= 0])


def mixture_npmle(size, rng):
    """Empirical Bayes: the likeliest weights on a fine grid of normal means."""
    m, n = side(1500, size), side(150, size)
    z = (rng.rand(m) < 0.3) * 2 * rng.standard_t(5, m) + rng.randn(m)
    L = np.exp(-((z[:, None] - np.linspace(z.min(), z.max(), n)) ** 2) / 2) / (2 * np.pi) ** 0.5
    w = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(L @ w))), [w >= 0, cp.sum(w) == 1])


BUILDERS = [
    dantzig_selector,
    group_lasso,
    huber_regression,
    noncrossing_quantiles,
    multinomial_logistic,
    kernel_svm_dual,
    robust_svm,
    isotonic_regression,
    mixture_npmle,
]
