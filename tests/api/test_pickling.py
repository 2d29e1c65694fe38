"""Public objects survive a pickle, and those that earlier releases wrote still load."""

import copy
import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import pmapd_model as pm
from pmapd_model.runtime import stored
from pmapd_model.solver.outcome import LOWER_BOUND
from tests.model.catalogue import BALLS, COSTS, C

A = np.random.default_rng(0).standard_normal((4, 3))


def fitting():
    x = pm.Variable(3, pm.Orthant(), distance="kl")
    cost = pm.sum_squares(A @ x - 1) + pm.norm(x[1:]) + pm.quad_form(x, A.T @ A)
    return pm.Problem(pm.Minimize(cost), [pm.sum(x) == 1, pm.norm1(x - 0.3) <= 1])


def covariance():
    X = pm.Variable((3, 3), pm.PSDCone())
    return pm.Problem(pm.Maximize(pm.log_det(X) - pm.trace(A.T @ A @ X)))


def custom():
    f = pm.ProxFunction(value=lambda u: u @ u / 2, prox=lambda v, t: v / (1 + t), name="ridge")
    x = pm.Variable(3, distance="euclidean")
    return pm.Problem(pm.Minimize(f(x)), [A[0] @ x == 1])


def conic():
    x, price = pm.Variable(3), pm.Parameter(3, value=[1, 2, 3])
    cones = [
        pm.SOC(2, x),
        pm.ExpCone(x[0], 1, x[1] + 3),
        pm.PowCone3D(x[1] + 2, 1, x[2], 0.3),
        pm.diag(x) << np.eye(3),
    ]
    return pm.Problem(pm.Minimize(price @ x + pm.sum(pm.huber(x - price, price[0]))), cones)


@pytest.mark.parametrize("build", [fitting, covariance, custom, conic])
def test_a_copy_has_the_same_answer_in_its_own_variables(build):
    problem = build()
    (x,) = problem.variables()
    other, twin = pickle.loads(pickle.dumps((problem, x)))
    assert repr(other) == repr(problem) and other.variables()[0] is twin
    value = other.solve().value
    assert x.value is None
    assert problem.solve().value == pytest.approx(value)
    np.testing.assert_allclose(twin.value, x.value)
    solved = pickle.loads(pickle.dumps(problem))
    assert (solved.status, solved.value) == ("optimal", problem.value)
    assert solved.objective.value == problem.objective.value


def test_another_process_can_solve_it():
    problem = custom()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).solve().value)"
    output = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(problem))
    assert float(output) == pytest.approx(0.5 / (A[0] @ A[0]), rel=1e-3)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert "cloudpickle" not in module
        if module.startswith("pmapd_model"):
            assert module == "pmapd_model" and name in pm.__all__
        return super().find_class(module, name)


def reloaded(stored):
    data = pickle.dumps(stored)
    assert b"pmapd_model." not in data and b"pmapd_model/" not in data
    return PublicOnly(io.BytesIO(data)).load()


with_bytecode = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="written by Python 3.11")


def old(name):
    path = Path(__file__).with_name("stored") / f"{name}-0.1.0.pkl.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def assert_same_model(first, second):
    """Their lowered terms and ranges have the same values at the variables' values."""
    first, second = first._lowering().model, second._lowering().model
    assert first.linear.value == pytest.approx(second.linear.value)
    for kind in ("terms", "ranges", "quadratics"):
        for a, b in zip(getattr(first, kind), getattr(second, kind), strict=True):
            x = np.ravel(a.argument.value, order="F")
            np.testing.assert_allclose(x, np.ravel(b.argument.value, order="F"), atol=1e-12)
            assert a.label() == b.label()
            if kind == "terms":
                assert type(a.function) is type(b.function)
                assert a.function.value(x) == pytest.approx(b.function.value(x))
            elif kind == "quadratics":
                np.testing.assert_allclose(a.matrix @ x, b.matrix @ x)
            else:
                np.testing.assert_allclose([a.lower, a.upper], [b.lower, b.upper])


def at_a_point():
    X = pm.Variable((3, 4), pm.Box(0.1, 2), name="X")
    X.value = C
    return X


