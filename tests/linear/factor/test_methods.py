import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import cholesky, sharing, supernodes, tree
from pmapd_model.linear.factor.small import SmallLDL
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers
from tests.linear.couplings import dense, gradient, margins, scattered
from tests.linear.systems import METHODS, SYSTEMS, applied_inverse, singular_hessian

WITH_HESSIAN = [method for method in METHODS if method != "rows"]


def metric(rng, shape, decades):
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in shape)
    return columns, rows * (np.arange(shape[0]) % 3 > 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_solve_inverts_the_gram_matrix(system, method):
    rng = np.random.default_rng(0)
    coupling = SYSTEMS[system](rng)
    A, factor = dense(coupling), METHODS[method](coupling, None)
    for _ in range(2):
        tau, slack_tau = metric(rng, A.shape, 1)
        gram = (A * tau) @ A.T + np.diag(slack_tau)
        residual, out = gram @ rng.normal(size=len(A)), np.full(len(A), np.nan)
        given = residual.copy()
        assert factor.update(tau, slack_tau)
        factor.solve(residual, out)
        assert norm(gram @ out - residual) <= 1e-3 * norm(residual)
        assert factor.regularisation <= 1e-8
        assert_array_equal(residual, given)


@pytest.mark.parametrize("method", WITH_HESSIAN)
@pytest.mark.parametrize("system", SYSTEMS)
def test_solve_with_a_hessian_matches_numpy(system, method):
    rng = np.random.default_rng(1)
    coupling = SYSTEMS[system](rng)
    A, (rows, columns) = dense(coupling), coupling.shape
    hessian, tau, slack_tau = (
        singular_hessian(rng, columns),
        *(0.1 + rng.random(n) for n in A.T.shape),
    )
    factor = METHODS[method](coupling, hessian)
    assert factor.update(tau, slack_tau)
    force, residual, both = (
        rng.normal(size=columns),
        rng.normal(size=rows),
        np.empty(rows + columns),
    )
    factor.solve(residual, both[columns:], force, both[:columns])
    matrix = np.block([[np.diag(1 / tau) + hessian, A.T], [A, -np.diag(slack_tau)]])
    assert_allclose(both, np.linalg.solve(matrix, np.r_[force, -residual]), atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", ["redundant", "dense rows and columns", "margins", "mesh"])
def test_step_never_overshoots_under_an_extreme_metric(system, method):
    rng = np.random.default_rng(2)
    coupling = SYSTEMS[system](rng)
    A, factor = dense(coupling), METHODS[method](coupling, None)
    tau, slack_tau = metric(rng, A.shape, 8)
    assert factor.update(tau, slack_tau)
    root = np.linalg.qr(np.vstack([(A * np.sqrt(tau)).T, np.diag(np.sqrt(slack_tau))]), "r")
    gains = np.empty_like(root)
    for residual, out in zip(root, gains, strict=True):
        factor.solve(residual.copy(), out)
    values = np.linalg.eigvals(gains @ root.T).real
    assert -1e-3 < values.min() < values.max() < 1 + 2e-3
    assert factor.regularisation <= 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_units_of_rows_and_columns_do_not_matter(method):
    rng = np.random.default_rng(3)
    A, (tau, slack_tau) = scattered(rng, 40, 90, 5), metric(rng, (40, 90), 1)
    rows, columns = (10 ** rng.uniform(-8, 8, size) for size in A.shape)
    plain = METHODS[method](Coupling(A), None)
    scaled = METHODS[method](Coupling(sp.diags_array(rows) @ A @ sp.diags_array(columns)), None)
    assert plain.update(tau, slack_tau)
    assert scaled.update(tau / columns**2, slack_tau * rows**2)
    unscaled = rows[:, None] * applied_inverse(scaled, 40) * rows
    assert_allclose(unscaled, applied_inverse(plain, 40), atol=1e-3)


@pytest.mark.parametrize("method", WITH_HESSIAN)
def test_a_slightly_indefinite_hessian_raises_the_regularisation(method):
    hessian = sp.csr_array([[1, 1 + 3e-8], [1 + 3e-8, 1]])
    factor = METHODS[method](Coupling(sp.csr_array([[1.0, 1.0]])), hessian)
    assert factor.update(np.full(2, 1e12), np.ones(1))
    assert factor.regularisation == 1e-7
    for _ in range(20):
        assert factor.update(np.ones(2), np.ones(1))
    assert factor.regularisation == 1e-11


def test_the_check_catches_one_wrong_direction_among_many():
    class Faulty(SmallLDL):
        def _factor(self, system, deadline):
            primal = system.primal * np.where(np.arange(300) == 7, 1.02, 1)
            return super()._factor(system._replace(primal=primal), deadline)

    coupling = Coupling(sp.eye_array(300, format="csr"))
    assert not Faulty(coupling, None).update(np.ones(300), np.zeros(300))


@pytest.mark.parametrize("method", METHODS)
def test_a_hopeless_or_late_update_fails_and_the_next_succeeds(method):
    factor = METHODS[method](Coupling(margins(4, 5)), None)
    assert not factor.update(np.full(20, np.nan), np.zeros(9))
    assert not factor.update(np.ones(20), np.zeros(9), deadline=Deadline(time.perf_counter(), -1))
    assert factor.update(np.ones(20), np.zeros(9), deadline=Deadline())
    assert factor.regularisation == 1e-11


@pytest.mark.parametrize("method", WITH_HESSIAN)
def test_a_concave_hessian_is_refused(method):
    factor = METHODS[method](Coupling(sp.csr_array((1, 2))), sp.csr_array([[1.0, 3], [3, 1]]))
    assert not factor.update(np.ones(2), np.ones(1))


@pytest.mark.parametrize("positives", [0, 13, 50])
def test_cholesky_by_blocks_solves_a_quasi_definite_system(positives, monkeypatch):
    monkeypatch.setattr(cholesky, "_WHOLE_ORDER", 10)
    monkeypatch.setattr(cholesky, "_BLOCK", 8)
    rng = np.random.default_rng(4)
    matrix, right = rng.normal(size=(50, 50)), rng.normal(size=50)
    matrix += matrix.T + np.diag(np.where(np.arange(50) < positives, 30, -30))
    factor, x = cholesky.Cholesky(np.asfortranarray(np.tril(matrix)), positives), right.copy()
    assert factor.factor(None, Workers())
    factor.solve(x)
    assert_allclose(matrix @ x, right)
    assert not cholesky.Cholesky(np.asfortranarray(matrix), positives).factor(
        Deadline(0, 0), Workers()
    )


@pytest.mark.parametrize("system", ["crowded", "dense rows and columns", "commodities"])
def test_wide_groups_update_the_tail_through_blas(system, monkeypatch):
    monkeypatch.setattr(tree, "_LEAST_SAVING", 0.0)
    monkeypatch.setattr(tree, "POOL_WORK", 0.0)
    monkeypatch.setattr(tree, "SCATTER_WORK", 5.0)
    rng = np.random.default_rng(5)
    coupling = SYSTEMS[system](rng)
    A, factor = dense(coupling), METHODS["sparse"](coupling, None)
    assert factor.update(np.ones(A.shape[1]), np.ones(len(A)))
    assert any(task.window for task in factor._structure.tail.tasks)
    assert_allclose(
        applied_inverse(factor, len(A)), np.linalg.inv(A @ A.T + np.eye(len(A))), atol=1e-7
    )


@pytest.mark.parametrize("seed", range(20))
def test_sparse_ldl_solves_random_patterns(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 400, size=2)
    density = 10 ** rng.uniform(-3, -1.5) * np.outer(rng.pareto(2, rows), rng.pareto(2, columns))
    A = rng.normal(size=density.shape) * (rng.random(density.shape) < density)
    hessian = singular_hessian(rng, columns) * (seed % 2)
    factor = METHODS["sparse"](Coupling(sp.csr_array(A)), hessian)
    assert factor.update(np.ones(columns), np.ones(rows))
    (residual, out), (force, move) = rng.random((2, rows)), rng.random((2, columns))
    factor.solve(residual, out, force, move)
    assert_allclose(move + hessian @ move + A.T @ out, force, atol=1e-6)
    assert_allclose(out - A @ move, residual, atol=1e-6)


@pytest.mark.parametrize(("rows", "columns"), [(150, 700), (700, 150)])
def test_cross_terms_are_right_in_either_storage(rows, columns):
    rng = np.random.default_rng(6)
    coupling, tau = Coupling(margins(rows, columns)), 0.1 + rng.random(rows * columns)
    factor = METHODS["rows"](coupling, None)
    assert factor.update(tau, np.ones(rows + columns))
    residual, out = rng.random((2, rows + columns))
    factor.solve(residual, out)
    assert_allclose(coupling.matvec(tau * coupling.rmatvec(out)) + out, residual, atol=1e-7)


@pytest.mark.parametrize(("method", "slack"), [("rows", 0.0), ("sparse", 1.0), ("columns", 1.0)])
def test_a_well_conditioned_system_needs_no_products_to_check(method, slack, monkeypatch):
    coupling = Coupling(scattered(np.random.default_rng(7), 30, 200, 20))
    factor = METHODS[method](coupling, None)
    monkeypatch.setattr(coupling, "matvec", None)
    assert factor.update(np.ones(200), np.full(30, slack))


def test_threads_factor_separate_systems_at_once():
    def inverse(method):
        factor = METHODS[method](Coupling(gradient(10)), None)
        assert factor.update(np.ones(100), np.ones(162))
        return applied_inverse(factor, 162)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(inverse, METHODS))
    assert_array_equal(together, [inverse(method) for method in METHODS])


def test_a_sparse_factorisation_in_slices_gives_the_same_bits(monkeypatch):
    coupling, inverses = Coupling(gradient(12)), []
    for work in (1e9, 1e3):
        monkeypatch.setattr(sharing, "SLICE_WORK", work)
        factor = METHODS["sparse"](coupling, None)
        assert factor.update(np.ones(144), np.ones(242))
        inverses.append(applied_inverse(factor, 242))
    assert_array_equal(*inverses)


@pytest.mark.parametrize(("threads", "slice_work"), [(1, 1e9), (2, 1e9), (2, 2e5)])
def test_wide_groups_update_each_other_through_blas(threads, slice_work, monkeypatch):
    monkeypatch.setattr(sharing, "SLICE_WORK", slice_work)
    rng, line = (
        np.random.default_rng(8),
        sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(15, 15)),
    )
    A = sp.csr_array(sp.kronsum(sp.kronsum(line, line), line))
    factor, tau = METHODS["sparse"](Coupling(A), None), 0.1 + rng.random(A.shape[1])
    residual, out = rng.random((2, A.shape[0]))
    with Workers(threads) as factor.workers:
        assert factor.update(tau, np.ones(A.shape[0]))
        factor.solve(residual, out)
    assert factor._structure.lower[0][:, supernodes.WIDTH].max() > 2 * supernodes.PANEL
    assert factor.regularisation == 1e-11
    assert_allclose(A @ (tau * (A.T @ out)) + out, residual, atol=1e-7)
