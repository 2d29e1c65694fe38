"""Data as users have it, bad data, and models that are large in number or depth."""

import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pmapd_model  # noqa: F401  (registers the method)
from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.reference import assert_like_clarabel

MATRIX = np.array([[100, 0, 3], [0, 120, 0], [90, -7, 0], [1, 1, 110]])
RIGHT = np.array([100, -120, 50, 3])


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


def repeated_and_unsorted(kind, index):
    """Each entry is stored as two halves, in reverse order."""
    rows, columns = (np.repeat(side, 2) for side in np.nonzero(MATRIX[:, ::-1]))
    columns = 2 - columns
    values, starts = MATRIX[rows, columns] / 2, np.searchsorted(rows, np.arange(5))
    if kind is sp.coo_array:
        return kind((values, (rows.astype(index), columns.astype(index))), shape=(4, 3))
    return kind((values, columns.astype(index), starts.astype(index)), shape=(4, 3))


FORMS = {
    "int8": lambda: MATRIX.astype(np.int8),
    "float32": lambda: MATRIX.astype(np.float32),
    "list": lambda: cp.Constant(MATRIX.T.tolist()),  # CVXPY reads a nested list by columns
    "DataFrame": lambda: cp.Constant(pd.DataFrame(MATRIX)),
    "read-only": lambda: read_only(MATRIX),
    "strided": lambda: np.repeat(MATRIX.astype(float), 2, axis=1)[:, ::2],
    "column-major": lambda: np.asfortranarray(MATRIX, dtype=float),
    "sparse int8": lambda: sp.csr_matrix(MATRIX.astype(np.int8)),
    **{
        form: lambda form=form: sp.coo_array(MATRIX).asformat(form)
        for form in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    },
    "repeated coo": lambda: repeated_and_unsorted(sp.coo_array, np.int64),
    "repeated csr, 32 bits": lambda: repeated_and_unsorted(sp.csr_array, np.int32),
    "repeated csr, 64 bits": lambda: repeated_and_unsorted(sp.csr_array, np.int64),
}


def fit(matrix, right, through_parameter=False):
    x = cp.Variable(3)
    if through_parameter:
        matrix = cp.Parameter((4, 3), value=getattr(matrix, "value", matrix))
    cost = cp.sum_squares(matrix @ x - right) + cp.norm1(x @ matrix.T)
    cp.Problem(cp.Minimize(cost), [(matrix @ x)[0] <= 50]).solve(method="pmapd", eps=1e-8)
    return x.value


def contents(data):
    if sp.issparse(data) and data.format in ("csr", "csc"):
        return [array.tolist() for array in (data.data, data.indices, data.indptr)]
    data = getattr(data, "value", data)
    return (data.toarray() if sp.issparse(data) else data).tolist()


@pytest.mark.filterwarnings("ignore:.*nested list")
@pytest.mark.parametrize("through_parameter", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_in_any_form(form, through_parameter):
    matrix = FORMS[form]()
    before = contents(matrix)
    if through_parameter and sp.issparse(matrix) and matrix.format in ("dok", "lil"):
        matrix = matrix.tocsr()  # CVXPY cannot check these two as values
        before = contents(matrix)
    expected = fit(MATRIX.astype(float), RIGHT.astype(float))
    np.testing.assert_allclose(fit(matrix, RIGHT, through_parameter), expected, atol=1e-6)
    assert contents(matrix) == before


@pytest.mark.parametrize("form", [list, pd.Series, read_only, lambda b: b.astype(np.int8)])
def test_a_vector_in_any_form(form):
    np.testing.assert_allclose(fit(MATRIX, form(RIGHT)), fit(MATRIX, RIGHT * 1.0), atol=1e-6)


def test_a_dense_matrix_is_not_copied():
    matrix, x = cp.Constant(np.random.default_rng(0).normal(size=(200, 300))), cp.Variable(300)
    for product in (2 * (matrix @ x) - 1, x @ matrix.T):
        (term,) = Reading(cp.Problem(cp.Minimize(cp.norm(product)))).model.terms
        (panel,) = term.argument.parts[0][1].split()[3]
        assert np.shares_memory(panel.core, matrix.value)


def test_a_sparse_constant_stays_sparse_through_arithmetic():
    size = 200_000  # 320 GB if it were written out
    matrix, x = cp.Constant(sp.eye_array(size)), cp.Variable(size)
    problem = cp.Problem(cp.Minimize(0), [((2 * matrix.T - matrix / 2) @ matrix)[1:] @ x == 1])
    (rows,) = Reading(problem).model.ranges
    assert rows.argument.parts[0][1].split()[2].tolist() == [1.5] * (size - 1)


x = cp.Variable(2, name="x")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda v: (v @ x, []), r"\[1, \w+\] @ x"),
        (lambda v: (cp.sum(x) + v[1], []), r"sum\(x\) \+"),
        (lambda v: (cp.norm(x - v), []), r"norm\(x - "),
        (lambda v: (cp.sum(cp.multiply(v, cp.abs(x))), []), r"\* abs\(x\)"),
        (lambda v: (cp.sum(cp.kl_div(x, v)), []), r"kl_div\(x, "),
        (lambda v: (0, [sp.diags_array(v) @ x <= 1]), "<2x2> @ x"),
        (lambda v: (0, [x == v]), "x == "),
        (lambda v: (0, [cp.SOC(1, x + v)]), "SOC"),
        (lambda v: (0, [cp.convolve(v, x) <= 1]), "convolve"),
    ],
)
def test_bad_numbers_are_named(build, words, bad):
    cost, constraints = build(np.array([1.0, bad]))
    fault = "NaN" if np.isnan(bad) else "an infinite number"
    with pytest.raises(ValueError, match=f"{words}.* contain {fault}"):
        cp.Problem(cp.Minimize(cost), constraints).solve(method="pmapd")


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (x <= np.array([np.inf, np.nan]), "x <= .* contain NaN"),
        (x * complex(np.nan, 1) == 1, "contain NaN"),
        (x + np.inf <= np.inf, "contain NaN"),
        (x <= cp.log(cp.Parameter(value=-1.0, name="p")), r"x <= log\(p\) contain NaN"),
        (x / cp.Parameter(value=0.0, name="p") <= 1, "x / p divides by zero"),
    ],
)
def test_bad_constraints_are_named(constraint, words):
    with pytest.raises(ValueError, match=words):
        cp.Problem(cp.Minimize(0), [constraint]).solve(method="pmapd")


