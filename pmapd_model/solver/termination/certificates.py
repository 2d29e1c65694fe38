"""Proofs of infeasibility and unboundedness, checked entry by entry in the user's own units.

A certificate is accepted when it is exact for data that differ from the user's by a tiny share
of each entry. A test on norms would also accept a feasible problem whose points are all large.
"""

import math
from collections.abc import Iterator

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.outcome import Record
from pmapd_model.solver.termination.objective import Objective
from pmapd_model.solver.vectors import TINY, dot, finite, peak

# The share of an entry's terms that may be left uncancelled.
_BACKWARD_ERROR = 1e-7
# At the size of the present point, what is left may use up this share of the proof's margin.
_LEFTOVER = 1e-3
# A margin below this share of its own terms could be rounding.
_LEAST_MARGIN = 1e-9
# A hessian counts as flat below this share of its terms. Its condition is the square of that of
# the data behind it, so this is stricter than for a row.
_FLAT = 3e-11
# A level ray has no margin to outweigh its errors, so they must be near rounding.
_LEVEL_ERROR = 1e-10
# An objective has reached its infimum when this share of the way is left; the second number is
# how many times the point's own length is searched for that.
_VANISHED, _FARTHEST = 1e-8, 1e30
# Entries below one of these shares of the largest are tried as noise, and dropped.
_NOISE_LEVELS = (1e-13, 1e-9, 1e-6, 1e-3)

Attempt = tuple[Array | None, bool]
"""A certificate if one was found, and whether the ray was at least near to being one."""


def infeasibility(form: StandardForm, scaling: Scaling, ray: Array, sizes: Array) -> Attempt:
    """A y near `ray` with `y'(A x - (0, z) - b) > 0` on the whole domain, if there is one."""
    columns, split, near = form.columns, form.equalities, False
    for y in _denoised(form, ray, 1 / scaling.row):
        y[split:], slack_support = _support(form, y[split:], columns)
        pull = -form.coupling.rmatvec(y)
        allowed, support = _support(form, pull, 0)
        left = abs(pull - allowed)
        margin, terms, leftover = form.ranks.sum(
            -dot(form.b, y) - support.sum() - slack_support.sum(),
            dot(abs(form.b), abs(y)) + abs(support).sum() + abs(slack_support).sum(),
            dot(left, sizes[:columns]),
        )
        if not (margin > _LEAST_MARGIN * terms and leftover <= _LEFTOVER * margin):
            break
        near = True
        scale = np.r_[form.coupling.abs_rmatvec(abs(y)), np.zeros(sizes.size - columns)]
        if not form.ranks.any(bool((left > _BACKWARD_ERROR * form.pool(scale)[:columns]).any())):
            return y / margin, near
    return None, near


def unboundedness(form: StandardForm, scaling: Scaling, ray: Array, multiplier: Array) -> Attempt:
    """A direction near `ray` that keeps every row and lowers the objective without end."""
    near = False
    for x in _denoised(form, ray[: form.columns], scaling.entry[: form.columns]):
        direction, slopes, left = follow(form, x)
        descent, terms, leftover = form.ranks.sum(
            -slopes.sum(), abs(slopes).sum(), dot(left, abs(multiplier))
        )
        if not (descent > _LEAST_MARGIN * terms and leftover <= _LEFTOVER * descent):
            break
        near = True
        if _is_exact(form, direction, left, _BACKWARD_ERROR):
            return direction / descent, near
    return None, near


def level_ray(form: StandardForm, scaling: Scaling, ray: Array) -> Array | None:
    """A direction near `ray` that keeps every row, and along which the objective never rises."""
    costs = (s.function is not None and not s.function.is_indicator for s in form.blocks)
    if form.ranks.any(any(costs)):
        for x in _denoised(form, ray[: form.columns], scaling.entry[: form.columns]):
            direction, slopes, left = follow(form, x)
            slope, terms, length = form.ranks.sum(slopes.sum(), abs(slopes).sum(), peak(direction))
            level = length > 0 and slope <= _LEVEL_ERROR * terms
            if level and _is_exact(form, direction, left, _LEVEL_ERROR):
                return direction
    return None


