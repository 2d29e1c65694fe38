"""Cone constraints mean what CVXPY's do, duals included."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from tests.model.catalogue import C, W

pytestmark = pytest.mark.filterwarnings("ignore:.*(CPP|SCIPY) backend")

TARGET = np.random.default_rng(2).standard_normal((3, 4))
CONES = {
    "one cone": lambda m, X: m.SOC(X[0, 0] + 0.2, X[1] - 1),
    "a scalar in a cone": lambda m, X: m.SOC(X[0, 0], X[1, 1] - 3),
    "columns": lambda m, X: m.SOC(X[0], X[1:] + C[1:]),
    "rows": lambda m, X: m.SOC(W[:, 0], X, axis=1),
    "exponential": lambda m, X: m.ExpCone(X[0], X[1] + 1, X[2]),
    "exponential, matrices": lambda m, X: m.ExpCone(X[:, :2], C[:, :2], X[:, 2:]),
    "power": lambda m, X: m.PowCone3D(X[0], X[1], X[2] + 1, 0.3),
    "power, matrices": lambda m, X: m.PowCone3D(X[:, :2], C[:, :2], X[:, 2:], W[:, :2] / 2),
    ">>": lambda m, X: X[:, :3] >> np.eye(3),
    "<<": lambda m, X: X[:, 1:] << 0,
    "data >>": lambda m, X: np.eye(2) >> W[:2, :3] @ X @ W[:2].T + 9 * np.eye(2),
    "a stack": lambda m, X: m.reshape(X, (3, 2, 2), order="F") >> 0,
    "a norm below a variable": lambda m, X: 2 * m.norm(X[1] - 1) + X[0, 1] <= X[0, 0],
    "norms below variables": lambda m, X: m.norm(X[1:], 2, axis=0) <= X[0] - 0.1,
    "abs below a variable": lambda m, X: m.abs(X[1]) <= X[0],
}


def nearest(m, name):
    X = m.Variable((3, 4))
    cone = CONES[name](m, X)
    return X, cone, m.Problem(m.Minimize(m.sum_squares(X - TARGET)), [cone])


def parts(dual):
    return dual if isinstance(dual, list) else [dual]


@pytest.mark.parametrize("name", CONES)
def test_the_answer_is_clarabels(name):
    (X, ours, problem), (Y, theirs, reference) = nearest(pm, name), nearest(cp, name)
    assert ours.violation() is None
    X.value = TARGET
    assert np.max(ours.violation()) > 0.05
    expected = pytest.approx(reference.solve(solver=cp.CLARABEL), rel=1e-5)
    assert problem.solve(eps=1e-7).value == expected
    assert problem.to_cvxpy().solve(solver=cp.CLARABEL) == expected
    assert np.shape(ours.violation()) == ours.shape and np.max(ours.violation()) < 1e-5
    np.testing.assert_allclose(X.value, Y.value, atol=2e-3)
    for mine, other in zip(parts(ours.dual_value), parts(theirs.dual_value), strict=True):
        assert np.shape(mine) == np.shape(other)
        np.testing.assert_allclose(mine, other, atol=3e-3)


@pytest.mark.parametrize("name", CONES)
def test_a_dual_that_is_set_gives_back_the_multipliers(name):
    X, cone, problem = nearest(pm, name)
    problem.solve(eps=1e-7)
    X.value = X.value.round(5)  # an interior point is only near a cone's apex
    cone.dual_value = cone.dual_value
    guess = problem._lowering().guess(is_first=False)
    expected = problem._cache.solution.term_multipliers
    for mine, solvers in zip(guess.term_multipliers, expected, strict=True):
        # Where a norm is zero, its one dual number does not tell the rest of the multiplier.
        known = mine != 0 if "below" in name else slice(None)
        assert mine.any()
        np.testing.assert_allclose(mine[known], solvers[known], atol=2e-3)


def test_an_infeasible_inequality_has_a_certificate():
    x = pm.Variable()
    lmi = x * np.diag([1, -1]) >> np.eye(2)
    assert pm.Problem(pm.Minimize(x), [lmi]).solve().status == "infeasible"
    np.testing.assert_allclose(lmi.dual_value / lmi.dual_value[0, 0], np.eye(2), atol=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: pm.SOC(x, x), "one entry for each column"),
        (lambda x: pm.SOC(1, x, axis=1), "do not match"),
        (lambda x: pm.SOC(1, pm.abs(x)), "must be affine"),
        (lambda x: pm.ExpCone(x, x[:2], 1), "do not match"),
        (lambda x: pm.PowCone3D(x, x, x, 1), "between 0 and 1"),
        (lambda x: x >> 0, "square matrix"),
        (lambda x: setattr(pm.SOC(1, x), "dual_value", 1), "list of 2 arrays"),
    ],
)
def test_bad_cones_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=f"flow.*{message}"):
        build(pm.Variable(3, name="flow"))
