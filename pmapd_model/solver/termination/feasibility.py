"""How far a point is from meeting each row, in the user's own units."""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import stream
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.termination.kernels import complete
from pmapd_model.solver.vectors import TINY, copy, lift, peak, weighted, worst

LEAST_SHARE = 1e-2
"""A size counts as at least this share of the usual one, so that zeros can converge."""
# The share of its terms by which rounding may change a row.
_ROUNDING = 1e-13
# A constant side below that share is round-off in place of a zero. For that the terms count only
# up to this size, or a runaway would excuse itself.
_LARGEST_EXCUSE = 1e4
# A row with no constant side is held to its variables, but to no less than this share of its terms.
_LEAST_BARE_SCALE = 1e-4


class Completed(NamedTuple):
    """A point with the slacks that its variables imply, and the rows that it then violates."""

    point: Array
    violated: Indices
    residual: Array


def worst_violation(form: StandardForm, point: Array, workers: Workers | None = None) -> float:
    """The largest relative violation of a row, which `eps` bounds; inf if there is a nan.

    The point must lie in the blocks' domains. Of its slacks, only those of cones and sets are read.
    """
    workers, unit = workers or Workers(), np.ones(form.columns)
    x = point[: form.columns]
    sizes = lift(x, LEAST_SHARE * usual_size(form, x, unit, workers), unit, unit, workers)
    terms = form.coupling.abs_matvec(sizes, 1, workers) + abs(form.b)
    return violation(form, completed(form, point, workers), sizes, terms, workers)


def usual_size(form: StandardForm, x: Array, unit: Array, workers: Workers) -> float:
    """The root mean square of the variables, in units."""
    total, count = form.ranks.sum(weighted(x, unit, (2, -2), workers), x.size)
    return math.sqrt(total / max(count, 1))


def completed(form: StandardForm, point: Array, workers: Workers) -> Completed:
    """Each slack is its row's value if the domain allows, since that is what the user evaluates."""
    columns, whole = form.columns, np.empty(point.size)
    residual = form.coupling.matvec(point[:columns], None, workers)
    residual[: form.equalities] -= form.b[: form.equalities]
    copy(point[:columns], whole[:columns], workers)

    def fill(part: Block) -> None:
        function, span, rows = part.function, part.span, form.rows_of(part)
        data, slacks = (form.b[rows], form.lower[span], form.upper[span]), whole[span]
        complete(*map(stream, data), residual[rows], slacks)
        if function is not None and not (function.takes_bounds or function.is_finite):
            nearest = point[span] if function.is_indicator else function.project(slacks)
            residual[rows], slacks[:] = slacks - nearest, nearest

    for block in form.blocks:
        if block.start >= columns:
            workers.map(fill, block.parts)
    violated = np.flatnonzero(residual != 0)
    return Completed(whole, violated, residual[violated])


def violation(
    form: StandardForm, at: Completed, sizes: Array, terms: Array, workers: Workers
) -> float:
    """The worst row, beside the smaller of its own `terms` and its constraint as written.

    `sizes` are the variables', kept away from zero.
    """
    rows, x, found = at.violated, at.point[: form.columns], 0.0
    if rows.size:
        terms, written = form.pool_rows(terms, workers)[rows], form.magnitude[rows]
        no_side = written <= _ROUNDING * np.minimum(terms, _LARGEST_EXCUSE)
        written[no_side] = np.inf
        if (bare := np.flatnonzero(no_side & form.constrains[rows])).size:
            largest = _largest_variables(form, sizes, workers)[rows[bare]]
            written[bare] = np.maximum(largest, _LEAST_BARE_SCALE * terms[bare])
        sums = form.pool_rows(form.coupling.abs_matvec(abs(x), 1, workers) + abs(form.b))[rows]
        excess = np.maximum(abs(at.residual) - _ROUNDING * sums, 0.0)
        found = worst(excess / (np.minimum(terms, written) + TINY))
    return form.ranks.max(found)[0]


def _largest_variables(form: StandardForm, x: Array, workers: Workers) -> Array:
    """By row, the mean over its entries of the largest value in each one's block."""
    largest, A = np.empty(x.size), form.coupling
    for block in form.blocks:
        if block.start < x.size:
            largest[block.span] = peak(x[block.span])
    return A.abs_matvec(largest, 1, workers) / (A.abs_matvec(np.ones(x.size), 1, workers) + TINY)
