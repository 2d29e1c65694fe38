import math

import numpy as np
import pytest
import scipy.sparse as sp

from pmapd_model.linear.ldl.bordered import Border, Pattern, ldl, order
from pmapd_model.linear.ldl.numeric import Regularisation
from pmapd_model.runtime.workers import Workers

NONE = np.empty(0, np.int32)


def saddle(rng, columns, rows, density):
    A = sp.random_array((rows, columns), density=density, rng=rng).toarray()
    F = sp.random_array((columns, columns), density=density / 4, rng=rng).toarray()
    top, bottom = F @ F.T + np.diag(rng.uniform(0.1, 2, columns)), rng.uniform(0.1, 2, rows)
    return np.block([[top, A.T], [A, -np.diag(bottom)]])


def pattern_of(rows, columns, signs, last=NONE, hollow=False, steady=False, border=None):
    kinds = (np.broadcast_to(kind, signs.shape) for kind in (hollow, steady))
    return Pattern(rows, columns, signs, last, *kinds, border)


def factored(matrix, last=NONE, **others):
    rows, columns = (index.astype(np.int32) for index in np.nonzero(np.tril(matrix)))
    pattern = pattern_of(rows, columns, np.sign(matrix.diagonal()), last, **others)
    factor = ldl(order(pattern, math.inf, math.inf), pattern)
    return factor, factor.factorise(matrix[rows, columns], Regularisation(), Workers())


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
    assert factor.solve(matrix @ x, Workers()) == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", ["full", "triangle", "blocks"])
@pytest.mark.parametrize(
    ("tall", "height", "side"), [(True, 40, 9), (False, 40, 9), (True, 1300, 200)]
)
def test_dense_border_joins_the_sparse_entries(tall, height, side, shape, threads):
    rng, size = np.random.default_rng(1), height + 50
    matrix, x = saddle(rng, size, size, 1.5 / size), rng.standard_normal(2 * size)
    columns, rows = rng.permutation(size), size + rng.permutation(size)
    inner, nodes = (rows[:height], columns[:side]) if tall else (columns[:height], rows[:side])
    down, across = rng.random((height, 1)), rng.random(side)
    kept = {"full": True, "triangle": down < across, "blocks": down // 0.25 == across // 0.25}
    block = rng.standard_normal((height, side)) * kept[shape]
    factor, _ = factored(2 * matrix, border=Border.of(block, inner, nodes))
    values = matrix[np.nonzero(np.tril(matrix))]
    matrix[np.ix_(inner, nodes)] += block
    matrix[np.ix_(nodes, inner)] += block.T
    with Workers(threads) as team:
        factor.factorise(values, Regularisation(), team)
        assert factor.solve(matrix @ x, team) == pytest.approx(x, abs=1e-9)


def test_envelope_of_shuffled_blocks_holds_little_else():
    rng = np.random.default_rng(3)
    matrix = np.kron(np.eye(10), rng.standard_normal((30, 20)))[:, rng.permutation(200)]
    border = Border.of(matrix, np.arange(300), 300 + np.arange(200))
    x, out, sizes = rng.standard_normal(500), np.zeros(500), np.zeros(500)
    border.add_product(Workers(), x, out, sizes)
    assert border.matrix.rows.values.size == np.count_nonzero(matrix)
    assert out == pytest.approx(np.r_[matrix @ x[300:], x[:300] @ matrix])
    assert sizes == pytest.approx(np.r_[abs(matrix) @ abs(x[300:]), abs(x[:300]) @ abs(matrix)])


def test_pivot_lost_to_a_dependent_row_leaves_a_solution():
    A = np.array([[1.0, 2.0, 3.0], [1.0, 2.0, 3.0]])
    matrix = np.block([[np.eye(3), A.T], [A, -1e-30 * np.eye(2)]])
    factor, _ = factored(matrix, np.arange(5, dtype=np.int32))
    right = matrix @ np.ones(5)
    assert matrix @ factor.solve(right, Workers()) == pytest.approx(right)


def test_order_gives_up_on_a_factor_beyond_its_limits():
    matrix = saddle(np.random.default_rng(2), 400, 300, 0.02)
    rows, columns = (index.astype(np.int32) for index in np.nonzero(np.tril(matrix)))
    pattern = pattern_of(rows, columns, np.sign(matrix.diagonal()), NONE)
    work = order(pattern, math.inf, math.inf).factor_work
    assert order(pattern, work / 4, math.inf).plan is None
    assert order(pattern, math.inf, 1000).plan is None


def test_siblings_with_one_pattern_share_supernodes():
    rng = np.random.default_rng(4)
    A = rng.standard_normal((300, 20)) * (np.arange(300)[:, None] % 20 != np.arange(20))
    A[:200] = rng.standard_normal((200, 20))
    matrix, x = np.block([[np.eye(20), A.T], [A, -np.eye(300)]]), rng.standard_normal(320)
    factor, _ = factored(matrix)
    assert factor.nodes.firsts.size < 150
    assert factor.solve(matrix @ x, Workers()) == pytest.approx(x, abs=1e-9)


def test_hollow_node_waits_for_a_neighbour():
    """In a cycle all degrees tie, and the first node would go first."""
    rows = np.arange(100, dtype=np.int32)
    pattern = pattern_of(rows, np.roll(rows, 1), np.ones(100), NONE, hollow=rows % 10 == 0)
    positions = ldl(order(pattern, math.inf, math.inf), pattern).positions
    neighbours = np.minimum(np.roll(positions, 1), np.roll(positions, -1))
    assert (neighbours < positions)[::10].all()


@pytest.mark.parametrize("is_joined", [False, True])
def test_steady_rows_are_summed_again_only_if_they_change(is_joined):
    rng = np.random.default_rng(5)
    matrix, x = np.diag(np.r_[np.ones(11), -np.ones(90)]), rng.standard_normal(101)
    matrix[10, 50] = matrix[50, 10] = 0.5 * is_joined
    block, places = rng.standard_normal((90, 10)), np.nonzero(np.tril(matrix))
    border = Border.of(block, np.arange(11, 101), np.arange(10))
    factor, _ = factored(matrix, border=border, steady=np.arange(101) >= 40)
    matrix[11:, :10], matrix[:10, 11:] = block, block.T
    for node, is_kept in (20, True), (60, False), (10, not is_joined):
        before, matrix[node, node] = factor._steady, 3 * matrix[node, node]
        factor.factorise(matrix[places], Regularisation(), Workers())
        assert factor.solve(matrix @ x, Workers()) == pytest.approx(x, abs=1e-9)
        assert is_joined or (factor._steady is before) == is_kept
