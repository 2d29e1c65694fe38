"""Theorem 3.2's step bound and inexact steps, and Theorem 4.6's linear rate."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import pmapd_model as pm
from tests.solver.paper.plain import BOX_SLOPES, D0_SLOPES, Data, Model, Side

DATA = Data()


def test_the_plan_gives_the_constants():
    model = Model(DATA)
    plan = pm.compile(model.problem, variant="paper", mu={model.x: 4.0, model.z: 0.25})
    constants = zip(plan.norms, plan.gamma, plan.mu, strict=True)
    by_name = dict(zip((block.name for block in plan.blocks), constants, strict=True))
    assert by_name["x"] == pytest.approx((DATA.norms[0], 1.0, 4.0))
    assert by_name["z"] == pytest.approx((DATA.norms[1], 1.0, 0.25))
    assert plan.step_bound == pytest.approx(min(1 / DATA.norms[0], 0.25 / DATA.norms[1]))
    assert f"step bound: {plan.step_bound:.4g}" in str(plan)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(90, 120), (120, 90), (1, 200), (200, 1)])
def test_norms_of_large_blocks(kind, shape):
    A, x = np.random.default_rng(0).standard_normal(shape), pm.Variable(shape[1])
    problem = pm.Problem(pm.Minimize(pm.sum_squares(x)), [kind(A) @ x == A.sum(axis=1)])
    assert pm.compile(problem, variant="paper").norms == pytest.approx([np.linalg.norm(A, 2)])


@pytest.mark.parametrize(
    "step", [1.01 * DATA.bound, [0.01, 2 * DATA.bound], lambda k: DATA.bound * (0.9 + 0.01 * k)]
)
def test_a_step_beyond_the_bound_warns_once_at_the_callers_line(step):
    with pytest.warns(UserWarning, match=f"Theorem 3.2's bound of {DATA.bound:g}") as caught:
        Model(DATA).problem.solve(variant="paper", step=step, max_iters=25)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("step", [None, 0.999 * DATA.bound])
def test_a_step_under_the_bound_converges_in_silence(step):
    with warnings.catch_warnings(action="error", category=UserWarning):
        report = pm.cross_check(Model(DATA).problem, variant="paper", step=step)
    assert report.ok, report


@pytest.mark.filterwarnings("ignore:step = ")
def test_a_diverging_run_claims_nothing():
    model = Model(DATA, lambda x, z: pm.sum_squares(x) + pm.sum_squares(z), pm.Free(), pm.Free())
    result = model.problem.solve(variant="paper", step=100 * DATA.bound, max_iters=5000)
    assert result.status == "user_limit"
    assert "overflowed" in result.message


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_step_from_a_function_is_named(bad):
    with pytest.raises(ValueError, match="step 3 is"):
        Model(DATA).problem.solve(variant="paper", step=lambda k: 0.01 if k < 3 else bad)


def interior_problem():
    """A strongly convex problem, built around its solution (x, z, y)."""
    data = Data()
    x, z, y = np.linspace(0.8, 1.6, 5), np.linspace(0.35, 0.65, 4), np.array([0.3, -0.2, 0.1])
    data.b, data.c, data.d = data.A @ x + data.B @ z, x + data.A.T @ y, z + data.B.T @ y
    model = Model(data, lambda x, z: (pm.sum_squares(x - data.c) + pm.sum_squares(z - data.d)) / 2)
    return model, x, z, y


def local_rate(data, x, z):
    """The spectral radius of (3) to (6) linearised at the solution, under `reverse_kl`."""
    step, C = 0.99 * data.bound, np.c_[data.A, data.B]
    metric = 1 + np.r_[1 / x, 1 / z + 1 / (1 - z)]
    point = np.c_[np.diag(metric) - step**2 * C.T @ C, -step * C.T] / (metric + step)[:, None]
    multiplier = np.c_[np.zeros(C.shape), np.eye(3)] + step * C @ point
    return abs(np.linalg.eigvals(np.r_[point, multiplier])).max()


def test_linear_convergence_to_a_unique_interior_solution():
    model, x, z, y = interior_problem()
    points = model.iterates(eps=1e-11, max_iters=10_000)
    assert model.result.status == "optimal"
    np.testing.assert_allclose(model.coupling.dual_value, y, atol=1e-8)

    rate, errors = local_rate(model.data, x, z), np.linalg.norm(points - np.r_[x, z], axis=1)
    assert rate < 1 and errors[-1] < 1e-8
    steps = np.arange(errors.size)
    assert (errors <= 10 * errors[0] * rate**steps).all()
    slope = np.polyfit(steps[errors.size // 2 :], np.log(errors[errors.size // 2 :]), 1)[0]
    assert slope == pytest.approx(np.log(rate), rel=0.1)
    # The residuals weigh the modes differently, so faster ones may still show in their tail.
    assert rate**1.5 < model.result.rate < rate**0.9


def test_no_rate_is_claimed_for_a_sublinear_run():
    """Under `reverse_kl` an entry nears its bound like 1 / k if its multiplier is zero."""
    x = pm.Variable(2, domain=pm.Orthant())
    problem = pm.Problem(pm.Minimize(pm.sum_squares(x - [0.0, 1.0]) + 1))
    result = problem.solve(variant="paper", eps=1e-14, max_iters=2000)
    assert result.rate is None
    assert "none seen" in str(result)


def smooth_model():
    growth = pm.SmoothFunction(value=lambda u: np.cosh(u).sum(), gradient=np.sinh)
    return Model(DATA, lambda x, z: growth(x) + pm.sum_squares(z - DATA.d) / 2)


def test_inexact_steps_meet_criterion_8():
    """Each step is within eta_k of its length from the exact one, with a summable eta_k."""
    step, side = 0.99 * DATA.bound, Side(np.sinh, D0_SLOPES["reverse_kl"])
    points = np.r_[[np.r_[DATA.x0, DATA.z0]], smooth_model().iterates(max_iters=60)]
    residuals = points @ np.c_[DATA.A, DATA.B].T - DATA.b
    y = np.zeros(3)
    for k in range(1, len(points)):
        before, after = points[k - 1, :5], points[k, :5]
        exact = side.step(before, DATA.A.T @ (y + step * residuals[k - 1]), step)
        assert np.linalg.norm(after - exact) <= k**-1.1 * np.linalg.norm(after - before)
        y += step * residuals[k]


def test_inexact_steps_reach_the_limit_of_the_exact_ones():
    model = smooth_model()
    assert model.problem.solve(variant="paper", eps=1e-7).status == "optimal"
    x, z, y = model.x.value, model.z.value, model.coupling.dual_value
    # A fixed point of the exact steps is a solution.
    x_side = Side(np.sinh, D0_SLOPES["euclidean"])
    z_side = Side(lambda z: z - DATA.d, BOX_SLOPES["euclidean"], interval=(0.0, 1.0))
    np.testing.assert_allclose(x_side.step(x, DATA.A.T @ y, 1.0), x, atol=1e-4)
    np.testing.assert_allclose(z_side.step(z, DATA.B.T @ y, 1.0), z, atol=1e-4)
    np.testing.assert_allclose(DATA.A @ x + DATA.B @ z, DATA.b, atol=1e-5)
