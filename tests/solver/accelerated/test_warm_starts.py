import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.solver.accelerated import screening
from tests.solver.termination.families import Writer, model
from tests.solver.termination.verdict import solved


def lasso_path(rng):
    A = rng.randn(316, 949) / 316**0.5
    b = A @ (rng.randn(949) * (rng.rand(949) < 0.05)) + 0.05 * rng.randn(316)
    x, weight = cp.Variable(949), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x)))
    return problem, weight, abs(A.T @ b).max() * np.geomspace(0.5, 0.05, 20)


def portfolio(rng):
    loadings, specific = 0.05 * rng.randn(6325, 32), 0.1 + 0.3 * rng.rand(6325)
    w, returns = cp.Variable(6325), cp.Parameter(6325)
    risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(specific, w))
    problem = cp.Problem(cp.Maximize(returns @ w - 5 * risk), [cp.sum(w) == 1, w >= 0, w <= 0.05])
    drift = np.cumprod(1 + 0.001 * rng.randn(20, 6325), axis=0)
    return problem, returns, (0.05 + 0.03 * rng.randn(6325)) * drift


def sweep(family, values_of, warm):
    problem, parameter, values = family(np.random.RandomState(0))
    answers = []
    for value in values_of(values):
        parameter.value = value
        problem.solve(method="pmapd", variant="accelerated", warm_start=warm)
        assert problem.status == "optimal"
        history = problem.solver_stats.extra_stats.history
        answers.append((problem.value, history[-1].iteration, history[0].error))
    return np.array(answers).T


@pytest.mark.parametrize("family", [lasso_path, portfolio])
def test_a_nearby_problem_starts_closer_and_ends_sooner(family):
    cold, warm = (sweep(family, lambda values: values[:6], warm) for warm in (False, True))
    assert warm[0] == pytest.approx(cold[0], rel=2e-4)
    assert warm[1, 1:].sum() < cold[1, 1:].sum()
    assert np.median(cold[2, 1:] / warm[2, 1:]) > 5


@pytest.mark.parametrize("family", [lasso_path, portfolio])
def test_a_far_problem_is_not_misled_by_the_last_metric_or_screen(family, monkeypatch):
    monkeypatch.setattr(screening, "_LEAST_SAVING", 0.0)

    def jumps(values):
        return [values[0], 0.01 * np.flip(values[-1]), values[0], 30 * values[-1]]

    cold, warm = (sweep(family, jumps, warm) for warm in (False, True))
    assert warm[0] == pytest.approx(cold[0], rel=2e-4)
    assert warm[1].sum() < 2 * cold[1].sum()


@pytest.mark.parametrize("absurd", [1e-12, 1e6, 1e12])
def test_an_absurd_parameter_does_not_slow_the_next_solve(absurd):
    rng, x, limit = np.random.default_rng(0), cp.Variable(40), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [rng.random((15, 40)) @ x <= limit])
    cold = solved(problem).iterations
    for value in (absurd, 1.0):
        limit.value = value
        warm = solved(problem).iterations
    assert warm <= cold


def test_a_guess_far_worse_than_none_is_dropped():
    far, plain = (model("standard_lp", Writer(0)) for _ in range(2))
    far.variables()[0].value = np.full(20, 1e15)
    assert solved(far).iterations == solved(plain).iterations
