import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import pmapd_model as pm
from pmapd_model.compiler.assemble import capacity
from pmapd_model.compiler.build import Infeasible
from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.panel import Kronecker, Panel
from tests.compiler import harness
from tests.compiler.harness import compiled_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
DENSE = np.random.default_rng(0).normal(size=(60, 80))
LARGE = np.random.default_rng(0).normal(size=(300, 400))


def test_rows_on_one_entry_become_bounds_and_a_chain_of_equalities_unravels():
    x = pm.Variable(5)
    chain = [x[0] == 1, x[1] - 2 * x[0] == 0, x[2] + x[1] + x[2] == 8]
    compiled = compiled_of(pm.sum(x), [*chain, -2 * x[3:] <= 4, x[4] + x[0] <= 3])
    assert compiled.form.rows == 0
    assert compiled.form.constant == 6
    assert compiled.form.lower.tolist() == [-2, -2]
    assert compiled.form.upper.tolist() == [np.inf, 2]


def test_of_two_bounds_on_an_entry_only_the_binding_one_has_a_multiplier():
    x = pm.Variable(2)
    constraints = [x >= 0, 2 * x >= np.array([1.0, 0.0]), x <= 1e12]
    loose, tight, far = harness.solve(model_of(3 * pm.sum(x), constraints))[2].range_multipliers
    assert (loose[0], tight[0]) == (0, -1.5)
    assert loose[1] * tight[1] == 0 and loose[1] + 2 * tight[1] == -3
    assert not far.any()


def test_a_bound_gets_nothing_when_the_point_is_a_hair_from_a_kink():
    x = pm.Variable(1)
    compiled = compiled_of(pm.norm1(x - 1) + 0.3 * pm.sum(x), [x >= 0])
    solution = harness.mapped_back(compiled, np.array([1 + 1e-12]), np.empty(0))
    assert solution.range_multipliers[0] == 0
    assert solution.term_multipliers[0] == pytest.approx(-0.3)


def test_a_sum_of_nonnegatives_at_zero_fixes_them_with_finite_multipliers():
    p = pm.Variable(4)
    model = model_of(-pm.sum(pm.entr(p)), [pm.sum(p[:2]) == 0, pm.sum(p) == 1])
    _, value, solution = harness.solve(model)
    assert solution.values[0][:2].tolist() == [0, 0]
    assert value == pytest.approx(-np.log(2))
    assert np.isfinite(solution.range_multipliers).all()


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, aslinearoperator])
def test_opposite_rows_share_a_slack_in_a_box_and_the_core_is_not_copied(kind):
    x = pm.Variable(400)
    product = kind(LARGE) @ x
    form = compiled_of(pm.sum(x), [product + 1 <= 3, -2 * product <= 8]).form
    assert form.rows == 300 and not form.b.any()
    assert set(form.lower[400:]) == {-4} and set(form.upper[400:]) == {2}
    if kind is np.asarray:
        assert np.shares_memory(form.coupling.panels[0].core, product.parts[0][1].core)


def test_rows_that_differ_only_in_a_tiny_entry_are_not_parallel():
    x = pm.Variable(3)
    A = np.array([[1, 1, 1e-16], [1, 1, 2e-16]])
    assert compiled_of(pm.sum(x), [A @ x == np.array([1.0, 2.0])]).form.equalities == 2


@pytest.mark.parametrize(
    "core", [LARGE, LARGE.T, Kronecker(DENSE[:5, :7], 1, 3), Kronecker(DENSE[:5, :7], 2, 3)]
)
def test_products_through_a_panel_are_those_of_its_entries(core):
    entries = core
    if isinstance(core, Kronecker):
        entries = np.kron(np.eye(core.after), np.kron(core.matrix, np.eye(core.before)))
    left, right = (sp.eye_array(side, format="csr") for side in core.shape)
    rows, columns = np.arange(12)[::-2], np.arange(1, 20, 3)
    whole = Coupling(sp.csr_array(core.shape), (Panel(-2 * left, core, right),))
    part, entries = whole.take_rows(rows).take_columns(columns), -2 * entries[rows][:, columns]
    x, y = np.cos(columns), np.sin(rows)
    assert part.times(x) == pytest.approx(entries @ x)
    assert part.times(y, transposed=True) == pytest.approx(y @ entries)
    assert part.sizes(x) == pytest.approx(abs(entries) @ abs(x))


