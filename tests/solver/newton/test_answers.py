"""Whole solves by the Newton variant: their accuracy, their claims and how they end."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model  # noqa: F401
from pmapd_model.linear.ldl.envelope import Envelope
from pmapd_model.solver.newton import analysis
from pmapd_model.solver.newton.cones.semidefinite import MatrixInequality, MatrixVariable
from tests.planted.generator import planted
from tests.solver.models import optimum, sparse_qp
from tests.solver.termination.verdict import reference, solved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def newton(problem, **options):
    problem.solve(method="pmapd", variant="newton", **options)
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("rank", [0, 10], ids=["LP", "QP"])
@pytest.mark.parametrize("seed", range(3))
def test_kkt_errors_meet_a_tight_eps_with_dependent_rows(seed, rank):
    rng, n = np.random.default_rng(seed), 40
    A, G, root = (rng.standard_normal((rows, n)) for rows in (12, 15, rank))
    A, inside = np.vstack([A, rng.standard_normal((4, 12)) @ A]), rng.random(n)
    b, h, P = A @ inside, G @ inside + rng.random(15), root.T @ root
    c = rng.random(n) + A.T @ rng.standard_normal(16) - G.T @ rng.random(15)
    x = cp.Variable(n)
    cost = c @ x + (cp.quad_form(x, P, assume_PSD=True) / 2 if rank else 0)
    problem = cp.Problem(cp.Minimize(cost), [A @ x == b, G @ x <= h, x >= 0])
    result = newton(problem, eps=1e-8)
    assert result.status == "optimal" and result.iterations <= 25
    assert result.evidence.kind in ("lower bound", "Newton decrement")
    x, (y, z, s) = x.value, (each.dual_value for each in problem.constraints)
    assert max(abs(A @ x - b).max(), (G @ x - h).max(), -x.min()) <= 1e-8 * abs(b).max()
    assert abs(P @ x + c + A.T @ y + G.T @ z - s).max() <= 1e-8 * abs(c).max()
    assert min(z.min(), s.min()) >= 0
    assert abs(x @ P @ x + c @ x + b @ y + h @ z) <= 1e-8 * abs(problem.value)


@pytest.mark.parametrize("side", [MatrixVariable, MatrixInequality])
def test_either_form_of_an_sdp_is_eliminated_on_its_own_side(side, monkeypatch):
    rng, order, count = np.random.default_rng(0), 8, 5
    C, *A = (M + M.T for M in rng.standard_normal((count + 1, order, order)))
    A[0] = np.eye(order)
    b = np.trace(A, axis1=1, axis2=2)
    if side is MatrixVariable:
        X = cp.Variable((order, order), symmetric=True)
        rows = cp.hstack([cp.sum(cp.multiply(M, X)) for M in A]) == b
        problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [rows, X >> 0])
    else:
        y = cp.Variable(count)
        slack = C - sum(y[i] * M for i, M in enumerate(A))
        problem = cp.Problem(cp.Maximize(b @ y), [slack >> 0])
    problem.solve(solver=cp.CLARABEL)
    value, duals = problem.value, [each.dual_value.copy() for each in problem.constraints]
    made, build = [], analysis.barriers_of
    monkeypatch.setattr(analysis, "barriers_of", lambda p: made.extend(build(p)) or made[-1:])
    assert newton(problem, eps=1e-6, warm_start=False).status == "optimal"
    assert {type(barrier) for barrier in made} == {side}
    assert problem.value == pytest.approx(value, rel=1e-6)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, atol=1e-3 * abs(dual).max())


@pytest.mark.parametrize("variant", ["newton", "auto"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 7, 8, 9, 10, 11, 13, 14, 15])
def test_planted_model_is_right_and_claims_nothing_false_when_cut_short(seed, variant):
    case, options = planted(seed), {"variant": variant, "warm_start": False}
    assert case.verdict(**options) == "right"
    half = max(case.problem.solver_stats.num_iters // 2, 1)
    assert not case.verdict(max_iters=half, **options).startswith("FALSE")


def test_infeasible_lp_has_a_farkas_certificate():
    rng = np.random.default_rng(0)
    G, weights = rng.standard_normal((12, 6)), rng.random(12)
    G, h = np.vstack([G, -weights @ G]), np.append(np.ones(12), -weights.sum() - 0.1)
    x = cp.Variable(6)
    rows = G @ x <= h
    result = newton(cp.Problem(cp.Minimize(cp.sum(x)), [rows]))
    assert result.status == "infeasible" and result.iterations > 0
    z = rows.dual_value / rows.dual_value.max()
    assert z.min() >= 0 and h @ z < -1e-3 and abs(G.T @ z).max() < 1e-8


@pytest.mark.parametrize(
    "curved", [cp.sum_squares, cp.norm2, cp.log_sum_exp, lambda x: cp.sum(cp.logistic(x))]
)
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_no_optimum_is_found_under_any_objective(curved, status):
    x, t = cp.Variable(3), cp.Variable(2)
    rows = [cp.norm2(x) <= 1, t[0] - t[1] <= x[0], t[1] - 2 * t[0] <= x[1]]
    rows.append(cp.sum(x) >= (2 if status == "infeasible" else 1))
    assert newton(cp.Problem(cp.Minimize(curved(x) - cp.sum(t)), rows)).status == status


def test_max_iters_ends_the_run_on_a_point():
    problem = sparse_qp()
    result = newton(problem, max_iters=2)
    assert (result.status, result.iterations, result.evidence) == ("user_limit", 2, None)
    assert "max_iters" in result.message
    assert np.isfinite(problem.objective.value)


def test_callback_sees_each_step_and_changes_none():
    problem, seen = sparse_qp(), []
    result = newton(problem, callback=lambda progress: seen.append(progress.iteration))
    assert seen == list(range(1, result.iterations + 1))
    assert newton(sparse_qp()).value == result.value


def test_callback_stops_the_run():
    result = newton(sparse_qp(), callback=lambda progress: progress.iteration == 2)
    assert (result.status, result.iterations) == ("user_limit", 2)
    assert "callback" in result.message


def test_ctrl_c_leaves_the_best_point_and_a_problem_that_solves():
    problem, values = sparse_qp(), []

    def interrupt(progress):
        values.append(progress.objective)
        if progress.iteration == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        newton(problem, callback=interrupt)
    assert problem.status == "user_limit" and problem.solver_stats.extra_stats.interrupted
    assert problem.objective.value == pytest.approx(values[-1])
    assert newton(problem).value == pytest.approx(optimum(sparse_qp()), rel=1e-6)


def test_warm_start_saves_steps_after_a_small_change_and_is_right_after_a_large_one():
    rng = np.random.default_rng(0)
    A, x, c = rng.standard_normal((15, 40)), cp.Variable(40, bounds=[0, 1]), cp.Parameter(40)
    problem = cp.Problem(cp.Minimize(c @ x + cp.sum_squares(x)), [A @ x == A @ rng.random(40)])
    c.value = 5 * rng.standard_normal(40)
    newton(problem)
    for factor in 1.001, -100.0:
        c.value = factor * c.value
        warm, cold = newton(problem), newton(problem, warm_start=False)
        assert warm.status == "optimal" and warm.value == pytest.approx(cold.value, rel=1e-6)
        assert warm.iterations < cold.iterations or factor < 0


@pytest.mark.parametrize("changed", ["weight", "dense", "sparse"])
def test_a_later_solve_keeps_the_factor_and_the_gram_matrix_of_the_same_data(changed, monkeypatch):
    rng, x = np.random.default_rng(0), cp.Variable(30)
    shapes = {"weight": (), "dense": (400, 30), "sparse": (400,)}
    data = {name: cp.Parameter(shape, nonneg=True) for name, shape in shapes.items()}
    for parameter in data.values():
        parameter.value = 1 + rng.random(parameter.shape)
    misfit = data["dense"] @ x - rng.standard_normal(400)
    if changed == "sparse":
        misfit += cp.multiply(data["sparse"], x[np.arange(400) % 30])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + data["weight"] * cp.norm1(x)))
    newton(problem)
    grams, gram = [], Envelope.gram
    monkeypatch.setattr(Envelope, "gram", lambda *a: (grams.append(a[-1]), gram(*a))[1])
    monkeypatch.setattr(analysis, "ldl", None)
    data[changed].value = data[changed].value * (1 + 0.1 * rng.random(shapes[changed]))
    result = newton(problem)
    assert any(last - first >= 400 for first, last in grams) == (changed != "weight")
    assert result.status == "optimal" and result.value == pytest.approx(reference(problem))


@pytest.mark.parametrize("rows", [6, 400], ids=["sparse", "dense block"])
@pytest.mark.parametrize("cone", ["SOC", "ExpCone", "norm"])
def test_columns_that_copy_an_expression_into_a_cone_leave_the_program(cone, rows, monkeypatch):
    rng, counts = np.random.default_rng(5), []
    A, b, c = rng.standard_normal((rows, 30)), rng.standard_normal(rows), rng.standard_normal(30)
    u, y, x = cp.Variable(3), cp.Variable(rows), cp.Variable(30)
    cost = c @ x + cp.sum_squares(x) + cp.norm1(x) + cp.sum(cp.exp(u)) - cp.sum(u)
    constraints = [-3 * y == A @ x + b, x[:3] <= u]
    if cone == "norm":
        cost += cp.norm(y)
    elif cone == "SOC":
        constraints.append(cp.SOC(x[0] + rows**0.5, 2 * y - 0.1))
    else:
        constraints.append(cp.ExpCone(2 * y - 0.1, np.ones(rows), np.full(rows, 5.0)))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    best, point, dual = problem.solve(cp.SCS, eps=1e-9), y.value, constraints[0].dual_value
    reduce = analysis.without_copies
    spy = lambda whole: (left := reduce(whole), counts.append(whole.rows - left.rows))[0]  # noqa: E731
    monkeypatch.setattr(analysis, "without_copies", spy)
    assert solved(problem, variant="newton", warm_start=False).status == cp.OPTIMAL
    assert counts == [rows] and problem.value == pytest.approx(best, rel=1e-5)
    assert y.value == pytest.approx(point, abs=1e-3)
    assert constraints[0].dual_value == pytest.approx(dual, abs=1e-3)


@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.UNBOUNDED])
def test_a_certificate_covers_the_columns_that_left(status):
    x, y = cp.Variable(3), cp.Variable(3)
    constraints = [2 * y == np.triu(np.ones((3, 3))) @ x + 1, cp.SOC(y[0], y[1:])]
    constraints += [cp.sum(x) <= -2] * (status == cp.INFEASIBLE)
    assert solved(cp.Problem(cp.Maximize(x[0]), constraints), variant="newton").status == status


def test_a_long_run_of_warm_starts_follows_data_that_shrink_by_twelve_powers_of_ten():
    rng = np.random.default_rng(1)
    A, x, b = rng.standard_normal((20, 8)), cp.Variable(8, nonneg=True), cp.Parameter(20)
    problem, b.value = cp.Problem(cp.Minimize(cp.norm1(A @ x - b))), rng.standard_normal(20)
    first = reference(problem)
    for step in range(1, 125):
        b.value = 0.8 * b.value
        result = newton(problem)
        assert result.status == "optimal"
        assert result.value / 0.8**step == pytest.approx(first, rel=1e-5)
