"""Multiplies by the runs of a matrix, in one orientation."""

import itertools

import numpy as np

from pmapd_model.linear.products.base import (
    CALL_WORK,
    SIGNED,
    balanced_edges,
    count_shares,
    powered,
    unsigned,
)
from pmapd_model.linear.products.bundles import KIND, SINGLE, WOVEN, Bundles, add_bundle
from pmapd_model.linear.products.runs import COLUMN, COLUMN_STEP, LENGTH, OFFSET, ROW, ROW_STEP
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import summing_kernel
from pmapd_model.runtime.workers import Workers

# Results are summed a tile at a time, which stays in the first-level cache.
_TILE = 2048
# Nanoseconds to start a bundle, for a stored value, and for a loose entry.
_BUNDLE_WORK, _VALUE_WORK, _LOOSE_WORK = 10.0, 0.1, 1.0
# Nanoseconds for a step along a bundle, by its kind, and along a single run with a stride.
_STEP_WORK, _STRIDED_WORK = np.array([0.1, 0.25, 0.6, 0.4]), 0.5
# Nanoseconds to bring an entry of the result into the cache.
_ROW_WORK = 0.1


@summing_kernel
def _sweep(
    start: int,
    stop: int,
    tiles: Indices,
    table: Indices,
    loose_at: Indices,
    loose: Array,
    weights: Array,
    values: Array,
    power: int,
    x: Array,
    out: Array,
    add: bool,
) -> None:
    """out[row + k row_step] += value_k x[column + k column_step], for rows from start to stop."""
    for tile in range(start // _TILE, (stop + _TILE - 1) // _TILE):
        low, high = max(start, tile * _TILE), min(stop, (tile + 1) * _TILE)
        if not add:
            for i in range(unsigned(low), unsigned(high)):
                out[i] = 0.0
        for run in range(unsigned(tiles[tile, 0]), unsigned(tiles[tile + 1, 0])):
            row, column, offset = table[run, ROW], table[run, COLUMN], table[run, OFFSET]
            down, across, weight = table[run, ROW_STEP], table[run, COLUMN_STEP], weights[run, 0]
            first, last = 0, table[run, LENGTH]
            if row < low or row + last * down >= high:
                if down == 0:
                    continue
                first = max(first, (low - row) // down)
                last = min(last, (high - row + down - 1) // down)
            if table[run, KIND] != SINGLE:
                add_bundle(table, weights, run, first, last, low, high, x, out)
            elif down == 0 and across == 1:
                total = 0.0
                if offset < 0:
                    for k in range(last):
                        total += x[unsigned(column + k)]
                    total *= weight
                else:
                    for k in range(last):
                        total += values[unsigned(offset + k)] * x[unsigned(column + k)]
                out[row] += total
            elif down == 1 and across == 0:
                factor = x[column]
                if offset < 0:
                    for k in range(first, last):
                        out[unsigned(row + k)] += weight * factor
                else:
                    for k in range(first, last):
                        out[unsigned(row + k)] += values[unsigned(offset + k)] * factor
            else:
                first += row + first * down < low
                if offset < 0:
                    for k in range(first, last):
                        out[unsigned(row + k * down)] += weight * x[unsigned(column + k * across)]
                else:
                    for k in range(first, last):
                        entry = values[unsigned(offset + k)]
                        out[unsigned(row + k * down)] += entry * x[unsigned(column + k * across)]
        for entry_at in range(unsigned(tiles[tile, 1]), unsigned(tiles[tile + 1, 1])):
            row, column = loose_at[entry_at, 0], loose_at[entry_at, 1]
            if low <= row < high:
                out[unsigned(row)] += powered(loose[entry_at], power) * x[unsigned(column)]


def _last_rows(table: Indices) -> Indices:
    return table[:, ROW] + (table[:, LENGTH] - 1) * table[:, ROW_STEP] + (table[:, KIND] == WOVEN)


def _by_tile(table: Indices) -> tuple[Indices, Indices]:
    """Each bundle's number once for every tile that it touches, and those tiles, in their order."""
    first = table[:, ROW] // _TILE
    counts = _last_rows(table) // _TILE - first + 1
    numbers = np.repeat(np.arange(len(table)), counts)
    tiles = np.arange(numbers.size) + (first - counts.cumsum() + counts)[numbers]
    order = np.argsort(tiles, kind="stable")
    return numbers[order], tiles[order]


def _costs(table: Indices) -> Array:
    """Modelled nanoseconds for each bundle."""
    kinds = table[:, KIND]
    strided = (kinds == SINGLE) & (np.maximum(table[:, ROW_STEP], table[:, COLUMN_STEP]) > 1)
    each = np.where(strided, _STRIDED_WORK, _STEP_WORK[kinds])
    return _BUNDLE_WORK + (each + _VALUE_WORK * (table[:, OFFSET] >= 0)) * table[:, LENGTH]


class Sweep:
    """Bundles and loose entries, listed under each tile of rows that they touch."""

    def __init__(self, rows: int, bundles: Bundles, loose_at: Indices, loose: Array) -> None:
        numbers, tiles = _by_tile(bundles.table)
        order = np.argsort(loose_at[:, 0] // _TILE, kind="stable")
        loose_at, edges = loose_at[order], np.arange(rows // _TILE + 2)
        firsts = np.searchsorted(tiles, edges), np.searchsorted(loose_at[:, 0] // _TILE, edges)
        table, weights = bundles.table[numbers], bundles.weights[numbers]
        self._arrays = np.column_stack(firsts), table, loose_at, loose[order]
        self._weights = {SIGNED: weights, 1: np.abs(weights), 2: weights**2}
        self._table, self._loose_rows, self._rows = bundles.table, loose_at[:, 0], rows
        self._edges: dict[int, list[int]] = {}
        self.work = CALL_WORK + float(_costs(bundles.table).sum())
        self.work += _LOOSE_WORK * loose.size + _ROW_WORK * rows

    def apply(
        self, values: Array, x: Array, out: Array, power: int, add: bool, workers: Workers | None
    ) -> None:
        """Write the product to `out`, or add it."""
        arguments = *self._arrays, self._weights[power], values, power, x, out, add
        shares = count_shares(workers, self.work)
        if workers is None or shares == 1:
            _sweep(0, out.size, *arguments)
        else:
            parts = itertools.pairwise(self._shared(shares))
            workers.each(_sweep, [(*part, *arguments) for part in parts])

    def _shared(self, shares: int) -> list[int]:
        """Edges between threads that give each about as much work, found on blocks of rows."""
        if shares not in self._edges:
            block = self._rows // _TILE + 1
            first, ends = self._table[:, ROW] // block, _last_rows(self._table) // block + 1
            density, count = _costs(self._table) / (ends - first), -(-self._rows // block)
            cost = np.bincount(np.r_[first, ends], np.r_[density, -density], count + 1).cumsum()
            cost += _LOOSE_WORK * np.bincount(self._loose_rows // block, minlength=count + 1)
            edges = balanced_edges(np.r_[0.0, (cost[:-1] + _ROW_WORK * block).cumsum()], shares)
            self._edges[shares] = [min(edge * block, self._rows) for edge in edges]
        return self._edges[shares]
