"""Factorisations shared among threads agree with those on one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmapd_model.linear.factor import cholesky, gram, routines, sharing, tail, tree
from pmapd_model.runtime.workers import Workers
from tests.linear.systems import METHODS, SYSTEMS, chains, singular_hessian


class Eager(Workers):
    def shares(self, work):
        return self.count


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Small systems are cut into blocks, chunks, pools, tasks and slices."""
    for module, constants in {
        cholesky: {"_WHOLE_ORDER": 10, "_BLOCK": 24, "_CHUNK_ENTRIES": 1, "_LEAST_CHUNK": 16},
        gram: {"SLICE_WORK": 1e5, "FEW_PAIRS": 0, "_DEALT_ROWS": 3},
        sharing: {"SLICE_WORK": 1e5},
        tail: {"SLICE_WORK": 1e5, "_TASK_WORK": 1e3, "_OWN_SUM": 1.0},
        tree: {"_LEAST_SAVING": 0.0, "POOL_WORK": 0.0},
    }.items():
        for name, value in constants.items():
            monkeypatch.setattr(module, name, value)


def solution(factor, coupling, hessian, threads):
    rng, (rows, columns) = np.random.default_rng(1), coupling.shape
    both = np.zeros(rows + columns)
    with Eager(threads) as factor.workers:
        assert factor.update(0.1 + rng.random(columns), 0.1 + rng.random(rows))
        forced = () if hessian is None else (rng.normal(size=columns), both[rows:])
        factor.solve(rng.normal(size=rows), both[:rows], *forced)
    return both


@pytest.mark.parametrize(
    ("method", "curved"),
    [("rows", False), ("columns", False), ("columns", True), ("sparse", False), ("sparse", True)],
)
@pytest.mark.parametrize("system", SYSTEMS)
def test_any_count_of_threads_gives_the_same_solution(system, method, curved):
    rng = np.random.default_rng(0)
    coupling = SYSTEMS[system](rng)
    hessian = singular_hessian(rng, coupling.shape[1]) if curved else None
    factor = METHODS[method](coupling, hessian)
    one, two, five, again = (solution(factor, coupling, hessian, count) for count in (1, 2, 5, 2))
    assert_allclose(two, one, atol=1e-8)
    assert_allclose(five, one, atol=1e-8)
    assert_array_equal(two, again)


def test_linked_chains_are_separate_subtrees_that_meet_in_windows_of_the_tail():
    coupling = chains(np.random.default_rng(0), 20, 128)
    factor, (rows, columns) = METHODS["sparse"](coupling, None), coupling.shape
    residual, out = np.random.default_rng(1).random((2, rows))
    with Eager(3) as factor.workers:
        assert factor.update(np.ones(columns), np.ones(rows))
        factor.solve(residual, out)
    assert_allclose(coupling.matvec(coupling.rmatvec(out)) + out, residual, atol=1e-8)
    assert factor._structure.cut_groups.size > 20
    assert len({task.window.start for task in factor._structure.tail.tasks if task.window}) > 1


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(9, 4), (9, 1), (1, 4), (1, 1), (2, 7)])
def test_bands_add_up_to_the_gram_matrix_within_a_larger_one(shape, order):
    columns = np.asarray(np.random.default_rng(0).normal(size=(12, 12)), order=order)
    columns, whole = columns[1 : 1 + shape[0], 2 : 2 + shape[1]], np.zeros((12, 12), order="F")
    inside, expected = (slice(2, 2 + shape[0]),) * 2, np.zeros((12, 12))
    with Eager(3) as workers:
        cholesky.add_gram(whole[inside], columns, -1.0, workers)
    expected[inside] = np.tril(-columns @ columns.T)
    assert_allclose(whole, expected, atol=1e-12)


@pytest.mark.parametrize("matrix", [np.eye(4)[::2, ::2], np.eye(2, dtype=np.float32, order="F")])
def test_blas_is_never_given_a_matrix_that_it_would_misread(matrix):
    with pytest.raises(ValueError, match="contiguous columns"):
        routines.factor_square(matrix)
