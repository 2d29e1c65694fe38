import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pmapd_model  # noqa: F401
from tests.solver.termination.families import Writer, model

NAMES = ["standard_lp", "lasso", "entropy", "second_order"]


def bits(problem, **options):
    problem.solve(method="pmapd", **options)
    duals = [part for row in problem.constraints for part in row.dual_variables]
    return [problem.status, *(part.value.tobytes() for part in problem.variables() + duals)]


def small_bits(name):
    return bits(model(name, Writer(0)))


def sparse_data():
    rng = np.random.default_rng(0)
    where = rng.integers(0, 20_000, 400_000), rng.integers(0, 5_000, 400_000)
    return sp.csr_array((rng.standard_normal(400_000), where)), rng.standard_normal(20_000)


def fit(A, b):
    x = cp.Variable(A.shape[1])
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)), [x <= b[: x.size]])


def threaded_bits(_=None):
    """Large enough for the solver to share its work among threads."""
    return bits(fit(*sparse_data()), threads=2)


def test_solves_in_threads_give_the_bits_of_solves_in_turn():
    problems = [model(name, Writer(0)) for name in 2 * NAMES]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bits, problems)) == 2 * [small_bits(name) for name in NAMES]


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
def test_workers_give_the_bits_of_their_parent(method):
    expected = threaded_bits()
    assert expected[0] == cp.OPTIMAL
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(threaded_bits).get(timeout=300) == expected


def test_users_arrays_are_not_modified():
    A, b = sparse_data()
    arrays = A.data, A.indices, A.indptr, b
    before = [array.copy() for array in arrays]
    fit(A, b).solve(method="pmapd")
    assert all(map(np.array_equal, arrays, before))
