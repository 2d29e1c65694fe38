import numpy as np
import pytest

from examples.benchmarks.sections.resolve import lasso_path, portfolio
from pmapd_model.solver.accelerated import screening


def sweep(family, values_of, warm):
    problem, parameter, values = family(0.1, np.random.RandomState(0))
    answers = []
    for value in values_of(values):
        parameter.value = value
        problem.solve(method="pmapd", warm_start=warm)
        assert problem.status == "optimal"
        history = problem.solver_stats.extra_stats.history
        answers.append((problem.value, history[-1].iteration, history[0].error))
    return np.array(answers).T


@pytest.mark.parametrize("family", [lasso_path, portfolio])
def test_a_nearby_problem_starts_closer_and_ends_sooner(family):
    cold, warm = (sweep(family, lambda values: values[:6], warm) for warm in (False, True))
    assert warm[0] == pytest.approx(cold[0], rel=2e-4)
    assert warm[1, 1:].sum() < cold[1, 1:].sum()
    assert np.median(cold[2, 1:] / warm[2, 1:]) > 5


@pytest.mark.parametrize("family", [lasso_path, portfolio])
def test_a_far_problem_is_not_misled_by_the_last_metric_or_screen(family, monkeypatch):
    monkeypatch.setattr(screening, "_LEAST_SAVING", 0.0)

    def jumps(values):
        return [values[0], 0.01 * np.flip(values[-1]), values[0], 30 * values[-1]]

    cold, warm = (sweep(family, jumps, warm) for warm in (False, True))
    assert warm[0] == pytest.approx(cold[0], rel=2e-4)
    assert warm[1].sum() < 5 * cold[1].sum()
