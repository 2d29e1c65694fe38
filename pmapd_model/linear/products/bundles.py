"""Groups the runs that write to the same rows, so that one pass over those rows serves them all."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.linear.products.base import unsigned
from pmapd_model.linear.products.runs import COLUMN, COLUMN_STEP, LENGTH, OFFSET, ROW, ROW_STEP
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import inline
from pmapd_model.runtime.lanes import LANES, lanes_adder

# The kinds of bundle. Each but the first is made of runs of one weight:
# - SINGLE is any one run;
# - PARALLEL has up to five contiguous runs, as a stencil does;
# - SPACED has up to three that read every second column, as the transpose of a gradient does;
# - WOVEN has up to two that write the even rows, and two the odd ones, as a gradient does.
SINGLE, PARALLEL, SPACED, WOVEN = range(4)
_ROOM = (1, 5, 3, 2)
_SLOTS = max(_ROOM)
# A bundle's fields are its first run's, then these. Each slot has a column and a weight.
KIND, SLOT = 6, 7

_add_parallel = lanes_adder(down=1, across=1, terms=_ROOM[PARALLEL])
_add_spaced = lanes_adder(down=1, across=2, terms=_ROOM[SPACED])
_add_woven = lanes_adder(down=2, across=1, terms=_ROOM[WOVEN])


@dataclass(frozen=True)
class Bundles:
    """A slot that is not needed has no weight, and the column of one that is."""

    table: Indices
    weights: Array


@inline
def add_bundle(
    table: Indices,
    weights: Array,
    run: int,
    first: int,
    last: int,
    low: int,
    high: int,
    x: Array,
    out: Array,
) -> None:
    """Steps `first` to `last`: in lanes where all their rows are in range, else one by one."""
    row, down, across = table[run, ROW], table[run, ROW_STEP], table[run, COLUMN_STEP]
    p, q, r = table[run, SLOT], table[run, SLOT + 1], table[run, SLOT + 2]
    a, b, c = weights[run, 0], weights[run, 1], weights[run, 2]
    columns = p, q, r, table[run, SLOT + 3], table[run, SLOT + 4]
    factors = a, b, c, weights[run, 3], weights[run, 4]
    whole = last - (row + last * down > high)
    while first < last:
        if first + LANES <= whole and row + first * down >= low:
            for due in range(first, whole, LANES):
                # The last lanes overlap those before, so as to end with the run.
                k = min(due, whole - LANES)
                if down == 2:
                    _add_woven(out, row, x, columns, factors, k, due - k)
                elif across == 2:
                    _add_spaced(out, row, x, columns, factors, k, due - k)
                else:
                    _add_parallel(out, row, x, columns, factors, k, due - k)
            first = whole
            continue
        for slot in range(weights.shape[1]):
            target = row + first * down + (down == 2 and slot >= 2)
            if low <= target < high and weights[run, slot] != 0:
                column = table[run, unsigned(SLOT + slot)] + first * across
                out[unsigned(target)] += weights[run, slot] * x[unsigned(column)]
        first += 1


def bundled(runs: Indices, weights: Array) -> Bundles:
    """The runs as bundles, in the order of their first rows."""
    down, across = runs[:, ROW_STEP], runs[:, COLUMN_STEP]
    steps = (down == 1) & (across == 1), (down == 1) & (across == 2), (down == 2) & (across == 1)
    kinds = np.select(steps, [PARALLEL, SPACED, WOVEN], SINGLE) * (runs[:, OFFSET] < 0)
    keys = np.array([runs[:, LENGTH], kinds, runs[:, ROW]])
    order = np.lexsort(keys)
    runs, kinds, keys = runs[order], kinds[order], keys[:, order]
    slots = _ranks(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)]) % np.take(_ROOM, kinds)
    heads, numbers = np.flatnonzero(slots == 0), np.cumsum(slots == 0) - 1

    table = np.column_stack([runs[heads], kinds[heads], *[runs[heads, COLUMN]] * _SLOTS])
    shares = np.zeros((heads.size, _SLOTS))
    table[numbers, SLOT + slots], shares[numbers, slots] = runs[:, COLUMN], weights[order]
    table[(table[:, KIND] == PARALLEL) & (np.bincount(numbers) == 1), KIND] = SINGLE
    return _woven(table, shares)


def _ranks(starts: Mask) -> Indices:
    """How far each place is from the last start."""
    places = np.arange(starts.size)
    return places - np.maximum.accumulate(places * starts)


def _woven(table: Indices, weights: Array) -> Bundles:
    """Join each pair of bundles on alternate rows. One without a partner goes run by run."""
    halves = table[:, KIND] == WOVEN
    follows = halves[:-1] & halves[1:] & (np.diff(table[:, ROW]) == 1)
    follows &= np.diff(table[:, LENGTH]) == 0
    odd = np.flatnonzero(_ranks(np.r_[True, ~follows]) % 2)
    table[odd - 1, SLOT + 2 : SLOT + 4] = table[odd, SLOT : SLOT + 2]
    weights[odd - 1, 2:4] = weights[odd, :2]
    halves[odd] = halves[odd - 1] = False
    table[halves, KIND] = SINGLE
    copies = 1 + (halves & (weights[:, 1] != 0))
    copies[odd] = 0
    table, weights = table.repeat(copies, axis=0), weights.repeat(copies, axis=0)
    second = (copies.cumsum() - 1)[copies == 2]
    table[second, COLUMN], weights[second, 0] = table[second, SLOT + 1], weights[second, 1]
    return Bundles(table, weights)
