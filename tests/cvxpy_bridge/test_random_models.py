"""Seeded random DCP models against Clarabel: the generator's, and some nested three deep."""

import cvxpy as cp
import numpy as np
import pytest

from tests.cvxpy_bridge.generator import compare
from tests.cvxpy_bridge.reference import assert_like_clarabel

SIZE = 3

OF_AFFINE = [
    cp.abs,
    cp.square,
    cp.pos,
    cp.neg,
    cp.huber,
    cp.logistic,
    cp.exp,
    lambda e: -cp.log(e + 2),
    lambda e: -cp.entr(e + 2),
    lambda e: -cp.sqrt(e + 2),
    lambda e: cp.inv_pos(e + 2),
    lambda e: cp.kl_div(e + 2, e[::-1] + 3),
    lambda e: cp.norm(cp.vstack([e, e[::-1] - 0.3]), axis=0),
    lambda e: cp.norm_inf(e) + e,
    lambda e: cp.pnorm(e, 1.5) - e,
    lambda e: e - cp.geo_mean(e + 2),
    lambda e: cp.sigma_max(cp.outer(e, [1, 2]) + np.eye(SIZE, 2)) + e,
    lambda e: cp.quad_over_lin(e, e[0] + 3) + e,
]
INCREASING = [
    cp.pos,
    cp.logistic,
    lambda e: cp.square(cp.pos(e)) / 4,
    lambda e: cp.huber(cp.pos(e)),
    lambda e: cp.log_sum_exp(e) + e / 2,
    lambda e: cp.sum_largest(e, 2) / 2 + e,
    lambda e: cp.maximum(e, e[::-1] / 2),
    lambda e: cp.cumsum(e) / 2,
    cp.cummax,
]


def random_model(seed):
    """Strictly convex, and strictly feasible at zero."""
    rng = np.random.default_rng(seed)
    x = cp.Variable(SIZE, bounds=[None, [-1, 1], [-0.5, None]][rng.integers(3)])
    y = cp.Variable((2, 2), symmetric=bool(rng.integers(2)))
    x.value, y.value = np.zeros(SIZE), np.zeros((2, 2))

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def affine():
        part = pick([x, -x[::-1], rng.normal(size=(SIZE, SIZE)) @ x / 2, cp.vec(y, "C")[1:] + x])
        return cp.multiply(rng.uniform(0.5, 1.5, SIZE), part) + rng.uniform(-0.5, 0.5, SIZE)

    def convex(depth):
        if depth == 0:
            return pick(OF_AFFINE)(affine())
        inner = convex(depth - 1)
        return pick(INCREASING)(inner + affine()) if rng.random() < 0.7 else inner + convex(0)

    cost = sum(rng.uniform(0.2, 1, SIZE) @ convex(rng.integers(3)) for _ in range(2))
    cost += cp.sum_squares(x - rng.normal(size=SIZE)) + cp.sum_squares(y - rng.normal(size=(2, 2)))
    bounded, row = convex(rng.integers(2)), affine()[0] + cp.trace(y)
    constraints = [bounded <= bounded.value + rng.uniform(0.1, 0.5, SIZE), row == row.value]
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), constraints)


@pytest.mark.parametrize("seed", range(40))
def test_random_model(seed):
    assert_like_clarabel(random_model(seed))


@pytest.mark.parametrize("seed", range(40))
def test_generated_model(seed):
    compare(seed)
