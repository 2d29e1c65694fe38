"""Every atom of CVXPY, on a free affine argument, against Clarabel."""

import inspect
import re

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from pmapd_model.cvxpy_bridge.proximal import PROXIMAL
from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge import atom_table, catalogue
from tests.cvxpy_bridge.catalogue import AFFINE, NONLINEAR, as_constraint, as_cost, example
from tests.cvxpy_bridge.reference import assert_like_clarabel

NOT_DCP = {
    *("ceil", "condition_number", "cumprod", "diff_pos", "dist_ratio", "eye_minus_inv", "floor"),
    *("gen_lambda_max", "gmatmul", "length", "one_minus_pos", "pf_eigenvalue", "prod"),
    *("resolvent", "sign"),
}
TESTED_ELSEWHERE = {"perspective", "indicator"}  # their arguments are not expressions
LOGICAL = {"And", "Not", "Or", "Xor"}


@pytest.mark.parametrize("name", NONLINEAR)
def test_as_a_cost(name):
    assert_like_clarabel(as_cost(name))


@pytest.mark.parametrize("name", NONLINEAR)
def test_as_a_constraint(name):
    assert_like_clarabel(as_constraint(name))


@pytest.mark.parametrize("name", AFFINE)
def test_affine_atom_as_a_cost_and_a_constraint(name):
    atom, x, rng = example(name)
    x.value = np.zeros(x.size)
    level = np.reshape(atom.value, atom.shape) + rng.uniform(0.05, 0.1, atom.shape)
    cost = cp.sum_squares(atom - rng.normal(size=atom.shape)) + cp.sum_squares(x - 1)
    assert_like_clarabel(cp.Problem(cp.Minimize(cost), [atom <= level]))


def _subclasses(kind):
    return {kind}.union(*map(_subclasses, kind.__subclasses__()))


def test_no_class_of_atom_is_missed():
    tried = {kind for name in [*NONLINEAR, *AFFINE] for kind in example(name)[0].atoms()}
    affine = {kind for kind in _subclasses(AffAtom) if kind.__module__.startswith("cvxpy")}
    concrete = {
        kind for kind in affine if not kind.__subclasses__() and "wrap" not in kind.__name__
    }
    missed = {kind.__name__ for kind in {*CANON_METHODS, *concrete, *PROXIMAL} - tried}
    assert missed - NOT_DCP == TESTED_ELSEWHERE | LOGICAL


def test_no_public_function_is_missed():
    public = {
        name
        for name, value in vars(cp.atoms).items()
        if callable(value)
        and not name.startswith("_")
        and (name[0].islower() and "wrap" not in name)
    }
    called = set(re.findall(r"cp\.(\w+)", inspect.getsource(catalogue)))
    assert public - called - NOT_DCP == {"perspective"}


def test_the_table_of_atoms_is_current():
    assert atom_table.PAGE.read_text() == atom_table.page(), atom_table.__doc__


def functions_of(problem):
    return [(term.function.name, term.lifted) for term in Reading(problem).model.terms]


@pytest.mark.parametrize(
    ("nested", "function"),
    [
        (lambda x: cp.norm1(cp.norm(x, axis=0)), "norm2"),
        (lambda x: cp.norm1(-cp.square(x)), "square"),
        (lambda x: cp.sum(cp.abs(cp.huber(x))), "huber"),
        (lambda x: cp.sum(cp.abs(x) ** 2), "square"),
        (lambda x: cp.sum(cp.norm(x, axis=1) ** 2), "square"),
        (lambda x: cp.sum_squares(cp.abs(x)), "square"),
        (lambda x: cp.max(cp.abs(x)), "norm_inf"),
        (lambda x: cp.sum(cp.exp(x) ** 1), "exp"),
    ],
)
def test_nested_atoms_that_equal_one_are_not_lifted(nested, function):
    x = cp.Variable((2, 3))
    objective = nested(x - catalogue.A)
    assert functions_of(cp.Problem(cp.Minimize(objective))) == [(function, False)]
    assert_like_clarabel(cp.Problem(cp.Minimize(objective + cp.sum_squares(x))))


def test_a_sum_that_spells_out_a_norm_is_a_ball():
    x = cp.Variable(3)
    for size, ball in ((cp.sum(cp.abs(x)), "ball1"), (cp.sum(cp.square(x)), "ball2")):
        problem = cp.Problem(cp.Maximize(catalogue.DATA @ x), [size <= 2])
        assert functions_of(problem) == [(ball, False)]
        assert_like_clarabel(problem)


def test_only_the_inner_atom_is_lifted():
    x = cp.Variable(3)
    cost = cp.sum(cp.huber(cp.exp(x) + 1)) + cp.norm1(x - 1) + cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(cost))
    expected = {("ExpCone", True), ("huber", False), ("abs", False), ("square", False)}
    assert set(functions_of(problem)) == expected
    assert_like_clarabel(problem)


def test_an_atom_can_be_both_a_cost_and_a_constraint():
    x = cp.Variable(3)
    shared = cp.log_sum_exp(x)
    assert_like_clarabel(cp.Problem(cp.Minimize(shared + cp.sum_squares(x - 3)), [shared <= 2]))


@pytest.mark.parametrize("weigh", [lambda atom: 0 * cp.sum(atom), lambda atom: atom[0]])
def test_an_entry_without_weight_keeps_its_domain(weigh):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x + 1) - weigh(cp.sqrt(x))))
    problem.solve(method="pmapd")
    assert 0 <= x.value[1] < 1e-3


def test_the_mean_of_one_entry_is_that_entry():
    assert_like_clarabel(cp.Problem(cp.Minimize(cp.square(cp.geo_mean(cp.Variable()) + 1))))


def test_an_affine_atom_from_a_later_version_is_read():
    class doubled_tail(AffAtom):
        def numeric(self, values):
            return 2 * values[0][1:]

        def shape_from_args(self):
            return (self.args[0].size - 1,)

        def canonicalize(self):
            return (2 * self.args[0][1:]).canonical_form

    x = cp.Variable(3)
    cp.Problem(cp.Minimize(cp.sum_squares(x)), [doubled_tail(x + 1) == 6]).solve(method="pmapd")
    np.testing.assert_allclose(x.value, [0, 2, 2], atol=1e-3)


def test_a_convex_atom_from_a_later_version_is_lifted(monkeypatch):
    class twice_abs(cp.abs):
        def numeric(self, values):
            return 2 * np.abs(values[0])

    def cone_form(atom, arguments):
        t = cp.Variable(atom.shape)
        return 2 * t, [arguments[0] <= t, -arguments[0] <= t]

    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(twice_abs(x) + cp.square(x - 3)))
    with pytest.raises(cp.SolverError, match="no cone form for twice_abs"):
        problem.solve(method="pmapd")
    monkeypatch.setitem(CANON_METHODS, twice_abs, cone_form)
    assert problem.solve(method="pmapd") == pytest.approx(5, rel=1e-4)


def test_an_exact_even_power_of_a_scalar():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.power(x, 4, approx=False)), [x <= -2])
    assert problem.solve(solver="PMAPD") == pytest.approx(16, rel=1e-4)