def falls_forever(form: StandardForm, scaling: Scaling, level: Array) -> bool:
    """Whether a term such as a logarithm makes the objective unbounded along a `level_ray`."""
    sizes = abs(level / scaling.entry)
    clear = np.where(sizes > _NOISE_LEVELS[-1] * form.ranks.max(peak(sizes))[0], level, 0.0)
    falling = (s.function and s.function.falls_forever(clear[s.span]) for s in form.blocks)
    return form.ranks.any(any(falling))


def near_infimum(objective: Objective, point: Array, level: Array, first: Record) -> Array | None:
    """A point along a `level_ray` that all but reaches the objective's lower bound, if one does."""
    lowest, stride = objective.lowest, peak(point) / peak(level)
    if not math.isfinite(lowest):
        return None
    excess = min(objective.value(point) - lowest, abs(first.objective - lowest))
    if objective.value(point + _FARTHEST * stride * level) - lowest >= _VANISHED * excess:
        return None
    enough = _VANISHED * abs(first.objective - lowest)
    while objective.value(point) - lowest > enough:
        point, stride = point + stride * level, 2 * stride
    return point


def follow(form: StandardForm, x: Array) -> tuple[Array, Array, Array]:
    """The nearest direction of at most linear growth, its slopes, and what it leaves of rows."""
    x, slopes = _recession(form, x, 0)
    left = form.coupling.matvec(x)
    z, slack_slopes = _recession(form, left[form.equalities :], form.columns)
    left[form.equalities :] -= z
    return np.r_[x, z], np.r_[slopes, slack_slopes], abs(left)


def _is_exact(form: StandardForm, direction: Array, left: Array, error: float) -> bool:
    """Whether the rows hold and the hessian is flat, up to this share of their terms."""
    x, split = direction[: form.columns], form.equalities
    scale = form.coupling.abs_matvec(abs(x))
    scale[split:] = form.pool(np.r_[x, scale[split:]])[form.columns :]
    exact = (left <= error * scale).all()
    if form.curving is not None:
        exact &= (abs(form.curving.matvec(x)) <= _FLAT * form.curving.abs_matvec(abs(x))).all()
    return not form.ranks.any(not exact)


def _denoised(form: StandardForm, ray: Array, unit: Array) -> Iterator[Array]:
    """The ray with more and more of its small entries dropped."""
    sizes = abs(ray / unit)
    largest = form.ranks.max(peak(sizes))[0]
    if 0 < largest < math.inf:
        for level in _NOISE_LEVELS:
            yield np.where(sizes > level * largest, ray / (largest + TINY), 0.0)


def _support(form: StandardForm, direction: Array, offset: int) -> tuple[Array, Array]:
    """The nearest direction in which the domain is bounded, and the terms of its support."""
    span = slice(offset, offset + direction.size)
    bound = np.where(direction > 0, form.upper[span], form.lower[span])
    allowed = np.where(np.isfinite(bound), direction, 0.0)
    terms = allowed * finite(bound)
    for block in form.blocks:
        function = block.function
        if span.start <= block.start < span.stop and function and not function.takes_bounds:
            part = slice(block.start - offset, block.stop - offset)
            allowed[part], terms[part.start] = function.support(direction[part])
    return allowed, terms


def _recession(form: StandardForm, direction: Array, offset: int) -> tuple[Array, Array]:
    """The nearest direction in which the objective grows at most linearly, and its slopes."""
    span = slice(offset, offset + direction.size)
    bound = np.where(direction > 0, form.upper[span], form.lower[span])
    allowed = np.where(np.isinf(bound) & (form.quadratic[span] == 0), direction, 0.0)
    slopes = [np.zeros(0)]
    for block in form.blocks:
        if span.start <= block.start < span.stop and block.function is not None:
            part = slice(block.start - offset, block.stop - offset)
            allowed[part], slope = block.function.recession(allowed[part])
            slopes.append(np.array([slope]))
    return allowed, np.concatenate([form.cost[span] * allowed, *slopes])
