"""No status is false, however a model is written and wherever its solve is cut short."""

import cvxpy as cp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmapd_model.solver.accelerated import run
from tests.planted.generator import Spelling, build, planted

quick = settings(max_examples=4, deadline=None, derandomize=True, database=None)
CHANGES = {
    "shift": st.floats(2, 7).map(lambda power: 10**power),
    "constant": st.sampled_from([-0.99, 10.0, 1e4]),
    "variable_decades": st.floats(1, 6),
    "row_decades": st.floats(1, 6),
    "objective_unit": st.floats(-10, 10).map(lambda power: 10**power),
    "easy_block": st.integers(1000, 5000),
    "inactive_bound": st.floats(3, 15).map(lambda power: 10**power),
    "repeats_rows": st.just(True),
    "noise": st.floats(-320, -30).map(lambda power: 10**power),
}


@pytest.fixture(params=["polished", "unpolished"], scope="module")
def either_size(request):
    """With the extra iterations that a small model gets, and without."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "unpolished":
            patch.setattr(run, "_CHEAP_ITERATION", 0.0)
        yield


@pytest.mark.parametrize("name", CHANGES)
@quick
@given(st.data())
def test_spelling_changes_neither_status_nor_optimum(either_size, name, data):
    seed, value = data.draw(st.integers(0, 100)), data.draw(CHANGES[name])
    assert build(seed, Spelling(**{name: value})).verdict() == "right"


@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.UNBOUNDED])
@quick
@given(st.integers(0, 100))
def test_small_part_without_an_optimum_is_found_beside_a_large_one(either_size, status, seed):
    assert build(seed, Spelling(easy_block=5000), status).verdict() == "right"


@settings(quick, max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 200))
def test_run_cut_short_claims_nothing_false(either_size, seed, limit):
    assert not planted(seed).verdict(max_iters=limit).startswith("FALSE")


@pytest.mark.parametrize("seed", [1, 3, 5, 6, 191, 218, 365])
def test_sample_is_solved(either_size, seed):
    assert planted(seed).verdict() == "right"
