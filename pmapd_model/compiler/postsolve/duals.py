"""Multipliers for every row of a model, from those of the rows that the solver saw."""

from itertools import pairwise

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.build import Infeasible
from pmapd_model.compiler.indexing import some, span_of
from pmapd_model.compiler.split.placement import Held
from pmapd_model.compiler.split.standard_form import Compiled
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.linear import csr
from pmapd_model.runtime.arrays import Array

# At the end of a domain where the slope is infinite no multiplier exists. The slope this far in,
# relatively, stands in for it, much as an interior-point solver's would.
_INSIDE = 1e-12
# A bound this many times farther off than the point is large holds nothing but the solver's error.
_FAR = 10.0


def lagrangian(compiled: Compiled, x: Array, y: Array) -> tuple[Array, Array]:
    """The multipliers of the rows that the solver saw or that are smooth, and the gradient in x."""
    assembly, presolved, placement = compiled.assembly, compiled.presolved, compiled.placement
    multipliers = _of_kept_rows(compiled, y)
    if placement.squares.merged or placement.constants:
        # Panels reach these rows only through fixed columns, whose part is known.
        arguments = csr.times(assembly.matrix.sparse, x * presolved.live) + placement.shift
        for squares in placement.squares.merged:
            rows = span_of(squares.rows)
            multipliers[rows] = squares.curvature * (arguments[rows] - squares.centre)
        for piece in placement.constants:
            multipliers[piece.rows] += _finite_slope(piece.function, arguments[piece.rows])
    # A quadratic's own rows carry a multiplier only where they name new columns.
    gradient = assembly.cost + assembly.matrix.times(multipliers, transposed=True)
    if assembly.hessian is not None:
        gradient += csr.times(assembly.hessian, x)
    return multipliers, gradient


def optimal_multipliers(compiled: Compiled, x: Array, multipliers: Array, gradient: Array) -> Array:
    """By row of the assembly, from what `lagrangian` gives at the point `x` of its columns."""
    presolved, reduced = compiled.presolved, gradient.copy()
    for held in compiled.placement.held:
        if held.rows.size:
            reduced[span_of(held.columns)] = _reduced_costs_under(held, compiled, gradient, x)
    if presolved.steps:
        bounds, reach = presolved.bounds, _FAR * np.abs(x).max(initial=0.0)
        gap = np.where(reduced > 0, x - bounds.lower, bounds.upper - x)
        idle = (gap > reach) & np.isfinite(gap)
        for columns in presolved.simplices:
            idle[columns] = False
        reduced[idle] = 0.0
    return _completed(compiled, multipliers, gradient, reduced)


def certificate(compiled: Compiled, y: Array) -> Array:
    """By row of the assembly, a proof of infeasibility from the solver's."""
    multipliers = _of_kept_rows(compiled, y)
    gradient = compiled.assembly.matrix.times(multipliers, transposed=True)
    reduced = gradient.copy()
    for held in compiled.placement.held:
        if held.rows.size and not held.function.takes_bounds:
            reduced[held.columns] = 0.0
    return _completed(compiled, multipliers, gradient, reduced)


def presolve_certificate(infeasible: Infeasible) -> Array:
    """By row of the assembly, the proof of what presolve found."""
    matrix, contradiction = infeasible.assembly.matrix, infeasible.contradiction
    multipliers = np.zeros(matrix.shape[0])
    for row, multiplier in contradiction.multipliers:
        multipliers[row] += multiplier
    contradiction.presolved.undo(matrix.times(multipliers, transposed=True), multipliers)
    return multipliers


def by_source(assembly: Assembly, multipliers: Array) -> tuple[list[Array], list[Array]]:
    """The terms' multipliers and the ranges'."""
    edges = assembly.row_starts.tolist()
    parts = [multipliers[start:stop] for start, stop in pairwise(edges)]
    return parts[: len(assembly.model.terms)], parts[assembly.first_range :]


def _of_kept_rows(compiled: Compiled, y: Array) -> Array:
    multipliers = np.zeros(compiled.assembly.matrix.shape[0])
    multipliers[span_of(compiled.rows)] = y
    compiled.placement.constraints.distribute(multipliers)
    return multipliers


def _completed(compiled: Compiled, multipliers: Array, gradient: Array, reduced: Array) -> Array:
    """A held function takes what the bounds do not, and presolve's rows share the rest."""
    for held in compiled.placement.held:
        if held.rows.size:
            columns = span_of(held.columns)
            slope = (reduced[columns] - gradient[columns]) / held.coefficients
            multipliers[span_of(held.rows)] = slope
            if not compiled.presolved.all_live:
                others = compiled.assembly.matrix.take_rows(held.rows).times(slope, True)
                reduced += np.where(compiled.presolved.live, 0.0, others)
    for duplicates in compiled.placement.duplicates:
        duplicates.distribute(multipliers)
    compiled.presolved.undo(reduced, multipliers)
    return multipliers + 0.0


def _reduced_costs_under(held: Held, compiled: Compiled, gradient: Array, x: Array) -> Array:
    """The reduced costs of a function's columns.

    They are taken with the slope at the bound, not at x. By convexity that gives an inactive bound
    nothing, even if x is a rounding error away from a kink.
    """
    function, columns = held.function, span_of(held.columns)
    reduced = np.zeros(function.size)
    if not isinstance(function, Elementwise):
        return reduced
    bounds, point = compiled.presolved.bounds, x[columns]
    for bound, side, keep in ((bounds.lower, 1, np.fmax), (bounds.upper, 0, np.fmin)):
        finite = np.isfinite(bound[columns])
        if some(finite):
            at = function.project(np.where(finite, bound[columns], point))
            with np.errstate(all="ignore"):
                total = gradient[columns] + function.slopes(at)[side]
                total += compiled.placement.squares.quadratic[columns] * (at - point)
            reduced += np.where(finite & np.isfinite(total), keep(total, 0.0), 0.0)
    return reduced


def _finite_slope(function: Function, x: Array) -> Array:
    """The finite subgradient nearest to zero. At the end of the domain it is the inner slope."""
    assert isinstance(function, Elementwise)
    x = function.project(x)
    lower, upper = function.bounds()
    with np.errstate(all="ignore"):
        left, right = function.slopes(x)
        slope = np.clip(0.0, np.where(x > lower, left, right), np.where(x < upper, right, left))
        if not np.isfinite(slope).all():
            inside = x + np.where(x > lower, -_INSIDE, _INSIDE) * np.maximum(np.abs(x), 1.0)
            slope = np.where(np.isfinite(slope), slope, function.slopes(inside)[0])
    # Where the domain is one point, the equality that says so carries the whole multiplier.
    return np.where(np.isfinite(slope) & (lower < upper), slope, 0.0)
