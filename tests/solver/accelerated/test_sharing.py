"""Threads, parts and fused passes change how the work is cut up, and not its result."""

import numpy as np
import pytest

from examples.benchmarks.models import MODELS
from pmapd_model.runtime import workers
from pmapd_model.solver import vectors
from pmapd_model.solver.accelerated import primal_steps as blocks
from pmapd_model.solver.accelerated.loop import Accelerated
from tests.solver.models import sparse_qp, workload

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate. Reached max_iters")
BUILDERS = {name: lambda name=name: workload(name, 0.02) for name in MODELS}
BUILDERS["sparse_qp"] = sparse_qp


@pytest.fixture(params=["factored", "diagonal"], autouse=True)
def either_step(request):
    if request.param == "diagonal":
        request.getfixturevalue("no_factor")


def trace(name, **options):
    problem = BUILDERS[name]()
    problem.solve(method="pmapd", variant="accelerated", max_iters=14, **options)
    history = problem.solver_stats.extra_stats.history
    return np.array([(r.objective, r.primal_residual, r.dual_residual, r.gap) for r in history])


@pytest.mark.parametrize("name", BUILDERS)
def test_three_threads_on_small_parts_follow_the_path_of_one(name, monkeypatch):
    alone = trace(name, threads=1)
    monkeypatch.setattr(workers, "_LEAST_WORK", 20)
    monkeypatch.setattr(workers, "_FURTHER_WORK", 20)
    monkeypatch.setattr(vectors, "_LEAST_CUT", 20)
    monkeypatch.setattr(vectors, "_SPAN", 300)
    shared = trace(name, threads=3)
    assert shared == pytest.approx(alone, rel=1e-3, abs=1e-7)
    assert np.array_equal(trace(name, threads=3), shared)


@pytest.mark.parametrize("name", BUILDERS)
def test_measuring_every_iteration_leaves_the_path_alone(name, monkeypatch):
    wanted, iterate = trace(name), Accelerated._iterate

    def measure(self, _):
        iterate(self, True)
        self.state.look_ahead()

    monkeypatch.setattr(Accelerated, "_iterate", measure)
    assert trace(name) == pytest.approx(wanted, rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("name", ["lasso", "tv_denoising", "network_utility", "max_entropy"])
def test_a_fused_block_steps_as_a_staged_one(name, monkeypatch):
    fused = trace(name, distance="euclidean")
    work = blocks.FusedStep

    def staged(*arguments):
        block = blocks.StagedStep(*arguments)
        block.work = work(*arguments).work
        return block

    monkeypatch.setattr(blocks, "FusedStep", staged)
    assert trace(name, distance="euclidean") == pytest.approx(fused, rel=1e-3, abs=1e-7)
