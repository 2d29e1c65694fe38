import cvxpy as cp
import numpy as np
import pytest

from tests.solver.termination.families import FAMILIES, RESCALINGS, Writer, model
from tests.solver.termination.pitfalls import least
from tests.solver.termination.verdict import TOLERANCE, FellShort, error, reference, solved

WITHIN_THE_PAPERS_REACH = ["least_squares", "lasso", "logistic", "entropy"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FAMILIES)
def test_units_change_neither_status_nor_accuracy(name, seed):
    optimum = reference(model(name, Writer(seed)))
    for rescaling in RESCALINGS:
        writer = Writer(seed, rescaling)
        problem = model(name, writer)
        assert solved(problem).status == cp.OPTIMAL, rescaling
        assert error(problem, writer.objective_unit * optimum) <= TOLERANCE, rescaling


@pytest.mark.parametrize("eps", [1e-2, 1e-8])
@pytest.mark.parametrize("name", FAMILIES)
def test_eps_is_delivered_without_polishing(name, eps, as_if_large):
    optimum, writer = reference(model(name, Writer(1))), Writer(1, "everything")
    problem = model(name, writer)
    result = solved(problem, eps=eps)
    assert result.status == cp.OPTIMAL
    assert max(result.primal_residual, result.dual_residual, result.gap) <= eps
    assert error(problem, writer.objective_unit * optimum) <= eps


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_start_at_the_origin_is_not_taken_for_the_optimum(unit, as_if_large):
    A, w = np.random.default_rng(0).standard_normal((40, 5)), cp.Variable(5)
    optimum = reference(least(cp.sum(cp.logistic(A @ w))))
    problem = least(cp.sum(cp.logistic(unit * A @ cp.Variable(5))))
    assert solved(problem).status == cp.OPTIMAL
    assert error(problem, optimum) <= TOLERANCE


@pytest.mark.parametrize("name", FAMILIES)
def test_paper_variant_is_right_or_says_that_it_is_too_slow(name, request):
    if name not in WITHIN_THE_PAPERS_REACH:
        request.applymarker(pytest.mark.xfail(raises=FellShort, strict=True))
    optimum, problem = reference(model(name, Writer(0))), model(name, Writer(0))
    if (status := solved(problem, variant="paper", max_iters=1500).status) == cp.USER_LIMIT:
        raise FellShort
    assert status == cp.OPTIMAL
    assert error(problem, optimum) <= TOLERANCE


def test_huge_constant_does_not_spoil_the_point(as_if_large):
    x = cp.Variable(4)
    solved(least(np.arange(1, 5) @ x + 1e7, cp.sum(x) == 2, x >= 0, x <= 1))
    assert x.value == pytest.approx([1, 1, 0, 0], abs=1e-2)
