import copy
import io
import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.api import pipeline
from pmapd_model.api.options import parse_options
from pmapd_model.api.result import Result
from pmapd_model.compiler.build import compile_model
from pmapd_model.compiler.reuse import Reuse
from pmapd_model.display.progress import ProgressTable
from pmapd_model.solver.outcome import Record
from pmapd_model.solver.settings import Settings
from tests.compiler.harness import model_of

A = np.random.default_rng(0).random((4, 12))


def small_problem():
    x = pm.Variable((3, 4), pm.Orthant(), name="x")
    gain = np.arange(12.0) @ pm.vec(x) - pm.sum_squares(x)
    return pm.Problem(pm.Maximize(gain), [A @ pm.vec(x) <= 1]), x


def history_of(error, count=60):
    steps = range(10, 10 * count + 1, 10)
    return [Record(k, k / 100, 1.0, error(k), error(k) / 3, 0.0, k % 200 == 0) for k in steps]


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"max_iter": 5}, TypeError, "Did you mean 'max_iters'"),
        ({"eps_abs": 1e-3}, TypeError, "Did you mean 'eps'"),
        ({"method": "other"}, TypeError, "PMAPD is the solver"),
        ({"solver": "SCS"}, TypeError, "to_cvxpy"),
        ({"distance": {"x": "kl"}}, TypeError, "variables as keys, not the name 'x'"),
        ({"variant": "paper", "mu": {"x": 2}}, TypeError, "variables as keys"),
        ({"eps": -1}, ValueError, "eps must be positive"),
        ({"eps": np.nan}, ValueError, "eps must be positive"),
        ({"eps": "tight"}, TypeError, "eps must be a number"),
        ({"max_iters": 2.5}, ValueError, "max_iters must be a whole number"),
        ({"threads": 0}, ValueError, "threads must be a whole number"),
        ({"time_limit": 0}, ValueError, "time_limit must be a positive"),
        ({"verbose": "yes"}, TypeError, "verbose must be True or False"),
        ({"callback": 3}, TypeError, "callback must be a function"),
        ({"distance": "helinger"}, ValueError, "Did you mean 'hellinger'"),
        ({"variant": "fast"}, ValueError, "variant must be"),
        ({"step": 0.1}, ValueError, 'step needs variant="paper"'),
        ({"mu": 2}, ValueError, 'mu needs variant="paper"'),
        ({"variant": "paper", "step": [0.1, 0]}, ValueError, "step must be positive"),
        ({"variant": "paper", "step": []}, ValueError, "not empty"),
        ({"variant": "paper", "mu": {"x": -1}}, ValueError, "mu must be positive"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, error, words):
    with pytest.raises(error, match=words):
        parse_options(options)


def test_options_take_numbers_as_users_have_them():
    given = {"max_iters": 1e3, "eps": np.float32(0.5), "verbose": 1, "time_limit": None}
    assert parse_options(given) == Settings(max_iters=1000, eps=0.5, verbose=True)


def test_the_result_is_in_the_users_sense_and_survives_pickling():
    problem, x = small_problem()
    result = pickle.loads(pickle.dumps(problem.solve()))
    assert result.status == "optimal" and "optimal" in str(result)
    assert result.value == pytest.approx(np.arange(12) @ x.value.ravel("F") - (x.value**2).sum())
    assert result.history[-1].objective == pytest.approx(result.value, rel=1e-3)
    assert max(result.primal_residual, result.dual_residual, result.gap) <= 1e-4


def test_presolves_verdict_takes_no_iteration():
    x = pm.Variable(name="<x>")
    result = pm.Problem(pm.Maximize(x), [x >= 1, x <= 0]).solve()
    assert (result.status, result.value, result.iterations) == ("infeasible", -np.inf, 0)
    assert "<x>" in str(result) and "&lt;x&gt;" in result._repr_html_()


def test_a_rate_is_reported_only_for_linear_convergence():
    def rate(error, count=60):
        return Result("optimal", "", 0.0, history=history_of(error, count)).rate

    assert rate(lambda k: 0.98**k) == pytest.approx(0.98)
    assert rate(lambda k: 1 / k) is None and rate(lambda k: 1 / k**2) is None
    assert rate(lambda k: 1 / k**2, count=4) is None and rate(lambda k: 0.1) is None


