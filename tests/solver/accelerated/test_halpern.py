"""The weights of the averages, and the lengths of periods."""

import cmath

import numpy as np
import pytest

from pmapd_model.solver.accelerated import halpern as anchoring
from pmapd_model.solver.accelerated.diagonal_preconditioner import DiagonalPreconditioner
from pmapd_model.solver.accelerated.halpern import HalpernWeights
from pmapd_model.solver.accelerated.loop import Accelerated
from pmapd_model.solver.accelerated.restarts import Restarts
from tests.solver.models import sparse_qp, workload


def distance_left(eigenvalue, weights, periods=8, length=12):
    """Run on one mode of a linear iteration, whose reflection multiplies by the eigenvalue."""
    anchor = 1.0
    for _ in range(periods):
        reflected = anchor
        for age in range(length):
            mix = weights.turn(age, False).mix
            iterate = mix * reflected + (1 - mix) * anchor
            reflected = eigenvalue * iterate
        moved = iterate - anchor
        change = (eigenvalue - 1) / 2 * moved
        weights.learn((moved * change.conjugate()).real, abs(change) ** 2, length)
        anchor = (iterate + reflected) / 2
    return abs(anchor)


@pytest.mark.parametrize("angle", [0.05, 1.0, 3.0])
def test_a_rotation_keeps_halperns_weights(angle):
    weights = HalpernWeights()
    distance_left(cmath.exp(1j * angle), weights)
    assert [weights.turn(age, False).mix for age in range(4)] == pytest.approx(
        [0, 1 / 2, 2 / 3, 3 / 4]
    )


def test_a_contraction_goes_much_further_than_under_halperns_weights(monkeypatch):
    adapted = distance_left(0.9 + 0j, HalpernWeights())
    monkeypatch.setattr(anchoring, "_GAIN", 0.0)
    assert adapted < distance_left(0.9 + 0j, HalpernWeights()) / 10


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("name", ["lasso", "tv_denoising", "transport", "sparse_qp"])
def test_the_step_is_firmly_nonexpansive_in_the_norm_that_is_measured(
    name, diagonal, monkeypatch, request
):
    if diagonal:
        request.getfixturevalue("no_factor")
    ratios, restart = [], Accelerated._restart

    def recording(self, length):
        assert isinstance(self.schedule.step, DiagonalPreconditioner) == diagonal
        inner, square = self.schedule.step.bend()
        ratios.append(-inner / square)
        restart(self, length)

    monkeypatch.setattr(Accelerated, "_restart", recording)
    (sparse_qp() if name == "sparse_qp" else workload(name)).solve(
        method="pmapd", distance="euclidean"
    )
    assert len(ratios) > 1
    assert np.min(ratios[:4]) > 0.999


def test_periods_stop_growing_while_the_primal_weight_drifts_but_not_for_ever():
    restarts, iteration, ages = Restarts(), 1000, [6]
    for _ in range(10):
        restarts.begin(ages[-1], change=0.3, restart_cost=0.0)
        age = 1
        while not restarts.restart_after(age, iteration + age, 1.0):
            age = restarts.due
        iteration += age
        ages.append(age)
    assert ages[:5] == [6] * 5
    assert ages[-1] > 100
