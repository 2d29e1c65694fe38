import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.solver.newton import chordal


def pattern(kind, order, rng):
    i, j = np.indices((order, order))
    kinds = {
        "band": abs(i - j) <= 2,
        "arrow": (i == j) | (np.minimum(i, j) < 2),
        "blocks": i // 6 == j // 6,
        "diagonal": i == j,
        "random": (i == j) | (rng.random((order, order)) < 1.2 / order),
    }
    return kinds[kind] | kinds[kind].T


@pytest.fixture
def splits(monkeypatch):
    made, expand = [], chordal.expand
    monkeypatch.setattr(chordal, "expand", lambda *given: made.extend(expand(*given)) or made[:])
    return made


@pytest.mark.parametrize("kind", ["band", "arrow", "blocks", "diagonal", "random"])
def test_a_split_inequality_has_a_whole_optimal_dual(kind, splits):
    rng, order = np.random.default_rng(0), 90
    C = rng.standard_normal((order, order)) * pattern(kind, order, rng)
    C, y = C + C.T, cp.Variable(order)
    inequality = cp.diag(y) - C >> 0
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [inequality])
    problem.solve(method="pmapd", variant="newton")
    Z, S = inequality.dual_value, np.diag(y.value) - C
    assert problem.status == "optimal" and len(splits[0].cliques) > 3
    assert min(np.linalg.eigvalsh(Z)[0], np.linalg.eigvalsh(S)[0]) > -1e-6
    assert Z.diagonal() == pytest.approx(1, abs=1e-6)
    assert (C * Z).sum() == pytest.approx(problem.value, rel=1e-6)


def test_a_split_inequality_that_cannot_hold_has_a_whole_certificate(splits):
    rng, order = np.random.default_rng(0), 90
    C = rng.standard_normal((order, order)) * pattern("band", order, rng)
    y = cp.Variable(order)
    inequality = cp.diag(y) - C - C.T >> 0
    problem = cp.Problem(cp.Minimize(y[0]), [inequality, cp.sum(y) <= order])
    problem.solve(method="pmapd", variant="newton")
    assert problem.status == "infeasible" and splits
    spectrum = np.linalg.eigvalsh(inequality.dual_value)
    assert spectrum[0] > -1e-9 * spectrum[-1]


def test_a_pattern_that_fills_in_stays_whole(splits):
    rng, order = np.random.default_rng(0), 60
    C, y = rng.random((order, order)) < 0.08, cp.Variable(order)
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) - C - C.T >> 0])
    problem.solve(method="pmapd", variant="newton")
    assert problem.status == "optimal" and not splits
