import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.products.runs import LENGTH, find_runs
from pmapd_model.runtime.workers import Workers
from tests.linear.couplings import (
    DISJOINT,
    KINDS,
    alone,
    dense,
    gradient,
    margins,
    placed,
    scattered,
)


class EagerWorkers(Workers):
    """Shares every job, however small."""

    def shares(self, work):
        return self.count


def check_products(coupling, matrix, rng, workers=None, powers=(1, 2)):
    x, y = rng.random(matrix.shape[1]), rng.random(matrix.shape[0])
    out, back = np.full(y.size, np.nan), np.full(x.size, np.nan)
    assert coupling.matvec(x, out, workers) is out
    assert coupling.rmatvec(y, back, workers) is back
    assert_allclose(out, matrix @ x, atol=1e-9)
    assert_allclose(back, matrix.T @ y, atol=1e-9)
    assert_array_equal(coupling.matvec(x, workers=workers), out)
    assert_array_equal(coupling.rmatvec(y, workers=workers), back)
    for power in powers:
        assert_allclose(coupling.abs_matvec(x, power, workers), abs(matrix) ** power @ x)
        assert_allclose(coupling.abs_rmatvec(y, power, workers), abs(matrix.T) ** power @ y)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_products_match_the_dense_matrix(kind, threads):
    rng = np.random.default_rng(0)
    coupling = KINDS[kind](rng)
    with EagerWorkers(threads) as workers:
        check_products(coupling, dense(coupling), rng, workers, (1, 2) if kind in DISJOINT else ())
    assert_allclose(coupling.to_sparse().toarray(), dense(coupling), atol=1e-12)
    assert coupling.is_explicit == (kind != "operator")


def test_magnitudes_of_overlapping_pieces_are_bounded_above():
    coupling = KINDS["overlapping"](np.random.default_rng(0))
    assert (coupling.abs_matvec(np.ones(30)) >= abs(dense(coupling)).sum(axis=1) - 1e-12).all()


def reweighted(matrix, rng):
    matrix = sp.csr_array(matrix, copy=True)
    matrix.data = rng.normal(size=matrix.nnz)
    return matrix


def stencil(side):
    line = sp.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(side, side))
    return sp.kron(line, line, format="csr")


def spaced(matrix):
    return sp.kron(matrix, sp.eye_array(2, 1), format="csr")


STRUCTURED = {
    "margins": lambda rng: margins(150, 130),
    "broadcasts": lambda rng: margins(130, 150).T,
    "gradient": lambda rng: gradient(100),
    "divergence": lambda rng: gradient(100).T,
    "stencil": lambda rng: stencil(50),
    "gradient from an odd row": lambda rng: sp.vstack([scattered(rng, 3, 8100, 2), gradient(90)]),
    "every second row": lambda rng: spaced(sum(sp.eye_array(20_000, k=k) for k in (0, 1, 7))),
    "seven diagonals": lambda rng: sp.diags_array(
        np.arange(1.0, 8), offsets=range(7), shape=(6000, 6006)
    ),
    "every third": lambda rng: sp.eye_array(100_000, format="csr")[::3],
    "long row": lambda rng: sp.csr_array(np.ones((1, 40_000))),
    "few strays": lambda rng: sp.vstack([margins(150, 130), scattered(rng, 50, 19_500, 4)]),
    "many strays": lambda rng: sp.vstack([margins(150, 130), scattered(rng, 900, 19_500, 30)]),
}


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("kind", STRUCTURED)
def test_runs_are_found_and_multiply_alike(kind, uniform):
    rng = np.random.default_rng(1)
    matrix = sp.csr_array(STRUCTURED[kind](rng))
    matrix = -2 * matrix if uniform else reweighted(matrix, rng)
    coupling = Coupling(matrix)
    runs = find_runs(coupling.sparse, matrix.nnz / 2)
    assert runs.table[:, LENGTH].sum() + runs.rest.nnz == matrix.nnz
    assert (runs.values.size == 0) == uniform
    for threads in (1, 2, 5):
        with EagerWorkers(threads) as workers:
            check_products(coupling, matrix, rng, workers)


