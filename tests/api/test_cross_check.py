"""The cross-check tells agreement, disagreement and a failed reference apart."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm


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
