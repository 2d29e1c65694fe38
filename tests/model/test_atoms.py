"""Atoms mean what CVXPY's do: by value, once lowered, and once converted."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pmapd_model as pm
from pmapd_model.model import definiteness
from pmapd_model.model.lowering import lower_objective
from tests.model.catalogue import BAND, COSTS


def flat(expression):
    return np.ravel(expression.value, order="F")


def lowered_value(cost):
    parts = lower_objective(cost)
    total = parts.linear.value + sum(t.function.value(flat(t.argument)) for t in parts.terms)
    return total + sum(flat(q.argument) @ q.matrix @ flat(q.argument) / 2 for q in parts.quadratics)


@pytest.mark.parametrize("name", COSTS)
def test_values_match_cvxpy(name):
    point = np.random.default_rng(1).random((3, 4)) + 0.2
    point[:, :3] = (point[:, :3] + point[:, :3].T) / (2 if name == "lambda_max" else [1, 2, 3])
    X, Y = pm.Variable((3, 4)), cp.Variable((3, 4))
    X.value = Y.value = point
    cost, expected = COSTS[name](pm, X), pytest.approx(COSTS[name](cp, Y).value)
    assert cost.value == expected
    assert lowered_value(cost) == expected
    converted = pm.Problem(pm.Minimize(cost)).to_cvxpy()
    converted.variables()[0].value = point
    assert converted.is_dcp()
    assert converted.objective.value == expected


@pytest.mark.parametrize("name", COSTS)
def test_the_wrong_sign_is_refused(name):
    cost = COSTS[name](pm, pm.Variable((3, 4), name="stock"))
    with pytest.raises(ValueError, match=r"not convex: .*stock.* maximised"):
        pm.Problem(pm.Maximize(cost))


def test_reductions_over_several_axes():
    X = pm.Variable((2, 3, 4))
    X.value = np.random.default_rng(0).standard_normal(X.shape)
    largest = pm.max(X, axis=(2, 0), keepdims=True)
    np.testing.assert_allclose(largest.value, X.value.max(axis=(2, 0), keepdims=True))
    weights = np.arange(8.0).reshape(2, 4)
    expected = (weights * np.linalg.norm(X.value, axis=1)).sum()
    assert lowered_value(pm.sum(weights * pm.norm(X, 2, axis=1))) == pytest.approx(expected)


def test_only_the_final_weight_of_an_atom_counts():
    x = pm.Variable(2)
    x.value = [1, -2]
    size = pm.norm1(x)
    assert lowered_value(3 * size - size) == 6
    assert lowered_value(0.3 * size - 0.1 * size - 0.2 * size) == 0


def test_an_atom_of_data_is_data():
    assert pm.norm([3, 4]).is_constant()
    assert (pm.norm([3, 4]) + pm.quad_form([1, 2], np.eye(2))).value == 10


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("rank", [3, 12])
def test_quad_form_does_not_depend_on_units(kind, rank):
    rng = np.random.default_rng(0)
    units = np.logspace(-8, 8, 12)
    F = rng.standard_normal((rank, 12)) * units
    x = pm.Variable(12)
    x.value = rng.standard_normal(12) / units
    cost = pm.quad_form(x, kind(F.T @ F))
    assert lowered_value(cost) == pytest.approx(np.sum((F @ x.value) ** 2), rel=1e-9)
    if kind is np.array:
        assert lower_objective(cost).terms[0].argument.size == rank
    else:
        assert sp.issparse(lower_objective(cost).quadratics[0].matrix)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_quad_form_takes_a_singular_matrix_in_single_precision(kind):
    F = np.random.default_rng(0).standard_normal((5, 40)).astype(np.float32)
    x = pm.Variable(40)
    x.value = np.ones(40)
    cost = pm.quad_form(x, kind(F.T @ F))
    assert cost.value == pytest.approx(np.sum(F.sum(axis=1) ** 2), rel=1e-4)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("P", [[[1, 1.001], [1.001, 1]], [[0, 1], [1, 0]], [[1e6, 0], [0, -1]]])
def test_an_indefinite_matrix_is_refused(kind, scale, P):
    with pytest.raises(ValueError, match="indefinite"):
        pm.quad_form(pm.Variable(2), kind(scale * np.array(P, dtype=float)))


def test_definiteness_of_a_matrix_too_wide_to_factor(monkeypatch):
    monkeypatch.setattr(definiteness, "BAND_ENTRIES", 0)
    assert definiteness.is_semidefinite(sp.csr_array(BAND))
    assert not definiteness.is_semidefinite(sp.csr_array(BAND - 0.1 * sp.eye_array(12)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x: pm.exp(pm.abs(x)), "must be affine.*CVXPY"),
        (lambda x: pm.norm(x, 3), "p must be"),
        (lambda x: pm.norm(pm.vstack([x, x]), 1), "column sums"),
        (lambda x: pm.huber(x, -1), "M must be"),
        (lambda x: pm.power(x, np.nan), "p must be"),
        (lambda x: pm.sum_largest(x, 0), "k must be"),
        (lambda x: pm.kl_div(x, -1), "negative"),
        (lambda x: pm.log_det(x), "square matrix"),
        (lambda x: pm.max(x[:0]), "empty"),
        (lambda x: pm.quad_form(x, np.eye(2)), "do not match"),
    ],
)
def test_bad_arguments_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message) as caught:
        build(pm.Variable(3, name="flow"))
    assert "flow" in str(caught.value)
