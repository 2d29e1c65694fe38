"""The kernels of the stopping test, each over the entries of one part of the point."""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.fastmath import larger, smaller
from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import inline, kernel, summing_kernel

# A reduced cost as large as the terms that make it up moves an entry this many times its size.
_LONG_STEP = 1e4

Entries = tuple[Array, Array, Array, Array, Array, Array]
"""The point, the Lagrangian's gradient, the sizes of its terms, `reach`, `unit`, `quadratic`."""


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


@inline
def _long_step(entries: Entries, least: float, i: int) -> tuple[float, float, float, float]:
    """The size of the terms, the step, the step net of curvature, and where the gradient leads."""
    point, gradient, terms, reach, unit, quadratic = entries
    size = terms[i] + least / unit[i]
    tau = reach[i] / size * _LONG_STEP
    short = tau / (1.0 + tau * quadratic[i])
    return size, tau, short, point[i] - short * gradient[i]


@kernel
def aim(entries: Entries, least: float, short: Array, target: Array) -> None:
    """The arguments of a function's prox in the long step."""
    for i in range(target.size):
        _, _, short[i], target[i] = _long_step(entries, least, i)


@summing_kernel
def settle(
    entries: Entries, least: float, lower: Array, upper: Array, lowest: Array, stepped: bool
) -> tuple[float, float, float, float, float]:
    """Sums over the long step, which ends at `lowest` if a prox has `stepped`, else at a bound.

    With `stuck` the move over the step size, they are the fall of the smooth terms once `stuck`
    leaves the gradient, `stuck' reach`, the squared norms of `stuck` and of the terms, in units,
    and the largest ratio of the two.
    """
    point, gradient, _, reach, unit, quadratic = entries
    fall = unpaid = stuck_squares = term_squares = 0.0
    worst = 0
    for i in range(point.size):
        size, tau, _, target = _long_step(entries, least, i)
        move = point[i] - (lowest[i] if stepped else _within(target, lower[i], upper[i]))
        stuck = move / tau
        fall += move * (gradient[i] - stuck - 0.5 * quadratic[i] * move)
        unpaid += abs(stuck) * reach[i]
        stuck_squares += (stuck * unit[i]) ** 2
        term_squares += (size * unit[i]) ** 2
        # Sizes compare as their bits do, with nan the largest, and that maximum vectorises.
        bits = bits_of(abs(stuck / size))
        worst = bits if bits > worst else worst
    return fall, unpaid, stuck_squares, term_squares, float_of(np.int64(worst))
