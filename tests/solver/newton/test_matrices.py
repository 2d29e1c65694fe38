import numpy as np
import pytest
import scipy.linalg

from pmapd_model.functions.spectral.svec import smat, svec
from pmapd_model.solver.newton.cones import matrices


def scaled(order, count):
    rng = np.random.default_rng(order)
    S, Z = (M @ M.mT + np.eye(order) for M in rng.standard_normal((2, count, order, order)))
    root, inverse, slack, dual = np.empty((4, count * order**2))
    room = matrices.room_for(order)
    scaling = matrices.Scaling(root, inverse, np.empty(count * order), slack, dual)
    assert matrices.scale(room, svec(S).ravel(), svec(Z).ravel(), scaling)
    return room, scaling, S, Z


@pytest.mark.parametrize("order", [2, 7, 60])
def test_the_scaling_makes_both_sides_the_same_diagonal(order):
    room, scaling, S, Z = scaled(order, 3)
    wanted, out = scaling.eigenvalues.reshape(3, order, 1) * np.eye(order), np.empty(svec(S).size)
    for sides, matrix in (scaling.inverse, S), (scaling.root, Z):
        matrices.congruent(room, sides, False, svec(matrix).ravel(), out)
        assert smat(out.reshape(3, -1)) == pytest.approx(wanted, abs=1e-8)
    assert not matrices.scale(room, svec(S).ravel(), svec(-Z).ravel(), scaling)


@pytest.mark.parametrize("order", [2, 7, 60, 120])
@pytest.mark.parametrize("rank", [1, None])
def test_a_step_ends_at_the_boundary_or_just_inside(order, rank):
    room, scaling, S, _ = scaled(order, 2)
    M = np.random.default_rng(0).standard_normal((2, order, rank or order))
    change = -5 * M @ M.mT if rank else 5 * (M + M.mT)
    least = min(scipy.linalg.eigvalsh(*pair)[0] for pair in zip(change, S, strict=True))
    given = scaling.inverse, scaling.eigenvalues, svec(change).ravel(), scaling.slack_change
    assert 0.998 < -least * matrices.longest(room, *given, 1e3) < 1 + 1e-10
    assert matrices.longest(room, *given, -0.5 / least) == -0.5 / least
