import cvxpy as cp
import numpy as np
import pytest

from tests.solver.termination.families import (
    FAMILIES,
    Writer,
    beyond_optimum,
    contradicted,
    model,
    with_ray,
)
from tests.solver.termination.verdict import reference, solved


@pytest.mark.parametrize("name", FAMILIES)
def test_cost_below_the_optimum_is_infeasible(name):
    problem = beyond_optimum(name, Writer(1), reference(model(name, Writer(1))), 1e-3)
    assert solved(problem).status == cp.INFEASIBLE


@pytest.mark.parametrize(("margin", "rescaling"), [(1e-6, None), (0.1, "everything")])
@pytest.mark.parametrize("name", FAMILIES)
def test_contradiction_is_infeasible(name, margin, rescaling):
    assert solved(contradicted(name, Writer(1, rescaling), margin)).status == cp.INFEASIBLE


@pytest.mark.parametrize("name", FAMILIES)
def test_ray_is_unbounded(name):
    assert solved(with_ray(name, Writer(1, "everything"))).status == cp.UNBOUNDED


@pytest.mark.parametrize("name", FAMILIES)
def test_ray_without_a_feasible_point_is_infeasible(name):
    assert solved(contradicted(name, Writer(1), 0.01, with_ray=True)).status == cp.INFEASIBLE


@pytest.mark.parametrize("name", ["inequality_lp", "least_squares", "entropy", "second_order"])
def test_diagonal_step_finds_certificates(name, no_factor):
    assert solved(contradicted(name, Writer(1, size=3), 0.1)).status == cp.INFEASIBLE
    assert solved(with_ray(name, Writer(1, size=3))).status == cp.UNBOUNDED


@pytest.mark.parametrize("name", ["inequality_lp", "least_squares", "entropy"])
def test_paper_variant_never_calls_a_twin_optimal(name):
    options = {"variant": "paper", "max_iters": 1500}
    infeasible, unbounded = contradicted(name, Writer(1), 0.1), with_ray(name, Writer(1))
    assert solved(infeasible, **options).status in (cp.INFEASIBLE, cp.USER_LIMIT)
    assert solved(unbounded, **options).status in (cp.UNBOUNDED, cp.USER_LIMIT)


@pytest.mark.parametrize(("cap", "gain"), [(np.inf, 1e-4), (1e10, 1e-5)])
def test_faint_gain_beside_a_large_model_is_not_taken_for_convergence(cap, gain, as_if_large):
    cost, rows = FAMILIES["standard_lp"](Writer(0, size=10))
    optimum = reference(cp.Problem(cp.Minimize(cost), rows))
    buy, sell = cp.Variable(bounds=[0, cap]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cost + 50 * buy - (50 + gain) * sell), [*rows, sell <= buy])
    result = solved(problem, warm_start=False)
    assert result.status == (cp.UNBOUNDED if cap == np.inf else cp.OPTIMAL)
    assert result.value == pytest.approx(optimum - gain * cap, rel=1e-4)
