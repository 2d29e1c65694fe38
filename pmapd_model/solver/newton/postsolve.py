"""From a program's point back to the form's: as an answer, or as a certificate."""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.termination import certificates
from pmapd_model.solver.termination.objective import Objective

# Nearly collinear columns can put every feasible point far beyond the usual size, and a step buys
# a proof two digits. So its errors are counted at this many times that size.
_REACH = 100.0


def _unscaled(form: StandardForm, state: State, whole: Array) -> Array:
    """The form's point, of which only x is filled in."""
    scale, program, point = state.factors.scalars, state.program, np.empty(form.cost.size)
    x = whole[: program.columns] * scale[: program.columns]
    if (copies := program.copies) is not None:
        slacks = whole[whole.size - state.target.size :][copies.slacks] / _cone_factors(state)
        x = copies.restored(x, (copies.h - slacks) / copies.values)
    point[: form.columns], point[form.columns :] = x[: form.columns], np.nan
    return point


def _cone_factors(state: State) -> Array:
    """Those of the rows into which columns were copied."""
    program = state.program
    assert program.copies is not None
    return state.factors.rows[program.equalities + program.slacks + program.copies.slacks]


def _multiplier(form: StandardForm, state: State, whole: Array) -> Array:
    scale, down, _ = state.factors
    return state.program.multiplier_of(whole[scale.size :][: down.size] * down, form.rows)


def point_of(form: StandardForm, state: State, whole: Array) -> Array:
    """The form's point, of which only x is filled in, within its domain."""
    point = _unscaled(form, state, whole)
    x = point[: form.columns]
    np.minimum(np.maximum(x, form.lower[: x.size], out=x), form.upper[: x.size], out=x)
    for block in form.blocks:
        if block.start < x.size and block.function and not block.function.takes_bounds:
            x[block.span] = block.function.project(x[block.span])
    return point


def answer(form: StandardForm, state: State, whole: Array) -> tuple[Array, Array]:
    """That point and the multiplier, which is zero if there is no objective."""
    return point_of(form, state, whole), _multiplier(form, state, whole) * state.has_objective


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
    sources, (scale, down, _) = state.program.sources, state.factors
    point, multiplier = (of(form, state, state.point.whole) for of in (_unscaled, _multiplier))
    rows, scale = 1 / down, scale[: state.program.columns]
    # The usual size is a distance from the first point, but a proof's errors count from zero.
    far = abs(state.terms.origin[: scale.size]) * scale
    if (copies := state.program.copies) is not None:
        scale = copies.restored(scale, 1 / abs(copies.values * _cone_factors(state)))
        far = copies.restored(far, np.zeros(copies.values.size))
    if sources is not None:
        rows = np.ones(form.rows)
        rows[sources.columns] = 1 / abs(sources.values * down[sources.rows])
    scaling = Scaling(np.append(scale[: form.columns], rows[form.equalities :]), rows)
    sizes = _REACH * state.size * scaling.entry
    sizes[: form.columns] += far[: form.columns]
    proof = certificates.infeasibility(form, scaling, multiplier, sizes)[0]
    if proof is not None:
        return proof, None
    return None, certificates.unboundedness(form, scaling, point, state.steepness / rows)[0]
