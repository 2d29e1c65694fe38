"""Small models of the kinds that go wrong for users of conic and first-order solvers.

Each takes a random generator and returns a problem with its optimum, which is known by a formula,
by construction, or from Clarabel on a tame equivalent. A status stands in where there is none.
"""

import math

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse as sp

from tests.solver.termination.verdict import reference

PITFALLS = {}


def pitfall(build):
    PITFALLS[build.__name__] = build
    return build


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def misfit(A, b):
    basis = np.linalg.qr(A)[0]
    return np.sum((b - basis @ (basis.T @ b)) ** 2)


def planted_lp(rng, m=8, n=20):
    """A, b, c and the optimum of `min c'x` with `A x = b` and `x >= 0`."""
    A, basic = rng.standard_normal((m, n)), np.arange(n) < m
    x = basic * rng.uniform(1, 2, n)
    c = A.T @ rng.standard_normal(m) + ~basic * rng.uniform(1, 2, n)
    return A, A @ x, c, c @ x


# Large and small numbers.


@pitfall
def portfolio_in_currency(rng):
    F, gain, h = rng.normal(0, 0.1, (12, 12)), rng.uniform(0.02, 0.1, 12), cp.Variable(12)
    risk = cp.quad_form(h, F @ F.T + 0.02 * np.eye(12))
    optimum = 1e9 * reference(least(risk - gain @ h, cp.sum(h) == 3))
    return least(1e-9 * risk - gain @ h, cp.sum(h) == 3e9), optimum


@pitfall
def fit_of_tiny_data(rng):
    A, b, x = rng.normal(0, 1, (30, 8)), rng.normal(0, 1, 30), cp.Variable(8)
    optimum = 1e-14 * scipy.optimize.nnls(A, b)[1] ** 2
    return least(cp.sum_squares(1e-7 * A @ x - 1e-7 * b), x >= 0), optimum


@pitfall
def huge_inactive_ball(rng):
    A, b, x = rng.normal(0, 1, (12, 4)), rng.normal(0, 1, 12), cp.Variable(4)
    return least(cp.sum_squares(A @ x - b), cp.sum_squares(x) <= 1e14), misfit(A, b)