@pytest.mark.parametrize("variant", ["accelerated", "paper"])
def test_a_domain_of_one_point_is_an_equality_and_never_a_slack(variant):
    x = pm.Variable(4)
    argument = pm.hstack([x[0], x[1] - x[2], x[2] + x[3]])
    cost = pm.sum(pm.kl_div(argument, np.array([0.0, 0.0, 2.0])))
    form = compiled_of(cost, variant=variant).form
    harness.check_contract(form)
    assert (form.columns, form.rows, form.equalities) == (3, 2, 1)
    assert form.constrains.tolist() == [True, False]


def test_rows_with_no_finite_limit_vanish():
    x = pm.Variable(80)
    assert compiled_of(pm.sum(x), [DENSE @ x <= np.r_[1.0, np.full(59, np.inf)]]).form.rows == 1


def test_fixed_columns_leave_a_panel_and_come_back_with_multipliers():
    x = pm.Variable(80)
    product = aslinearoperator(DENSE) @ x
    constraints = [x[::3] == 0.1, product[:30] <= 0.2, x[::-1] >= -0.3]
    model = model_of(pm.sum_squares(product[20:] - 1) + pm.norm1(x), constraints)
    _, value, solution = harness.solve(model)
    assert value == pytest.approx(harness.reference(model)[1])
    harness.check_optimal(model, solution)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("gap, infeasible", [(1e-15, False), (1e-6, True)])
@pytest.mark.parametrize("kind", ["bounds", "empty", "parallel", "activity"])
def test_only_a_contradiction_beyond_rounding_is_infeasible(kind, gap, infeasible, unit):
    x, low, high = pm.Variable(2), unit, unit * (1 + gap)
    constraints = {
        "bounds": [x >= high, x <= low, x <= 1e30],
        "empty": [x == low, x[0] + x[1] == 2 * high],
        "parallel": [x[0] - x[1] == low, 3 * x[1] - 3 * x[0] == -3 * high],
        "activity": [x <= low, pm.sum(x) >= 2 * high],
    }[kind]
    assert isinstance(compiled_of(pm.sum(x), constraints), Infeasible) == infeasible


@pytest.mark.parametrize("in_one_constraint", [True, False])
def test_noise_in_place_of_a_zero_is_not_a_contradiction(in_one_constraint):
    x = pm.Variable(4, domain=pm.Orthant())
    A, b = np.array([[1.0, 2, 0, 0], [0, 0, 1, 1]]), np.array([-2e-15, 100])
    constraints = [A @ x == b] if in_one_constraint else [A[0] @ x == b[0], A[1] @ x == b[1]]
    status, value, _ = harness.solve(model_of(pm.sum(x), constraints))
    assert (status, value) == ("optimal", pytest.approx(100))


def test_a_huge_bound_does_not_make_its_neighbour_look_like_noise():
    x = pm.Variable(2, domain=pm.Orthant())
    assert isinstance(compiled_of(pm.sum(x), [x <= np.array([1e20, -1e-3])]), Infeasible)


def test_infeasibility_without_a_certificate_names_its_cause():
    x, y = pm.Variable(2, domain=pm.Box([0, 1], [1, 0]), name="x"), pm.Variable(name="y")
    assert "bounds of x cross" in str(compiled_of(pm.sum(x)).contradiction)
    assert "log(y)" in str(compiled_of(-pm.log(y), [y == 0]).contradiction)
    assert "y >= inf" in str(compiled_of(y, [y >= np.inf]).contradiction)


def test_the_papers_variant_keeps_equalities_as_written():
    x = pm.Variable(3)
    constraints = [x[0] == 1, pm.sum(x) == 2, 2 * pm.sum(x) == 4, x >= 0]
    form = compiled_of(pm.sum(x), constraints, variant="paper").form
    assert form.coupling.to_sparse().toarray().tolist() == [[1, 0, 0], [1, 1, 1], [2, 2, 2]]
    assert form.b.tolist() == [1, 2, 4] and not form.lower.any()


def test_a_model_beyond_memory_is_refused_before_it_is_assembled(monkeypatch):
    x = pm.Variable(100_000)
    monkeypatch.setattr(capacity, "memory", lambda: 1e6)
    with pytest.raises(ValueError, match=r"too large.*100,000 variables"):
        compiled_of(pm.sum(x))
    with pytest.raises(ValueError, match="limit is 2,147,483,647"):
        capacity.require_room(10, 2**31)


@pytest.mark.filterwarnings("ignore:overflow")
def test_data_that_overflows_is_refused_by_name():
    x = pm.Variable(2, name="x")
    with pytest.raises(ValueError, match=r"NaN or inf.*x"):
        compiled_of(pm.sum(x), [1e308 * x + 1e308 * x <= 1])
