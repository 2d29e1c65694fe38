"""The first point, and first guesses at how large points and multipliers will be."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pmapd_model.distances.euclidean import Euclidean
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Block, Scaling, StandardForm
from pmapd_model.solver.outcome import Start
from pmapd_model.solver.scaling.equilibration import TOO_LARGE
from pmapd_model.solver.vectors import finite, spans, squared, totals

# The step of the prox that reads off a function's slope, beside the size of the point.
_PROBE_STEP = 1e-3
# A slope more than this many times that at the first point is no guide to the solution's.
_STEEPER = 1e3
# Users write bounds this large in place of infinity.
_NO_LIMIT = 1e15
# A demand this far below the bounds is taken for noise in the data.
_NOISE = 1e-12


class ColdStart(NamedTuple):
    """What the data alone suggest."""

    point: Array
    size: float
    """That of a usual entry of the solution, in units."""
    primal_weight: float

    @property
    def slope(self) -> float:
        """The size of a usual entry of the gradient, in units."""
        return self.size * self.primal_weight


def cold_start(
    form: StandardForm, scaling: Scaling, workers: Workers, is_late: bool = False
) -> ColdStart:
    """The first point and the first guesses. A run that `is_late` has no time for slopes."""
    size = typical_size(form, scaling, workers)
    point = cold_point(form, scaling, size, workers)
    weight = 1 / size if is_late else first_primal_weight(form, scaling, point, size, workers)
    return ColdStart(point, size, weight)


def _image(form: StandardForm, x: Array, workers: Workers | None) -> Array:
    """A x, for an x that is often zero."""
    return form.coupling.matvec(x, None, workers) if x.any() else np.zeros(form.rows)


def slacks_of(form: StandardForm, x: Array, workers: Workers | None = None) -> Array:
    """The slacks that would make every row hold."""
    if form.equalities == form.rows:
        return np.empty(0)
    slacks = _image(form, x, workers)[form.equalities :]
    slacks -= form.b[form.equalities :]
    return slacks


def typical_size(form: StandardForm, scaling: Scaling, workers: Workers | None = None) -> float:
    """The size of a usual entry of the solution, in units, from what the data demand of it."""
    form = form.link.divided(form) if form.link else form
    workers, columns, nearest = workers or Workers(), form.columns, np.zeros(form.cost.size)

    def survey(span: slice) -> tuple[float, ...]:
        lower, upper, unit = form.lower[span], form.upper[span], scaling.entry[span]
        near, demand = _clipped(_centre(form, span), lower, upper), 0.0
        if near.any():
            nearest[span] = near
            demand = squared((near / unit)[: max(columns - span.start, 0)])
        logs, count = 0.0, 0
        for bound in (abs(lower), abs(upper)):
            if (real := (bound > 0) & (bound < _NO_LIMIT)).any():
                limits = bound / unit if real.all() else bound[real] / unit[real]
                logs, count = logs + np.log(limits).sum(), count + limits.size
        return demand, logs, count

    demand, logs, limits = totals(workers.map(survey, spans(nearest.size)))
    residual = _image(form, nearest[:columns], workers)
    residual -= form.b
    residual[form.equalities :] -= nearest[columns:]
    residual /= scaling.row
    demand, count = form.ranks.sum(demand + squared(residual), nearest.size)
    if demand == math.inf:
        raise ValueError(TOO_LARGE)
    demanded, allowed = math.sqrt(demand / max(count, 1)), _geometric_mean(form, logs, limits)
    # If nothing but rounding noise forces the point from zero, the limits say how far it can go.
    if demanded > _NOISE * allowed:
        return demanded
    if allowed:
        return allowed
    bends = [_bend(block, scaling) for block in form.blocks]
    return _geometric_mean(form, sum(np.log(b).sum() for b in bends), sum(map(len, bends))) or 1.0


def _centre(form: StandardForm, span: slice) -> Array | float:
    """The minimiser of the quadratic terms, and zero where there are none."""
    curved = form.quadratic[span] > 0
    if not curved.any():
        return 0.0
    return form.centre[span] if curved.all() else np.where(curved, form.centre[span], 0.0)


def _clipped(values: Array | float, lower: Array, upper: Array) -> Array:
    """`np.clip`, which is several times slower with arrays as its limits."""
    result = np.maximum(values, lower)
    return np.minimum(result, upper, out=result)


def _bend(block: Block, scaling: Scaling) -> Array:
    """The sizes at which a function's arguments reach 1, which is where exp and its kin bend."""
    function, unit = block.function, scaling.entry[block.span]
    if function is None or function.is_indicator:
        return np.zeros(0)
    return 1 / (unit * abs(function.scale) if isinstance(function, Elementwise) else unit)


