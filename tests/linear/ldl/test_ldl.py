import math

import numpy as np
import pytest
import scipy.sparse as sp

from pmapd_model.linear.ldl.bordered import Border, Pattern, ldl, order
from pmapd_model.linear.ldl.numeric import Regularisation

NONE = np.empty(0, np.int32)


def saddle(rng, columns, rows, density):
    A = sp.random_array((rows, columns), density=density, rng=rng).toarray()
    F = sp.random_array((columns, columns), density=density / 4, rng=rng).toarray()
    top, bottom = F @ F.T + np.diag(rng.uniform(0.1, 2, columns)), rng.uniform(0.1, 2, rows)
    return np.block([[top, A.T], [A, -np.diag(bottom)]])


def factored(matrix, last=NONE, border=None):
    rows, columns = (index.astype(np.int32) for index in np.nonzero(np.tril(matrix)))
    pattern = Pattern(rows, columns, np.sign(matrix.diagonal()), last, border)
    factor = ldl(order(pattern, math.inf, math.inf).plan, pattern)
    return factor, factor.factorise(matrix[rows, columns], Regularisation())


@pytest.mark.parametrize("late", [0, 3, None])
@pytest.mark.parametrize(
    ("columns", "rows", "density"),
    [(3, 0, 0.0), (5, 3, 0.5), (60, 40, 0.03), (500, 300, 0.008), (150, 130, 0.5)],
)
def test_solves_a_quasi_definite_system(columns, rows, density, late):
    rng = np.random.default_rng(columns)
    matrix, x = saddle(rng, columns, rows, density), rng.standard_normal(columns + rows)
    factor, replaced = factored(matrix, np.arange(x.size, dtype=np.int32)[:late])
    assert replaced == 0
    assert factor.solve(matrix @ x) == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("tall", [True, False])
def test_dense_border_joins_the_sparse_entries(tall):
    rng = np.random.default_rng(1)
    matrix, x = saddle(rng, 90, 70, 0.02), rng.standard_normal(160)
    columns, rows = rng.permutation(90), 90 + rng.permutation(70)
    inner, nodes = (rows[:40], columns[:9]) if tall else (columns[:40], rows[:9])
    border = Border(rng.standard_normal((40, 9)), inner, nodes)
    factor, _ = factored(matrix, border=border)
    matrix[np.ix_(inner, nodes)] += border.matrix
    matrix[np.ix_(nodes, inner)] += border.matrix.T
    assert factor.solve(matrix @ x) == pytest.approx(x, abs=1e-9)


def test_pivot_lost_to_a_dependent_row_leaves_a_solution():
    A = np.array([[1.0, 2.0, 3.0], [1.0, 2.0, 3.0]])
    matrix = np.block([[np.eye(3), A.T], [A, -1e-30 * np.eye(2)]])
    factor, _ = factored(matrix, np.arange(5, dtype=np.int32))
    right = matrix @ np.ones(5)
    assert matrix @ factor.solve(right) == pytest.approx(right)


def test_order_gives_up_on_a_factor_beyond_its_limits():
    matrix = saddle(np.random.default_rng(2), 400, 300, 0.02)
    rows, columns = (index.astype(np.int32) for index in np.nonzero(np.tril(matrix)))
    pattern = Pattern(rows, columns, np.sign(matrix.diagonal()), NONE)
    work = order(pattern, math.inf, math.inf).factor_work
    assert order(pattern, work / 4, math.inf).plan is None
    assert order(pattern, math.inf, 1000).plan is None
