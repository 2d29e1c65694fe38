"""The cross-check tells agreement, disagreement and a failed reference apart."""

import time

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.display import stages


def nearest(m, total=1.0):
    x = m.Variable(3, name="<x>")
    cost = m.Minimize(m.sum_squares(x - np.array([1, 2, -1.0])) + m.norm(x))
    return x, m.Problem(cost, [m.sum(x) == total, x >= 0])


@pytest.mark.parametrize("m", [pm, cp])
def test_agreement_leaves_pmapds_answer(m):
    x, problem = nearest(m)
    report = pm.cross_check(problem)
    assert report.ok
    assert report.reference.solver == "CLARABEL"
    assert 0 < report.point_distance < 0.05
    assert report.dual_distance < 0.05
    np.testing.assert_array_equal(x.value, report.pmapd.point)
    assert problem.constraints[0].dual_value == report.pmapd.duals[0]
    for word in ("agree", "PMAPD", "CLARABEL", "violation", "seconds", "duals"):
        assert word in str(report)
        assert word in report._repr_html_()


@pytest.mark.parametrize("m", [pm, cp])
def test_both_find_it_infeasible(m):
    x, problem = nearest(m, total=-1.0)
    assert pm.cross_check(problem, solver="SCS").ok
    assert problem.status == "infeasible"
    assert x.value is None


def test_an_optimum_that_is_zero_and_not_unique():
    x = pm.Variable(3, domain=pm.Orthant())
    assert pm.cross_check(pm.Problem(pm.Minimize(pm.square([1, 2, 5] @ x - 1)))).ok


def test_a_failed_reference_is_not_a_disagreement():
    _, problem = nearest(cp)
    report = pm.cross_check(problem, solver="HIGHS")  # it has no second-order cone
    assert (report.verdict, report.ok) == ("reference failed", False)
    assert problem.status == "optimal"
    report = pm.cross_check(problem, solver=["HIGHS", "SCS"])
    assert report.ok
    assert [each.solver for each in report.failures] == ["HIGHS"]


def test_two_different_models_disagree():
    x = pm.Variable(2)
    mislabelled = pm.SmoothFunction(value=np.exp, gradient=np.exp, cvxpy=cp.abs)
    report = pm.cross_check(pm.Problem(pm.Minimize(mislabelled(x) + pm.sum_squares(x - 5))))
    assert report.verdict == "disagree"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_solve_cut_short_is_unfinished():
    assert pm.cross_check(nearest(cp)[1], max_iters=1).verdict == "unfinished"


def test_bad_arguments_come_before_any_solve():
    x, problem = nearest(pm)
    with pytest.raises(ValueError, match="CLARABEL"):
        pm.cross_check(problem, solver="clarabelle")
    with pytest.raises(TypeError, match="takes a Problem"):
        pm.compile(x)
    assert problem.status is None


@pytest.mark.parametrize("m", [pm, cp])
@pytest.mark.parametrize("variant", ["accelerated", "paper"])
def test_it_is_cold_after_a_solve(m, variant):
    _, problem = nearest(m)
    problem.solve(method="PMAPD", variant=variant)
    first, second = [], []
    pm.cross_check(nearest(m)[1], variant=variant, callback=first.append)
    pm.cross_check(problem, variant=variant, callback=second.append, method="pmapd")
    assert second[-1].iteration > 1
    assert [(p.iteration, p.objective) for p in second] == [
        (p.iteration, p.objective) for p in first
    ]


def unbounded_with_a_cone():
    x, t = cp.Variable(2), cp.Variable()
    return cp.Problem(cp.Maximize(t), [cp.SOC(t, x), cp.ExpCone(x[0], 1, t)])


def scalar_signs():
    t = cp.Variable()
    return cp.Problem(cp.Minimize(t), [cp.NonNeg(t - 1), cp.Zero(0 * t)])


def value_at_risk():
    w, losses = cp.Variable(3, nonneg=True), np.random.default_rng(0).standard_normal((40, 3))
    return cp.Problem(cp.Minimize(cp.cvar(losses @ w, 0.9)), [cp.sum(w) == 1])


def power_cones():
    x = cp.Variable(4)
    cones = [cp.PowCone3D(x[0], x[1], x[2], 0.3), cp.PowConeND(x[:2], x[3], np.array([0.4, 0.6]))]
    return cp.Problem(cp.Maximize(x[2] + x[3]), [x[0] + x[1] <= 2, *cones])


@pytest.mark.parametrize("build", [unbounded_with_a_cone, scalar_signs, value_at_risk, power_cones])
def test_it_reports_on_what_cvxpy_measures_badly(build):
    problem = build()
    report = pm.cross_check(problem)
    assert report.ok and not report.failures, str(report)
    assert problem.solver_stats.solver_name == "PMAPD"


def test_what_cvxpy_cannot_evaluate_is_named(monkeypatch):
    def fail(*arguments):
        raise ArithmeticError("no luck")

    x, problem = nearest(cp)
    monkeypatch.setattr(cp.constraints.Inequality, "violation", fail)
    monkeypatch.setattr(cp.Minimize, "value", property(fail))
    report = pm.cross_check(problem)
    assert report.ok
    np.testing.assert_array_equal(x.value, report.pmapd.point)
    for words in ("PMAPD's violation leaves out", "CLARABEL's objective is its own", "no luck"):
        assert words in str(report)


def test_each_failure_has_its_reason():
    report = pm.cross_check(nearest(cp)[1], solver=["HIGHS", "OSQP"])
    for name in ("HIGHS", "OSQP"):
        assert f"{name} failed: SolverError: " in str(report)


def test_the_references_get_the_time_that_is_left(monkeypatch):
    limits, real = [], cp.reductions.solvers.solving_chain.SolvingChain.solve_via_data

    def spy(chain, problem, data, warm_start, verbose, options):
        limits.append(options["time_limit"])
        return real(chain, problem, data, warm_start, verbose, options)

    monkeypatch.setattr(cp.reductions.solvers.solving_chain.SolvingChain, "solve_via_data", spy)
    assert pm.cross_check(nearest(pm)[1], time_limit=1000).ok
    assert 900 < limits[0] < 1000
    report = pm.cross_check(nearest(pm)[1], time_limit=1e-9)
    assert len(limits) == 1
    assert "SCS failed: the time limit had passed" in str(report)


def test_only_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(stages, "FIRST_SILENCE", 1e3)
    pm.cross_check(nearest(pm)[1])
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(stages, "FIRST_SILENCE", 1e-3)
    with stages.stages("work", verbose=False) as enter:
        enter("waiting")
        while "waiting" not in capsys.readouterr().err:
            time.sleep(1e-3)
    pm.cross_check(nearest(pm)[1])
    assert "cross_check: solving with CLARABEL" in capsys.readouterr().err
