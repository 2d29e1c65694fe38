import cvxpy as cp
import numpy as np
import pytest

from tests.planted.generator import planted
from tests.solver.termination.verdict import solved


def test_design_with_features_in_mixed_units():
    rng = np.random.default_rng(0)
    V, w = rng.standard_normal((40, 6)) * 10 ** rng.uniform(-1, 1, 6), cp.Variable(40, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(V.T @ cp.diag(w) @ V)), [cp.sum(w) == 1])
    optimum = problem.solve(cp.CLARABEL)
    result = solved(problem, variant="newton")
    assert result.status == cp.OPTIMAL
    assert result.history[-1].objective == pytest.approx(optimum, rel=1e-5)


def test_lightly_damped_plant_keeps_its_schur_complement_definite():
    rng, n = np.random.default_rng(1), 16
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.05) * np.eye(n)
    B, C = rng.standard_normal((n, 2)), rng.standard_normal((2, n))
    P, gain = cp.Variable((n, n), symmetric=True), cp.Variable()
    corner, zero = -gain * np.eye(2), np.zeros((2, 2))
    lemma = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, corner, zero], [C, zero, corner]])
    problem = cp.Problem(cp.Minimize(gain), [lemma << 0, P >> 0])
    optimum = problem.solve(cp.CLARABEL)
    assert solved(problem, variant="newton").status == cp.OPTIMAL
    assert problem.value == pytest.approx(optimum, rel=1e-4)


def test_rounding_far_from_the_origin_costs_no_kink_its_slope():
    def trend(level):
        seen = level + np.cumsum(0.008 * np.random.default_rng(4).standard_t(4, 2000))
        x = cp.Variable(seen.size)
        return cp.Problem(cp.Minimize(cp.sum_squares(seen - x) + 1e4 * cp.norm1(cp.diff(x, 2))))

    far = trend(1e7)
    assert solved(far, variant="newton").status == cp.OPTIMAL
    assert far.objective.value == pytest.approx(trend(0.0).solve(cp.CLARABEL), rel=1e-4)


@pytest.mark.parametrize("seed", [5, 52, 70, 140, 210, 218])
def test_inflated_duals_do_not_make_an_objective_count_as_zero(seed):
    assert not planted(seed).verdict(variant="newton").startswith("FALSE")


@pytest.mark.parametrize("seed", [972, 1337])
def test_errors_of_a_proof_count_at_the_distance_from_the_origin(seed):
    assert not planted(seed).verdict(variant="auto", max_iters=500).startswith("FALSE")


@pytest.mark.parametrize("seed", [1339, 1776, 3949, 4439, 6501, 7411, 8359, 9353, 9685])
def test_a_gain_that_collinear_columns_hide_from_the_decrement_is_seen(seed):
    assert not planted(seed).verdict(variant="newton").startswith("FALSE")


@pytest.mark.parametrize("seed", [17502, 17527, 17999, 19151])
def test_feasible_points_that_collinear_columns_put_far_away_are_not_denied(seed):
    assert not planted(seed).verdict(variant="newton").startswith("FALSE")


def test_dependent_equalities_far_from_the_origin_keep_their_duals_small():
    assert planted(13).verdict(variant="newton") == "right"


def test_a_stalled_run_does_not_vouch_for_an_early_point_on_a_ray():
    assert not planted(391).verdict(variant="newton").startswith("FALSE")