@pytest.mark.parametrize("name", COSTS)
def test_every_atom_is_stored_by_a_public_name(name):
    problem = pm.Problem(pm.Minimize(COSTS[name](pm, at_a_point())))
    assert_same_model(problem, reloaded(problem))
    assert_same_model(problem, copy.deepcopy(problem))


def test_every_kind_of_map_is_stored_as_plain_data():
    rng = np.random.default_rng(0)
    x, D = pm.Variable((110, 30)), rng.random((110, 110))
    x.value = rng.random(x.shape)
    operator, flat = aslinearoperator(D), pm.vec(x)
    linear = [x[0, 0], x.T, D @ x, D @ x[:, 0], operator @ (D @ x[:, 0]), pm.cumsum(x)]
    linear.append(pm.convolve(rng.random(2000), flat))
    for expression, loaded in zip(linear, reloaded(linear), strict=True):
        np.testing.assert_allclose(loaded.value, expression.value)
        assert str(loaded) == str(expression)


@pytest.mark.parametrize("duplicate", [reloaded, copy.deepcopy])
def test_a_sum_built_in_a_loop_has_any_length(duplicate):
    x, rate = pm.Variable(1500), pm.Parameter(value=1.0)
    x.value = np.arange(1500.0)
    total = nested = 0
    for entry in x:
        total, nested = total + 2 * pm.abs(entry), rate * nested + entry
    problem = pm.Problem(pm.Minimize(total), [nested >= 1])
    twin = duplicate(problem)
    assert duplicate(total).value == twin.objective.value == 2 * x.value.sum()
    assert twin.constraints[0].right.value == x.value.sum()
    assert repr(twin) == repr(problem)


def test_a_result_keeps_all_that_it_has():
    result = conic().solve()
    result.evidence, result.note = LOWER_BOUND, "mine"
    assert vars(reloaded(result)) == vars(result)
    assert f"evidence {LOWER_BOUND}" in " ".join(str(result).split())
    assert f"variant {result.variant}" in " ".join(str(result).split())


def test_a_state_from_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored, "VERSION", stored.VERSION + 1)
        data = pickle.dumps(pm.Variable())
    with pytest.raises(pickle.UnpicklingError, match="newer pmapd_model"):
        pickle.loads(data)


def test_old_results():
    for variant, result in old("results").items():
        assert (result.status, result.variant, result.evidence) == ("optimal", variant, None)
        assert result.value == pytest.approx(1.5 + 3 * np.cosh(1), rel=1e-3)
        assert result.history[-1].iteration == result.iterations
        assert str(reloaded(result)) == str(result)
    report = old("report")
    assert report.ok and "CLARABEL" in str(report)


@with_bytecode
def test_an_old_problem_before_and_after_a_solve():
    unsolved, solved = old("unsolved"), old("solved")
    assert (unsolved.status, unsolved.objective.value, solved.status) == (None, None, "optimal")
    assert solved.objective.value == pytest.approx(solved.value, rel=1e-3)
    assert_same_model(solved, reloaded(solved))
    assert unsolved.solve().value == pytest.approx(solved.value, rel=2e-4)
    for a, b in zip(unsolved.constraints, solved.constraints, strict=True):
        np.testing.assert_allclose(a.dual_value, b.dual_value, atol=0.02)


@with_bytecode
def test_every_old_atom():
    costs, balls = old("atoms")
    for name, problem in costs.items():
        new = pm.Problem(pm.Minimize(COSTS[name](pm, at_a_point())))
        assert problem.objective.value == pytest.approx(new.objective.value), name
        assert_same_model(problem, new)
        assert_same_model(reloaded(problem), new)
    for name, ball in balls.items():
        pair = (ball, BALLS[name](pm, at_a_point()))
        assert_same_model(*(pm.Problem(pm.Minimize(0), [each]) for each in pair))


@with_bytecode
def test_an_old_problem_with_a_users_functions():
    problem = pickle.loads(pickle.dumps(old("users")))
    assert problem.solve().value == pytest.approx(1.5 + 3 * np.cosh(1), rel=1e-3)


def test_an_old_solved_cvxpy_problem():
    problem = old("cvxpy")
    assert problem.solver_stats.extra_stats.value == problem.value
    np.testing.assert_allclose(problem.variables()[0].value, 1 / 3, atol=1e-3)
    assert problem.solve(method="pmapd") == pytest.approx(np.log(3), rel=1e-4)
