"""The residuals of a point, and the KKT errors that they add up to.

A residual within the rounding of its own terms tells nothing. There the value that the last step
predicted is kept, which is as if the origin moved with the point: a model in map coordinates
converges as it would near zero.
"""

import math
from typing import NamedTuple

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import inline, one_signature, summing_kernel
from pmapd_model.solver.newton.program import Scalars
from pmapd_model.solver.newton.vectors import Layout, Vector, run_of

ROUNDING = 4.5e-16
"""The share of its terms by which a sum may be off."""
# A row or a reduced cost whose terms vanish is measured against this share of the usual size.
_LEAST_SHARE = 1e-2
# A constraint's constant side counts as at least this share of its row's terms.
_LEAST_SIDE = 1e-6


class Terms(NamedTuple):
    """What the residuals are made of, besides the point and the scalars' data."""

    product: Array
    """`(P x + G'v, G x)`."""
    sizes: Array
    """The sizes of those terms. The rows' part becomes what each row is measured against."""
    h: Array
    magnitude: Array
    slope: Array
    """That of the smooth terms."""
    origin: Array
    """The first point."""
    gradient: Array
    """Set to the Lagrangian's gradient."""
    noise: Array
    """Set to the rounding in that gradient."""
    scratch: Array
    """By row; zero on the equalities."""


class Sums(NamedTuple):
    """What a point's errors are made of."""

    value: float
    """That of the linear, quadratic and kinked terms."""
    primal: float
    dual: float
    violations: float
    """What the rows' and the bounds' residuals may be worth."""
    rounding: float
    """What the kinks charge for the rounding of x."""
    stationarity: float
    """What the gradient would be worth over the distance that the point has come."""
    extent: float
    """What all of the gradient's terms would be worth over that distance."""
    terms: float
    """The size of the objective's terms, to which its rounding is in proportion."""
    primal_squares: float
    dual_squares: float
    """Of the columns' residuals, and of their rounding."""
    moved_squares: float
    price_squares: float
    """Of the rows' duals."""
    noise_squares: float
    """Of what each constraint's rounding is worth at its dual."""


@inline
def _kept(predicted: float, found: float, noise: float) -> float:
    return min(max(predicted, found - noise), found + noise)


@inline
def _kinked(offset: float, compliance: float, left: float, right: float) -> float:
    """`max u offset - compliance u^2 / 2` over [left, right]."""
    slope = min(max(offset / (compliance + 1e-300), left), right)
    return slope * (offset - 0.5 * compliance * slope)


