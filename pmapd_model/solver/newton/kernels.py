"""The scalars' part of a step: bounds under Burg's entropy, and the two sides of each kink.

A pair's room s and multiplier z obey `ds + (s / z) dz = target`, so a bound adds `z / s` to its
scalar's curvature. A slope is eliminated into its scalar, and a slack into its row.
"""

from typing import NamedTuple

import numpy as np

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.intrinsics import bits_of, float_of
from pmapd_model.runtime.jit import kernel, one_signature
from pmapd_model.solver.newton.vectors import Layout, Vector, run_of

# Gondzio's correctors leave alone the products within this factor of mu.
_BAND = 10.0


@one_signature
@kernel
def add_curvature(
    layout: Layout,
    point: Vector,
    least: float,
    bends: tuple[Array, Array],
    curvature: Array,
    diagonal: Array,
) -> None:
    """Add the distances to the functions' `bends`, and fill the diagonal of the KKT matrix."""
    columns, slopes = unsigned(layout.columns), unsigned(layout.columns + layout.slacks)
    for j in range(unsigned(curvature.size)):
        curvature[j] = bends[0][j] + bends[1][j]
    for run in range(layout.pair_runs.size - 1):
        first, stop, shift = run_of(layout.pair_runs, layout.bounded, run)
        for k in range(first, stop):
            curvature[k + shift] += point.multipliers[k] / point.rooms[k]
    for run in range(layout.kink_runs.size - 1):
        first, stop, shift = run_of(layout.kink_runs, layout.kinked, run)
        for k in range(first, stop):
            curvature[k + shift] += 1 / curvature[slopes + k]
    for j in range(columns):
        diagonal[j] = curvature[j]
    for j in range(columns, slopes):
        curvature[j] += least
        diagonal[j + unsigned(layout.equalities)] = -1 / curvature[j]


class Equations(NamedTuple):
    """What a step's equations are made of."""

    layout: Layout
    point: Vector
    residual: Vector
    target: Array
    """For the cones' rows, then the pairs."""
    curvature: Array


@one_signature
@kernel
def condense(equations: Equations, share: float, further: Array, own: Array, right: Array) -> None:
    """The right-hand side for a share of the residuals and any further gradient.

    Each scalar's own goes to `own`.
    """
    layout, point, residual, target, curvature = equations
    columns, slopes = unsigned(layout.columns), unsigned(layout.columns + layout.slacks)
    cones, rows = unsigned(point.slacks.size), unsigned(point.duals.size)
    for j in range(own.size):
        own[j] = -share * residual.scalars[j]
    for j in range(further.size):
        own[j] -= further[j]
    for run in range(layout.pair_runs.size - 1):
        first, stop, shift = run_of(layout.pair_runs, layout.bounded, run)
        side = layout.sides[first]
        for k in range(first, stop):
            wanted = target[cones + k] - share * residual.multipliers[k]
            own[k + shift] += side * wanted * point.multipliers[k] / point.rooms[k]
    for run in range(layout.kink_runs.size - 1):
        first, stop, shift = run_of(layout.kink_runs, layout.kinked, run)
        for k in range(first, stop):
            own[k + shift] -= own[slopes + k] / curvature[slopes + k]
    for j in range(columns):
        right[j] = own[j]
    for i in range(rows):
        right[columns + i] = share * residual.duals[i]
    for j in range(columns, slopes):
        right[j + unsigned(layout.equalities)] -= own[j] / curvature[j]
    for i in range(cones):
        right[columns + rows - cones + i] -= target[i]


@one_signature
@kernel
def expand(equations: Equations, share: float, step: Vector, solution: Array) -> None:
    """The step from the KKT system's solution, after `condense`; all but the cones' slacks."""
    (layout, point, residual, target, curvature), own = equations, step.scalars
    columns, slopes = unsigned(layout.columns), unsigned(layout.columns + layout.slacks)
    for j in range(columns):
        own[j] = solution[j]
    for i in range(unsigned(step.duals.size)):
        step.duals[i] = solution[columns + i]
    for j in range(columns, slopes):
        own[j] = (own[j] - solution[j + unsigned(layout.equalities)]) / curvature[j]
    for run in range(layout.kink_runs.size - 1):
        first, stop, shift = run_of(layout.kink_runs, layout.kinked, run)
        for k in range(first, stop):
            own[slopes + k] = (own[slopes + k] + own[k + shift]) / curvature[slopes + k]
    for run in range(layout.pair_runs.size - 1):
        first, stop, shift = run_of(layout.pair_runs, layout.bounded, run)
        side = layout.sides[first]
        for k in range(first, stop):
            move = side * own[k + shift] + share * residual.multipliers[k]
            left = target[unsigned(point.slacks.size) + k] - move
            step.rooms[k], step.multipliers[k] = move, left * point.multipliers[k] / point.rooms[k]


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
@kernel
def combine(point: Array, step: Array, growth: float, other: Array, change: Array) -> None:
    """Add `growth other` to the step, and set `change = step + growth point`."""
    for i in range(step.size):
        step[i] += growth * other[i]
        change[i] = step[i] + growth * point[i]


@one_signature
@kernel
def fastest_fall(point: Vector, change: Vector) -> float:
    """The largest share of a room or a multiplier that a change takes away."""
    most = 0  # positive numbers are ordered as their bits are, and a maximum of integers vectorises
    for k in range(point.rooms.size):
        rate = max(-change.rooms[k] / point.rooms[k], -change.multipliers[k] / point.multipliers[k])
        most = max(most, bits_of(rate))
    return float(float_of(most))


@one_signature
@kernel
def advance(point: Array, step: Array, length: float, carry: Array) -> None:
    """Take a step. `carry` keeps what rounding takes from the first entries, as in Kahan's sum."""
    for i in range(carry.size):
        move = length * step[i] + carry[i]
        moved = point[i] + move
        point[i], carry[i] = moved, move - (moved - point[i])
    for i in range(np.uint64(carry.size), np.uint64(point.size)):
        point[i] += length * step[i]
