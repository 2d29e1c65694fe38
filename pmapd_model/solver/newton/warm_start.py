"""The first point of a run that follows one on like data.

It is a blend of the last answer with a cold point, as in Skajaa, Andersen and Ye, "Warmstarting the
homogeneous and self-dual interior point method for linear and conic quadratic problems" (2013).
The cold point's share goes by how far the new data have moved the answer's residuals.
"""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.newton.first_point import start
from pmapd_model.solver.newton.state import State

# That share is the first number times the residuals, beside the usual sizes, and at least the
# second. Beyond the third the start is cold.
_COLD_PER_RESIDUAL, _LEAST_COLD, _MOST_COLD = 2.0, 1e-2, 0.5
# A cold point serves again while the squared lengths of the data stay within this factor.
_ALIKE = 4.0


class Cold(NamedTuple):
    """A first point with its usual sizes, and the squared lengths of the data that it was for."""

    whole: Array
    origin: Array
    size: float
    steepness: float
    lengths: Array


class Earlier(NamedTuple):
    """What a run that ended `optimal` leaves."""

    cold: Cold
    answer: Array


def begin(state: State, earlier: Earlier | None) -> Cold:
    """Set the first point, and return the cold one that went into it."""
    data = state.program.h, *state.program.scalars[:3], state.layout.bounds
    lengths = np.array([each.dot(each) for each in data])
    if earlier is not None:
        cold, old = earlier.cold, earlier.cold.lengths
        is_alike = ((lengths <= _ALIKE * old) & (old <= _ALIKE * lengths)).all()
        if _blend(state, cold := cold if is_alike else _cold(state, lengths), earlier.answer):
            return cold
    return _cold(state, lengths)


def _cold(state: State, lengths: Array) -> Cold:
    start(state)
    points = state.point.whole.copy(), state.terms.origin.copy()
    return Cold(*points, state.size, state.steepness, lengths)


def _blend(state: State, cold: Cold, answer: Array) -> bool:
    """False if the answer is too far off, or the blend is outside a smooth term's domain."""
    whole, x, scalars = state.point.whole, state.point.scalars, state.program.scalars
    state.set_origin(cold.origin, cold.size, cold.steepness)
    whole[:] = answer
    state.smooth.restart(x)
    sums = state.measure(0.0)
    squares = sums.primal_squares / cold.size**2 + sums.dual_squares / cold.steepness**2
    share = _COLD_PER_RESIDUAL * math.sqrt(squares / max(state.degree, 1))
    if not share <= _MOST_COLD:
        return False
    whole += max(share, _LEAST_COLD) * (cold.whole - whole)
    state.smooth.restart(x)
    if state.degree:
        state.kappa = float(state.complementary.s.dot(state.complementary.z)) / state.degree
    spans = (span for _, span in state.smooth.terms)
    return all(((scalars.lower[s] < x[s]) & (x[s] < scalars.upper[s])).all() for s in spans)
