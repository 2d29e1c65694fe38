"""Solve a standard form with Clarabel, and check an answer against the model's own conditions.

So these tests judge the compiler alone, to a tolerance far below the solver's default.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import pmapd_model as pm
from pmapd_model.api.options import parse_options
from pmapd_model.compiler.build import Infeasible, compile_model
from pmapd_model.compiler.postsolve import solution as recover
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.model.lowering import Lowering
from pmapd_model.solver.outcome import Outcome, Record

H = {"abs": cp.abs, "pos": cp.pos, "entr": lambda z: -cp.entr(z), "log": lambda z: -cp.log(z)}
H |= {"square": cp.square}


def model_of(cost, constraints=()):
    return Lowering(cost, False, list(constraints)).model


def compiled_of(cost, constraints=(), **options):
    return compile_model(model_of(cost, constraints), parse_options(options))


def dense(expression, model):
    """An expression's matrix, found one column at a time, without the compiler."""
    blocks = []
    for variable in model.variables:
        block = np.zeros((expression.size, variable.size))
        for leaf, each in expression.parts:
            if leaf is variable:
                block += np.array([each.apply(unit) for unit in np.eye(variable.size)]).T
        blocks.append(block)
    return np.hstack(blocks)


def _within(x, lower, upper):
    lower, upper = np.broadcast_to(lower, x.shape), np.broadcast_to(upper, x.shape)
    above, below = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    sides = [x[above] >= lower[above]] if above.size else []
    return sides + ([x[below] <= upper[below]] if below.size else [])


def _in_cvxpy(function, z):
    if isinstance(function, Elementwise):
        inner = cp.multiply(np.array(function.scale), z) + np.array(function.shift)
        return np.array(function.weight) @ H[function.name](inner), []
    groups = cp.reshape(z, (function.count, function.width), order="C")
    if function.scale is not None:
        groups = cp.multiply(function.scale[:, None], groups) + function.shift
    if function.name == "simplex":
        return 0, [groups >= 0, cp.sum(groups, axis=1) == 1]
    if function.is_indicator:
        return 0, [cp.norm(groups, axis=1) <= function.radius]
    return function.weight @ cp.norm(groups, axis=1), []