def _geometric_mean(form: StandardForm, logs: float, count: float) -> float:
    """Over all ranks, from the sum of so many logarithms; zero if there are none."""
    logs, count = form.ranks.sum(logs, count)
    return math.exp(logs / count) if count else 0.0


def _inside(form: StandardForm, part: Block, x: Array | float, margin: Array | float) -> Array:
    """x moved to at least `margin` from each bound, or to the middle of a narrow box."""
    lower, upper, function = form.lower[part.span], form.upper[part.span], part.function
    if function is not None and not function.takes_bounds:
        return function.project(np.full(lower.size, x))
    margin = np.minimum(margin, (upper - lower) / 2)
    return _clipped(x, lower + margin, upper - margin)


def cold_point(
    form: StandardForm, scaling: Scaling, size: float, workers: Workers | None = None
) -> Array:
    """An interior point near the minimiser of the quadratic terms."""
    workers, columns, point = workers or Workers(), form.columns, np.empty(form.cost.size)

    def settle(part: Block) -> None:
        x = _centre(form, part.span) if part.start < columns else point[part.span]
        point[part.span] = _inside(form, part, x, size * scaling.entry[part.span])

    for block in form.blocks:
        if block.start == columns:
            point[columns:] = slacks_of(form, point[:columns], workers)
        workers.map(settle, block.parts)
    return point


def first_primal_weight(
    form: StandardForm, scaling: Scaling, point: Array, size: float, workers: Workers | None = None
) -> float:
    """The size of a usual gradient over that of a usual entry, both in units."""
    diagonal = None if form.hessian is None else form.hessian.diagonal()
    noise = functools.cache(lambda count: np.random.default_rng(0).standard_normal(count))

    def squared_slopes(part: Block) -> float:
        span, function = part.span, part.function
        x, reach, quadratic = point[span], size * scaling.entry[span], form.quadratic[span]
        if quadratic.any():
            slopes = abs(form.slope[span] + quadratic * x) + quadratic * reach
        else:
            slopes = abs(form.cost[span])
        if diagonal is not None and part.start < form.columns:
            slopes += diagonal[span] * reach
        if isinstance(function, Elementwise):
            slopes += _nearby_slope(function, x, reach, form.upper[span])
        elif function is not None and not function.is_indicator:
            slopes += _probed_slope(form, part, x + reach * noise(x.size), reach)
        slopes *= scaling.entry[span]
        return squared(slopes)

    workers = workers or Workers()
    total = sum(sum(workers.map(squared_slopes, block.parts)) for block in form.blocks)
    total, count = form.ranks.sum(total, point.size)
    return math.sqrt(total / count) / size if 0 < total < math.inf else 1 / size


def _nearby_slope(function: Elementwise, x: Array, reach: Array, upper: Array) -> Array:
    """The size of the slope at x or a little above, short of where it grows like exp's."""
    here = abs(finite(function.slopes(x)[0]))
    there = abs(finite(function.slopes(np.minimum(x + reach, upper))[1]))
    return _clipped(there, here, np.where(here > 0, _STEEPER * here, np.inf))


def _probed_slope(form: StandardForm, block: Block, x: Array, reach: Array) -> Array:
    """The size of a subgradient near x, as the difference that a short prox makes."""
    function, span = block.function, block.span
    assert function is not None
    bounds = form.lower[span], form.upper[span]
    step = function.stepper(Euclidean(), *bounds, 0.0)
    v = _clipped(function.project(x), *bounds)
    tau, moved = _PROBE_STEP * reach, v.copy()
    step(0, function.count, v, tau, tau, moved)
    return abs(v - moved) / tau


def warm_point(form: StandardForm, start: Start, cold: Array) -> Array:
    """The guess where there is one, moved into the domain; a step floors its room to a bound."""
    known, columns = np.isfinite(start.point), form.columns
    point = np.where(known, start.point, cold)
    if not known[columns:].all():
        np.copyto(point[columns:], slacks_of(form, point[:columns]), where=~known[columns:])
    for block in form.blocks:
        point[block.span] = _inside(form, block, point[block.span], 0.0)
    return point


def paper_point(form: StandardForm, start: Start | None) -> Array:
    """The guess where it is interior; elsewhere the nearest point one unit inside the bounds."""
    point = np.full(form.cost.size, np.nan) if start is None else start.point.copy()
    interior = np.zeros(point.size, dtype=bool)
    for block in form.blocks:
        interior[block.span] = block.distance.interior
    margin, columns = np.minimum(1.0, (form.upper - form.lower) / 2), form.columns
    for span in (slice(0, columns), slice(columns, None)):
        part, lower, upper = point[span], form.lower[span], form.upper[span]
        usable = np.where(interior[span], (lower < part) & (part < upper), np.isfinite(part))
        guess = finite(part) if span.stop is not None else slacks_of(form, point[:columns])
        part[~usable] = np.clip(guess, lower + margin[span], upper - margin[span])[~usable]
    return point
