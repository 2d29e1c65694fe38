import importlib
import math
import pkgutil
import time

import pytest

from pmapd_model import linear
from pmapd_model.runtime.jit import Kernel, compilations
from pmapd_model.solver import precompile as rehearsal
from pmapd_model.solver.accelerated.loop import Accelerated
from tests.solver.models import workload


@pytest.fixture(autouse=True)
def all_tasks(monkeypatch):
    monkeypatch.setattr(rehearsal, "_remaining", list(rehearsal._TASKS))
    monkeypatch.setattr(rehearsal, "_PATIENCE", math.inf)


def test_with_a_small_solve_it_reaches_every_kernel_of_the_linear_algebra(monkeypatch):
    called, call = set(), Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda self, *a: (called.add(self), call(self, *a))[1])
    workload("transport").solve(method="pmapd")
    rehearsal.rehearse(0, math.inf)
    modules = pkgutil.walk_packages(linear.__path__, f"{linear.__name__}.")
    names = [vars(importlib.import_module(module.name)) for module in modules]
    kernels = {name: k for each in names for name, k in each.items() if isinstance(k, Kernel)}
    assert len(kernels) > 10
    assert [name for name, kernel in kernels.items() if kernel not in called] == []


def test_it_yields_to_a_time_limit():
    rehearsal.rehearse(0, time.perf_counter())
    assert len(rehearsal._remaining) == len(rehearsal._TASKS)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate. Reached max_iters")
@pytest.mark.parametrize(("size", "compiles", "left"), [(0.01, 1, 0), (0.01, 0, 1), (0.5, 1, 1)])
def test_only_a_small_solve_that_compiles_rehearses(size, compiles, left, monkeypatch):
    workload("transport", size).solve(method="pmapd", max_iters=7)
    monkeypatch.setattr(rehearsal, "_remaining", [list])
    run = Accelerated.run

    def compiling(self):
        monkeypatch.setattr(compilations, "count", compilations.count + compiles)
        run(self)

    monkeypatch.setattr(Accelerated, "run", compiling)
    workload("transport", size).solve(method="pmapd", max_iters=7)
    assert len(rehearsal._remaining) == left