@pitfall
def huge_inactive_cone(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    return least(c @ x, A @ x == b, x >= 0, cp.norm(x) <= 1e10 + x[0]), optimum


@pitfall
def huge_inactive_quadratic(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    return least(c @ x, A @ x == b, x >= 0, cp.sum_squares(x) + x[0] <= 1e12), optimum


@pitfall
def huge_bounds_for_infinity(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    rows = rng.normal(0, 1, (30, 20)) @ x <= 1e20
    return least(c @ x, A @ x == b, x >= 0, x <= 1e30, rows), optimum


@pitfall
def huge_box_around_a_homogeneous_fit(rng):
    A, b, x = rng.normal(0, 1, (20, 6)), rng.normal(0, 1, 20), cp.Variable(6)
    cost, order = cp.quad_form(x, A.T @ A) - b @ A @ x, cp.diff(x) >= 0
    return least(cost, order, cp.abs(x) <= 1e15), reference(least(cost, order))


@pitfall
def huge_limit_beside_small_ones(rng):
    A, x = rng.uniform(0.1, 1, (10, 6)), cp.Variable(6, nonneg=True)
    optimum = reference(least(-cp.sum(x), A[1:] @ x <= 1))
    return least(-cp.sum(x), A @ x <= np.r_[1e18, np.ones(9)]), optimum


@pitfall
def constant_that_cancels_the_optimum(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    return least(c @ x - optimum + 1e-5, A @ x == b, x >= 0), 1e-5


@pitfall
def huge_constant(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    return least(c @ x + 1e12, A @ x == b, x >= 0), optimum + 1e12


@pitfall
def far_from_the_origin(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    return least(c @ (x - 1e6), A @ (x - 1e6) == b, x >= 1e6), optimum


@pitfall
def fit_against_timestamps(rng):
    t, b, x = np.arange(50.0), rng.normal(0, 1, 50) + np.arange(50), cp.Variable(2)
    return least(cp.sum_squares(x[0] + x[1] * (1.7e9 + 3600 * t) - b)), misfit(np.vander(t, 2), b)


@pitfall
def fit_with_a_huge_mean(rng):
    A, b = np.c_[np.ones(40), rng.normal(0, 1, (40, 4))], rng.normal(0, 1, 40)
    x = cp.Variable(5)
    return least(cp.norm1(A @ x - (b + 1e8))), reference(least(cp.norm1(A @ x - b)))


@pitfall
def big_m_cost(rng):
    (A, b, c, optimum), x, s = planted_lp(rng), cp.Variable(20), cp.Variable(8)
    return least(c @ x + 1e10 * cp.norm1(s), A @ x + s == b, x >= 0), optimum


@pitfall
def big_m_slack(rng):
    (A, b, c, optimum), x, s = planted_lp(rng), cp.Variable(20), cp.Variable((2, 8), nonneg=True)
    return least(c @ x + 1e12 * cp.sum(s), A @ x + s[0] - s[1] == b, x >= 0), optimum


@pitfall
def big_m_penalty(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20, nonneg=True)
    return least(c @ x + 1e6 * cp.norm1(A @ x - b)), optimum


@pitfall
def stiff_quadratic_penalty(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20, nonneg=True)
    return least(c @ x + 1e10 * cp.sum_squares(A @ x - b)), optimum


@pitfall
def big_m_link(rng):
    price, x, opened = rng.uniform(1, 2, 8), cp.Variable(8, nonneg=True), cp.Variable(8)
    rows = x <= 1e9 * opened, opened <= 1, cp.sum(x) == 5
    return least(price @ x + 1e9 * cp.sum(opened), *rows), 5 * price.min() + 5


@pitfall
def forbidden_routes(rng):
    cost, X = rng.uniform(1, 2, (8, 8)), cp.Variable((8, 8), nonneg=True)
    cost[(rng.random((8, 8)) < 0.3) & ~np.eye(8, dtype=bool)] = 1e12
    optimum = cost[scipy.optimize.linear_sum_assignment(cost)].sum()
    return least(cp.vdot(cost, X), cp.sum(X, 0) == 1, cp.sum(X, 1) == 1), optimum


@pitfall
def tiny_cost_on_a_long_way(rng):
    x = cp.Variable(3, nonneg=True)
    return least(x[0] - 1e-9 * x[1], x[0] + x[2] >= 1, x[2] <= 0.5, x[1] - x[2] <= 1e10), -9.5


@pitfall
def nearly_flat_quadratic(rng):
    turn, x = np.linalg.qr(rng.normal(0, 1, (6, 6)))[0], cp.Variable(6)
    bend, pull = np.logspace(0, -10, 6), np.logspace(0, -5, 6)
    cost = cp.quad_form(x, turn * bend @ turn.T, assume_PSD=True) - 2 * (turn @ pull) @ x
    return least(cost), -6.0


@pitfall
def tiny_ridge(rng):
    A, b, x = rng.normal(0, 1, (5, 12)), rng.normal(0, 1, 5), cp.Variable(12)
    optimum = 1e-10 * b @ np.linalg.solve(A @ A.T, b)
    return least(cp.sum_squares(A @ x - b) + 1e-10 * cp.sum_squares(x)), optimum


@pitfall
def tiny_lasso_weight(rng):
    A, b, x = rng.normal(0, 1, (5, 12)), rng.normal(0, 1, 5), cp.Variable(12)
    optimum = 1e-8 * reference(least(cp.norm1(x), A @ x == b))
    return least(cp.sum_squares(A @ x - b) + 1e-8 * cp.norm1(x)), optimum


@pitfall
def tiny_misfit(rng):
    A = rng.normal(0, 1, (30, 6))
    b = A @ rng.normal(0, 1, 6) + rng.normal(0, 1e-8, 30)
    return least(cp.sum_squares(A @ cp.Variable(6) - b)), misfit(A, b)


@pitfall
def tiny_absolute_misfit(rng):
    A, noise, x = rng.normal(0, 1, (30, 6)), rng.normal(0, 1, 30), cp.Variable(6)
    optimum = 1e-8 * reference(least(cp.norm1(A @ x - noise)))
    return least(cp.norm1(A @ x - A @ rng.normal(0, 1, 6) - 1e-8 * noise)), optimum


@pitfall
def daily_variance(rng):
    F, w = rng.normal(0, 1e-4, (40, 10)), cp.Variable(10)
    optimum = 1 / np.linalg.solve(F.T @ F, np.ones(10)).sum()
    return least(cp.quad_form(w, F.T @ F), cp.sum(w) == 1), optimum


@pitfall
def channel_gains_in_watts(rng):
    gain, p = rng.uniform(1, 2, 8), cp.Variable(8, nonneg=True)
    optimum = reference(least(-cp.sum(cp.log1p(cp.multiply(gain, p))), cp.sum(p) <= 1))
    rate = cp.sum(cp.log(1e-13 + cp.multiply(1e-10 * gain, p))) - 8 * math.log(1e-13)
    return least(-rate, cp.sum(p) <= 1e-3), optimum


@pitfall
def huge_exponent(rng):
    x = cp.Variable(3)
    return least(cp.sum(cp.exp(x)), cp.sum(x) >= 150), 3 * math.exp(50)


@pitfall
def exponential_in_a_wide_box(rng):
    x = cp.Variable(3)
    return least(cp.sum(cp.exp(x)) - x[0], cp.sum(x) == 3, x >= 1 - 1e-9, x <= 5e3), 3 * math.e - 1


@pitfall
def exponential_beside_a_huge_budget(rng):
    x, y = cp.Variable(3, nonneg=True), cp.Variable(nonneg=True)
    return least(cp.sum(cp.exp(x)) - math.e * cp.sum(x) + 1, cp.sum(x) + y == 1e5), 1.0


@pitfall
def quadratic_constraint_in_large_units(rng):
    x = cp.Variable(3)
    return least(x[0], cp.sum_squares(x) + 2e4 * x[0] <= 3e8), -3e4


@pitfall
def worst_of_two_large_fits(rng):
    x = cp.Variable(4)
    return least(cp.maximum(cp.sum_squares(x - 1e5), cp.sum_squares(x + 3e5))), 16e10


@pitfall
def huge_ball_around_a_tiny_solution(rng):
    x, target = cp.Variable(4, nonneg=True), rng.uniform(1e-9, 2e-9, 4)
    optimum = np.linalg.norm(target - target.mean())
    return least(cp.norm(x - target), cp.diff(x) == 0, cp.sum(x) <= 1e20), optimum


@pitfall
def guess_far_away(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20)
    x.value = rng.uniform(0, 1e18, 20)
    return least(c @ x, A @ x == b, x >= 0), optimum


@pitfall
def guess_far_along_a_flat_direction(rng):
    A, b, x = rng.normal(0, 1, (12, 4)), rng.normal(0, 1, 12), cp.Variable(5)
    x.value = np.full(5, 1e9)
    return least(cp.norm(A @ cp.diff(x) - b + A[:, 0])), math.sqrt(misfit(A, b))


@pitfall
def tiny_exponential(rng):
    x = cp.Variable(3)
    return least(cp.sum(cp.exp(x)), cp.sum(x) >= -90), 3 * math.exp(-30)


@pitfall
def logarithm_of_a_huge_budget(rng):
    x = cp.Variable(4)
    return least(cp.sum(x), cp.sum(cp.log(x)) >= 80), 4 * math.exp(20)


@pitfall
def lifted_square_of_large_numbers(rng):
    x, t = cp.Variable(3), cp.Variable()
    return least(t, cp.sum_squares(x) <= t, cp.sum(x) == 3e5), 3e10


@pitfall
def lifted_square_of_small_numbers(rng):
    x, t = cp.Variable(3), cp.Variable()
    return least(t, cp.sum_squares(x) <= t, cp.sum(x) == 3e-5), 3e-10


@pitfall
def lifted_reciprocal_of_large_numbers(rng):
    x = cp.Variable(3)
    return least(cp.sum(x), cp.sum(cp.inv_pos(x)) <= 3e-6), 3e6


@pitfall
def geometric_mean_of_mixed_sizes(rng):
    price, x = np.array([1e-6, 1, 1e3, 1e7]), cp.Variable(4)
    return least(-cp.geo_mean(x), price @ x <= 4), -0.1


@pitfall
def harmonic_mean_with_a_tiny_entry(rng):
    x = cp.Variable(3)
    return least(-cp.harmonic_mean(x), x == [1e-8, 1, 2]), -3 / (1e8 + 1.5)


@pitfall
def log_det_of_a_tiny_covariance(rng):
    F, X = rng.normal(0, 1e-4, (20, 4)), cp.Variable((4, 4), PSD=True)
    return least(cp.trace(F.T @ F @ X) - cp.log_det(X)), 4 + np.linalg.slogdet(F.T @ F)[1]


@pitfall
def log_sum_exp_of_large_scores(rng):
    x = cp.Variable(5)
    return least(cp.log_sum_exp(1e3 * x), cp.sum(x) == 5), 1e3 + math.log(5)


@pitfall
def rare_events(rng):
    prior, p = np.logspace(0, -30, 7), cp.Variable(7)
    cost = cp.sum(cp.rel_entr(p, prior))
    return least(cost, cp.sum(p) == 1, p[5] + p[6] >= 0.5), -math.log(
        2 * math.sqrt(prior[:5].sum() * prior[5:].sum())
    )


# Ill-conditioning, and feasible sets that are far away or thin.


@pitfall
def polynomial_fit(rng):
    t = np.linspace(0, 1, 60)
    A, b = np.vander(t, 11), np.sin(9 * t) + rng.normal(0, 0.01, 60)
    return least(cp.sum_squares(A @ cp.Variable(11) - b)), misfit(A, b)


@pitfall
def nearly_collinear_features(rng):
    A, b = rng.normal(0, 1, (30, 5)), rng.normal(0, 1, 30)
    A[:, 4] = A[:, 3] + 1e-6 * (b + rng.normal(0, 1, 30))
    return least(cp.sum_squares(A @ cp.Variable(5) - b)), misfit(A, b)


@pitfall
def convex_regression(rng):
    t, x = np.linspace(0, 1, 400), cp.Variable(400)
    b = np.sqrt(t) + 0.1 * np.sin(np.arange(400))
    hinges = np.c_[np.ones(400), -np.ones(400), -t, np.maximum(t[:, None] - t[:-1], 0)]
    return least(cp.sum_squares(x - b), cp.diff(x, 2) >= 0), scipy.optimize.nnls(hinges, b)[1] ** 2


@pitfall
def unstable_dynamics(rng):
    x, u, state = cp.Variable(61), cp.Variable(60), [4.0]
    for _ in range(60):
        state.append(1.4 * state[-1] - 1)
    rows = x[0] == 4, x[1:] == 1.4 * x[:-1] + u, cp.abs(u) <= 1
    return least(cp.sum_squares(x) + cp.sum_squares(u), *rows), np.sum(np.square(state))


@pitfall
def doubling_chain(rng):
    x = cp.Variable(35)
    return least(x[-1], x[0] >= 1, x[1:] >= 2 * x[:-1]), 2.0**34


@pitfall
def compound_growth(rng):
    x = cp.Variable(35, nonneg=True)
    return least(-x[-1], x[0] <= 1, x[1:] <= 2 * x[:-1]), -(2.0**34)


@pitfall
def nearly_parallel_equalities(rng):
    x = cp.Variable(2)
    return least(cp.norm1(x), x[0] + x[1] == 1, x[0] + (1 + 2.0**-20) * x[1] == 2), 2.0**21 - 1


@pitfall
def narrow_wedge(rng):
    x = cp.Variable(2)
    return least(-x[0], x[0] <= x[1] + 1, (1 + 2.0**-20) * x[1] <= x[0]), -(2.0**20) - 1


@pitfall
def redundant_rows(rng):
    (A, b, c, optimum), x, mix = planted_lp(rng), cp.Variable(20), rng.normal(0, 1, (30, 8))
    return least(c @ x, mix @ A @ x == mix @ b, x >= 0), optimum


@pitfall
def caps_that_just_suffice(rng):
    cap, w = rng.dirichlet(np.ones(12)), cp.Variable(12)
    return least(cp.sum_squares(w), cp.sum(w) == 1, w >= 0, w <= cap), cap @ cap


@pitfall
def entropy_with_forced_zeros(rng):
    p = cp.Variable(30)
    rows = cp.sum(p) == 1, cp.sum(p[:10]) == 0.5, cp.sum(p[10:20]) == 0.5
    return least(-cp.sum(cp.entr(p)), *rows), -math.log(20)


@pitfall
def semidefinite_without_interior(rng):
    X = cp.Variable((3, 3), PSD=True)
    return least(cp.trace(X), cp.sum(X) == 0, X[0, 0] == 1), 1.5


@pitfall
def ball_of_radius_zero(rng):
    (A, b, c, optimum), x = planted_lp(rng), cp.Variable(20, nonneg=True)
    return least(c @ x, cp.sum_squares(A @ x - b) <= 0), optimum


@pitfall
def infimum_with_ties(rng):
    score, w = np.array([-3.0, -1, 0, 0, 0, 2, 4]), cp.Variable(2)
    margins = cp.multiply([-1, -1, -1, 1, 1, 1, 1], w[0] * score + w[1])
    return least(cp.sum(cp.logistic(-margins))), math.log(27 / 4)


@pitfall
def infimum_of_a_reciprocal(rng):
    x = cp.Variable(2)
    return least(cp.inv_pos(x[0]) + x[1], x[1] >= 1, x[0] >= x[1]), 1.0


# Conventions.


@pitfall
def infinite_bounds(rng):
    x, lower, upper = cp.Variable(3), np.array([0, -np.inf, -np.inf]), np.array([np.inf, 1, np.inf])
    return least(cp.norm(x - np.array([-3, 5, 7])), x >= lower, x <= upper), 5.0


@pitfall
def cube_with_its_hidden_domain(rng):
    x = cp.Variable(2)
    return least(cp.sum(cp.power(x, 3)) + np.array([3, -3]) @ x), -2.0


@pitfall
def both_reshape_orders(rng):
    u, target = cp.Variable(6), rng.uniform(1, 2, (2, 3))
    cap = np.array([[0.0, 0, 9], [9, 9, 9]])
    cost = cp.sum_squares(cp.reshape(u, (2, 3), order="F") - target)
    return least(cost, cp.reshape(u, (2, 3), order="C") <= cap), np.sum(target[:, 0] ** 2)


@pitfall
def semidefinite_but_not_symmetric(rng):
    M, X = rng.normal(0, 1, (4, 4)), cp.Variable((4, 4))
    optimum = np.sum(np.minimum(np.linalg.eigvalsh((M + M.T) / 2), 0) ** 2)
    return least(cp.sum_squares(X - M), X >> 0), optimum


@pitfall
def constraints_written_in_a_loop(rng):
    price, level = rng.normal(0, 1, 100), cp.Variable(100)
    rows = [row for t in range(99) for row in (level[t + 1] - level[t] <= 1, level[t + 1] >= 0)]
    tame = least(price @ level, cp.diff(level) <= 1, level >= 0, level[0] == 2)
    return least(price @ level, level[0] == 2, *rows), reference(tame)


@pitfall
def nuclear_norm_in_a_ball(rng):
    M, X = rng.normal(0, 1, (9, 6)), cp.Variable((9, 6))
    optimum = np.linalg.norm(M, "nuc") - 0.1 * math.sqrt(6)
    return least(cp.normNuc(X), cp.norm(X - M, "fro") <= 0.1), optimum


@pitfall
def tall_design_of_small_integers(rng):
    kind, b = rng.integers(0, 4, 5000), rng.normal(0, 1, 5000)
    A = sp.csr_array((np.ones(5000, np.int8), (np.arange(5000), kind)))
    return least(cp.sum(cp.square(A @ cp.Variable(4) - b))), misfit(A.toarray() * 1.0, b)


# Optima of zero.


@pitfall
def exact_least_squares(rng):
    A = rng.normal(0, 1, (20, 6))
    return least(cp.sum_squares(A @ cp.Variable(6) - A @ rng.normal(0, 1, 6))), 0.0


@pitfall
def exact_absolute_fit(rng):
    A = rng.normal(0, 1, (20, 6))
    return least(cp.norm1(A @ cp.Variable(6) - A @ rng.normal(0, 1, 6))), 0.0


@pitfall
def exact_fit_through_an_epigraph(rng):
    A, t = rng.normal(0, 1, (6, 12)), cp.Variable()
    return least(t, cp.norm(A @ cp.Variable(12) - rng.normal(0, 1, 6)) <= t), 0.0


@pitfall
def exact_fit_of_lifted_atoms(rng):
    A = rng.normal(0, 1, (6, 12))
    return least(cp.square(cp.norm1(A @ cp.Variable(12) - rng.normal(0, 1, 6)))), 0.0


@pitfall
def exact_fit_by_an_expanded_square(rng):
    A, point, x = rng.normal(0, 1, (12, 6)), rng.normal(0, 1, 6), cp.Variable(6)
    P = A.T @ A
    return least(cp.quad_form(x, P) - 2 * (P @ point) @ x + point @ P @ point), 0.0


@pitfall
def feasibility(rng):
    (A, b, _, _), x = planted_lp(rng), cp.Variable(20)
    return least(0, A @ x == b, x >= 0, cp.norm(x) <= 10), 0.0


@pitfall
def solution_at_the_origin(rng):
    x = cp.Variable(6)
    return least(cp.norm(rng.normal(0, 1, (9, 6)) @ x), rng.normal(0, 1, (4, 6)) @ x <= 0), 0.0


@pitfall
def apex_of_a_cone(rng):
    A, x = rng.normal(0, 1, (15, 6)), cp.Variable(6)
    A[:, 0] = abs(A[:, 0])
    return least(rng.uniform(0, 1, 15) @ A @ x, A @ x >= 0), 0.0


@pitfall
def apex_below_huge_limits(rng):
    A, x = rng.normal(0, 1, (15, 6)), cp.Variable(6, nonneg=True)
    return least(rng.uniform(0, 1, 15) @ A @ x, A @ x >= 0, cp.sum(x) <= 1e9), 0.0


@pitfall
def cost_that_cancels(rng):
    x = cp.Variable(3)
    return least(x[0] - x[1], x[0] >= x[1] + x[2], x[2] >= 0, cp.sum(x) == 4), 0.0


@pitfall
def maximum_that_is_pinned_at_zero(rng):
    a, b, c = cp.Variable(2), cp.Variable(), cp.Variable(2)
    return least(cp.maximum(a, b, c)[0], a == [-5, 2], b == 0, c == [-1, 2]), 0.0


@pitfall
def divergence_between_equals(rng):
    x, y = cp.Variable(), cp.Variable()
    return least(cp.rel_entr(x, y), x == math.e, y == math.e), 0.0


@pitfall
def logarithm_of_one(rng):
    x = cp.Variable(4)
    return least(-cp.sum(cp.log(x)), cp.sum(x) <= 4), 0.0


@pitfall
def separable_hinge(rng):
    A = rng.normal(0, 1, (30, 3))
    return least(cp.sum(cp.pos(1 - (np.sign(A @ [1, 2, 3])[:, None] * A) @ cp.Variable(3)))), 0.0


@pitfall
def separable_logistic(rng):
    A = rng.normal(0, 1, (40, 3))
    return least(cp.sum(cp.logistic((np.sign(A @ [1, 2, 3])[:, None] * A) @ cp.Variable(3)))), 0.0


@pitfall
def vanishing_exponential(rng):
    return least(cp.exp(cp.Variable())), 0.0


# No optimum.


@pitfall
def caps_just_short(rng):
    cap, w = (1 - 1e-7) * rng.dirichlet(np.ones(12)), cp.Variable(12)
    return least(cp.sum_squares(w), cp.sum(w) == 1, w >= 0, w <= cap), cp.INFEASIBLE


@pitfall
def supply_just_short(rng):
    X, demand = cp.Variable((5, 7), nonneg=True), rng.dirichlet(np.ones(7))
    rows = cp.sum(X, 1) <= (1 - 1e-6) * rng.dirichlet(np.ones(5)), cp.sum(X, 0) >= demand
    return least(cp.vdot(rng.uniform(1, 2, (5, 7)), X), *rows), cp.INFEASIBLE


@pitfall
def inconsistent_redundant_rows(rng):
    (A, b, c, _), x = planted_lp(rng), cp.Variable(20, nonneg=True)
    return least(c @ x, A @ x == b, A.sum(0) @ x == b.sum() + 1e-5), cp.INFEASIBLE


@pitfall
def overdetermined_system(rng):
    rows = rng.normal(0, 1, (12, 5)) @ cp.Variable(5) == rng.normal(0, 1e-9, 12)
    return least(0, rows), cp.INFEASIBLE


@pitfall
def balls_just_apart(rng):
    x = cp.Variable(4)
    return least(x[0], cp.norm(x) <= 1, cp.norm(x - 1.00001) <= 1), cp.INFEASIBLE


@pitfall
def infeasible_beside_huge_numbers(rng):
    x, y = cp.Variable(3, nonneg=True), cp.Variable(2, nonneg=True)
    rows = cp.sum(x) <= 1, x[0] + 2 * x[1] >= 2.1, cp.sum(y) + x[0] == 1e12
    return least(cp.sum(x) + y[0], *rows), cp.INFEASIBLE


@pitfall
def unstable_system_has_no_lyapunov_function(rng):
    A, P = rng.normal(0, 1, (4, 4)) + np.eye(4), cp.Variable((4, 4), symmetric=True)
    return least(cp.trace(P), P >> np.eye(4), A.T @ P + P @ A << 0), cp.INFEASIBLE


@pitfall
def impossible_correlations(rng):
    X = cp.Variable((3, 3), PSD=True)
    rows = cp.diag(X) == 1, X[0, 1] == 0.9, X[1, 2] == 0.9, X[0, 2] <= 0.6
    return least(-cp.log_det(X), *rows), cp.INFEASIBLE


@pitfall
def outside_the_domain(rng):
    x = cp.Variable(3)
    return least(-cp.sum(cp.log(x)), x[0] + x[1] - x[2] == 1, x[0] + x[1] <= 0.5), cp.INFEASIBLE


@pitfall
def inseparable_classes(rng):
    w = cp.Variable(4)
    return least(cp.sum_squares(w), rng.normal(0, 1, (40, 4)) @ w >= 1), cp.INFEASIBLE


@pitfall
def arbitrage(rng):
    F, w = rng.normal(0, 1, (3, 8)), cp.Variable(8)
    return least(cp.quad_form(w, F.T @ F) - rng.random(8) @ w, cp.sum(w) == 1), cp.UNBOUNDED


@pitfall
def faint_ray(rng):
    x = cp.Variable(3, nonneg=True)
    return least(x[0] - (1 + 1e-6) * x[1] + x[2], x[1] <= x[0] + 1, cp.sum(x) >= 3), cp.UNBOUNDED


@pitfall
def tiny_cost_without_a_limit(rng):
    (A, b, c, _), x, t = planted_lp(rng), cp.Variable(20, nonneg=True), cp.Variable()
    return least(c @ x - 1e-9 * t, A @ x == b, t >= cp.sum(x)), cp.UNBOUNDED


@pitfall
def reward_beyond_the_norm(rng):
    A, x = rng.normal(0, 1, (9, 4)), cp.Variable(4)
    return least(
        cp.norm(A @ x - 1) - 1.01 * A[:, 0] @ A @ x / np.linalg.norm(A[:, 0])
    ), cp.UNBOUNDED


@pitfall
def semidefinite_ray(rng):
    X = cp.Variable((3, 3), PSD=True)
    return least(cp.trace(X) - 3 * X[0, 1], X[2, 2] == 1), cp.UNBOUNDED


@pitfall
def log_sum_exp_ray(rng):
    return least(cp.log_sum_exp(rng.uniform(0.1, 1, (6, 3)) @ cp.Variable(3))), cp.UNBOUNDED


@pitfall
def geometric_mean_ray(rng):
    x = cp.Variable(3)
    return least(-cp.geo_mean(x), x[0] + x[1] <= x[2] + 1), cp.UNBOUNDED


@pitfall
def endless_logarithm(rng):
    x = cp.Variable(2)
    return least(-cp.sum(cp.log(x)), x[0] <= 1 + x[1]), cp.UNBOUNDED


@pitfall
def endless_root(rng):
    return least(-cp.sqrt(cp.Variable())), cp.UNBOUNDED


@pitfall
def log_det_of_a_singular_covariance(rng):
    F, X = rng.normal(0, 1, (2, 4)), cp.Variable((4, 4), PSD=True)
    return least(cp.trace(F.T @ F @ X) - cp.log_det(X)), cp.UNBOUNDED
