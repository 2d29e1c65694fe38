"""PMAPD as a solver by name, and what a solved problem takes along in a pickle."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.api import plugin
from tests.cvxpy_bridge.test_parameters import lasso


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: problem.solve(solver="PMAPD"),
        lambda problem: problem.solve("pmapd", False),
        lambda problem: problem.solve(method="PMAPD"),
        lambda problem: problem.solve(method="pmapd", solver="PMAPD"),
        lambda problem: problem.solve(solver="PMAPD", qcp=True),
        lambda problem: problem.solve(solver_path=[("PMAPD", {"eps": 1e-4}), cp.SCS]),
    ],
)
def test_every_way_to_name_it_is_the_same_solve(call):
    problem = lasso()
    assert call(problem) == lasso().solve(method="pmapd")
    assert problem.solver_stats.solver_name == "PMAPD"


def test_it_is_installed_but_never_chosen_unasked():
    assert "PMAPD" in cp.installed_solvers()
    for problem in (lasso(), cp.Problem(cp.Minimize(1))):
        problem.solve()
        assert problem.solver_stats.solver_name != "PMAPD"


def test_a_path_goes_on_after_a_refusal():
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(n), [n >= 0.5])
    assert problem.solve(solver_path=["PMAPD", cp.SCIPY]) == pytest.approx(1)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="max_iters") as caught:
        lasso().solve(solver="PMAPD", max_iters=1, eps=1e-9)
    assert caught[0].filename == __file__


def ratio():
    x = cp.Variable()
    return cp.Problem(cp.Maximize(cp.sqrt(x) / cp.exp(x)), [x <= 2])


@pytest.mark.parametrize("options", [{"solver": "PMAPD"}, {"method": "pmapd", "low": 0, "high": 3}])
def test_a_quasiconvex_problem(options):
    problem = ratio()
    assert problem.solve(qcp=True, **options) == pytest.approx((2 * np.e) ** -0.5, rel=1e-4)
    assert problem.status == problem.solver_stats.extra_stats.status == cp.OPTIMAL


def test_an_infeasible_quasiconvex_problem():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.ceil(x)), [x <= 1, x >= 2])
    assert problem.solve(solver="PMAPD", qcp=True) == np.inf
    assert problem.status == cp.INFEASIBLE


def test_steps_without_a_verdict_leave_a_bisection_inaccurate(monkeypatch):
    stock = plugin._solve

    def unsure(problem, *arguments):
        result = stock(problem, *arguments)
        problem._status = cp.USER_LIMIT if problem.status == cp.INFEASIBLE else problem.status
        return result

    monkeypatch.setattr(plugin, "_solve", unsure)
    problem = ratio()
    with pytest.warns(UserWarning, match="without a verdict"):
        problem.solve(solver="PMAPD", qcp=True, eps=1e-2)
    assert problem.status == cp.OPTIMAL_INACCURATE and 0.4 < problem.value < 0.4289


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_keeps_the_result(duplicate):
    problem = lasso()
    problem.solve(solver="PMAPD")
    result = duplicate(problem.solver_stats).extra_stats
    assert isinstance(result, pm.Result) and result.value == problem.value


def test_a_pickle_loads_without_the_package():
    problem = lasso()
    problem.solve(solver="PMAPD")
    script = (
        "import pickle, sys; sys.modules['pmapd_model'] = None; p = pickle.load(sys.stdin.buffer);"
        "print(p.value, p.solver_stats.extra_stats['status'])"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(problem))
    assert loaded.decode().split() == [str(problem.value), "optimal"]
