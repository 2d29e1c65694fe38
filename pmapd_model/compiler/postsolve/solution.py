"""Between the solver's vectors and the model's, in both directions."""

import numpy as np

from pmapd_model.compiler.build import Infeasible
from pmapd_model.compiler.postsolve import duals
from pmapd_model.compiler.postsolve.active_bounds import on_active_bounds
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.compiler.split.standard_form import Compiled
from pmapd_model.linear import csr
from pmapd_model.model.program import Solution
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.outcome import Outcome, Start


def solution_of(compiled: Compiled, repair: Repair, outcome: Outcome, eps: float = 0.0) -> Solution:
    """The end of a run, in the model's terms. Within `eps`, active bounds are met exactly."""
    assembly = compiled.assembly
    if outcome.status.startswith("unbounded"):
        return Solution(None, None, None)
    if outcome.status.startswith("infeasible"):
        proof = duals.certificate(compiled, outcome.multiplier)
        return Solution(None, *duals.by_source(assembly, proof))
    x, adjustment = repair.point(outcome.point), 0.0
    with np.errstate(all="ignore"):  # a run that diverged is reported by its status
        multipliers, gradient = duals.lagrangian(compiled, x, outcome.multiplier)
        if eps and outcome.status == "optimal":
            x, adjustment = on_active_bounds(compiled, repair, x, multipliers, gradient, eps)
        multipliers = duals.optimal_multipliers(compiled, x, multipliers, gradient)
    return Solution(assembly.values_of(x), *duals.by_source(assembly, multipliers), adjustment)


def refutation_of(compiled: Compiled | Infeasible) -> Solution:
    """Presolve's proof of infeasibility, in the model's terms; zeros if another rank has it."""
    if isinstance(compiled, Infeasible):
        proof = duals.presolve_certificate(compiled)
    else:
        proof = np.zeros(compiled.assembly.matrix.shape[0])
    return Solution(None, *duals.by_source(compiled.assembly, proof))


def start_from_solution(compiled: Compiled, solution: Solution) -> Start | None:
    """An earlier answer as a first guess, or None if it is not one to a model of this shape."""
    assembly, model = compiled.assembly, compiled.assembly.model
    if not _fits(solution.values, [variable.size for variable in model.variables]):
        return None
    x = _with_named_columns(compiled, np.concatenate([np.empty(0), *(solution.values or ())]))
    sizes = np.diff(assembly.row_starts).tolist()
    terms, ranges = solution.term_multipliers, solution.range_multipliers
    if not (
        _fits(terms, sizes[: len(model.terms)]) and _fits(ranges, sizes[assembly.first_range :])
    ):
        return Start(_point(compiled, x))

    between = np.zeros(assembly.first_range_row - assembly.row_starts[len(model.terms)])
    multipliers = np.concatenate([*(terms or ()), between, *(ranges or ())])
    if assembly.hessian is not None and assembly.named_rows.size:
        slope = csr.times(assembly.hessian, x)
        multipliers[assembly.named_rows] = slope[-assembly.named_rows.size :]
    compiled.placement.constraints.gather(multipliers)
    for duplicates in compiled.placement.duplicates:
        duplicates.gather(multipliers)
    y = multipliers[compiled.rows]
    return Start(_point(compiled, x), y if np.isfinite(y).all() else None)


def start_from_values(compiled: Compiled) -> Start | None:
    """The values that the variables hold as a first guess, or None if none holds any."""
    assembly = compiled.assembly
    variables = assembly.model.variables
    if all(variable.value is None for variable in variables):
        return None
    x = np.full(assembly.column_starts[len(variables)], np.nan)
    for variable, entries in zip(variables, assembly.values_of(x), strict=True):
        if variable.value is not None:
            entries[:] = np.ravel(variable.value, order="F")
    return Start(_point(compiled, _with_named_columns(compiled, x)))


def _fits(arrays: list[Array] | None, sizes: list[int]) -> bool:
    return arrays is not None and [array.size for array in arrays] == sizes


def _with_named_columns(compiled: Compiled, x: Array) -> Array:
    assembly = compiled.assembly
    rows = assembly.named_rows
    x = np.concatenate([np.where(np.isfinite(x), x, np.nan), np.zeros(rows.size)])
    if rows.size:
        x[-rows.size :] = assembly.matrix.take_rows(rows).times(x) + assembly.offset[rows]
    return x


def _point(compiled: Compiled, whole: Array) -> Array:
    """x with the slacks that go with it. A missing entry spreads nan to the slacks it is in."""
    form, x = compiled.form, whole[compiled.columns]
    if form.rows == form.equalities:
        return x
    with np.errstate(all="ignore"):
        return np.concatenate([x, (form.coupling.times(x) - form.b)[form.equalities :]])
