"""The first point: least squares for the variables and the duals, then perfectly centred pairs.

This follows Mehrotra's start, but measures from where the terms themselves are least, so that it
moves with the origin, and a far bound has no say in it.
"""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.newton.least_squares import LeastSquares
from pmapd_model.solver.newton.state import State


def start(state: State) -> None:
    """Set the point, and the usual sizes."""
    program, layout, point = state.program, state.layout, state.point
    x, (lower, upper) = point.scalars, program.scalars[3:]
    fit = LeastSquares(state)
    anchor, misses = fit.anchor, fit.nearest()
    # These start with their true rooms: the slopes, and the arguments that have a domain.
    inside = np.arange(x.size) >= program.columns + program.slacks
    for function, span in program.smooth:
        if function.one_sided:
            margin = np.minimum(state.size, (upper[span] - lower[span]) / 2)
            anchor[span] = x[span] = x[span].clip(lower[span] + margin, upper[span] - margin)
            inside[span] = True
    state.smooth.restart(anchor)
    gradient = fit.balance()
    state.forget_factor()
    state.set_origin(x, state.size, state.steepness)

    mu = state.kappa
    rooms = layout.sides * (x[layout.bounded] - layout.bounds)
    least = state.size * _spreads(state)[layout.bounded]
    point.rooms[:] = np.where(inside[layout.bounded], rooms, np.maximum(rooms, least))
    point.multipliers[:] = mu / point.rooms
    for barrier, span, cones in zip(state.barriers, state.spans, state.cones, strict=True):
        firsts = barrier.widths.cumsum() - barrier.widths
        sizes = np.maximum(np.maximum.reduceat(misses[span], firsts), state.size)
        centre, sizes = barrier.centre(), sizes.repeat(barrier.widths)
        cones.s[:], cones.z[:] = centre * sizes, centre * mu / sizes
    # A slack's gradient starts at zero and stays there, so its small curvature amplifies nothing.
    held = np.bincount(layout.bounded, layout.sides * point.multipliers, x.size) - gradient
    point.duals[program.equalities :][: program.slacks] = held[program.columns :][: program.slacks]


def _spreads(state: State) -> Array:
    """By scalar, how many times the usual size it may have to move.

    A row that sums many columns of its own, as a budget does, moves as the root of their number.
    """
    program, spreads = state.program, np.ones(state.point.scalars.size)
    if not program.slacks:
        return spreads
    rows, columns, _ = program.matrix.entries
    shares = 1 / np.bincount(columns, minlength=program.columns).take(columns)
    own = np.bincount(rows, shares, program.rows)[program.equalities :][: program.slacks]
    spreads[program.columns :][: program.slacks] = np.sqrt(np.maximum(own, 1.0))
    return spreads
