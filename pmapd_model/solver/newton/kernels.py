"""The scalars' part of a step: bounds under Burg's entropy, and the two sides of each kink.

A pair's room s and multiplier z obey `ds + (s / z) dz = target`, so a bound adds `z / s` to its
scalar's curvature. A slope is eliminated into its scalar, and a slack into its row.
"""

import numpy as np

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import kernel, one_signature, summing_kernel
from pmapd_model.solver.newton.vectors import Layout, Vector

# Gondzio's correctors leave alone the products within this factor of mu.
_BAND = 10.0


@one_signature
@kernel
def add_curvature(
    layout: Layout, point: Vector, least: float, curvature: Array, diagonal: Array
) -> None:
    """Add the distances to the functions' curvature, and fill the diagonal of the KKT matrix."""
    columns, slopes = layout.columns, layout.columns + layout.slacks
    for k in range(layout.sides.size):
        curvature[unsigned(layout.bounded[k])] += point.multipliers[k] / point.rooms[k]
    for k in range(layout.kinked.size):
        curvature[unsigned(layout.kinked[k])] += 1 / curvature[unsigned(slopes + k)]
    for j in range(columns):
        diagonal[j] = curvature[j]
    for j in range(unsigned(columns), unsigned(slopes)):
        curvature[j] += least
        diagonal[j + unsigned(layout.equalities)] = -1 / curvature[j]


@one_signature
@kernel
def condense(
    layout: Layout,
    point: Vector,
    residual: Vector,
    share: float,
    target: Array,
    curvature: Array,
    step: Vector,
    right: Array,
) -> None:
    """The right-hand side for a share of the residuals. Each scalar's own adds to `step`."""
    columns, slopes, own = layout.columns, layout.columns + layout.slacks, step.scalars
    cones, rows = point.slacks.size, point.duals.size
    for j in range(own.size):
        own[j] -= share * residual.scalars[j]
    for k in range(layout.sides.size):
        wanted = target[unsigned(cones + k)] - share * residual.multipliers[k]
        pull = layout.sides[k] * wanted * point.multipliers[k] / point.rooms[k]
        own[unsigned(layout.bounded[k])] += pull
    for k in range(layout.kinked.size):
        own[unsigned(layout.kinked[k])] -= (
            own[unsigned(slopes + k)] / curvature[unsigned(slopes + k)]
        )
    for j in range(columns):
        right[j] = own[j]
    for i in range(rows):
        right[unsigned(columns + i)] = share * residual.duals[i]
    for j in range(unsigned(columns), unsigned(slopes)):
        right[j + unsigned(layout.equalities)] -= own[j] / curvature[j]
    for i in range(cones):
        right[unsigned(columns + rows - cones + i)] -= target[i]


@one_signature
@summing_kernel
def expand(
    layout: Layout,
    point: Vector,
    residual: Vector,
    share: float,
    target: Array,
    curvature: Array,
    step: Vector,
    solution: Array,
) -> float:
    """The step from the KKT system's solution, after `condense`; all but the cones' slacks.

    Returns its product with the residuals, plus the change that it makes in the pairs' gap.
    """
    columns, slopes, own = layout.columns, layout.columns + layout.slacks, step.scalars
    for j in range(columns):
        own[j] = solution[j]
    for i in range(step.duals.size):
        step.duals[i] = solution[unsigned(columns + i)]
    for j in range(unsigned(columns), unsigned(slopes)):
        own[j] = (own[j] - solution[j + unsigned(layout.equalities)]) / curvature[j]
    for k in range(layout.kinked.size):
        j = unsigned(slopes + k)
        own[j] = (own[j] + own[unsigned(layout.kinked[k])]) / curvature[j]
    for k in range(layout.sides.size):
        move = layout.sides[k] * own[unsigned(layout.bounded[k])] + share * residual.multipliers[k]
        left = target[unsigned(point.slacks.size + k)] - move
        step.rooms[k], step.multipliers[k] = move, left * point.multipliers[k] / point.rooms[k]
    total = 0.0
    for i in range(step.whole.size - target.size):
        total += step.whole[i] * residual.whole[i]
    for k in range(layout.sides.size):
        total += point.multipliers[k] * target[unsigned(point.slacks.size + k)]
    return total


@one_signature
@kernel
def aim(point: Vector, mu: float, change: Vector, target: Array) -> None:
    """The pairs' targets for `s z = mu`, with Mehrotra's correction along `change`."""
    for k in range(target.size):
        product = change.rooms[k] * change.multipliers[k]
        target[k] = (mu - product) / point.multipliers[k] - point.rooms[k]


@one_signature
@kernel
def recentre(point: Vector, mu: float, change: Vector, length: float, target: Array) -> None:
    """Add what would bring each pair's product, after this step, to within a band around mu."""
    for k in range(target.size):
        room = point.rooms[k] + length * change.rooms[k]
        product = room * (point.multipliers[k] + length * change.multipliers[k])
        wanted = min(max(product, mu / _BAND), mu * _BAND)
        target[k] += max(wanted - product, -mu * _BAND) / point.multipliers[k]


@one_signature
@summing_kernel
def combine(point: Vector, step: Vector, growth: float, other: Vector, change: Vector) -> float:
    """Add `growth other` to the step, and give `change = step + growth point` the same.

    Returns the fastest rate at which a room or a multiplier falls along `change`.
    """
    for i in range(step.whole.size):
        step.whole[i] += growth * other.whole[i]
        change.whole[i] = step.whole[i] + growth * point.whole[i]
    rate = 0.0
    for k in range(point.rooms.size):
        if -change.rooms[k] > rate * point.rooms[k]:
            rate = -change.rooms[k] / point.rooms[k]
        if -change.multipliers[k] > rate * point.multipliers[k]:
            rate = -change.multipliers[k] / point.multipliers[k]
    return rate


@kernel
def advance(point: Array, step: Array, length: float, carry: Array) -> None:
    """Take a step. `carry` keeps what rounding takes from the first entries, as in Kahan's sum."""
    for i in range(carry.size):
        move = length * step[i] + carry[i]
        moved = point[i] + move
        point[i], carry[i] = moved, move - (moved - point[i])
    for i in range(np.uint64(carry.size), np.uint64(point.size)):
        point[i] += length * step[i]
