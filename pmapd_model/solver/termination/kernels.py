"""The kernels of the stopping test, each over the entries of one part of the point."""

from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import larger, smaller
from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import inline, kernel, summing_kernel


class Entries(NamedTuple):
    """What the Lagrangian's fall is worked out from, entry by entry."""

    point: Array
    gradient: Array
    """The reduced costs, without the blocks' functions."""
    terms: Array
    """The sum of the sizes of the terms of each reduced cost, kept away from zero."""
    reach: Array
    """How far from the optimum the entry is taken to be, at most."""
    unit: Array
    quadratic: Array
    lower: Array
    upper: Array


@inline
def _within(x: float, lower: float, upper: float) -> float:
    """The nearest point of the bounds. A nan stays one, so that no test can rest on it."""
    return smaller(upper, larger(lower, x))


@kernel
def complete(b: Array, lower: Array, upper: Array, residual: Array, slack: Array) -> None:
    """From A x in `residual`: the slack nearest to A x - b, and what is left of the row."""
    for i in range(b.size):
        activity = residual[i] - b[i]
        slack[i] = _within(activity, lower[i], upper[i])
        residual[i] = activity - slack[i]


@summing_kernel
def add_smooth(
    start: int,
    stop: int,
    point: Array,
    cost: Array,
    quadratic: Array,
    centre: Array,
    gradient: Array,
    terms: Array,
) -> float:
    """The value of the linear and diagonal terms. It adds their slopes, and the slopes' sizes."""
    value = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        offset = point[i] - centre[i]
        pull = quadratic[i] * offset
        value += cost[i] * point[i] + 0.5 * pull * offset
        gradient[i] += cost[i] + pull
        terms[i] += abs(cost[i]) + abs(pull)
    return value


@kernel
def least_terms(
    start: int, stop: int, least: float, noise: float, cost: Array, unit: Array, out: Array
) -> None:
    """What keeps each reduced cost's terms from zero: `least`, in units, or a smaller cost.

    However small a cost is beside the others, it must be met, unless it is `noise`.
    """
    for i in range(np.uint64(start), np.uint64(stop)):
        own = abs(cost[i]) * unit[i]
        out[i] = abs(cost[i]) if (own > noise) & (own < least) else least / unit[i]


@inline
def _long_step(at: Entries, length: float, i: int) -> tuple[float, float, float]:
    """The step, the step net of curvature, and where the gradient leads.

    A reduced cost as large as its terms would move the entry `length` times its reach.
    """
    tau = at.reach[i] / at.terms[i] * length
    short = tau / (1.0 + tau * at.quadratic[i])
    return tau, short, at.point[i] - short * at.gradient[i]


@kernel
def aim(at: Entries, length: float, short: Array, target: Array) -> None:
    """The arguments of a function's prox in the long step."""
    for i in range(target.size):
        _, short[i], target[i] = _long_step(at, length, i)


@summing_kernel
def settle(at: Entries, length: float, lowest: Array, stepped: bool) -> tuple[float, ...]:
    """Sums over the long step, which ends at `lowest` if a prox has `stepped`, else at a bound.

    The dual residual is the move over the step size. The sums are the fall of the smooth terms
    once it leaves the gradient, its product with the reach, its squared norm and that of the
    terms, in units, and the largest ratio of the two. Last comes `Descent.unrest`.
    """
    fall = worth = residual_squares = term_squares = 0.0
    worst = unrest = 0
    for i in range(at.point.size):
        tau, _, target = _long_step(at, length, i)
        move = at.point[i] - (lowest[i] if stepped else _within(target, at.lower[i], at.upper[i]))
        residual = move / tau
        fall += move * (at.gradient[i] - residual - 0.5 * at.quadratic[i] * move)
        worth += abs(residual) * at.reach[i]
        residual_squares += (residual * at.unit[i]) ** 2
        term_squares += (at.terms[i] * at.unit[i]) ** 2
        # Sizes compare as their bits do, with nan the largest, and that maximum vectorises.
        bits = bits_of(abs(residual / at.terms[i]))
        worst = bits if bits > worst else worst
        _, _, near = _long_step(at, 1.0, i)
        bits = bits_of(abs(at.point[i] - _within(near, at.lower[i], at.upper[i])) / at.reach[i])
        unrest = bits if (bits > unrest) & (not stepped) else unrest
    return (
        fall,
        worth,
        residual_squares,
        term_squares,
        float_of(np.int64(worst)),
        float_of(np.int64(unrest)),
    )
