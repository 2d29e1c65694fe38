"""The spelling does not decide the plan, and structure takes memory in proportion to its data."""

import tracemalloc
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pmapd_model as pm
from pmapd_model.cvxpy_bridge.internals import note_definiteness
from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.reference import assert_like_clarabel

N = 6
RNG = np.random.default_rng(0)
G, H = RNG.normal(size=(2, N, N))
C, W = RNG.normal(size=N), RNG.uniform(1, 2, N)


def column(x):
    return cp.reshape(x, (N, 1), "F")


SPELLINGS = {
    "1-norm": [
        cp.norm1,
        lambda x: cp.norm(column(x), 1),
        lambda x: cp.norm(column(x).T, "inf"),
        lambda x: cp.sum(cp.abs(x)),
        lambda x: cp.sum(cp.norm(column(x), 2, axis=1)),
        lambda x: sum(cp.abs(entry) for entry in x),
    ],
    "weighted 1-norm": [lambda x: cp.norm1(cp.multiply(W, x)), lambda x: W @ cp.abs(x)],
    "2-norm": [
        cp.norm2,
        lambda x: cp.sigma_max(column(x)),
        lambda x: cp.normNuc(column(x)),
        lambda x: cp.norm(cp.abs(x)),
        lambda x: cp.norm(cp.norm(cp.reshape(x, (2, 3), "F"), axis=0)),
    ],
    "largest": [cp.norm_inf, lambda x: cp.norm(column(x), "inf"), lambda x: cp.max(cp.abs(x))],
    "squares": [
        cp.sum_squares,
        lambda x: cp.norm(x) ** 2,
        lambda x: cp.sum(cp.abs(x) ** 2),
        lambda x: cp.quad_form(x, np.eye(N)),
        lambda x: cp.sum_squares(x[:2]) + cp.sum(cp.square(x[2:])),
        lambda x: sum(entry**2 for entry in x),
    ],
    "powers": [lambda x: cp.sum(cp.power(cp.abs(x), 1.5)), lambda x: cp.pnorm(x, 1.5) ** 1.5],
    "diagonal": [
        lambda x: cp.norm(G @ cp.multiply(x, H @ C)),
        lambda x: cp.norm(G @ cp.diag(x) @ H @ C),
        lambda x: cp.norm(C @ H.T @ (cp.diag(x) @ G.T)),
    ],
}


def plan_of(problem):
    sizes = Counter()
    for block in pm.compile(problem).blocks:
        sizes[block.function, block.lifted] += block.size
    return sizes


@pytest.mark.parametrize("is_cost", [True, False])
@pytest.mark.parametrize("name", SPELLINGS)
def test_equivalent_spellings_have_one_plan_and_one_answer(name, is_cost):
    problems = []
    for spelling in SPELLINGS[name]:
        x = cp.Variable(N)
        size, rest = spelling(H @ x), cp.sum(cp.huber(x - C))
        cost, constraints = (size + rest, []) if is_cost else (rest, [size <= 1])
        problems.append(cp.Problem(cp.Minimize(cost), constraints))
    first, *others = problems
    assert_like_clarabel(first)
    for problem in others:
        assert plan_of(problem) == plan_of(first)
        assert problem.solve(method="pmapd", eps=1e-7) == pytest.approx(first.value, rel=1e-5)


def test_a_power_of_a_size_is_not_lifted():
    cost = cp.sum(cp.power(cp.abs(cp.Variable(N) - C), 1.5))
    assert [term.lifted for term in Reading(cp.Problem(cp.Minimize(cost))).model.terms] == [False]


@pytest.mark.parametrize(
    ("constrain", "cone"),
    [
        (lambda x: 2 * cp.norm(G @ x) + C @ x <= 1, "SOC"),
        (lambda x: cp.sum_squares(x) + cp.quad_form(x, G.T @ G) <= 1 + C @ x, "SOC"),
        (lambda x: cp.log(x + 1) >= G @ x - 1, "ExpCone"),
    ],
)
def test_an_atom_below_an_affine_bound_is_one_cone_and_nothing_else(constrain, cone):
    x = cp.Variable(N)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x + 3 * C)), [constrain(x)])
    model = Reading(problem).model
    assert len(model.variables) == 1 and not model.ranges
    assert [term.function.name for term in model.terms] == ["square", cone]
    assert_like_clarabel(problem)


