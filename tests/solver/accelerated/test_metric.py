import cvxpy as cp
import numpy as np
import pytest

from examples.benchmarks.sections.ablation import projecting
from tests.solver.models import optimum, workload
from tests.solver.termination.verdict import solved


def test_a_matched_distance_keeps_the_iterates_interior_where_projection_does_not():
    least = {}
    for distance in ("auto", "euclidean"):
        problem, seen = workload("transport"), []
        problem.solve(
            method="pmapd",
            variant="accelerated",
            distance=distance,
            callback=lambda now, p=problem, s=seen: s.append(now.value(p.variables()[0]).min()),
        )
        least[distance] = min(seen)
    assert least["euclidean"] == 0 < least["auto"]


@pytest.mark.parametrize("name", ["transport", "fisher_market", "delay_routing"])
def test_the_step_sizes_save_the_iterations_and_the_interior_step_does_not(name):
    def iterations(**options):
        result = solved(workload(name, size=0.02), **options)
        assert result.status == cp.OPTIMAL
        return result.iterations

    matched, neither = iterations(), iterations(distance="euclidean")
    with projecting():
        step_sizes_alone = iterations()
    assert 1.5 * step_sizes_alone < neither
    assert step_sizes_alone == pytest.approx(matched, rel=0.3)


@pytest.mark.parametrize(
    ("name", "distance"),
    [("transport", name) for name in ("reverse_kl", "kl", "hellinger", "log_quadratic")]
    + [("power_dispatch", "fermi_dirac")],
)
def test_every_distance_reaches_the_optimum(name, distance):
    problem = workload(name)
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated", distance=distance) == pytest.approx(
        wanted, rel=1e-4
    )
    assert problem.status == "optimal"


def test_pinned_entries_end_with_far_shorter_steps_than_free_ones(runs):
    workload("transport").solve(method="pmapd", variant="accelerated")
    x, tau = runs[0].state.point, runs[0].metric.tau
    free = x > 1e-3 * x.max()
    assert np.median(tau[free]) > 1e4 * np.median(tau[~free])


def test_the_primal_weight_recovers_from_a_first_guess_misled_by_noise():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((10, 30)), cp.Variable(30, bounds=[0, 1e5])
    problem = cp.Problem(cp.Minimize(rng.standard_normal(30) @ x), [A @ x == 1e-5 * rng.random(10)])
    wanted = optimum(problem)
    assert problem.solve(method="pmapd", variant="accelerated", max_iters=2000) == pytest.approx(
        wanted, rel=1e-4
    )
