import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.solver.accelerated import screening
from tests.solver.models import optimum, workload

SPARSE_SOLUTIONS = ["lasso", "transport", "factor_portfolio", "fisher_market"]


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(screening, "_LEAST_SAVING", 0.0)
    monkeypatch.setattr(screening, "_WORTHWHILE", 0.9)


@pytest.mark.parametrize("name", SPARSE_SOLUTIONS)
def test_a_run_on_few_columns_solves_the_whole_problem(name, runs):
    problem = workload(name, size=0.02)
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated") == pytest.approx(wanted, rel=1e-4)
    assert problem.status == "optimal"
    assert runs[0].state.form.columns < sum(x.size for x in problem.variables())


@pytest.mark.parametrize("name", ["lasso", "transport"])
@pytest.mark.parametrize("diagonal", [False, True])
def test_columns_left_out_too_soon_are_taken_back(name, diagonal, runs, monkeypatch, request):
    if diagonal:
        request.getfixturevalue("no_factor")
    monkeypatch.setattr(screening, "_SAFETY", 1e-3)
    monkeypatch.setattr(screening, "_SPARE", 0.0)
    problem = workload(name, size=0.02)
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated") == pytest.approx(wanted, rel=1e-4)
    assert problem.status == "optimal"
    assert runs[0].screen._safety > 1e-3


def test_entries_pinned_away_from_zero_still_count_in_their_rows(runs):
    rng = np.random.default_rng(2)
    A, centre = rng.standard_normal((30, 600)), rng.standard_normal(600)
    x = cp.Variable(600, bounds=[centre - 0.1, np.inf])
    problem = cp.Problem(cp.Minimize(cp.norm1(x - centre)), [A @ x == A @ centre + 1])
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated") == pytest.approx(wanted, rel=1e-4)
    assert runs[0].screen.kept is not None


def test_an_infeasible_problem_is_refuted_on_all_its_columns():
    rng = np.random.default_rng(3)
    A, x = rng.standard_normal((20, 500)), cp.Variable(500, nonneg=True)
    A[0] = -A[1] - rng.random(500)
    problem = cp.Problem(cp.Minimize(rng.random(500) @ x), [A @ x == 1])
    problem.solve(method="pmapd", variant="accelerated")
    assert problem.status == "infeasible"


@pytest.mark.parametrize("safety", [4.0, 1e-3])
def test_rows_on_a_linear_piece_of_a_loss_are_left_out(safety, runs, monkeypatch):
    monkeypatch.setattr(screening, "_SAFETY", safety)
    rng = np.random.default_rng(4)
    A, x = rng.standard_normal((2000, 20)), cp.Variable(20)
    misfit = A @ x - A.sum(axis=1) - rng.standard_normal(2000)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(misfit)) - 0.3 * cp.sum(misfit)))
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated") == pytest.approx(wanted, rel=1e-6)
    assert runs[0].screen.kept is not None
    assert runs[0].state.form.rows < 2000 or runs[0].screen._safety > safety
    assert problem.solver_stats.num_iters < 1000


def ramped_dispatch(seed, units=40, hours=48):
    rng = np.random.default_rng(seed)
    output, price = cp.Variable((units, hours)), 1 + 9 * rng.random(units)
    demand = units * (0.51 + 0.1 * np.sin(np.arange(hours) / 4))
    limits = [output >= 0, output <= 1, cp.abs(cp.diff(output, axis=1)) <= 0.2]
    cost = cp.sum(price @ output) + 0.1 * cp.sum_squares(output)
    return cp.Problem(cp.Minimize(cost), [cp.sum(output, axis=0) == demand, *limits])


@pytest.mark.parametrize("safety", [4.0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_constraints_go_and_return_with_their_variables(seed, safety, runs, monkeypatch):
    monkeypatch.setattr(screening, "_SAFETY", safety)
    problem = ramped_dispatch(seed)
    wanted = problem.solve(solver=cp.CLARABEL)
    prices = problem.constraints[0].dual_value
    found = problem.solve(method="pmapd", variant="accelerated", warm_start=False)
    assert found == pytest.approx(wanted, rel=1e-5)
    assert problem.status == "optimal"
    assert problem.constraints[0].dual_value == pytest.approx(prices, rel=1e-3)
    part = runs[0].state.form
    assert part.rows < 40 * 47
    assert part.coupling.counts().min() > 0


def test_a_constraint_that_its_pinned_variables_would_break_stays(runs, monkeypatch):
    monkeypatch.setattr(screening, "_SAFETY", 1e-3)
    monkeypatch.setattr(screening, "_SPARE", 0.0)
    rng = np.random.default_rng(5)
    x, cost = cp.Variable((300, 6), nonneg=True), 1 + rng.random((300, 6))
    floors = np.where(np.arange(300) % 10, -1.0, 10.0 ** rng.uniform(-3, 0, 300))
    limits = [x[:, 1:] @ np.ones(5) - x[:, 0] >= floors, cp.sum(x[:, 0]) >= 3]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), limits)
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated") == pytest.approx(wanted, rel=1e-5)
    assert limits[0].violation().max() < 1e-5
    assert runs[0].state.form.rows < 301
