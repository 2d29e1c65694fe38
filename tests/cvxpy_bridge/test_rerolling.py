"""Models written in Python loops, and pieces that were made apart."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.reference import assert_like_clarabel

RNG = np.random.default_rng(0)
A, DATA = RNG.normal(size=(3, 3)) / 2, RNG.normal(size=(40, 3, 3))
P = cp.Parameter((3, 3), value=A)

BODIES = {
    "dynamics": lambda x, t: x[:, t + 1] == A @ x[:, t] + DATA[t, 0],
    "a shared parameter": lambda x, t: x[:, t + 1] == P @ x[:, t] + P[0],
    "a sparse matrix": lambda x, t: x[:, t + 1] == sp.csr_array(A) @ x[:, t],
    "own matrices": lambda x, t: x[:, t : t + 2].T @ DATA[t, :, :1] <= -0.1,
    "own rows, one vector": lambda x, t: DATA[t, :1] @ cp.sum(x, axis=1) <= 0.1 + t / 9,
    "own parameters": lambda x, t: x[0, t] <= cp.Parameter(value=t / 9 - 1),
    "matrices": lambda x, t: x[1:, t : t + 1] + x[:2, t : t + 1].T <= DATA[t, :2, :2] + 0.5,
    "a long sum": lambda x, t: sum(DATA[t + k, 0, 0] * x[k % 3, k] for k in range(6)) <= 0.2,
    "a stack": lambda x, t: cp.norm(cp.hstack([x[0, t], 0.1, x[1:, t + 1]])) <= 1 + x[2, t],
    "quadratic": lambda x, t: cp.quad_form(x[:, t], A.T @ A) + x[0, t + 1] ** 2 <= 0.1,
    "quotient": lambda x, t: cp.quad_over_lin(x[:2, t], x[2, t] + 0.1) <= x[0, t + 1],
    "SOC": lambda x, t: cp.SOC(x[0, t] + 0.2, DATA[t] @ x[:, t + 1]),
    "ExpCone": lambda x, t: cp.ExpCone(x[0, t], 1, x[1, t]),
    "complex": lambda x, t: cp.abs((1 + 2j) * x[0, t] + 1j * x[1, t]) <= 0.3,
}


def looped(body, passes):
    x = cp.Variable((3, passes + 1))
    cost = sum((1 + t) * cp.sum_squares(x[:, t] - DATA[t, 1]) for t in range(passes + 1))
    return cp.Problem(cp.Minimize(cost), [body(x, t) for t in range(passes)])


@pytest.mark.parametrize("name", BODIES)
def test_a_loop_is_read_once_and_each_pass_keeps_its_dual(name):
    model = Reading(looped(BODIES[name], 30)).model
    assert len(model.terms) + len(model.ranges) == 2
    assert_like_clarabel(looped(BODIES[name], 6))


def test_each_pass_keeps_its_scale_and_its_name():
    x = cp.Variable(7, name="x", nonneg=True)
    caps = [x[t] + x[t + 1] <= 10.0**t for t in range(6)]
    (rows,) = Reading(cp.Problem(cp.Minimize(0), caps)).model.ranges
    assert rows.magnitude.tolist() == [10.0**t for t in range(6)]
    problem = cp.Problem(cp.Minimize(0), [x[t] <= abs(t - 3) - 0.5 for t in range(7)])
    problem.solve(method="pmapd")
    assert "x[3] <= -0.5" in problem.solver_stats.extra_stats.message


def test_the_audit_judges_each_pass_by_its_own_size():
    x = cp.Variable((2, 6))
    balls = [cp.norm(x[:, t]) <= 10.0**t for t in range(6)]
    model = Reading(cp.Problem(cp.Minimize(0), balls)).model
    assert model.audit([np.r_[2.0, np.zeros(11)]])[1] == pytest.approx(0.5)


def test_an_error_names_the_pass_as_it_was_written():
    x = cp.Variable(6, name="x")
    problem = cp.Problem(cp.Minimize(0), [x[t] == (np.nan if t == 4 else t) for t in range(6)])
    with pytest.raises(ValueError, match=r"x\[4\] == nan"):
        problem.solve(method="pmapd")


def test_signs_that_differ_between_passes():
    x = cp.Variable(6)
    cost = sum(cp.square((-1) ** t * cp.exp(x[t])) for t in range(6)) + cp.sum_squares(x - 1)
    assert_like_clarabel(cp.Problem(cp.Minimize(cost)))


def test_pieces_that_were_pickled_apart_share_their_variables_and_parameters():
    x, cap = cp.Variable(2), cp.Parameter(value=0.0, name="cap")
    pieces = cp.sum_squares(x - 2) + cap, x[0] <= cap, x[1] <= 0
    cost, first, second = (pickle.loads(pickle.dumps(piece)) for piece in pieces)
    second.id = first.id  # as when two processes made them
    problem = cp.Problem(cp.Minimize(cost), [first, second])
    problem.param_dict["cap"].value = 1.0
    assert problem.solve(method="pmapd") == pytest.approx(6, rel=1e-4)
    assert [first.dual_value, second.dual_value] == pytest.approx([2, 4], rel=1e-3)
    assert first.args[0].value == pytest.approx(1, rel=1e-3)
