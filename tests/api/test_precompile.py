"""`python -m pmapd_model precompile`, on a few of its models."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.__main__ import main
from pmapd_model.api import precompile
from pmapd_model.runtime import cache
from pmapd_model.runtime.jit import Kernel


def test_every_model_is_convex():
    assert all(problem.is_dcp() for problem in precompile._of_atoms())


def test_it_runs_the_kernels_that_a_model_of_its_kind_needs(monkeypatch, capsys):
    called, slot = set(), Kernel.__call__
    spy = property(lambda self: (called.add(self), slot.__get__(self))[1], slot.__set__)
    monkeypatch.setattr(Kernel, "__call__", spy)
    monkeypatch.setattr(precompile, "_ATOMS", precompile._ATOMS[:1])
    matrices = itertools.islice(precompile._of_matrices(), 1)
    monkeypatch.setattr(precompile, "_of_matrices", lambda: matrices)
    main(["precompile"])
    assert str(cache.folders()[-1]) in capsys.readouterr().out

    ready, x = set(called), cp.Variable(9, nonneg=True)
    cost = cp.sum_squares(np.random.default_rng(1).random((5, 9)) @ x - 1)
    cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]).solve(method="pmapd")
    assert ready and called == ready


def test_it_fails_if_it_cannot_keep_them(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "absent"])
    with pytest.raises(SystemExit, match="NUMBA_CACHE_DIR"):
        main(["precompile"])
