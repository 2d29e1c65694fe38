"""`time_limit`, on a clock that only a user's slow function moves."""

import time

import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.runtime import clock


@pytest.mark.parametrize("limit", [0.5, 9, 41, 44, 50, 60, 80])
def test_the_limit_is_passed_by_one_prox(limit, monkeypatch):
    now = [0.0]

    def slow(answer):
        now[0] += 1
        return answer

    size = pm.ProxFunction(
        value=lambda u: slow(np.abs(u).sum()),
        prox=lambda v, step: slow(np.sign(v) * np.maximum(np.abs(v) - step, 0)),
    )
    A, x = np.random.default_rng(0).standard_normal((20, 60)), pm.Variable(60)
    problem = pm.Problem(pm.Minimize(size(x)), [A @ x == 1])
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "_pauses", [])
    now[0] = 0.0
    result = problem.solve(time_limit=limit, eps=1e-12)
    assert result.status == "user_limit" and "time_limit" in result.message
    assert np.isfinite(x.value).all()
    assert now[0] <= limit + 3  # the prox in hand with its value, and the value that is reported
