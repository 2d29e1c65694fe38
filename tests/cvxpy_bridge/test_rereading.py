"""A problem that is read again is the one that a first reading would give."""

import copy

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pmapd_model.api import pipeline
from pmapd_model.cvxpy_bridge.reading import Reading

N = 6
A = np.random.default_rng(0).normal(size=(N, N))


def shared_atom(x, matrix, vector, number):
    length = cp.norm(A @ x - 1, 3)
    return length + vector @ x, [length <= number + 5, length + cp.sum(matrix @ x) <= 9]


def shared_tie(x, matrix, vector, number):
    y = cp.Variable(3000)
    centred = y - cp.mean(y)
    return cp.sum_squares(centred - number) + cp.norm1(x), [centred <= 1, centred[:N] >= matrix @ x]


def in_a_loop(x, matrix, vector, number):
    cost = sum(cp.square(x[k] - vector[k]) + cp.abs(x[k] - k) for k in range(N))
    return cost, [matrix[k] @ x <= number + k for k in range(N)] + [x[k] >= -k for k in range(N)]


def bounded(x, matrix, vector, number):
    y = cp.Variable(N, bounds=[-vector, number])
    return cp.sum_squares(x - y), [A @ y == 1, matrix @ x <= 1, x >= 0]


MODELS = [
    lambda x, M, v, t: (cp.sum_squares(A @ x - v) + t * cp.norm1(x), [M @ x <= 1, x >= -1]),
    lambda x, M, v, t: (t * cp.quad_form(x, A @ A.T) - v @ x, [cp.norm(M @ x) <= t, A @ x <= 2]),
    lambda x, M, v, t: (cp.norm(x, 3) + cp.huber(x[0], t), [cp.exp(x) <= v, cp.norm(x, 4) <= 9]),
    lambda x, M, v, t: (cp.norm(x - 1, 3), [cp.norm(x) <= t, cp.logistic(M @ x) + x <= v]),
    lambda x, M, v, t: (cp.sum(x) + cp.transforms.indicator([x >= -v, A @ x <= 1]), [x <= t]),
    lambda x, M, v, t: (cp.hstack([-cp.log(x[0]), *cp.abs(x)])[2], [M @ x <= v, x <= t]),
    shared_atom,
    shared_tie,
    in_a_loop,
    bounded,
]


def numbers_of(model):
    """Everything in a model, by its effect on one point."""
    rng = np.random.default_rng(0)
    point = {id(variable): rng.random(variable.size) for variable in model.variables}

    def at(expression):
        images = (each.apply(point[id(leaf)]) for leaf, each in expression.parts)
        return sum(images, expression.offset)

    found = [at(model.linear), *map(at, model.guards)]
    found += [side for each in model.variables for side in each.domain.bounds(each.shape)]
    found += [x for r in model.ranges for x in (at(r.argument), r.lower, r.upper, r.magnitude)]
    found += [each.matrix @ at(each.argument) for each in model.quadratics]
    for term in model.terms:
        nearest = term.function.project(at(term.argument))
        found += [nearest, term.function.value(nearest)]
    if model.audit is not None:
        found += [number or 0.0 for number in model.audit(list(point.values()))]
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.parametrize("build", MODELS)
def test_any_series_of_changes(build):
    rng = np.random.default_rng(1)
    parameters = [cp.Parameter(shape, nonneg=True) for shape in ((N, N), N, ())]
    cost, constraints = build(cp.Variable(N), *parameters)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    for step in range(10):
        for parameter in parameters:
            new = rng.random(parameter.shape) * (rng.random(parameter.shape) < 0.7)
            if not step or (choice := rng.random()) < 0.25:
                parameter.value = new
            elif choice < 0.45 and parameter.shape:
                parameter.value[...] = new
        again, fresh = Reading(problem).model, Reading(copy.deepcopy(problem)).model
        assert_allclose(numbers_of(again), numbers_of(fresh), rtol=1e-12)


def test_every_array_that_the_user_can_reach_is_watched():
    given, top, constant = np.ones(2), np.ones(2), cp.Constant(sp.csc_array(np.eye(2)))
    x, weights = cp.Variable(2, bounds=[np.zeros(2), top]), cp.Parameter(2, value=given)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, constant @ x))))
    assert problem.solve(solver="PMAPD") == pytest.approx(2)
    weights.value = np.ones(2)
    given[:] = 7
    assert problem.solve(solver="PMAPD") == pytest.approx(2)
    top[0] = 2
    assert problem.solve(solver="PMAPD") == pytest.approx(3)
    constant.value.data[1] = 5
    assert problem.solve(solver="PMAPD") == pytest.approx(7)


def test_a_refused_value_leaves_nothing_stale():
    x, low, scale = cp.Variable(), cp.Parameter(value=1.0), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(x), [x >= low, x / scale <= 9])
    problem.solve(solver="PMAPD")
    low.value, scale.value = 2.0, 0.0
    with pytest.raises(ValueError, match="divides by zero"):
        problem.solve(solver="PMAPD")
    scale.value = 1.0
    assert problem.solve(solver="PMAPD") == pytest.approx(2)


def test_what_has_not_changed_is_the_same_object_down_to_the_solver(monkeypatch):
    forms, run = [], pipeline.run
    monkeypatch.setattr(pipeline, "run", lambda form, *rest: forms.append(form) or run(form, *rest))
    x, first, weight = cp.Variable(N), cp.Parameter(), cp.Parameter(nonneg=True)
    cost = cp.sum_squares(A @ x - 1) + weight * cp.norm1(x)
    problem, models = cp.Problem(cp.Minimize(cost), [x[0] == first, A @ x <= 9]), []
    for first.value, weight.value in ((1, 1), (2, 1), (2, 3)):
        problem.solve(solver="PMAPD")
        models.append(Reading(problem).model)
    assert forms[0].coupling is forms[1].coupling is forms[2].coupling
    assert models[0].terms == models[1].terms and models[1].ranges == models[2].ranges
    assert models[1].terms[0].argument.parts is models[2].terms[0].argument.parts
