import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import plan_factor, search, sparse
from pmapd_model.linear.factor.dense import ColumnCholesky, RowCholesky
from pmapd_model.linear.factor.diagonal import Division
from pmapd_model.linear.factor.ordering import eliminate
from pmapd_model.linear.factor.small import SmallLDL
from pmapd_model.linear.panel import Panel
from tests.linear.couplings import KINDS, alone, dense, gradient, margins, scattered
from tests.linear.systems import applied_inverse, commodities


def plan(coupling, budget=5e9, hessian=None):
    return plan_factor(coupling, hessian, np.ones(coupling.shape[0], bool), budget)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_coupling_gets_a_right_factor(kind):
    coupling = KINDS[kind](np.random.default_rng(0))
    A, factor = dense(coupling), plan(coupling)
    assert factor.update(np.ones(A.shape[1]), np.ones(len(A)))
    assert_allclose(
        applied_inverse(factor, len(A)) @ (A @ A.T + np.eye(len(A))), np.eye(len(A)), atol=1e-5
    )


def test_a_hessian_without_rows_is_factored():
    factor = plan(Coupling(sp.csr_array((0, 2))), hessian=sp.csr_array([[1, 1], [1, 1]]))
    move = np.empty(2)
    assert factor.update(np.ones(2), np.ones(0))
    factor.solve(np.ones(0), np.empty(0), np.array([3.0, 0.0]), move)
    assert_allclose(move, [2, -1])


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (lambda: alone(np.ones((100, 3000))), RowCholesky),
        (lambda: alone(np.ones((3000, 100))), ColumnCholesky),
        (lambda: Coupling(margins(20, 5000)), RowCholesky),
        (lambda: Coupling(margins(50, 60)[:50]), Division),
        (lambda: Coupling(gradient(14)), SmallLDL),
        (lambda: Coupling(gradient(80)), sparse.SparseLDL),
    ],
)
def test_the_method_follows_the_structure(build, method):
    coupling = build()
    factor = plan(coupling)
    assert type(factor) is method
    assert factor.update(np.ones(coupling.shape[1]), np.full(coupling.shape[0], 9.0))
    residual, out = np.random.default_rng(0).random((2, coupling.shape[0]))
    factor.solve(residual, out)
    assert_allclose(coupling.matvec(coupling.rmatvec(out)) + 9 * out, residual, atol=1e-5)
    assert plan(coupling, factor.update_work / 10) is None


def test_an_ordering_gives_up_early_on_heavy_fill(monkeypatch):
    reports = []

    def watched(*arguments):
        for report in eliminate(*arguments):
            reports.append(report)
            yield report

    monkeypatch.setattr(search, "eliminate", watched)
    coupling = Coupling(scattered(np.random.default_rng(0), 20_000, 30_000, 6))
    assert plan(coupling, 30 * coupling.work) is None
    assert not reports
    assert plan(coupling, 1e8) is None
    assert not reports[-1].finished


def test_an_ordering_that_the_degrees_rule_out_is_not_begun(monkeypatch):
    monkeypatch.setattr(search, "eliminate", None)
    coupling = Coupling(scattered(np.random.default_rng(0), 4000, 40_000, 30))
    assert plan(coupling, 1e8) is None


@pytest.mark.parametrize(
    "build",
    [
        lambda: alone(np.ones((300, 3000))),
        lambda: Coupling(margins(300, 400)),
        lambda: Coupling(margins(50, 60)[:50]),
        lambda: Coupling(gradient(150)),
    ],
)
def test_a_refusal_names_the_next_budget_worth_trying(build):
    coupling, budget = build(), 1.0
    has_slack = np.ones(coupling.shape[0], bool)
    for _ in range(8):
        prices = []
        if plan_factor(coupling, None, has_slack, budget, prices) is not None:
            return
        assert budget < min(prices)
        assert plan(coupling, 0.99 * min(prices)) is None
        budget = min(prices)
    pytest.fail("No price was ever enough.")


def test_linking_rows_go_last(monkeypatch):
    coupling = commodities(np.random.default_rng(0), 60, 60)
    linked = plan(coupling)
    monkeypatch.setattr(search, "_LINKING_GAP", 1e9)
    assert linked.update_work < plan(coupling).update_work / 2


def test_no_budget_buys_a_factor_too_large_for_memory():
    vast = np.lib.stride_tricks.as_strided(np.ones(1), (40_000, 40_000), (0, 0))
    assert plan(alone(vast), np.inf) is None


def test_a_broadcast_panel_is_not_written_out_beyond_memory():
    spread, keep = sp.csr_array(np.ones((2_000_000, 1))), sp.eye_array(100, format="csr")
    panel = Panel(spread, np.ones((1, 100)), keep)
    assert plan(Coupling(sp.csr_array((2_000_000, 100)), [panel]), np.inf) is None


def test_a_large_operator_is_never_called():
    operator = aslinearoperator(sp.eye_array(50_000))
    operator.matvec = operator.rmatvec = None
    assert plan(alone(operator)) is None


@pytest.mark.parametrize("dense_rows", [0, 3])
def test_the_ordering_counts_its_fill_and_is_near_the_librarys(dense_rows):
    A = sp.vstack([gradient(40), np.ones((dense_rows, 1600))], "csr")
    graph = sp.block_array([[None, A.T], [A, None]], format="csr")
    *_, done = eliminate(graph, np.arange(0), 1000)
    assert done.widths.sum() + done.left == graph.shape[0]
    entries = done.widths @ (done.lengths - (done.widths + 1) / 2) + done.left**2 / 2
    library = qdldl.Solver(sp.csc_matrix(graph + 1e4 * sp.eye_array(graph.shape[0])))
    assert 0.7 < entries / library.factors()[0].nnz < 1.4
