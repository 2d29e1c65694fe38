"""The residuals of a point, and the KKT errors that they add up to.

A residual within the rounding of its own terms tells nothing. There the value that the last step
predicted is kept, which is as if the origin moved with the point: a model in map coordinates
converges as it would near zero.
"""

import math
from typing import NamedTuple

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import inline, one_signature, summing_kernel
from pmapd_model.solver.newton.program import Scalars
from pmapd_model.solver.newton.vectors import Layout, Vector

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
    product, sizes, gradient, noise = terms.product, terms.sizes, terms.gradient, terms.noise
    columns, slopes, (left, row_left, least_size, least_slope) = (
        layout.columns,
        x.size - layout.kinked.size,
        numbers,
    )
    shift, first_cone = layout.equalities - columns, v.size - point.slacks.size
    value = primal = dual = violations = stationarity = extent = total = usual = steep = 0.0
    primal_squares = dual_squares = moved_squares = price_squares = rounding = noise_squares = 0.0
    for j in range(x.size):
        pull = quadratic[j] * (x[j] - centre[j])
        value += cost[j] * x[j] + 0.5 * pull * (x[j] - centre[j]) if j < slopes else 0.0
        gradient[j] = cost[j] + pull + terms.slope[j]
        noise[j] = abs(cost[j]) + abs(pull) + abs(terms.slope[j])
        if j < slopes:
            row = abs(terms.h[unsigned(j + shift)]) if j >= columns else 0.0
            total += noise[j] * (abs(x[j]) + row)
        if j < columns:
            gradient[j] += product[j]
            noise[j] += sizes[j]
            usual += abs(x[j])
        elif j < slopes:
            gradient[j] += v[unsigned(j + shift)]
            noise[j] += abs(v[unsigned(j + shift)])
    least_size += _LEAST_SHARE * usual / max(columns, 1)

    for i in range(v.size):
        node, own = unsigned(columns + i), unsigned(i - shift)
        is_scalar = layout.equalities <= i < first_cone
        slack = x[own] if is_scalar else point.slacks[i - first_cone] if i >= first_cone else 0.0
        found, size = terms.h[i] - product[node] - slack, sizes[node] + abs(terms.h[i]) + abs(slack)
        predicted = row_left * residual.duals[i] if left else found
        residual.duals[i] = _kept(predicted, found, ROUNDING * size)
        excess, scale = max(abs(found) - ROUNDING * size, 0.0), size + least_size
        if terms.magnitude[i] > 0:
            scale = min(scale, max(terms.magnitude[i], _LEAST_SIDE * size))
        primal, sizes[node], product[node] = max(primal, excess / scale), scale, found
        violations += excess * (abs(v[i]) + (0.5 * quadratic[own] * excess if is_scalar else 0.0))
        price_squares += v[i] * v[i]
        if not (is_scalar and lower[own] == -math.inf and upper[own] == math.inf):
            noise_squares += (ROUNDING * size * v[i]) ** 2
        primal_squares += residual.duals[i] * residual.duals[i]
    for k in range(layout.kinked.size):
        j, own = unsigned(layout.kinked[k]), unsigned(slopes + k)
        gradient[j], gradient[own] = gradient[j] + x[own], gradient[own] - x[j]
        noise[j], noise[own] = noise[j] + abs(x[own]), noise[own] + abs(x[j])
        shape, offset = (quadratic[own], lower[own], upper[own]), x[j] - cost[own]
        here = _kinked(offset, *shape)
        row = (
            abs(terms.h[j + unsigned(layout.equalities) - unsigned(columns)])
            if j >= columns
            else 0.0
        )
        value, total = value + here, total + (upper[own] - lower[own]) * (abs(x[j]) + row)
        if j >= columns:  # a row's residual costs the whole slope of a kink, whatever its dual
            node = j + unsigned(layout.equalities)
            kept = _kinked(offset + residual.duals[node - unsigned(columns)], *shape)
            violations += abs(kept - here)
            rounding += abs(_kinked(offset + product[node], *shape) - kept)
    for k in range(layout.sides.size):
        j, side, room = unsigned(layout.bounded[k]), layout.sides[k], point.rooms[k]
        found, size = side * (x[j] - layout.bounds[k]) - room, abs(x[j]) + abs(layout.bounds[k])
        residual.multipliers[k] = _kept(left * residual.multipliers[k], found, ROUNDING * size)
        excess, scale = max(abs(found) - ROUNDING * size, 0.0), size + least_size
        if j < slopes:
            scale = sizes[j + unsigned(layout.equalities)] if j >= columns else scale
            primal = max(primal, (excess - room) / scale)
        gradient[j] -= side * point.multipliers[k]
        noise[j] += point.multipliers[k]
        violations += excess * point.multipliers[k]

    for j in range(slopes):
        steep += noise[j]
    least_slope += _LEAST_SHARE * steep / max(slopes, 1)
    for j in range(x.size):
        size, moved = noise[j], abs(x[j] - terms.origin[j])
        noise[j] = ROUNDING * (size + quadratic[j] * abs(x[j]))
        residual.scalars[j] = _kept(left * residual.scalars[j], gradient[j], noise[j])
        excess = max(abs(gradient[j]) - noise[j], 0.0)
        if j < columns:
            dual_squares += residual.scalars[j] * residual.scalars[j] + noise[j] * noise[j]
            moved_squares += moved * moved
        if j < slopes:
            dual = max(dual, excess / (size + least_slope))
            extent += size * moved
        stationarity += excess * (moved if j < slopes else upper[j] - lower[j])
    squares = primal_squares, dual_squares, moved_squares, price_squares, noise_squares
    return value, primal, dual, violations, rounding, stationarity, extent, total, *squares
