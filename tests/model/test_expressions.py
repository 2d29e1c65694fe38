"""Affine expressions against NumPy, by value and by the matrix that the compiler reads."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pmapd_model as pm
from pmapd_model.api.problem import conversion_of
from pmapd_model.linear import maps_panel
from pmapd_model.linear.panel import Kronecker


def variable(rng, shape):
    x = pm.Variable(shape)
    x.value = rng.standard_normal(shape)
    return x


def by_split(expression):
    """The value, from nothing but `offset`, `parts` and `split`."""
    total = expression.offset.copy()
    for leaf, each in expression.parts:
        x = np.ravel(leaf.value, order="F")
        assert each.shape == (expression.size, leaf.size)
        rows, columns, values, panels = each.split()
        np.add.at(total, rows, values * x[columns])
        for panel in panels:
            core = panel.core
            if isinstance(core, Kronecker):
                core = sp.kron(sp.eye(core.after), sp.kron(core.matrix, sp.eye(core.before)))
            elif isinstance(core, LinearOperator):
                u, v = np.cos(np.arange(core.shape[0])), np.sin(np.arange(core.shape[1]))
                assert u @ (core @ v) == pytest.approx(core.rmatvec(u) @ v, abs=1e-7)
            total += panel.left @ (core @ (panel.right @ x))
    return total.reshape(expression.shape, order="F")


def by_cvxpy(expression):
    conversion = conversion_of(pm.Problem(pm.Minimize(0), [expression == 0]))
    for original, converted in conversion.variables.items():
        converted.value = original.value
    return conversion.problem.constraints[0].args[0].value


def agree(expression, expected):
    assert expression.shape == np.shape(expected)
    scale = 1 + np.abs(expected).max(initial=0)
    np.testing.assert_allclose(expression.value, expected, atol=1e-9 * scale)
    np.testing.assert_allclose(by_split(expression), expected, atol=1e-9 * scale)


def random_key(rng, shape):
    kind = rng.integers(5)
    if kind == 0:
        return rng.random(shape) < 0.6
    if kind == 1:
        return tuple(rng.integers(-side, side, 3) for side in shape[: rng.integers(1, 4)])
    if kind == 2:
        return (None, ..., rng.integers(shape[-1], size=(2, 2)).tolist())
    choices = [slice(None), slice(None, None, -1), slice(1, None), slice(None, -1, 2), 0, -1]
    return tuple(choices[rng.integers(6)] for _ in shape[: rng.integers(1, 4)])


def random_step(rng, e, v):
    """One random operation on an expression and on its value."""
    kind, shape = rng.integers(12), v.shape
    smaller = tuple(side if rng.random() < 0.7 else 1 for side in shape)[rng.integers(2) :]
    if kind == 0:
        x = variable(rng, smaller)
        return x - e, x.value - v
    if kind == 1:
        c = rng.standard_normal((2, *shape) if len(shape) < 2 else smaller)
        return (c * e + c) / 2, (c * v + c) / 2
    if kind == 2:
        return e.T, v.T
    if kind == 3:
        order, sides = "FC"[rng.integers(2)], [shape[::-1], -1, (1, -1)][rng.integers(3)]
        return e.reshape(sides, order), v.reshape(sides, order=order)
    if kind == 4 or not shape:
        others = [variable(rng, shape) for _ in range(rng.choice([1, 10]) if v.size < 9 else 1)]
        name = ["hstack", "vstack"][rng.integers(2)]
        joined = getattr(pm, name)([e, *others, np.ones(shape), e])
        return joined, getattr(np, name)([v, *(x.value for x in others), np.ones(shape), v])
    if kind == 5:
        axis, keep = [None, 0, -1, tuple(range(v.ndim))[:2]][rng.integers(4)], rng.random() < 0.5
        return e.sum(axis, keep), v.sum(axis, keepdims=keep)
    if kind in (6, 7):
        key = random_key(rng, shape)
        return e[key] + 1, v[key] + 1
    if kind == 8:
        return e + 2 * e[::-1] - e, 2 * v[::-1]
    first = rng.random() < 0.5
    inner = shape[max(v.ndim - 2, 0)] if first else shape[-1]
    form = rng.integers(6)
    stack = [] if form == 0 else [1, 3] if form == 1 else [rng.integers(1, 5)]
    A = rng.standard_normal((*stack, inner))
    A = A if first or form == 0 else A.swapaxes(-1, -2)
    given = {2: sp.csc_array, 3: aslinearoperator}.get(form, np.asarray)(A)
    return (given @ e, A @ v) if first else (e @ given, v @ A)


@pytest.mark.parametrize("small", [0, 20, 10_000])
def test_random_expressions_match_numpy(small, monkeypatch):
    monkeypatch.setattr(maps_panel, "SMALL_DENSE", small)
    for seed in range(150):
        rng = np.random.default_rng([seed, small])
        e = variable(rng, tuple(rng.integers(1, 5, rng.integers(4))))
        v = e.value
        for _ in range(8):
            e, v = random_step(rng, e, np.asarray(v))
            agree(e, v)
            if not 0 < np.size(v) < 500:
                break
        if seed % 5 == 0 and e.size:
            np.testing.assert_allclose(by_cvxpy(e), v, atol=1e-9 * (1 + np.abs(v).max()))


def test_large_sparse_maps_match_numpy():
    rng = np.random.default_rng(0)
    X = variable(rng, (70, 90))
    agree(pm.diff(X, 6, axis=1).sum(0)[::2], np.diff(X.value, 6, axis=1).sum(0)[::2])


def test_a_long_fold_needs_no_recursion():
    rng = np.random.default_rng(0)
    x = variable(rng, 20_000)
    total, expected = 0, 0
    for t in range(20_000):
        total, expected = 0.999 * total + x[t] + 1, 0.999 * expected + x.value[t] + 1
    agree(total, expected)
    assert len(total.parts) == 1
    assert len(str(total)) <= 100


def test_a_shared_operand_is_not_expanded():
    e = x = variable(np.random.default_rng(0), 3)
    for _ in range(200):
        e = 0.25 * e + 0.75 * e
    agree(e, x.value)


@pytest.mark.parametrize("order", "CF")
def test_a_large_dense_matrix_is_not_copied(order):
    rng = np.random.default_rng(0)
    A = np.asarray(rng.standard_normal((300, 300)), order=order)
    x, y, w = variable(rng, 300), variable(rng, 600), rng.random(300)
    X = variable(rng, (300, 4))
    for e in (A @ x, A.T @ x, x @ A, w * (A @ x + 1), (A @ x)[::2], A @ (x - y[::2]), A @ X):
        for _, each in e.parts:
            *_, values, (panel,) = each.split()
            assert not len(values)
            assert np.shares_memory(getattr(panel.core, "matrix", panel.core), A)


def test_rows_and_mostly_zero_matrices_are_written_out():
    rng = np.random.default_rng(0)
    A, x, X = rng.standard_normal((300, 300)), variable(rng, 300), variable(rng, (300, 300))
    for e in (pm.sum(A @ x), (A @ x)[7], A[0] @ X, A[0] @ x, np.eye(300) @ x, pm.trace(A @ X)):
        assert not any(each.split()[3] for _, each in e.parts)


def test_a_recurrence_does_not_double_its_terms_at_each_step():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((120, 120)) / 100, variable(rng, 120)
    state = x
    for _ in range(40):
        state = state + A @ state
    agree(state, np.linalg.matrix_power(np.eye(120) + A, 40) @ x.value)
    with pytest.raises(ValueError, match="a variable of its own"):
        for _ in range(40):
            state = state + aslinearoperator(A) @ state


def test_empty_expressions():
    x = variable(np.random.default_rng(0), (0, 3))
    agree(x.sum(0) + 1, np.ones(3))
    agree(np.ones((2, 0)) @ x, np.zeros((2, 3)))
    agree(pm.vstack([x, np.ones(3)])[:0], np.zeros((0, 3)))


def test_a_gather_can_fill_with_zero():
    x = variable(np.random.default_rng(0), 3)
    agree((x + 1).gathered(np.array([2, -1, 0]), fill=True), (x.value + 1)[[2, 0, 0]] * [1, 0, 1])


def test_diagonals_and_traces():
    rng = np.random.default_rng(0)
    x, X = variable(rng, 3), variable(rng, (4, 4))
    for k in (-1, 0, 2):
        agree(pm.diag(x + 1, k), np.diag(x.value + 1, k))
        agree(pm.diag(X, k), np.diag(X.value, k))
    agree(pm.trace(X), np.trace(X.value))


def test_the_text_reads_as_it_was_written():
    x, X = pm.Variable(3, name="x"), pm.Variable((3, 2), name="X")
    assert str(2 * (x[1:] - x[:-1])) == "2 * (x[1:] - x[:-1])"
    assert str(np.ones((4, 3)) @ (x + X.T[0, :]) <= 1) == "<4x3> @ (x + X.T[0, :]) <= 1"
    assert str(pm.sum(pm.abs(X), axis=0)) == "sum(abs(X), axis=0)"