def test_an_atom_in_several_constraints_is_lifted_once():
    x = cp.Variable(N)
    margin = 2 * cp.norm(G @ x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - C)), [x[k] + margin <= 1 for k in range(3)])
    assert len(Reading(problem).model.terms) == 2
    assert_like_clarabel(problem)


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_a_quadratic_constraint_keeps_its_small_pivots(form):
    diagonal = np.r_[1e-12, np.ones(119)]
    matrix = np.diag(diagonal) + 0.3 * np.diag(diagonal[:-1] ** 0.5, 1)
    matrix = (matrix + matrix.T) / 2
    x = cp.Variable(120)
    bound = cp.quad_form(x, cp.psd_wrap(cp.Constant(form(matrix)))) <= 1 - x[-1]
    problem = cp.Problem(cp.Maximize(1e-6 * x[0]), [bound, x[1:] == 0])
    assert problem.solve(method="pmapd") == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("eigenvalues", [[3, 1, 0], [-3, -1, 0], [3, 1, -1e-3], [0, 0, 0]])
def test_the_quick_test_of_a_matrix_agrees_with_cvxpys(eigenvalues):
    turn = np.linalg.qr(G[:3, :3])[0]
    ours, theirs = (cp.Constant(turn * eigenvalues @ turn.T) for _ in range(2))
    note_definiteness(ours)
    assert (ours.is_psd(), ours.is_nsd()) == (theirs.is_psd(), theirs.is_nsd())


@pytest.mark.parametrize("size", [2, 7, 13, 50])
def test_dotsort_with_distinct_weights(size):
    x, rng = cp.Variable(size), np.random.default_rng(size)
    cost = cp.dotsort(x, rng.normal(size=size)) + cp.sum_squares(x - 3 * rng.normal(size=size))
    assert_like_clarabel(cp.Problem(cp.Minimize(cost)))


def structures(n):
    rng, side = np.random.default_rng(1), round(n**0.5)
    tall, d = rng.normal(size=(n, 3)) / side, rng.uniform(1, 2, n)
    small = cp.Constant(rng.normal(size=(side, side)) / side)
    return {
        "centred": lambda x: cp.sum_squares(x - cp.mean(x)),
        "var and std": lambda x: n * cp.var(x) + cp.std(x),
        "above the mean": lambda x: cp.sum(cp.maximum(x, cp.mean(x))),
        "convolve": lambda x: cp.sum_squares(cp.convolve(d[: n // 4] / n, x)),
        "low rank": lambda x: cp.sum_squares(tall @ (tall.T @ x)),
        "low rank, constant": lambda x: cp.sum_squares(cp.Constant(tall) @ tall.T @ x),
        "diag of data": lambda x: cp.sum_squares(cp.diag(d) @ x),
        "diag of x": lambda x: cp.sum_squares(cp.diag(x) @ d),
        "kron of data": lambda x: cp.sum_squares(cp.kron(small, small) @ x),
        "kron of x": lambda x: cp.sum_squares(cp.kron(small, x.reshape((side, side), "F")) @ d),
        "dotsort": lambda x: cp.dotsort(x, np.r_[3, 2, 2, np.ones(n // 2)] / n),
    }


@pytest.mark.parametrize("name", structures(4))
def test_structure_takes_little_memory(name):
    n = 4900  # a dense matrix of this side takes 190 MB
    x = cp.Variable(n)
    problem = cp.Problem(cp.Minimize(structures(n)[name](x)))
    tracemalloc.start()
    try:
        Reading(problem)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", structures(4))
def test_structure_keeps_its_value(name):
    x, target = cp.Variable(169), np.random.default_rng(2).normal(size=169)
    problem = cp.Problem(cp.Minimize(structures(169)[name](x) + cp.sum_squares(x - target)))
    value = problem.solve(method="pmapd")
    assert value == pytest.approx(problem.objective.value, rel=1e-9)
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-4)


def test_a_matrix_that_cannot_fit_is_refused_by_name():
    x = cp.Variable((1000, 1000), name="X")
    with pytest.raises(cp.SolverError, match=r"kron\(<1000x1000>, X\)"):
        cp.Problem(cp.Minimize(cp.norm1(cp.kron(np.ones((1000, 1000)), x)))).solve(method="pmapd")
