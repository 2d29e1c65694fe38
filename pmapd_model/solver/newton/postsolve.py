"""From a program's point back to the form's: as an answer, or as a certificate."""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.termination import certificates
from pmapd_model.solver.termination.objective import Objective


def unscaled(form: StandardForm, state: State, whole: Array) -> tuple[Array, Array]:
    """The form's point, of which only x is filled in, and its multiplier."""
    (scale, down), columns = state.factors, form.columns
    point = np.full(form.cost.size, np.nan)
    np.multiply(whole[:columns], scale[:columns], out=point[:columns])
    return point, state.program.multiplier_of(whole[scale.size :][: down.size] * down, form.rows)


def answer(form: StandardForm, state: State, whole: Array) -> tuple[Array, Array]:
    """The same with x in its domain. Without an objective, the multiplier is zero."""
    point, multiplier = unscaled(form, state, whole)
    x = point[: form.columns]
    np.minimum(np.maximum(x, form.lower[: x.size], out=x), form.upper[: x.size], out=x)
    for block in form.blocks:
        if block.start < x.size and block.function and not block.function.takes_bounds:
            x[block.span] = block.function.project(x[block.span])
    return point, multiplier * state.has_objective


def with_slacks(form: StandardForm, point: Array) -> Array:
    """The point with the slacks, each in its set, that are nearest to its rows' values."""
    point = point.copy()
    point[form.columns :] = (form.coupling.matvec(point[: form.columns]) - form.b)[
        form.equalities :
    ]
    for block in form.blocks:
        if block.start >= form.columns and block.function and block.function.is_indicator:
            point[block.span] = block.function.project(point[block.span])
    return point


def objective(form: StandardForm, point: Array) -> float:
    """The form's objective at x."""
    return Objective(form, Workers()).value(with_slacks(form, point))


def rays(form: StandardForm, state: State) -> tuple[Array | None, Array | None]:
    """A proof of infeasibility, or else a ray of descent, if the point has grown into one."""
    sources, (scale, down) = state.program.sources, state.factors
    point, multiplier = unscaled(form, state, state.point.whole)
    rows = 1 / down
    if sources is not None:
        rows = np.ones(form.rows)
        rows[sources.columns] = 1 / down[sources.rows]
    scaling = Scaling(np.append(scale[: form.columns], rows[form.equalities :]), rows)
    proof = certificates.infeasibility(form, scaling, multiplier, scaling.entry * state.size)[0]
    if proof is not None:
        return proof, None
    return None, certificates.unboundedness(form, scaling, point, state.steepness / rows)[0]
