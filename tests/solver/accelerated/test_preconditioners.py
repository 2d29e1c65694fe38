import tracemalloc

import numpy as np
import pytest

from examples.benchmarks.models import MODELS
from pmapd_model.linear.factor import Factor
from pmapd_model.solver.accelerated import schedule
from pmapd_model.solver.accelerated.diagonal_preconditioner import DiagonalPreconditioner
from pmapd_model.solver.accelerated.factored_preconditioner import FactoredPreconditioner
from pmapd_model.solver.accelerated.lanczos import Lanczos
from tests.solver.models import optimum, sparse_qp, workload

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate. Reached max_iters")
BUILDERS = {name: lambda name=name: workload(name) for name in MODELS} | {"sparse_qp": sparse_qp}


def solves(problem):
    wanted = optimum(problem)
    problem.solve(method="pmapd", variant="accelerated")
    return problem.status == "optimal" and problem.value == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("name", BUILDERS)
def test_small_models_are_solved_by_the_factored_step(name, runs):
    assert solves(BUILDERS[name]())
    assert isinstance(runs[0].schedule.step, FactoredPreconditioner)


@pytest.mark.parametrize("name", BUILDERS)
def test_the_diagonal_step_solves_them_with_products_alone(name, runs, no_factor):
    assert solves(BUILDERS[name]())
    assert isinstance(runs[0].schedule.step, DiagonalPreconditioner)


@pytest.mark.parametrize("name", ["lasso", "tv_denoising", "delay_routing", "sparse_qp"])
def test_the_diagonal_step_keeps_to_its_bound(name, runs, no_factor):
    BUILDERS[name]().solve(method="pmapd", variant="accelerated", max_iters=60)
    step, form = runs[0].schedule.step, runs[0].state.form
    A, root = form.coupling.to_sparse().toarray(), np.sqrt(step.sizes.tau[: form.columns])
    inner = A.T @ (A / step.sizes.inverse[:, None])
    if form.hessian is not None:
        inner += step.sizes.rho * form.hessian.toarray()
    assert 0.2 < np.linalg.eigvalsh(root[:, None] * inner * root)[-1] < 1.05


def test_slow_progress_brings_in_the_factored_step(runs, monkeypatch):
    monkeypatch.setattr(schedule, "_CHEAP_WORK", 0.0)
    monkeypatch.setattr(schedule, "_CHEAP_START", 0.0)
    monkeypatch.setattr(schedule, "_CHEAP_ITERATIONS", 0)
    assert solves(workload("power_dispatch", size=0.02))
    assert isinstance(runs[0].schedule.step, FactoredPreconditioner)


def test_a_factorisation_that_fails_gives_way_to_the_diagonal_step(runs, monkeypatch):
    monkeypatch.setattr(Factor, "update", lambda *_: False)
    assert solves(workload("fisher_market"))
    assert isinstance(runs[0].schedule.step, DiagonalPreconditioner)


@pytest.mark.parametrize("name", ["transport", "entropic_transport", "tv_denoising", "lasso"])
def test_an_iteration_allocates_no_vector(name, runs):
    workload(name, size=0.3).solve(method="pmapd", variant="accelerated", max_iters=4, threads=1)
    run = runs[0]
    tracemalloc.start()
    run._iterate(measured=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < run.state.point.nbytes / 2


def test_lanczos_follows_an_operator_whose_top_direction_changes():
    spectrum, lanczos = np.linspace(0.0, 1.0, 500), Lanczos(500)
    assert lanczos.largest(lambda v: spectrum * v)[0] == pytest.approx(1.0, rel=0.06)
    spectrum[:50] = 3.0
    assert lanczos.largest(lambda v: spectrum * v)[0] == pytest.approx(3.0, rel=0.06)
