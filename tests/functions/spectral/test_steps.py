"""The routes that only large matrices take, against plain decompositions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pmapd_model.functions import registry as r
from pmapd_model.functions.spectral import singular
from pmapd_model.functions.spectral.subspace import Subspace
from pmapd_model.functions.spectral.svec import smat, svec, svec_matrix
from pmapd_model.functions.spectral.symmetric import Symmetric
from tests.functions.grouped_cases import stepper

SHAPES = [(90, 70), (70, 90), (700, 1)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


def with_singular_values(rng, shape, values):
    left, right = (orthonormal(rng, side, min(shape)) for side in shape)
    return (left * np.resize(values, min(shape))) @ right.T


def by_svd(matrix, change):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return ((left * change(values)) @ right).ravel(order="F")


def test_svec_keeps_inner_products(rng):
    full = rng.standard_normal((4, 4))
    symmetric = (full + full.T) / 2
    assert_allclose(svec_matrix(4) @ full.ravel(order="F"), svec(symmetric))
    assert_allclose(smat(svec(symmetric)), symmetric)
    assert svec(symmetric) @ svec(symmetric) == pytest.approx((symmetric**2).sum())
    assert svec(symmetric)[1] == pytest.approx(np.sqrt(2) * symmetric[1, 0])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
def test_thresholding_is_right_whatever_came_before(shape, unit, rng):
    step = stepper(r.NuclearNorm(1, *shape))
    matrix = with_singular_values(rng, shape, np.geomspace(1, 1e-12, 70))
    for cut in (0.3, 0.3, 1e-2, 1e-9, 1e-9, 0.5, 0.5, 2.0, 0.1, 1e-3):
        exact = by_svd(matrix, lambda values, cut=cut: np.maximum(values - cut, 0))
        found = step(unit * matrix.ravel(order="F"), unit * cut) / unit
        assert_allclose(found, exact, atol=1e-9 * cut + 1e-14)


@pytest.mark.parametrize("shape", [(150, 120), (120, 150)])
def test_thresholding_finds_a_direction_that_it_was_not_following(shape, rng, monkeypatch):
    verdicts, attempt = [], Subspace.threshold
    monkeypatch.setattr(
        Subspace, "threshold", lambda *given: verdicts.append(attempt(*given)) or verdicts[-1]
    )
    step = stepper(r.NuclearNorm(1, *shape))
    left, right = (orthonormal(rng, side, 120) for side in shape)
    values = np.r_[9.0, 5, 3, np.linspace(0.6, 0, 117)]
    for call in range(14):
        values[-1] = 1.001 if call in (5, 12) else 0.0
        matrix = (left * values) @ right.T + (6 < call < 11) * 1e-3 * rng.standard_normal(shape)
        exact = by_svd(matrix, lambda values: np.maximum(values - 1, 0))
        error = np.linalg.norm(step(matrix.ravel(order="F")) - exact)
        assert error <= (1e-6 if 6 < call < 12 else 1e-9)
    assert verdicts.count(False) == 2 and verdicts.count(True) >= 6


@pytest.mark.parametrize("shape", [(150, 120), (120, 150)])
@pytest.mark.parametrize("small", [0.9, 1.2])
def test_a_short_cut_beside_a_few_large_values_needs_no_svd(shape, small, rng, monkeypatch):
    monkeypatch.delattr(singular, "svd")
    step = stepper(r.NuclearNorm(1, *shape))
    matrix = with_singular_values(rng, shape, np.r_[9e4, 6e4, small, np.linspace(0.6, 0, 117)])
    exact = by_svd(matrix, lambda values: np.maximum(values - 1, 0))
    for _ in range(5):
        assert_allclose(step(matrix.ravel(order="F")), exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-120, 1e-3, 1e40])
def test_the_log_det_step_is_right_whatever_came_before(unit, rng, monkeypatch):
    decomposed, decompose = [], Symmetric.decompose
    monkeypatch.setattr(Symmetric, "decompose", lambda *a: decomposed.append(1) or decompose(*a))
    step, v = stepper(r.NegLogDet(1, 50)), rng.standard_normal(50 * 51 // 2)
    moves = [0, 0, 1e-2, 1e-2, 1e-4, 1e-9, 5.0, 1e-3, 1e-3, 1e-3, 1e4, 1e-3]
    for call, move in enumerate(moves):
        v, tau = v + move * rng.standard_normal(v.size), 1.0 + call // 3
        values, vectors = np.linalg.eigh(smat(v))
        exact = svec((vectors * (values + np.sqrt(values**2 + 4 * tau)) / 2) @ vectors.T)
        error = step(unit * v, unit**2 * tau) / unit - exact
        assert np.linalg.norm(error) <= 2e-10 * np.linalg.norm(exact)
    assert unit < 1e-100 or len(decomposed) <= 5
    assert np.isnan(step(np.full(v.size, np.nan))).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rank", [0, 3, 13, 70])
def test_values_of_matrix_norms(shape, rank, rng):
    values = np.r_[np.geomspace(1, 1e-3, rank), np.zeros(70 - rank)][: min(shape)]
    x = with_singular_values(rng, shape, values).ravel(order="F")
    assert r.NuclearNorm(2, *shape).value(x) == pytest.approx(2 * values.sum(), rel=1e-11)
    assert r.SigmaMax(2, *shape).value(x) == pytest.approx(2 * values.max(), rel=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tau", [1e-6, 0.5, 2.0, 1e3])
def test_sigma_max_caps_the_singular_values(shape, tau, rng):
    matrix = with_singular_values(rng, shape, np.geomspace(1, 1e-12, 70))
    exact = by_svd(matrix, lambda values: stepper(r.NormInf(1, values.size))(values, tau))
    assert_allclose(stepper(r.SigmaMax(1, *shape))(matrix.ravel("F"), tau), exact, atol=1e-11)


def test_semidefinite_projection_as_the_rank_changes(rng):
    step, vectors = stepper(r.SemidefiniteCone(2, 40)), orthonormal(rng, 40, 40)
    for rank, depth in [(20, 1), (2, 1), (3, 1), (0, 1), (39, 1), (38, 1), (38, 1e4), (40, 1)]:
        values = rng.uniform(1, 2, 40) * np.where(np.arange(40) < rank, 1, -depth)
        v, exact = (svec((vectors * each) @ vectors.T) for each in (values, np.maximum(values, 0)))
        assert_allclose(step([v, -v]), np.r_[exact, exact - v], atol=1e-13 * depth)


def test_large_symmetric_costs(rng):
    vectors, values = orthonormal(rng, 40, 40), rng.standard_normal(40)

    def matrix(values):
        return svec((vectors * values) @ vectors.T)

    barrier, largest = r.NegLogDet(2, 40), r.LambdaMax(2, 40)
    roots = (values + np.sqrt(values**2 + 8)) / 2
    assert_allclose(stepper(barrier)(matrix(values)), matrix(roots), atol=1e-12)
    assert barrier.value(matrix(roots)) == pytest.approx(-2 * np.log(roots).sum())
    assert barrier.value(matrix(values)) == np.inf
    assert_allclose(barrier.project(matrix(values)), matrix(np.maximum(values, 0)), atol=1e-12)
    capped = stepper(r.Max(2, 40))(values)
    assert_allclose(stepper(largest)(matrix(values)), matrix(capped), atol=1e-12)
    assert largest.value(matrix(values)) == pytest.approx(2 * values.max())
