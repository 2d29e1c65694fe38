"""The standard form has the model's optimum, and the way back gives the model's own proof of it."""

import numpy as np
import pytest

from pmapd_model.compiler.build import compile_model
from pmapd_model.compiler.postsolve import solution as recover
from pmapd_model.solver.settings import Settings
from tests.compiler import harness

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("seed", range(80))
def test_values_and_multipliers_meet_the_models_optimality_conditions(seed):
    model = harness.random_model(seed)
    status, value, solution = harness.solve(model, variant="accelerated" if seed % 5 else "paper")
    assert status == "optimal"
    assert value == pytest.approx(harness.reference(model)[1], rel=1e-6, abs=1e-6)
    harness.check_optimal(model, solution)


@pytest.mark.parametrize("seed", range(50))
def test_infeasibility_comes_with_a_certificate_for_the_model_as_written(seed):
    model = harness.random_model(seed, terms=False, feasible=False)
    status, _, solution = harness.solve(model)
    assert status == harness.reference(model)[0]
    if status == "infeasible":
        harness.check_certificate(model, solution)


@pytest.mark.parametrize("seed", range(20))
def test_an_answer_maps_forward_to_a_start_that_maps_back_to_it(seed):
    model = harness.random_model(seed)
    solution = harness.solve(model)[2]
    compiled = compile_model(model, Settings())
    start, form = recover.start_from_solution(compiled, solution), compiled.form
    rows = form.coupling.to_sparse() @ start.point[: form.columns] - form.b
    slacks = np.concatenate([np.zeros(form.equalities), start.point[form.columns :]])
    assert rows == pytest.approx(slacks, abs=1e-6)
    harness.check_optimal(model, harness.mapped_back(compiled, start.point, start.multiplier))
