"""Problems written in the DSL, against Clarabel on the same model written in CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import pmapd_model as pm
from pmapd_model.model import conversion
from tests.model.catalogue import BALLS, COSTS

pytestmark = pytest.mark.filterwarnings("ignore:.*CPP backend")

TARGET = np.random.default_rng(2).standard_normal((3, 4)) + 0.5
ACCURATE = {"eps": 1e-7, "max_iters": 50_000}


def pulled(m, cost=lambda m, X: 0, ball=None):
    """A strongly convex problem, so that its point and its duals are unique."""
    X = m.Variable((3, 4))
    constraints = [ball(m, X)] if ball else [m.sum(X[0]) == 2, X[1, 1:] >= X[0, 1:] + 0.1]
    return X, m.Problem(m.Minimize(cost(m, X) + m.sum_squares(X - TARGET)), constraints)


def assert_same_answer(**model):
    (X, ours), (Y, theirs) = pulled(pm, **model), pulled(cp, **model)
    theirs.solve(solver=cp.CLARABEL)
    assert ours.solve(**ACCURATE).status == ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    np.testing.assert_allclose(X.value, Y.value, atol=2e-3)
    for mine, reference in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.shape(mine.dual_value) == reference.shape
        np.testing.assert_allclose(mine.dual_value, reference.dual_value, atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize("name", COSTS)
def test_costs(name):
    assert_same_answer(cost=COSTS[name])


@pytest.mark.parametrize("name", BALLS)
def test_balls(name):
    assert_same_answer(ball=BALLS[name])


@pytest.mark.parametrize(("p", "dual"), [(1, 8), (2, 10), ("inf", 14)])
def test_radii_at_the_extremes(p, dual):
    x = pm.Variable(2)
    cost = pm.Minimize(pm.sum_squares(x - [3, 4]))
    for radius, value, expected in ((0, 25, dual), (np.inf, 0, 0)):
        ball = pm.norm(x, p) <= radius
        assert pm.Problem(cost, [ball]).solve(**ACCURATE).value == pytest.approx(value, abs=1e-5)
        assert ball.dual_value == pytest.approx(expected, abs=1e-4)
    for radius in (-1e-12, -np.inf):
        assert pm.Problem(cost, [pm.norm(x, p) <= radius]).solve().status == "infeasible"
        assert x.value is None


def test_duals_have_cvxpys_signs_whichever_side_the_data_is_on():
    def build(m):
        x = m.Variable(3)
        data = np.array([1.0, 2, 3])
        constraints = [data[:1] == x[:1], data[1] <= x[1], x[2] <= x[0], x <= np.inf]
        return m.Problem(m.Maximize(-m.sum_squares(x - [5, 0, 4])), constraints[: 3 + (m is pm)])

    ours, theirs = build(pm), build(cp)
    theirs.solve(solver=cp.CLARABEL)
    assert ours.solve(**ACCURATE).value == pytest.approx(theirs.value, rel=1e-5)
    for mine, reference in zip(ours.constraints, theirs.constraints, strict=False):
        np.testing.assert_allclose(mine.dual_value, reference.dual_value, atol=1e-3)
    assert not ours.constraints[3].dual_value.any()


DOMAINS = {
    "orthant": pm.Orthant(),
    "half-line": pm.HalfLine(upper=0.3),
    "box": pm.Box([0, -np.inf, 1], [[0.5, 0, 1]]),
    "crossed box": pm.Box(1, 0),
    "simplex": pm.Simplex(),
    "psd": pm.PSDCone(),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_domains(name):
    X = pm.Variable((3, 3), domain=DOMAINS[name])
    cost = pm.sum_squares(X - TARGET[:, :3]) + pm.norm(X[0])
    report = pm.cross_check(pm.Problem(pm.Minimize(cost), [X[0, 0] == 0.2]), **ACCURATE)
    assert report.ok, report
    assert not report.point_distance > 1e-3


def test_a_psd_variable_is_one_block_and_is_seen_as_a_matrix():
    X, seen = pm.Variable((3, 3), domain=pm.PSDCone(), name="X"), []
    problem = pm.Problem(pm.Minimize(pm.trace(np.diag([3, 1, 2]) @ X)), [pm.trace(X) == 1])
    assert problem.variables()[0] is X
    assert [(block.name, block.size) for block in pm.compile(problem).blocks] == [("X", 6)]
    problem.solve(distance={X: "euclidean"}, callback=lambda now: seen.append(now.value(X)))
    np.testing.assert_allclose(X.value, np.diag([0, 1, 0]), atol=1e-3)
    assert seen[-1].shape == (3, 3)


@pytest.mark.parametrize(("scale", "shift", "blocks"), [(3, 0, 1), (1, 1, 2), (-1, 1, 2)])
def test_log_det_stands_in_for_the_cone_only_if_it_implies_it(scale, shift, blocks):
    X = pm.Variable((3, 3), domain=pm.PSDCone())
    cost = pm.trace(np.diag([1, 2, 3]) @ X) - pm.log_det(scale * X + shift * np.eye(3))
    problem = pm.Problem(pm.Minimize(cost), [X[0, 1] == 0.1])
    assert len(pm.compile(problem).blocks) == blocks
    assert pm.cross_check(problem).ok


def cumulative(n):
    return LinearOperator((n, n), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], dtype=float)


def test_dense_sparse_and_matrix_free_blocks_together():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((110, 120)), sp.random_array((110, 40), density=0.1, rng=rng)
    x = pm.Variable(120, domain=pm.Orthant())
    z, u = pm.Variable(40, domain=pm.Box(0, 1)), pm.Variable(110)
    cost = rng.random(120) @ x + 0.5 * pm.sum_squares(z - 1) + pm.sum_squares(u)
    coupling = A @ x + B @ z + cumulative(110) @ u == A @ rng.random(120)
    report = pm.cross_check(pm.Problem(pm.Minimize(cost), [coupling]))
    assert report.ok, report


def test_a_product_on_both_sides():
    rng = np.random.default_rng(0)
    A, B, X = rng.standard_normal((30, 25)), rng.standard_normal((25, 30)), pm.Variable((25, 25))
    cost = pm.sum_squares(A @ X @ B - 1) + 100 * pm.sum_squares(X) + pm.sum_squares(A @ X + X[0])
    report = pm.cross_check(pm.Problem(pm.Minimize(cost)))
    assert report.ok, report


def test_an_operator_too_large_to_write_out(monkeypatch):
    monkeypatch.setattr(conversion, "OPERATOR_ENTRIES", 100)
    x = pm.Variable(50, name="x")
    with pytest.raises(ValueError, match=r"@ x.*beyond the limit"):
        pm.Problem(pm.Minimize(pm.norm(cumulative(50) @ x))).to_cvxpy()


def soft(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


USER_FUNCTIONS = {
    "prox": pm.ProxFunction(value=lambda x: np.abs(x).sum(), prox=soft, cvxpy=cp.norm1),
    "separable prox": pm.ProxFunction(value=np.abs, prox=soft, separable=True, cvxpy=cp.abs),
    "smooth": pm.SmoothFunction(value=np.exp, gradient=np.exp, cvxpy=cp.exp),
}


@pytest.mark.parametrize("domain", [pm.Free(), pm.Box(0, 1)], ids=str)
@pytest.mark.parametrize("name", USER_FUNCTIONS)
def test_a_users_function_is_an_atom(name, domain):
    f, X = USER_FUNCTIONS[name], pm.Variable((3, 4), domain=domain)
    cost = 0.5 * f(X) + f(X[0] - X[1]) + 2 * pm.sum_squares(X - TARGET)
    report = pm.cross_check(pm.Problem(pm.Minimize(cost), [pm.sum(X) == 4]))
    assert report.ok, report


def test_the_checker_names_what_is_wrong_with_a_users_function():
    assert all(pm.check_function(f, (3, 2)).ok for f in USER_FUNCTIONS.values())
    halved = pm.ProxFunction(value=np.abs, prox=lambda v, step: soft(v, step / 2))
    assert list(pm.check_function(halved, 4).failures) == ["prox meets its optimality condition"]


def test_a_users_function_needs_a_cvxpy_form_to_be_converted():
    f = pm.SmoothFunction(value=np.exp, gradient=np.exp, name="growth")
    with pytest.raises(ValueError, match=r"growth\(x\).*cvxpy="):
        pm.Problem(pm.Minimize(f(pm.Variable(name="x")))).to_cvxpy()


def test_ctrl_c_leaves_the_best_point():
    def interrupt(progress):
        raise KeyboardInterrupt

    X, problem = pulled(pm, COSTS["tv"])
    with pytest.raises(KeyboardInterrupt):
        problem.solve(callback=interrupt, eps=1e-12)
    assert problem.status == "user_limit"
    assert np.isfinite(X.value).all()
    assert problem.solve().status == "optimal"


def test_problems_with_parts_missing_or_repeated():
    x = pm.Variable()
    floor = x >= 1
    assert pm.Problem(pm.Minimize(x), [floor, floor, True]).solve().value == pytest.approx(1, 1e-3)
    assert floor.dual_value == pytest.approx(1, 1e-3)
    assert pm.Problem(pm.Minimize(x), [floor, False]).solve().status == "infeasible"
    assert pm.Problem(pm.Maximize(x), [floor]).solve().value == np.inf
    assert x.value is floor.dual_value is None
    assert pm.Problem(pm.Maximize(3)).solve().value == 3


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda x: pm.norm(x) >= 1, r"not convex, because of norm\(x\)"),
        (lambda x: pm.norm(x) == 1, "not convex"),
        (lambda x: pm.norm1(x) <= x[0], "CVXPY"),
        (lambda x: pm.log(x) >= 1, "CVXPY"),
    ],
)
def test_other_constraints_are_refused(constraint, message):
    with pytest.raises(ValueError, match=message):
        pm.Problem(pm.Minimize(0), [constraint(pm.Variable(2, name="x"))])


def test_a_variable_on_the_right_of_an_equality_stays_there():
    x, z = pm.Variable(), pm.Variable()
    tie = 2 * x == z
    pm.Problem(pm.Minimize(pm.square(x - 1) + z), [tie]).solve()
    assert tie.right is z
    assert tie.dual_value == pytest.approx(1.0, rel=1e-3)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_a_simplex_along_an_axis(axis):
    X, Y = pm.Variable((3, 4), pm.Simplex(axis=axis)), cp.Variable((3, 4), nonneg=True)
    ours = pm.Problem(pm.Minimize(pm.sum_squares(X - TARGET) - pm.sum(pm.entr(X))))
    cost = cp.sum_squares(Y - TARGET) - cp.sum(cp.entr(Y))
    expected = cp.Problem(cp.Minimize(cost), [cp.sum(Y, axis % 2) == 1]).solve(solver=cp.CLARABEL)
    seen = []
    result = ours.solve(callback=lambda progress: seen.append(progress.value(X)))
    assert result.value == pytest.approx(expected, rel=2e-4)
    assert ours.variables()[0] is X and seen[-1].shape == X.shape and X.value.min() >= 0
    np.testing.assert_allclose(X.value.sum(axis), 1, rtol=1e-14)
    assert pm.cross_check(ours).ok
    assert pickle.loads(pickle.dumps(ours)).solve().value == pytest.approx(expected, rel=2e-4)


def test_a_simplex_needs_an_axis_that_exists():
    with pytest.raises(ValueError, match="shares: axis=2 does not fit"):
        pm.Variable((3, 4), pm.Simplex(axis=2), name="shares")


def test_a_long_cumulative_sum_stays_sparse():
    demand = np.random.default_rng(0).random((300, 2))
    answers = []
    for m in (pm, cp):
        x = m.Variable((300, 2))
        stock = m.cumsum(x - demand) >= 0
        problem = m.Problem(m.Minimize(m.sum_squares(x) + m.norm(m.cumsum(x[:, 0]) - 50)), [stock])
        problem.solve(**(ACCURATE if m is pm else {"solver": cp.CLARABEL}))
        answers.append((problem, stock.dual_value))
    (ours, dual), (theirs, expected) = answers
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    np.testing.assert_allclose(dual, expected, atol=5e-3)
    assert len(ours.variables()) == 1 and pm.cross_check(ours).ok
    ranges = ours._lowering().model.ranges
    assert sum(each.stored for row in ranges for _, each in row.argument.parts) < 4000


def test_the_square_of_a_norm_is_a_sum_of_squares():
    def cost(m, X):
        if m is cp:
            return 4 * cp.sum_squares(X[0] - 1) + cp.sum_squares(X)
        return (2 * pm.norm(X[0] - 1)) ** 2 + pm.sum(pm.square(pm.norm2(X, axis=1)))

    assert_same_answer(cost=cost)
    assert_same_answer(ball=lambda m, X: (pm.norm2(X) ** 2 if m is pm else cp.sum_squares(X)) <= 1)
    with pytest.raises(ValueError, match="must be affine"):
        (pm.norm(pm.Variable(2)) + 1) ** 2


@pytest.mark.parametrize("m", [pm, cp])
@pytest.mark.parametrize(
    "equality",
    [
        lambda S, X: np.eye(3) == S + X + X.T,
        lambda S, X: np.eye(3) + 0.1 == S,
        lambda S, X: TARGET[:, 1:].T @ S @ TARGET[:, 1:] == X + X.T,
        lambda S, X: X == X.T,
        lambda S, X: TARGET[:, 1:] == X - S,
    ],
)
def test_a_symmetric_equality_has_a_symmetric_dual(m, equality):
    def dual(m, **options):
        S = pm.Variable((3, 3), pm.PSDCone()) if m is pm else cp.Variable((3, 3), PSD=True)
        X = m.Variable((3, 3))
        cost = m.sum_squares(S - TARGET[:, :3] - 3 * np.eye(3)) + m.sum_squares(X - TARGET[:, :3])
        m.Problem(m.Minimize(cost), [row := equality(S, X)]).solve(**options)
        return row.dual_value

    expected = dual(cp, solver=cp.CLARABEL)
    np.testing.assert_allclose(dual(m, method="pmapd", **ACCURATE), expected, atol=2e-3)


def test_a_hermitian_equality_has_a_hermitian_dual():
    X, Y = (cp.Variable((2, 2), hermitian=True) for _ in range(2))
    gain, row = np.array([[2, 1 + 1j], [1 - 1j, 3]]), np.eye(2) == X + Y
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(gain @ X))), [row, X >> 0, Y >> 0])
    problem.solve(method="pmapd", **ACCURATE)
    np.testing.assert_allclose(row.dual_value, gain, atol=1e-3)
