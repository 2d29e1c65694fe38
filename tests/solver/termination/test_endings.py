import _thread
import itertools

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.runtime.clock import Deadline
from pmapd_model.solver.termination import monitor
from tests.solver.termination.families import Writer, model
from tests.solver.termination.pitfalls import PITFALLS
from tests.solver.termination.verdict import TOLERANCE, error, reference, solved


@pytest.fixture
def problem():
    return model("standard_lp", Writer(0))


@pytest.fixture(scope="module")
def optimum():
    return reference(model("standard_lp", Writer(0)))


def after(checks, action):
    count = itertools.count(1)
    return lambda progress: action() if next(count) == checks else None


@pytest.mark.parametrize("variant", ["accelerated", "paper"])
@pytest.mark.parametrize("limit", [1, 7])
def test_max_iters_is_kept_and_named(problem, limit, variant):
    with pytest.warns(UserWarning, match="Reached max_iters with the (primal|dual) residual"):
        problem.solve(method="pmapd", max_iters=limit, variant=variant)
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.num_iters == limit
    assert np.isfinite(problem.variables()[0].value).all()


def test_time_limit_ends_the_iteration_in_which_it_passes(problem, monkeypatch):
    seen = []

    def expire(progress):
        seen.append(progress.iteration)
        monkeypatch.setattr(Deadline, "left", lambda _: -1.0)

    result = solved(problem, time_limit=1e6, callback=expire)
    assert result.status == cp.USER_LIMIT
    assert "time_limit" in result.message
    assert result.iterations <= seen[0] + 1


def test_unreachable_eps_stalls_with_a_good_point(problem, optimum, monkeypatch):
    monkeypatch.setattr(monitor, "_STALL_ITERATIONS", 500)
    result = solved(problem, eps=1e-18)
    assert result.status == cp.OPTIMAL_INACCURATE
    assert "stalled" in result.message
    assert "loosen eps" in result.message
    assert error(problem, optimum) <= 1e-9


def test_default_limits_end_a_hopeless_solve():
    x = cp.Variable(3)
    # Feasible in the limit alone, so there is neither a point nor a certificate.
    cone = cp.SOC(x[0], x[1:])
    problem = cp.Problem(cp.Minimize(x[0]), [cone, x[0] == x[1], x[2] == 1])
    with pytest.warns(UserWarning, match="Progress stalled"):
        problem.solve(method="pmapd", variant="accelerated")
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.num_iters < 200_000


def test_ctrl_c_leaves_the_best_point(problem, optimum):
    values = []

    def watch(progress):
        values.append(progress.objective)
        if max(progress.primal_residual, progress.dual_residual, progress.gap) < 1e-3:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        solved(problem, eps=1e-12, callback=watch)
    assert problem.status == cp.USER_LIMIT
    assert problem.objective.value == pytest.approx(values[-1], rel=1e-12)
    assert error(problem, optimum) <= 1e-3


def test_exception_in_a_callback_leaves_the_problem_solvable(problem, optimum):
    with pytest.raises(ZeroDivisionError):
        solved(problem, callback=after(2, lambda: 1 / 0))
    assert solved(problem).status == cp.OPTIMAL
    assert error(problem, optimum) <= TOLERANCE


def test_point_on_a_plateau_loses_its_claim():
    problem, optimum = PITFALLS["nearly_collinear_features"](np.random.default_rng(0))
    result = solved(problem)
    passed = [record.objective for record in result.history if record.error <= TOLERANCE]
    assert passed[0] > 1.5 * optimum
    assert result.value == pytest.approx(optimum, rel=TOLERANCE)
