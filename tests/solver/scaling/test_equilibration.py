"""Scaling never makes a good problem bad."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.termination.pitfalls import least
from tests.solver.termination.verdict import TOLERANCE, error, reference, solved

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds, forms = st.integers(0, 1000), st.sampled_from([np.asarray, sp.csr_array])
# Dense data of the larger size stays a block of its own; the smaller joins the sparse part.
sizes, losses = st.sampled_from([12, 70]), st.sampled_from([cp.sum_squares, cp.norm1])


def assert_agrees(build):
    optimum, problem = reference(build()), build()
    assert solved(problem).status == cp.OPTIMAL
    assert error(problem, optimum) <= TOLERANCE


def fit(matrix, loss, seed):
    rng, x = np.random.default_rng(seed), cp.Variable(matrix.shape[1])
    return least(loss(matrix @ x - rng.normal(0.3, 1, matrix.shape[0])), x >= 0)


@quick
@given(sizes, st.floats(-6, 6), st.integers(1, 3), forms, losses, seeds)
def test_band_with_any_ratio(size, exponent, width, form, loss, seed):
    band = sum(10 ** -abs(exponent * k / width) * np.eye(size, k=-k) for k in range(width + 1))
    assert_agrees(lambda: fit(form(band if exponent < 0 else band.T), loss, seed))


@quick
@given(sizes, st.floats(-6, 6), losses, seeds)
def test_chain_with_any_ratio(size, exponent, loss, seed):
    def build():
        x, u = cp.Variable(size + 1), cp.Variable(size)
        wanted = np.random.default_rng(seed).random(size + 1)
        ahead, behind = min(1, 10**-exponent), min(1, 10**exponent)
        return least(loss(x - wanted) + loss(u), ahead * x[1:] == behind * x[:-1] + u, u <= 0.3)

    assert_agrees(build)


@quick
@given(sizes, st.floats(0.3, 1.5), st.sampled_from([1, 2]), forms, losses, seeds)
def test_decaying_kernel(size, width, power, form, loss, seed):
    grid = np.arange(size) / width
    assert_agrees(lambda: fit(form(np.exp(-(abs(grid[:, None] - grid) ** power))), loss, seed))


@quick
@given(sizes, st.floats(-320, -30), forms, losses, seeds)
def test_noise_in_place_of_zeros(size, exponent, form, loss, seed):
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(2 * size, size)) * (rng.random((2 * size, size)) < 4 / size)
    clean[[0, -1]], clean[:, 0] = 0, 0

    def build(matrix):
        x, rows = cp.Variable(size), form(matrix[size:])
        cost = loss(form(matrix[:size]) @ x - np.cos(np.arange(size))) + loss(x - 1)
        return least(cost, rows @ x <= 1)

    problem = build(np.where(clean == 0, 10**exponent * rng.uniform(1, 9, clean.shape), clean))
    assert solved(problem).status == cp.OPTIMAL
    assert error(problem, reference(build(clean))) <= TOLERANCE


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_row_and_column_of_round_off(form):
    A = np.random.default_rng(0).normal(size=(90, 60))
    A[3] *= np.cos(np.pi / 2)
    assert_agrees(lambda: fit(form(A), cp.sum_squares, 0))
    A[:, 5] *= np.cos(np.pi / 2)
    x = cp.Variable(60)
    assert_agrees(lambda: least(cp.sum_squares(form(A) @ x - 1) + cp.norm1(x)))


def test_long_chain():
    chain = sp.eye_array(31_000) + 0.01 * sp.eye_array(31_000, k=-1)
    assert_agrees(lambda: fit(sp.csr_array(chain), cp.sum_squares, 0))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_data_whose_square_overflows_is_named(form):
    A, x = np.random.default_rng(0).normal(size=(8, 5)), cp.Variable(5)
    with pytest.raises(ValueError, match="too large"):
        solved(least(cp.norm1(form(1e160 * A) @ x - 1), x >= 0))


def test_a_few_columns_that_have_many_rows_to_themselves():
    rng = np.random.default_rng(2)
    basis = np.linalg.qr(rng.standard_normal((5000, 5)) + 1)[0]
    y, x, z = rng.standard_normal(5000) + 3, cp.Variable(5000), cp.Variable(5)
    problem = least(cp.sum_squares(x - y) + cp.sum_squares(basis @ z), basis.T @ x == z)
    value = problem.solve(method="pmapd", variant="accelerated")
    assert value == pytest.approx(np.sum((basis.T @ y) ** 2) / 2, rel=TOLERANCE)
