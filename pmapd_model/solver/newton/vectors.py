"""The unknowns of a program, laid out so that a step is arithmetic on one array."""

from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline
from pmapd_model.solver.newton.program import Program


class Layout(NamedTuple):
    """What kernels need to know of a program's shape. Each finite bound is a pair."""

    columns: int
    equalities: int
    slacks: int
    kinked: Indices
    bounded: Indices
    """By pair, its scalar."""
    sides: Array
    """By pair, 1 for a lower bound and -1 for an upper one."""
    bounds: Array
    kink_runs: Indices
    pair_runs: Indices
    """Where each run of consecutive scalars begins in `kinked` and `bounded`, and the last ends."""


class Vector(NamedTuple):
    """Consecutive parts of `whole`: a point, a step, or up to `multipliers` their residuals.

    So the cones' duals with the multipliers, and `slacks` with `rooms`, are each one run.
    """

    whole: Array
    scalars: Array
    duals: Array
    """By row."""
    multipliers: Array
    """By pair."""
    slacks: Array
    """By row of a cone."""
    rooms: Array
    """By pair: how far its scalar is inside the bound, once the point is feasible."""


def layout_of(program: Program) -> Layout:
    """The layout of a program."""
    lower, upper = program.scalars.lower, program.scalars.upper
    low, high = (lower > -np.inf).nonzero()[0], (upper < np.inf).nonzero()[0]
    sides = np.ones(low.size + high.size)
    sides[low.size :] = -1.0
    pairs = np.concatenate((low, high)), sides, np.concatenate((lower[low], upper[high]))
    # A run of pairs has one side, and lies among the columns, the slacks or the slopes.
    parts = (pairs[0] >= program.columns) * 1 + (pairs[0] >= program.columns + program.slacks)
    runs = _runs(program.kinked), _runs(pairs[0] + parts + (sides < 0) * (lower.size + 3))
    sizes = program.columns, program.equalities, program.slacks
    return Layout(*sizes, program.kinked, *pairs, *runs)


def _runs(indices: Indices) -> Indices:
    is_edge = np.ones(indices.size + 1, bool)
    is_edge[1:-1] = indices[1:] != indices[:-1] + 1
    return is_edge.nonzero()[0].astype(np.uint64)


@inline
def run_of(runs: Indices, indices: Indices, run: int) -> tuple[Any, Any, Any]:
    """A run's first place, its end, and what to add to a place for its index.

    Loops over runs need no indirection, so they become vector instructions.
    """
    return runs[run], runs[run + 1], unsigned(indices[runs[run]]) - runs[run]


def new_vector(program: Program, layout: Layout) -> Vector:
    """Zeros."""
    first = program.scalars.cost.size
    second = first + program.rows
    third = second + layout.sides.size
    fourth = third + program.rows - program.equalities - program.slacks
    whole = np.zeros(fourth + layout.sides.size)
    parts = whole[:first], whole[first:second], whole[second:third], whole[third:fourth]
    return Vector(whole, *parts, whole[fourth:])
