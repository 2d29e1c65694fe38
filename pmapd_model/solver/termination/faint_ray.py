"""Finds a few variables that gain a little by moving far, beside a large model that has converged.

Their dual residual can be far below any tolerance, and their moves below the noise in the rest.
But the rest breaks rows as it moves, and they do not.
"""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.termination import certificates
from pmapd_model.solver.termination.evidence import FAR
from pmapd_model.solver.termination.kkt_errors import KKT, Measured
from pmapd_model.solver.vectors import TINY

# A variable on the ray has a reduced cost below this share of its terms, and an active row makes
# up more than that of one.
_LEVEL = 1e-2
# A move keeps a row if it changes it by less than this share of its terms. The share falls with
# each round, since a long path erodes only from its ends.
_ROUGHLY = 0.3
# Variables that break a row are dropped, up to so many times, until no more than so many are left.
_ROUNDS, _MOST_VARIABLES = 10, 100


def faint_ray(kkt: KKT, measured: Measured, earlier: Array) -> tuple[Array, float] | None:
    """A direction that lowers the objective by 1 a unit, and the units before it meets a bound."""
    form, entries, errors = kkt.form, measured.entries, measured.errors
    if entries is None or form.link or errors.objective - kkt.objective.lowest < FAR * errors.scale:
        return None
    room = FAR * entries.reach
    lower = np.where(entries.point - form.lower > room, -np.inf, form.lower)
    upper = np.where(form.upper - entries.point > room, np.inf, form.upper)
    opened, move = replace(form, lower=lower, upper=upper), entries.point - earlier
    # The moves may be left over from a transient, so the reduced costs give the signs.
    move = np.copysign(move, -entries.gradient) * (abs(entries.gradient) < _LEVEL * entries.terms)
    for block in form.blocks:
        move[block.span] *= block.function is None
    x = _isolated(opened, move[: form.columns], measured.multiplier, entries.terms[: form.columns])
    if x is None:
        return None
    ray, _ = certificates.unboundedness(opened, kkt.scaling, x, measured.multiplier)
    if ray is None:
        return None
    ends = np.where(ray > 0, form.upper, form.lower) - entries.point
    return ray, float((ends / ray)[ray != 0].min(initial=math.inf))


def _isolated(form: StandardForm, x: Array, multiplier: Array, terms: Array) -> Array | None:
    """The part of the move x that roughly keeps its rows, made to keep them exactly."""
    if not x.any():
        return None
    A = form.coupling
    is_active = abs(multiplier) * A.abs_matvec((x != 0) / terms) > _LEVEL
    is_active[: form.equalities] = True
    for turn in range(_ROUNDS):
        direction, _, left = certificates.follow(form, x)
        x = direction[: form.columns]
        if (columns := np.flatnonzero(x)).size <= _MOST_VARIABLES:
            break
        allowed = _ROUGHLY ** (1 + turn / 2) * A.abs_matvec(abs(x))
        broken = np.where(is_active, abs(A.matvec(x)), left) > allowed
        x[A.abs_rmatvec(broken.astype(float)) > 0] = 0.0
    if not 0 < columns.size <= _MOST_VARIABLES:
        return None
    part = A.sparse[:, columns]
    shares = part[(is_active | (left > 0)) & (np.diff(part.indptr) > 0)].toarray() * x[columns]
    shares /= abs(shares).sum(axis=1, keepdims=True) + TINY
    kept = 1 - np.linalg.lstsq(shares, shares.sum(axis=1))[0]
    x[columns] *= np.where(abs(kept) > _LEVEL, kept, 0.0)
    in_panels = A.abs_rmatvec(np.ones(form.rows))[columns] > (1 + 1e-9) * abs(part).sum(axis=0)
    x[columns[in_panels]] = 0.0  # the projection saw only the sparse part
    return x