@pytest.mark.parametrize("constraint", [x <= -np.inf, x >= np.inf, cp.abs(x) <= -1])
def test_a_bound_that_nothing_meets_is_infeasible(constraint):
    assert cp.Problem(cp.Minimize(0), [constraint]).solve(method="pmapd") == np.inf


def folded(step, finish, depth):
    """CVXPY needs a raised recursion limit to build the problem; solving it must not."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(10 * depth + limit)
    try:
        level = x
        for _ in range(depth):
            level = step(level)
        return finish(level)
    finally:
        sys.setrecursionlimit(limit)


@pytest.mark.filterwarnings("ignore:.*too many subexpressions")
def test_an_affine_tree_five_thousand_deep():
    problem = folded(
        lambda level: -level[::-1], lambda e: cp.Problem(cp.Minimize(cp.norm(e - [1, 2]))), 2500
    )
    problem.solve(method="pmapd")
    np.testing.assert_allclose(x.value, [1, 2], atol=1e-3)


def test_a_long_fold_with_shared_steps():
    turn, inputs = np.array([[0.8, 0.5], [-0.5, 0.8]]), cp.Variable((60, 2))
    level, cost = x, cp.sum_squares(inputs) + cp.sum_squares(x - 1)
    for step in range(60):
        level = turn @ level + inputs[step]
        cost += cp.sum_squares(level - 1) if step % 20 == 19 else 0
    assert_like_clarabel(cp.Problem(cp.Minimize(cost), [level + 2 * level[::-1] <= 1]))


def test_a_deep_tree_of_atoms():
    problem = folded(
        lambda level: cp.maximum(level, 0.5),
        lambda e: cp.Problem(cp.Minimize(cp.sum(e)), [x >= 1]),
        1200,
    )
    assert len(Reading(problem).model.variables) == 1200
    broken = folded(cp.abs, lambda e: cp.Problem(cp.Maximize(cp.sum(e))), 1200)
    with pytest.raises(cp.DCPError, match="abs"):
        broken.solve(method="pmapd")


def test_a_complex_tree_beyond_the_recursion_limit_is_refused():
    problem = folded(lambda e: -e, lambda e: cp.Problem(cp.Minimize(cp.norm(e + 1j))), 1200)
    with pytest.raises(cp.SolverError, match="nested 1,203 deep"):
        problem.solve(method="pmapd")


def test_a_model_written_one_scalar_at_a_time():
    steps = 200
    level, flow = cp.Variable(steps + 1), [cp.Variable() for _ in range(steps)]
    constraints = [level[0] == 2]
    for t in range(steps):
        constraints += [level[t + 1] == 0.9 * level[t] + flow[t], cp.abs(flow[t]) <= 1]
    cost = sum(np.sin(t) * flow[t] for t in range(steps)) + cp.sum_squares(level)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    value = problem.solve(method="pmapd")
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-4)
