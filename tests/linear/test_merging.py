import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from pmapd_model.linear.merging import merged


@pytest.mark.parametrize("kind", ["sorted", "reversed pairs", "shuffled", "repeats", "zeros"])
def test_merging_agrees_with_scipy(kind):
    rng = np.random.default_rng(0)
    shape, corners, parts, expected = (70, 90), [(0, 40), (0, 0), (30, 10)], [], 0
    for row, column in corners:
        rows, columns = np.nonzero(rng.random((30, 40)) < 0.3)
        values = rng.integers(1, 9, rows.size).astype(float)
        order = {
            "reversed pairs": np.arange(rows.size // 2 * 2) ^ 1,
            "shuffled": rng.permutation(rows.size),
            "repeats": np.arange(rows.size).repeat(2),
        }.get(kind, slice(None))
        values[::7] *= kind != "zeros"
        rows, columns, values = rows[order], columns[order], values[order]
        parts.append((rows, columns, values))
        expected += sp.coo_array((values, (rows + row, columns + column)), shape=shape).toarray()
    found, expected = merged(parts, corners, shape), sp.csr_array(expected)
    for name in ("indptr", "indices", "data"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