def _solved(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    except cp.SolverError:  # some models have no interior, which such accuracy needs
        problem.solve(solver=cp.CLARABEL, warm_start=False)
    return problem.status.removesuffix("_inaccurate"), problem.value


def reference(model):
    """The status and value of a model, with no help from the compiler."""
    x = cp.Variable(sum(variable.size for variable in model.variables))

    def at(expression):
        return dense(expression, model) @ x + expression.offset

    cost, constraints = cp.sum(at(model.linear)), _within(x, *declared_bounds(model))
    for term in model.terms:
        value, implied = _in_cvxpy(term.function, at(term.argument))
        cost, constraints = cost + value, constraints + implied
    for each in model.quadratics:
        cost += cp.quad_form(at(each.argument), each.matrix, assume_PSD=True) / 2
    for each in model.ranges:
        constraints += _within(at(each.argument), each.lower, each.upper)
    return _solved(cost, constraints)


def declared_bounds(model):
    pairs = [variable.domain.bounds(variable.shape) for variable in model.variables]
    return tuple(np.concatenate(side) for side in zip(*pairs, strict=True))


def solve(model, within=0.0, **options):
    """Status, value and solution, by way of the standard form. `within` is postsolve's eps."""
    compiled = compile_model(model, parse_options(options))
    if isinstance(compiled, Infeasible):
        return "infeasible", np.inf, recover.refutation_of(compiled)
    form = compiled.form
    check_contract(form)
    status, value, point, y = "optimal", form.constant, np.empty(0), np.empty(0)
    if form.lower.size:
        p = cp.Variable(form.lower.size)
        cost = form.constant + form.cost @ p + form.quadratic @ cp.square(p - form.centre) / 2
        if form.hessian is not None:
            cost += cp.quad_form(p[: form.columns], form.hessian, assume_PSD=True) / 2
        constraints = _within(p, form.lower, form.upper)
        for block in form.blocks:
            if block.function is not None:
                term, implied = _in_cvxpy(block.function, p[block.span])
                cost, constraints = cost + term, constraints + implied
        slacks = -sp.eye_array(form.rows, form.rows - form.equalities, k=-form.equalities)
        rows = [sp.hstack([form.coupling.to_sparse(), slacks]) @ p == form.b] if form.rows else []
        status, value = _solved(cost, constraints + rows)
        point, y = p.value, rows[0].dual_value if rows else y
    return status, value, mapped_back(compiled, point, y, status, within)


def mapped_back(compiled, point, multiplier, status="optimal", within=0.0):
    outcome = Outcome(status, "", point, multiplier, 0, Record(0, 0.0, 0.0, 0.0, 0.0, 0.0))
    return recover.solution_of(compiled, Repair(compiled), outcome, within)


def check_contract(form):
    assert (form.lower < form.upper).all()
    assert form.lower.size == form.columns + form.rows - form.equalities
    assert [s.start for s in form.blocks] + [form.lower.size] == [0] + [s.stop for s in form.blocks]
    for block in form.blocks:
        function, span = block.function, block.span
        assert block.start < block.stop
        assert block.stop <= form.columns or block.start >= form.columns
        if function is not None and function.takes_bounds:
            assert (form.lower[span] >= function.bounds()[0]).all()
            assert (form.upper[span] <= function.bounds()[1]).all()
        elif function is not None:
            assert np.isinf(form.lower[span]).all() and np.isinf(form.upper[span]).all()
            assert not np.ptp(form.quadratic[span].reshape(-1, function.width), axis=1).any()


def _support(multiplier, lower, upper, tolerance):
    """The most that `multiplier' z` can be within the limits, overlooking tiny multipliers."""
    limit = np.where(multiplier > 0, upper, lower)
    counted = np.isfinite(limit) | (np.abs(multiplier) > tolerance)
    return multiplier[counted] @ limit[counted]


def check_optimal(model, solution, tolerance=2e-4):
    """Feasibility, subgradients, stationarity and complementary slackness."""
    x = np.concatenate(solution.values)
    gradient = dense(model.linear, model)[0]
    for each in model.quadratics:
        matrix = dense(each.argument, model)
        gradient += matrix.T @ (each.matrix @ (matrix @ x + each.argument.offset))
    for term, multiplier in zip(model.terms, solution.term_multipliers, strict=True):
        matrix = dense(term.argument, model)
        z, function = matrix @ x + term.argument.offset, term.function
        gradient += matrix.T @ multiplier
        for step in np.random.default_rng(0).normal(size=(20, z.size)) / 10:
            other = function.project(z + step)
            gain = function.value(other) - function.value(z)
            assert gain >= multiplier @ (other - z) - tolerance
    for each, multiplier in zip(model.ranges, solution.range_multipliers, strict=True):
        matrix = dense(each.argument, model)
        z = matrix @ x + each.argument.offset
        assert (z >= each.lower - tolerance).all() and (z <= each.upper + tolerance).all()
        assert _support(multiplier, each.lower - z, each.upper - z, 0.0) <= tolerance
        gradient += matrix.T @ multiplier
    lower, upper = declared_bounds(model)
    assert (lower <= x).all() and (x <= upper).all()
    assert _support(-gradient, lower - x, upper - x, tolerance) <= tolerance


def check_certificate(model, solution):
    """The multipliers' combination of the constraints fails at every point of the domain."""
    assert solution.values is None
    size = max(np.abs(multiplier).max() for multiplier in solution.range_multipliers)
    gradient, least = 0.0, 0.0
    for each, multiplier in zip(model.ranges, solution.range_multipliers, strict=True):
        offset = each.argument.offset
        gradient += dense(each.argument, model).T @ multiplier / size
        least -= _support(multiplier / size, each.lower - offset, each.upper - offset, 0.0)
    assert least - _support(-gradient, *declared_bounds(model), 1e-6) > 1e-7


def random_model(seed, terms=True, feasible=True):
    """Small whole numbers make fixed entries and singleton, parallel and forcing rows common."""
    rng, n = np.random.default_rng(seed), 9
    point = rng.integers(-2, 3, n).astype(float)
    lower = point - rng.choice([0, 1, 2, np.inf], n, p=[0.3, 0.1, 0.2, 0.4])
    upper = point + rng.choice([0, 1, 2, np.inf], n, p=[0.15, 0.15, 0.2, 0.5])
    parts = pm.Variable(3), pm.Variable(6, domain=pm.Box(lower[3:], upper[3:]))
    x = pm.hstack(parts)

    def rows(count):
        matrix = np.zeros((count, n))
        for row in matrix:
            columns = rng.choice(n, rng.choice([0, 1, 1, 2, 2, 3, 4]), replace=False)
            row[columns] = rng.choice([-2, -1, 1, 3], columns.size)
        return matrix

    A = rows(6)
    A = np.vstack([A, A[:3] * rng.choice([-2, -1, 1, 0.5], (3, 1))])
    level = A @ point + (0 if feasible else rng.choice([0, 0, 0, -1, 1], len(A)))
    constraints = []
    for row, value, kind in zip(A, level, rng.integers(0, 5, len(A)), strict=True):
        left, room = row @ x + 1.5, rng.choice([0, 0, 1])
        sides = left == value + 1.5, left <= value + 1.5 + room, left >= value + 1.5 - room
        constraints.append(sides[(kind + 1) // 2])
    cost = rng.normal(size=n) @ x + pm.sum_squares(x - rng.normal(size=n)) / 4
    for kind in rng.integers(0, 7, rng.integers(0, 5) if terms else 0):
        B = rows(3)
        if rng.random() < 0.7:
            B = np.eye(n)[rng.choice(n, 3)] * rng.choice([1, -2])
        z = B @ x - B @ point
        if kind == 6:
            constraints.append(pm.norm(z) <= 0.5)
            continue
        root = rng.normal(size=(3, 3))
        cost += (
            lambda z: pm.norm1(z + rng.integers(-1, 2)),
            lambda z: -pm.sum(pm.entr(z + 0.5)),
            lambda z: -pm.sum(pm.log(z + 1)),
            lambda z: pm.sum_squares(z - 1),
            lambda z: pm.norm(z + 0.3),
            lambda z: pm.quad_form(z + 1, root @ root.T),  # noqa: B023
        )[kind](z)
    return model_of(cost, constraints)
