"""Round-off in place of zeros changes nothing, and numbers in small units are kept."""

import numpy as np
import pytest

import pmapd_model as pm
from tests.compiler import harness
from tests.compiler.harness import compiled_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
COS = np.cos(np.pi / 2)


@pytest.mark.parametrize("noise", [COS, 1e-30, 1e-170, 1e-320])
def test_a_tiny_entry_neither_forces_nor_fixes_its_column(noise):
    x = pm.Variable(3, pm.Orthant())
    A, b = np.array([[1, noise, 0], [0, 1, 1]]), np.array([0.0, 1.0])
    for rows in ([A @ x <= b], [A @ x == b, x[0] == 0]):
        assert harness.solve(model_of(-x[1], rows))[:2] == ("optimal", pytest.approx(-1))


@pytest.mark.parametrize("noise", [1e-30, 1e-320])
def test_nor_does_it_in_a_constraint_of_one_row(noise):
    x = pm.Variable(2, pm.Box(0, 1))
    assert harness.solve(model_of(-x[1], [np.array([1, noise]) @ x <= 0]))[1] == pytest.approx(-1)


@pytest.mark.parametrize("side", [0.0, 1.0])
@pytest.mark.parametrize("shape", [(3, 5), (80, 150)])
def test_a_row_of_round_off_constrains_nothing(shape, side):
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=shape), rng.normal(size=shape[0]), pm.Variable(shape[1])
    A[0], b[0] = COS * A[0], COS * side
    form = compiled_of(pm.sum_squares(x), [A @ x == b]).form
    assert form.b.tolist() == b[1:].tolist()


def test_small_units_and_gradual_weights_are_meant():
    x, y = pm.Variable(2), pm.Variable(2)
    in_small_units = [
        np.array([[1, 1e-15], [2, 3e-15]]) @ x == 1,
        1e-20 * (x + y) == 0,
        x + 6.6e-34 * y[::-1] <= 1,
    ]
    for constraint in in_small_units:
        assert compiled_of(pm.sum(x), [constraint]).form.coupling.sparse.nnz == 4
    weights = np.logspace(0, -30, 31)[:, None]
    A = weights * np.random.default_rng(0).normal(size=(31, 2))
    assert compiled_of(pm.sum(x), [A @ x <= 0]).form.rows == 31


@pytest.mark.parametrize("noise", [1e-170, 1e-320])
def test_nothing_is_divided_by_an_entry_that_would_overflow(noise):
    x, d = pm.Variable(2), np.array([1.0, noise])
    cost = pm.sum_squares(pm.multiply(d, x) - 1) + pm.norm1(pm.multiply(d, x) - 1)
    _, value, solution = harness.solve(model_of(cost + pm.sum_squares(x[1])))
    assert value == pytest.approx(2) and solution.values[0] == pytest.approx([1, 0], abs=1e-6)
    assert compiled_of(pm.sum(x), [noise * x >= 1]).form.rows == 2


def test_a_dense_matrix_loses_its_tails_but_not_a_row_or_a_column_in_tiny_units():
    blur = np.exp(-(np.subtract.outer(np.arange(150.0), np.arange(150.0)) ** 2) / 30)
    given = blur.copy()
    given[7] *= 1e-120
    given[:, 90] *= 1e-120
    before = given.copy()
    form = compiled_of(pm.sum_squares(given @ pm.Variable(150) - 1)).form
    kept = abs(form.coupling.to_sparse().toarray())
    assert not kept[(blur < 1e-101) & (given == blur)].any()
    assert kept[blur > 1e-50] == pytest.approx(given[blur > 1e-50], rel=1e-12, abs=0)
    assert np.array_equal(given, before)
