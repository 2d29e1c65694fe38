import cvxpy as cp
import numpy as np
import pytest

import pmapd_model  # noqa: F401


def fit(noise, weight=3.0, constant=2.0):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((30, 8)), cp.Variable(8)
    b = cp.Parameter(30, value=A @ np.full(8, 1 / 8) + noise * rng.standard_normal(30))
    objective = cp.Minimize(weight * cp.norm(A @ x - b) + constant)
    return cp.Problem(objective, [cp.sum(x) == 1, x >= 0.05]), x, b


@pytest.mark.parametrize("variant", ["newton", "accelerated"])
@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-6])
def test_a_distance_keeps_its_value_and_its_duals(noise, variant):
    problem, _, b = fit(noise, constant=noise)
    for _ in range(2):
        wanted = problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-10)
        duals = np.hstack([each.dual_value for each in problem.constraints])
        problem.solve(method="pmapd", variant=variant, eps=1e-6)
        found = np.hstack([each.dual_value for each in problem.constraints])
        assert problem.status == "optimal" and problem.value == pytest.approx(wanted, rel=1e-4)
        assert found == pytest.approx(duals, abs=1e-2)
        b.value = b.value * (1 + noise / 10)


def test_an_exact_fit_is_zero_to_more_than_half_the_digits():
    problem, x, _ = fit(0.0, constant=0.0)
    assert problem.solve(method="pmapd") < 1e-10
    assert x.value == pytest.approx(np.full(8, 1 / 8))


def test_a_callback_sees_the_distance():
    (problem, _, _), seen = fit(1.0), []
    problem.solve(method="pmapd", callback=lambda progress: seen.append(progress.objective))
    assert seen[-1] == pytest.approx(problem.value)


def test_a_distance_from_an_empty_set_is_infeasible():
    problem, x, _ = fit(1.0)
    problem = cp.Problem(problem.objective, [*problem.constraints, x[0] - x[1] >= 2])
    problem.solve(method="pmapd")
    assert problem.status == "infeasible"
