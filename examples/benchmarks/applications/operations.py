"""Planning, location and graphs."""

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

from examples.benchmarks.applications.data import (
    length,
)
from examples.benchmarks.models import side


def two_stage_lp(size, rng):
    """Stock warehouses now; ship, or pay for shortage, in each of many demand scenarios."""
    depots, shops, scenarios = 12, 40, length(120, size, 3)
    freight = 2 + 20 * cdist(rng.rand(depots, 2), rng.rand(shops, 2))
    usual = rng.uniform(50, 500, shops)
    stock = cp.Variable(depots, nonneg=True)
    cost, constraints = rng.uniform(8, 14, depots) @ stock, [stock <= 2500]
    for _ in range(scenarios):
        demand = usual * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.4, shops)
        ship, short = cp.Variable((depots, shops), nonneg=True), cp.Variable(shops, nonneg=True)
        constraints += [cp.sum(ship, axis=1) <= stock, cp.sum(ship, axis=0) + short >= demand]
        cost += (cp.sum(cp.multiply(freight, ship)) + 60 * cp.sum(short)) / scenarios
    return cp.Problem(cp.Minimize(cost), constraints)


def robust_lp(size, rng):
    """A production plan that fits each resource for all usage rates in an ellipsoid."""
    products, resources = length(1000, size, 30), length(500, size, 10)
    x = cp.Variable(products, nonneg=True)
    market = rng.uniform(100, 1000, products)
    constraints = [x <= market]
    for _ in range(resources):
        users = rng.choice(products, 20, replace=False)
        rate = rng.lognormal(0, 0.7, 20)
        spread = 0.05 * rng.randn(8, 20) * rate
        available = rng.uniform(0.3, 0.7) * rate @ market[users]
        constraints.append(rate @ x[users] + 2 * cp.norm(spread @ x[users]) <= available)
    return cp.Problem(cp.Maximize(rng.uniform(5, 50, products) @ x), constraints)


def weber_location(size, rng):
    """Depots placed to shorten the weighted km to their customers and to each other."""
    customers, depots = length(30000, size, 40), length(300, size, 4)
    towns = 1000 * rng.rand(depots, 2)
    served_by = rng.randint(depots, size=customers)
    homes = towns[served_by] + 30 * rng.randn(customers, 2)
    tails, heads = (
        np.argsort(cdist(towns, towns), axis=1)[:, :4].T[[[0, 0, 0], [1, 2, 3]]].reshape(2, -1)
    )
    X = cp.Variable((depots, 2))
    local = rng.lognormal(0, 1, customers) @ cp.norm(X[served_by] - homes, axis=1)
    trunk = rng.uniform(10, 80, len(tails)) @ cp.norm(X[tails] - X[heads], axis=1)
    return cp.Problem(cp.Minimize(local + trunk))


def max_cut(size, rng):
    """The semidefinite bound on the largest cut of a random graph."""
    n = side(150, size)
    W = np.triu(rng.rand(n, n) < max(0.06, 3 / n), 1).astype(float)
    W += W.T
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Maximize(cp.trace((np.diag(W.sum(axis=1)) - W) @ X) / 4), [cp.diag(X) == 1]
    )


BUILDERS = [two_stage_lp, robust_lp, weber_location, max_cut]
