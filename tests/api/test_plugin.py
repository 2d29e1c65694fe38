"""The solve method as CVXPY's users meet it: keywords, statistics, limits and refusals."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.error import DCPError, DGPError, ParameterError, SolverError

import pmapd_model as pm
from pmapd_model.cvxpy_bridge.labels import describe
from tests.cvxpy_bridge.test_parameters import lasso


def test_statistics():
    problem = lasso()
    value = problem.solve(method="pmapd")
    stats, result = problem.solver_stats, problem.solver_stats.extra_stats
    assert stats.solver_name == "PMAPD" and stats.num_iters == result.iterations > 0
    assert (result.status, result.value) == (problem.status, value) == (cp.OPTIMAL, problem.value)
    assert problem.compilation_time == stats.setup_time > 0 and stats.solve_time > 0
    assert problem.solution.opt_val == value


def test_a_limit_warns_with_the_reason_and_keeps_the_point():
    problem = lasso()
    with pytest.warns(UserWarning, match="Solution may be inaccurate.*max_iters") as caught:
        problem.solve(method="pmapd", max_iters=2, eps=1e-9)
    assert caught[0].filename == __file__
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.var_dict["x"].value).all()


def test_an_interrupt_leaves_the_best_point():
    def interrupt(progress):
        if progress.iteration > 0:
            raise KeyboardInterrupt

    problem = lasso()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(method="pmapd", callback=interrupt, eps=1e-10)
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.var_dict["x"].value).all()


def test_an_error_in_a_callback_leaves_the_problem_solvable():
    problem = lasso()
    with pytest.raises(ZeroDivisionError):
        problem.solve(method="pmapd", callback=lambda progress: 1 / 0)
    problem.solve(method="pmapd")
    assert problem.status == cp.OPTIMAL


def test_a_callback_sees_the_users_variables():
    z, seen = cp.Variable((2, 2), hermitian=True), []
    problem = cp.Problem(cp.Minimize(cp.norm(z - np.array([[1, 1j], [-1j, 1]]), "fro")), [z >> 1])
    problem.solve(method="pmapd", callback=lambda progress: seen.append(progress.value(z)))
    np.testing.assert_allclose(seen[-1], z.value, atol=1e-3)


def test_distances_are_chosen_by_cvxpy_variable():
    x = cp.Variable(3, nonneg=True, name="x")
    problem = cp.Problem(cp.Minimize(np.arange(3) @ x), [cp.sum(x) == 1])
    assert pm.compile(problem, distance={x: "hellinger"}).blocks[0].distance.name == "hellinger"
    with pytest.raises(ValueError, match="names other, which is not a variable"):
        problem.solve(method="pmapd", distance={cp.Variable(name="other"): "kl"})


def test_compile_takes_gp():
    x = cp.Variable(2, pos=True)
    plan = pm.compile(cp.Problem(cp.Minimize(cp.sum(x)), [cp.prod(x) >= 1]), gp=True)
    assert "log_sum_exp" in str(plan)


def test_keywords_for_cvxpys_own_compiler_are_accepted(capsys):
    stock = {"solver": None, "qcp": False, "requires_grad": False, "gp": False, "ignore_dpp": True}
    problem = lasso()
    problem.solve(method="pmapd", canon_backend="SCIPY", solver_verbose=True, **stock)
    assert problem.status == cp.OPTIMAL and "iteration" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"solver": cp.SCS}, SolverError, "Both method=.* and solver='SCS'"),
        ({"solver_path": [cp.SCS]}, SolverError, "All solvers failed"),
        ({"qcp": True, "gp": True}, ValueError, "neither gp=True"),
        ({"requires_grad": True}, SolverError, "requires_grad=True is not supported"),
        ({"nlp": True}, SolverError, "nlp=True is not supported"),
        ({"gp": True}, DGPError, "gp=False"),
        ({"max_iter": 5}, SolverError, "Did you mean 'max_iters'"),
        ({"eps": -1}, ValueError, "eps must be positive"),
    ],
)
def test_a_refused_option_changes_nothing(options, error, words):
    problem = lasso()
    value, point = problem.solve(method="pmapd"), problem.var_dict["x"].value
    with pytest.raises(error, match=words):
        problem.solve(method="pmapd", **options)
    assert (problem.status, problem.value) == (cp.OPTIMAL, value)
    assert problem.var_dict["x"].value is point


def test_a_solver_given_by_position_is_refused():
    with pytest.raises(SolverError, match="Both method="):
        lasso().solve(cp.SCS, method="pmapd")


x = cp.Variable(2, name="x")
unset = cp.Parameter(name="unset", nonneg=True)


@pytest.mark.parametrize(
    ("cost", "constraints", "error", "words"),
    [
        (cp.Variable(integer=True, name="n"), [], SolverError, "n takes integer"),
        (cp.sum(cp.Variable(2, boolean=[(0,)])), [], SolverError, "mixed-integer solver"),
        (cp.sum(x), [cp.FiniteSet(x, [1, 2])], SolverError, "finitely many"),
        (cp.sqrt(x[0]), [], DCPError, "minimize a function that is concave"),
        (x[0] * x[1], [], DCPError, "DCP rules"),
        (0, [cp.square(x) == 1], DCPError, "constraints are not DCP"),
        (0, [1 / x <= 1], DCPError, "constraints are not DCP"),
        (0, [cp.SOC(cp.norm(x), x)], DCPError, "constraints are not DCP"),
        (cp.transforms.indicator([cp.abs(x) >= 1]), [], DCPError, r"1 <= abs\(x\)"),
        (unset * x[0], [], ParameterError, "'unset' has no value"),
        (cp.huber(x[0], unset), [], ParameterError, "'unset' has no value"),
        (cp.Variable(bounds=[0, unset]), [], ParameterError, "'unset' has no value"),
        (cp.sum(cp.Variable((10**6, 10**6), name="X")), [], SolverError, "X has 1,000,000,000,000"),
    ],
)
def test_a_refused_problem(cost, constraints, error, words):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    with pytest.raises(error, match=words):
        problem.solve(method="pmapd")
    assert problem.status is None


def test_labels_are_short_and_read_as_written():
    matrix = np.ones((300, 2))
    assert describe(cp.sum_squares(matrix @ x - 1)) == "sum_squares(<300x2> @ x - 1)"
    assert describe(cp.sqrt(2 * (x[0] + x[1])) >= 1) == "1 <= sqrt(2 * (x[0] + x[1]))"
    assert describe((x >= 0).set_label("signs")) == "signs"
    assert describe(sum(x[0] for _ in range(100))).endswith("+ ...")
