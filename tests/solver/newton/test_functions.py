"""Every registered function with a Newton step, on a variable and on a slack, beside Clarabel."""

import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from pmapd_model.distances.registry import EUCLIDEAN
from pmapd_model.functions import registry as r
from pmapd_model.linear.coupling import Coupling
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.run import run
from pmapd_model.solver.settings import Settings
from tests.functions.elementwise.reference import VARIANTS
from tests.functions.grouped_cases import INSTANCES, in_cvxpy


def power(z, f):
    p = f.exponent
    return cp.power(cp.abs(z) if f.two_sided else z, p) * (-1 if 0 < p < 1 else 1)


ATOMS = {
    r.Abs: lambda z, f: cp.abs(z),
    r.Pos: lambda z, f: cp.pos(z),
    r.Huber: lambda z, f: cp.hstack([cp.huber(z[i], m) for i, m in enumerate(f.threshold)]),
    r.Logistic: lambda z, f: cp.logistic(z),
    r.Exp: lambda z, f: cp.exp(z),
    r.NegLog: lambda z, f: -cp.log(z),
    r.NegEntr: lambda z, f: -cp.entr(z),
    r.KLDiv: lambda z, f: cp.kl_div(z, f.constant),
    r.RelEntr: lambda z, f: cp.rel_entr(z, f.constant),
    r.ReverseKLDiv: lambda z, f: cp.kl_div(f.constant, z),
    r.ReverseRelEntr: lambda z, f: cp.rel_entr(f.constant, z),
    r.Power: power,
}


def elementwise(kind, shared):
    rng = np.random.default_rng(0)
    fields = {name: rng.uniform(0.5, 2, 4) for name in kind.per_entry}
    fields["scale"] *= [1, -1, 1, -1]
    return kind(**fields, **shared)


# The compiler makes squares part of the form.
FUNCTIONS = [elementwise(*each) for each in VARIANTS.values() if each[0] is not r.Square]
FUNCTIONS += [f for kind in r.GROUPED for f in INSTANCES[kind] if f.has_newton_step]


def form_of(function, row, target, on_slack):
    """Minimise `f(x) + |(t, x) - target|^2 / 2` subject to `row'(t, x) = 1`."""
    columns, slacks = row.size, function.size * on_slack
    size, first = columns + slacks, columns if on_slack else 1
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[first:], upper[first:] = function.bounds()
    is_own = np.arange(1 + slacks) == 0
    return StandardForm(
        coupling=Coupling(sp.csr_array(np.vstack([row, np.eye(slacks, columns, 1)]))),
        b=1.0 * is_own,
        equalities=1,
        cost=np.zeros(size),
        quadratic=1.0 * (np.arange(size) < columns),
        centre=np.append(target, np.zeros(slacks)),
        lower=lower,
        upper=upper,
        blocks=[Block(0, first, None, EUCLIDEAN), Block(first, size, function, EUCLIDEAN)],
        constrains=is_own | function.is_indicator,
        magnitude=1.0 * is_own,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: type(f).__name__)
def test_value_point_and_dual_match_clarabel(function):
    row, target = np.random.default_rng(1).standard_normal((2, 1 + function.size))
    x = cp.Variable(row.size)
    if isinstance(function, r.Elementwise):
        argument = cp.multiply(function.scale, x[1:]) + function.shift
        cost, sets = function.weight @ ATOMS[type(function)](argument, function), []
    else:
        cost, sets = in_cvxpy(function, x[1:])
    budget = row @ x == 1
    reference = cp.Problem(cp.Minimize(cost + cp.sum_squares(x - target) / 2), [budget, *sets])
    reference.solve(solver=cp.CLARABEL)
    for on_slack in False, True:
        form = form_of(function, row, target, on_slack)
        outcome = run(form, Settings(variant="newton", eps=1e-6), time.perf_counter())
        assert (outcome.status, outcome.variant) == ("optimal", "newton")
        assert outcome.record.objective == pytest.approx(reference.value, rel=1e-6)
        np.testing.assert_allclose(outcome.point[: row.size], x.value, atol=1e-3)
        assert outcome.multiplier[0] == pytest.approx(budget.dual_value, abs=1e-3)
