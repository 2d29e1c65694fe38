"""Convex costs, written once for the two libraries. `m` is pmapd_model or cvxpy, X is 3 by 4."""

import numpy as np
import scipy.sparse as sp

import pmapd_model as pm

_rng = np.random.default_rng(0)
W, C = _rng.random((2, 3, 4)) + 0.5
SOME = W * (W > 0.9)
LOW_RANK = (lambda F: F.T @ F)(_rng.standard_normal((2, 12)))
BAND = sp.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(12, 12)).tocsc()


def weighted(m, atom, weights=W):
    return m.sum(m.multiply(weights, atom))


COSTS = {
    "square": lambda m, X: weighted(m, m.square(X - C), SOME),
    "abs": lambda m, X: weighted(m, m.abs(X - C), SOME),
    "pos": lambda m, X: weighted(m, m.pos(2 * X - C)),
    "neg": lambda m, X: weighted(m, m.neg(X - C)),
    "huber": lambda m, X: weighted(m, m.huber(X - C, 0.3)),
    "logistic": lambda m, X: weighted(m, m.logistic(C - X)),
    "exp": lambda m, X: W[0] @ m.exp(X[1] - X[0]),
    "log": lambda m, X: -weighted(m, m.log(X + C)),
    "entr": lambda m, X: -weighted(m, m.entr(X)),
    "sqrt": lambda m, X: -weighted(m, m.sqrt(3 - X)),
    "inv_pos": lambda m, X: weighted(m, m.inv_pos(X)),
    "power": lambda m, X: m.sum(m.power(X, 1.5) - m.power(X, 0.25) + m.power(X, -2)),
    "power, everywhere": lambda m, X: m.sum((X - C) ** 4 + X**1 + X**0),
    "power, even but one-sided": lambda m, X: m.sum(X**6),
    "kl_div": lambda m, X: weighted(m, m.kl_div(X, C) + m.kl_div(SOME, X + 1)),
    "kl_div, both sides": lambda m, X: weighted(m, m.kl_div(X, X[::-1] + 1)),
    "rel_entr": lambda m, X: weighted(m, m.rel_entr(X, 2) + m.rel_entr(C, X)),
    "rel_entr, both sides": lambda m, X: W[0] @ m.rel_entr(X[0], X[1]),
    "sum_squares": lambda m, X: m.sum_squares(X - C) / 2 + W[:, 0] @ m.sum_squares(X, axis=1),
    "norm1": lambda m, X: m.norm1(X - C) + W[0] @ m.norm1(X, axis=0),
    "norm_inf": lambda m, X: m.norm_inf(X - C) + W[:, 0] @ m.norm(X, "inf", axis=1),
    "norm": lambda m, X: m.norm(X[0]) + SOME[:, 1] @ m.norm(X - C, 2, axis=1) + m.norm(X, "fro"),
    "norm, of one row": lambda m, X: m.norm(X[:1], 1) + 2 * m.norm(X[:1], np.inf) + m.norm(X[1:2]),
    "norm2": lambda m, X: m.norm2(X[0] - C[0]) + W[0] @ m.norm2(X, axis=0),
    "tv": lambda m, X: m.tv(X) + m.tv(X[0]) + m.tv(X, X[::-1] + C),
    "normNuc": lambda m, X: 2 * m.normNuc(X - C) + m.norm(X.T, "nuc"),
    "sigma_max": lambda m, X: m.sigma_max(X - C) + m.norm(X),
    "log_det": lambda m, X: -m.log_det(X[:, :3] + 3 * np.eye(3)),
    "lambda_max": lambda m, X: m.lambda_max(X[:, :3]),
    "max": lambda m, X: m.max(X) + W[:, 0] @ m.max(X - C, axis=1),
    "min": lambda m, X: -weighted(m, m.min(X - C, axis=0, keepdims=True), W[:1]),
    "sum_largest": lambda m, X: m.sum_largest(X - C, 3) + m.sum_largest(X[0], 1.5),
    "log_sum_exp": lambda m, X: m.log_sum_exp(X) + W[:, 0] @ m.log_sum_exp(X - C, axis=1),
    "maximum": lambda m, X: weighted(m, m.maximum(X, C, 1) + m.maximum(X, -C) + m.maximum(X, X[0])),
    "maximum, of three": lambda m, X: W[0] @ m.maximum(X[0], 0.7, X[1], 2 * X[2]),
    "minimum": lambda m, X: -weighted(m, m.minimum(X, C) + m.minimum(X, 1 - X, 0.3)),
    "quad_form": lambda m, X: m.quad_form(m.vec(X - C, order="F"), LOW_RANK),
    "quad_form, sparse": lambda m, X: -m.quad_form(m.vec(X - C, order="C"), -BAND),
    "quad_form, diagonal": lambda m, X: m.quad_form(X[0] + X[1], np.diag(SOME[0])),
}


def on_the_whole(name):
    def cost(m, X):
        atom = getattr(pm, name)(pm.Variable(X.shape))
        return atom.parts[0][0].rule.curvature * m.sum(getattr(m, name)(X))

    return cost


# An atom that has no line above is tried on X itself.
for _name in pm.__all__:
    if hasattr(getattr(pm, _name), "__wrapped__") and _name not in (*COSTS, "convolve"):
        COSTS[_name] = on_the_whole(_name)

BALLS = {
    "1-norm": lambda m, X: m.norm1(X - C) <= 1,
    "2-norm": lambda m, X: 3 >= 2 * m.norm(X[0] + X[1]) + 1,  # noqa: SIM300
    "2-norms": lambda m, X: m.norm(X, 2, axis=1) <= np.array([0.5, 0.7, 100]),
    "infinity norm": lambda m, X: m.norm_inf(X - C) <= 0.3,
    "abs": lambda m, X: m.abs(X[1:] - X[:-1]) <= 0.2 * W[0],
    "square": lambda m, X: m.square(X) <= 0.2 * W,
    "sum_squares": lambda m, X: m.sum_squares(X - C) / 4 <= 0.5,
    "quad_form": lambda m, X: m.quad_form(m.vec(X - C, order="F"), LOW_RANK) <= 0.1,
    "two radii": lambda m, X: m.norm(X, "fro") <= np.array([2, 1.0]),
}
