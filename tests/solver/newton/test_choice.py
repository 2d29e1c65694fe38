"""Which variant runs, what shows it, and what the Newton variant refuses."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.solver import choice
from pmapd_model.solver.newton.state import State
from tests.solver.models import optimum, sparse_qp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def solved(problem, **options):
    problem.solve(method="pmapd", **options)
    return problem.solver_stats.extra_stats


def collinear_lp():
    """The best uniform fit by plain powers, on which first-order steps are slow."""
    t, x = np.linspace(0, 1, 40), cp.Variable(8)
    return cp.Problem(cp.Minimize(cp.norm_inf(np.vander(t, 8) @ x - abs(t - 0.4))))


@pytest.mark.parametrize(
    ("options", "variant"),
    [
        ({}, "newton"),
        ({"variant": "newton"}, "newton"),
        ({"variant": "accelerated"}, "accelerated"),
        ({"distance": "euclidean"}, "accelerated"),
    ],
)
def test_plan_and_result_show_what_ran(options, variant):
    problem = sparse_qp()
    assert f"variant: {variant}" in str(pm.compile(problem, **options))
    result = solved(problem, **options)
    assert (result.status, result.variant) == ("optimal", variant)


def test_named_distance_is_refused():
    with pytest.raises(ValueError, match=r'variant="newton" .* takes none by name'):
        solved(sparse_qp(), variant="newton", distance="euclidean")


def test_users_prox_is_refused_by_its_block_and_left_to_the_accelerated_variant():
    size = pm.ProxFunction(
        value=lambda u: abs(u).sum(),
        prox=lambda v, step: v - np.clip(v, -step, step),
        separable=True,
        name="size",
    )
    x = pm.Variable(3, name="stock")
    problem = pm.Problem(pm.Minimize(size(x)), [pm.sum(x) == 1])
    with pytest.raises(ValueError, match=r"no step for size on the block stock"):
        problem.solve(variant="newton")
    result = problem.solve()
    assert (result.status, result.variant) == ("optimal", "accelerated")
    assert result.value == pytest.approx(1, rel=1e-4)


def test_model_beyond_the_memory_is_refused_or_left_to_the_accelerated_variant(monkeypatch):
    monkeypatch.setattr("pmapd_model.solver.newton.analysis.memory", lambda: 1e3)
    with pytest.raises(ValueError, match=r"cannot factor this model in .* GB"):
        solved(sparse_qp(), variant="newton")
    assert solved(sparse_qp()).variant == "accelerated"


def test_slow_accelerated_run_hands_over_within_one_solve(monkeypatch):
    monkeypatch.setattr(choice.Choice, "starts_with_newton", lambda self: False)
    problem, seen = collinear_lp(), []
    result = solved(problem, callback=lambda progress: seen.append(progress.iteration))
    assert (result.status, result.variant) == ("optimal", "newton")
    assert result.value == pytest.approx(optimum(collinear_lp()), rel=1e-4)
    assert result.iterations > solved(collinear_lp(), variant="newton").iterations
    assert seen == sorted(seen) and seen[-1] == result.history[-1].iteration == result.iterations


def test_stalled_newton_run_hands_back(monkeypatch):
    monkeypatch.setattr(State, "factorise", lambda self: False)
    assert solved(sparse_qp(), variant="newton").status == "user_limit"
    result = solved(sparse_qp())
    assert (result.status, result.variant) == ("optimal", "accelerated")
    assert result.value == pytest.approx(optimum(sparse_qp()), rel=1e-4)