@one_signature
@summing_kernel
def measure(
    layout: Layout,
    scalars: Scalars,
    point: Vector,
    terms: Terms,
    residual: Vector,
    numbers: tuple[float, float, float, float],
) -> tuple[float, ...]:
    """Renew the residuals, and return the fields of `Sums`.

    The numbers are the share that the last step left of the residuals, and of the rows' alone, and
    the least sizes of a variable and of a slope.
    """
    (cost, quadratic, centre, lower, upper), x, v = scalars, point.scalars, point.duals
    product, sizes, h, magnitude, slope, origin, gradient, noise, slacks = terms
    left, row_left, least_size, least_slope = numbers
    columns, equalities = unsigned(layout.columns), unsigned(layout.equalities)
    slopes, first_cone = columns + unsigned(layout.slacks), equalities + unsigned(layout.slacks)
    value = violations = stationarity = extent = total = usual = steep = rounding = 0.0
    primal_squares = dual_squares = moved_squares = price_squares = noise_squares = 0.0
    # Positive numbers are ordered as their bits are, and a maximum of integers vectorises.
    primal = dual = 0

    for j in range(unsigned(x.size)):
        pull = quadratic[j] * (x[j] - centre[j])
        size = abs(cost[j]) + abs(pull) + abs(slope[j])
        gradient[j], noise[j] = cost[j] + pull + slope[j], size
        value += cost[j] * x[j] + 0.5 * pull * (x[j] - centre[j]) if j < slopes else 0.0
        total += size * abs(x[j]) if j < slopes else 0.0
    for j in range(columns):
        gradient[j], noise[j], usual = (
            gradient[j] + product[j],
            noise[j] + sizes[j],
            usual + abs(x[j]),
        )
    for j in range(columns, slopes):
        i = j - columns + equalities
        total += noise[j] * abs(h[i])
        gradient[j], noise[j], slacks[i] = gradient[j] + v[i], noise[j] + abs(v[i]), x[j]
    for i in range(unsigned(point.slacks.size)):
        slacks[first_cone + i] = point.slacks[i]
    least_size += _LEAST_SHARE * usual / max(layout.columns, 1)

    for i in range(unsigned(v.size)):
        found = h[i] - product[columns + i] - slacks[i]
        size = sizes[columns + i] + abs(h[i]) + abs(slacks[i])
        kept = _kept(row_left * residual.duals[i] if left else found, found, ROUNDING * size)
        excess, scale = max(abs(found) - ROUNDING * size, 0.0), size + least_size
        scale = min(scale, max(magnitude[i], _LEAST_SIDE * size)) if magnitude[i] > 0 else scale
        residual.duals[i], sizes[columns + i], product[columns + i] = kept, scale, found
        primal, violations = max(primal, bits_of(excess / scale)), violations + excess * abs(v[i])
        price_squares, primal_squares = price_squares + v[i] * v[i], primal_squares + kept * kept
        noise_squares += 0.0 if equalities <= i < first_cone else (ROUNDING * size * v[i]) ** 2
        slacks[i] = 0.0 if i < equalities else ROUNDING * size
    for j in range(columns, slopes):
        i = j - columns + equalities
        excess = max(abs(product[columns + i]) - slacks[i], 0.0)
        violations += 0.5 * quadratic[j] * excess * excess
        noise_squares += (slacks[i] * v[i]) ** 2 * (upper[j] < math.inf or lower[j] > -math.inf)

    for run in range(layout.kink_runs.size - 1):
        first, stop, shift = run_of(layout.kink_runs, layout.kinked, run)
        for k in range(first, stop):
            j, own = k + shift, slopes + k
            gradient[j], noise[j] = gradient[j] + x[own], noise[j] + abs(x[own])
        for k in range(first, stop):
            j, own = k + shift, slopes + k
            gradient[own], noise[own] = gradient[own] - x[j], noise[own] + abs(x[j])
            value += _kinked(x[j] - cost[own], quadratic[own], lower[own], upper[own])
            total += (upper[own] - lower[own]) * abs(x[j])
        # A row's residual costs the whole slope of a kink, whatever its dual.
        for j in range(max(first + shift, columns), stop + shift):
            own, i = slopes + j - shift, j - columns + equalities
            shape, offset = (quadratic[own], lower[own], upper[own]), x[j] - cost[own]
            kept = _kinked(offset + residual.duals[i], *shape)
            total += (upper[own] - lower[own]) * abs(h[i])
            violations += abs(kept - _kinked(offset, *shape))
            rounding += abs(_kinked(offset + product[columns + i], *shape) - kept)
    for run in range(layout.pair_runs.size - 1):
        first, stop, shift = run_of(layout.pair_runs, layout.bounded, run)
        side, is_slack = layout.sides[first], columns <= first + shift < slopes
        for k in range(first, stop):
            j, room, multiplier = k + shift, point.rooms[k], point.multipliers[k]
            found, size = side * (x[j] - layout.bounds[k]) - room, abs(x[j]) + abs(layout.bounds[k])
            residual.multipliers[k] = _kept(left * residual.multipliers[k], found, ROUNDING * size)
            excess = max(abs(found) - ROUNDING * size, 0.0)
            scale = sizes[j + equalities] if is_slack else size + least_size
            primal = max(primal, bits_of((excess - room) / scale) if j < slopes else 0)
            gradient[j], noise[j] = gradient[j] - side * multiplier, noise[j] + multiplier
            violations += excess * multiplier

    for j in range(slopes):
        steep += noise[j]
    least_slope += _LEAST_SHARE * steep / max(layout.columns + layout.slacks, 1)
    for j in range(unsigned(x.size)):
        size, moved = noise[j], abs(x[j] - origin[j])
        lost = ROUNDING * (size + quadratic[j] * abs(x[j]))
        kept = _kept(left * residual.scalars[j], gradient[j], lost)
        noise[j], residual.scalars[j], excess = lost, kept, max(abs(gradient[j]) - lost, 0.0)
        dual_squares += kept * kept + lost * lost if j < columns else 0.0
        moved_squares += moved * moved if j < columns else 0.0
        dual = max(dual, bits_of(excess / (size + least_slope)) if j < slopes else 0)
        extent += size * moved if j < slopes else 0.0
        stationarity += excess * (moved if j < slopes else upper[j] - lower[j])
    errors = float_of(primal), float_of(dual), violations, rounding, stationarity
    squares = primal_squares, dual_squares, moved_squares, price_squares, noise_squares
    return value, *errors, extent, total, *squares