@pytest.mark.parametrize("seed", range(8))
def test_crossing_lines_multiply_alike(seed):
    rng = np.random.default_rng(seed)
    parts = [scattered(rng, 9000, 9000, 1)[:300]]
    for _ in range(12):
        matrix = sp.csr_array((3000, 15_000))
        for down, across in rng.integers(4, size=(4, 2)):
            steps, (row, column) = np.arange(rng.integers(500, 990)), rng.integers(20, size=2)
            where = row + steps * down, column + steps * across
            matrix += sp.csr_array((np.ones(steps.size), where), shape=matrix.shape)
        parts.append(matrix[:, :9000])
    matrix = sp.vstack(parts * 2, format="csr")
    with EagerWorkers(1 + seed % 3) as workers:
        check_products(Coupling(matrix), matrix, rng, workers)


@pytest.mark.parametrize("shape", [(3000, 100), (100, 30_000)])
def test_threads_share_a_matrix_without_structure(shape):
    rng = np.random.default_rng(2)
    matrix = scattered(rng, *shape, 40_000 // shape[0])
    assert find_runs(matrix, matrix.nnz / 2) is None
    with EagerWorkers(3) as workers:
        check_products(Coupling(matrix), matrix, rng, workers)


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize(
    ("shape", "entries"),
    [((9000, 7000), 40_000), ((5000, 110_000), 330_000), ((60_000, 3000), 1_100_000)],
    ids=["ragged", "wide", "long"],
)
def test_rows_multiply_alike_however_they_are_stored(shape, entries, uniform):
    rng = np.random.default_rng(4)
    where = [rng.integers(side, size=entries) for side in shape]
    matrix = -3 * sp.csr_array((np.ones(entries), where), shape=shape).sign()
    matrix = matrix if uniform else reweighted(matrix, rng)
    for threads in (1, 3):
        with EagerWorkers(threads) as workers:
            check_products(Coupling(matrix), matrix, rng, workers)


def test_untidy_entries_are_summed_on_a_copy():
    indices = np.array([2, 0, 2, 1], np.int64)
    matrix = sp.csr_array((np.array([1, 2, -3, 4]), indices, np.array([0, 3, 4])), shape=(2, 3))
    check_products(Coupling(matrix), np.array([[2, 0, -2], [0, 4, 0]]), np.random.default_rng(0))
    assert matrix.indices.tolist() == [2, 0, 2, 1]


@pytest.mark.parametrize("power", [1, 2])
def test_probes_estimate_an_operators_magnitudes(power):
    rng = np.random.default_rng(3)
    matrix = 10 ** rng.uniform(-8, 8, (200, 1)) * rng.normal(size=(200, 300))
    coupling, v = alone(aslinearoperator(matrix)), rng.random(300)
    ratio = coupling.abs_matvec(v, power) / (abs(matrix) ** power @ v)
    assert 0.1 < ratio.min() < ratio.max() < 10
    assert_array_equal(coupling.abs_matvec(v, power), coupling.abs_matvec(v, power))


def test_products_and_magnitudes_do_not_copy_a_dense_core():
    core = np.ones((400, 5000))
    coupling = Coupling(sp.eye_array(400, 5000, format="csr"), [placed(core, core.shape, left=2.0)])
    x, y = np.ones(5000), np.ones(400)

    def peak(*calls):
        for traced in (False, True):
            if traced:
                tracemalloc.start()
            for call in calls:
                call()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(lambda: coupling.matvec(x, y), lambda: coupling.rmatvec(y, x)) < y.nbytes
    assert peak(lambda: coupling.abs_matvec(x, 2), lambda: coupling.abs_rmatvec(y)) < 4 * x.nbytes


def test_structure_lowers_the_modelled_work():
    matrix = margins(200, 200)
    shuffled = matrix[:, np.random.default_rng(0).permutation(matrix.shape[1])]
    assert Coupling(matrix).work < Coupling(shuffled).work / 2


def test_description_names_the_pieces():
    rng = np.random.default_rng(0)
    assert KINDS["many panels"](rng).describe() == "9 of dense 3 x 4"
    assert KINDS["first axis"](rng).describe() == "dense 4 x 6 along an axis + 1 nonzero"
    assert KINDS["zero"](rng).describe() == "0 nonzeros"


def test_wrong_arguments_are_refused():
    coupling = alone(np.ones((2, 3)))
    with pytest.raises(ValueError, match="cannot map"):
        coupling.matvec(np.ones(2))
    with pytest.raises(ValueError, match="contiguous"):
        coupling.matvec(np.ones(3), np.ones(4)[::2])
    with pytest.raises(ValueError, match="power"):
        coupling.abs_matvec(np.ones(3), 3)
    with pytest.raises(ValueError, match="does not fit"):
        Coupling(sp.csr_array((3, 3)), coupling.panels)