def test_runs_share_one_plot_and_its_key():
    figure = pytest.importorskip("matplotlib.figure")
    ax = figure.Figure().subplots()
    for label, error in (("fast", lambda k: 0.98**k), ("slow", lambda k: 1 / k)):
        assert Result("optimal", "", 0.0, history=history_of(error)).plot(ax, label) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        *("fast: rate 0.98", "slow: no linear rate seen"),
        *("primal residual", "dual residual", "gap", "restart"),
    ]


def test_plotting_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pmapd_model\[plot\]"):
        Result("optimal", "", 0.0).plot()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_live_only_on_a_terminal_and_always_throttled(terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    table = ProgressTable(1e-4, stream)
    for record in history_of(lambda k: 1 / k, 1000):
        table.show(record)
    table.close()
    text = stream.getvalue()
    assert ("\r" in text, "[####" in text) == (terminal, terminal)
    assert text.count("\n") < 20 and text.splitlines()[-1].split()[0] == "10000"


def test_verbose_prints_the_plan_then_progress_then_the_result(capsys):
    small_problem()[0].solve(verbose=True)
    text = capsys.readouterr().out
    assert text.index("coupling:") < text.index("iteration ") < text.index("optimal")


def test_a_callback_sees_the_point_and_can_stop_the_solve():
    problem, x = small_problem()
    seen = []
    result = problem.solve(eps=1e-12, callback=lambda p: seen.append(p) or np.bool_(len(seen) == 2))
    assert result.status == "user_limit" and len(seen) == 2
    first, second = (progress.value(x) for progress in seen)
    assert first.shape == (3, 4) and (first != second).any()
    gain = np.arange(12) @ second.ravel("F") - (second**2).sum()
    assert seen[1].objective == pytest.approx(gain)


def test_an_exception_in_a_callback_leaves_the_problem_solvable():
    problem, _ = small_problem()
    with pytest.raises(ZeroDivisionError):
        problem.solve(callback=lambda progress: 1 / 0)
    assert problem.solve(callback=lambda progress: 7).status == "optimal"


@pytest.fixture
def starts(monkeypatch):
    seen, run = [], pipeline.run

    def spy(form, settings, started, start, observer):
        seen.append(start)
        return run(form, settings, started, start, observer)

    monkeypatch.setattr(pipeline, "run", spy)
    return seen


def test_a_re_solve_starts_from_the_last_answer_though_presolve_changed(starts):
    x, top = cp.Variable(12, nonneg=True), cp.Parameter(12, value=np.ones(12))
    problem = cp.Problem(cp.Maximize(cp.sum(x) - cp.sum_squares(x)), [A @ x <= 1, x <= top])
    problem.solve(method="pmapd")
    first, duals = x.value.copy(), problem.constraints[0].dual_value.copy()
    top.value = np.r_[0.0, np.ones(11)]
    problem.solve(method="pmapd")
    problem.solve(method="pmapd", warm_start=False)
    assert starts[0] is None and starts[2] is None
    assert starts[1].point[:11] == pytest.approx(first[1:])
    assert starts[1].multiplier == pytest.approx(duals)


def test_a_certificate_is_never_a_start(starts):
    x, total = cp.Variable(3), cp.Parameter(value=3.0)
    rows = [x[0] + x[1] <= 1, x[1] + x[2] <= 1, x[0] + x[2] <= 1, cp.sum(x) == total]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rows)
    problem.solve(method="pmapd")
    assert problem.status == "infeasible"
    total.value = 1.0
    assert problem.solve(method="pmapd") == pytest.approx(1 / 3, rel=1e-4)
    assert starts[1] is None


def test_the_papers_variant_starts_from_set_values_and_no_multiplier(starts):
    problem, x = small_problem()
    problem.solve()
    x.value = np.arange(1.0, 13).reshape(3, 4)
    problem.solve(variant="paper", max_iters=1)
    assert starts[1].point[:12].tolist() == np.arange(1.0, 13).reshape(3, 4).ravel("F").tolist()
    assert starts[1].multiplier is None


def test_the_coupling_is_reused_only_while_the_matrix_is_the_same():
    x, cache = pm.Variable(400), Reuse()
    product = np.random.default_rng(1).normal(size=(300, 400)) @ x

    def coupling(target):
        return compile_model(model_of(pm.norm1(product - target)), Settings(), cache).form.coupling

    first = coupling(1.0)
    assert coupling(2.0) is first
    core = product.parts[0][1].core
    core.flags.writeable = True
    core[3, 5] += 1
    assert coupling(2.0) is not first


def test_a_copied_cache_is_empty():
    cache = pipeline.SolveCache()
    cache.memory = object()
    assert copy.deepcopy(cache).memory is None
