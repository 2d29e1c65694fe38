"""The routines that go past SciPy's checks give what its public ones do."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from pmapd_model.linear import csr


def random_matrix(seed):
    rng = np.random.default_rng(seed)
    shape, count = (9, 7), 15 * seed
    entries = rng.integers(1, 9, count) * 1.0, *(rng.integers(0, side, count) for side in shape)
    return csr.from_entries(*entries, shape), sp.csr_array((entries[0], entries[1:]), shape), rng


def assert_same(found, expected):
    found.check_format()
    assert csr.same_sparse(found, expected.sorted_indices())


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_from_entries_is_one_of_scipys_in_every_way(seed):
    found, expected, _ = random_matrix(seed)
    assert_same(found, expected)
    assert_same(pickle.loads(pickle.dumps(found)), expected)
    assert repr(found) == repr(expected)
    assert_array_equal((found.T @ found).toarray(), (expected.T @ expected).toarray())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("chosen", [[], [3], [2, 3, 4], [1, 5, 6], [2, 4, 3, 5], [6, 0]])
def test_rows_and_columns(seed, chosen):
    found, expected, _ = random_matrix(seed)
    chosen = np.array(chosen, dtype=int)
    assert_same(csr.rows_of(found, chosen), expected[chosen])
    assert_same(csr.columns_of(found, chosen), expected[:, chosen])


def test_products_take_any_vector_of_the_right_length():
    found, expected, rng = random_matrix(2)
    x, y = rng.normal(size=14)[::2], np.arange(9)
    assert_allclose(csr.times(found, x), expected @ x)
    assert_allclose(csr.times(found, y, transposed=True), y @ expected)
    with pytest.raises(ValueError, match="9 by 7"):
        csr.times(found, y)
