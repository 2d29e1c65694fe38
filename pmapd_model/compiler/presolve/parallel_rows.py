"""The rows that presolve leaves, with parallel ones merged into one that has both their limits."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.indexing import every, places_of, some, starts_of
from pmapd_model.compiler.presolve.bound_propagation import TOUCHING, Intervals
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices, Mask, probe

# Parallel rows' hashes agree to rounding; chance agreements are caught by comparing entries.
_HASH_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class _Merged:
    """Row `rows[i]` is `ratios[i]` times row `rows[leaders[i]]`, on the live columns.

    A leader stays, with the tightest limits of its followers and itself.
    """

    rows: Indices
    leaders: Indices
    ratios: Array
    setters: tuple[Indices, Indices]
    """The places of the rows that give their leaders a lower limit, and an upper one."""


@dataclass(eq=False)
class Constraints:
    """The rows that presolve leaves, with the limits on their live part and their magnitudes."""

    presolved: Presolved
    rows: Indices
    lower: Array
    upper: Array
    magnitude: Array
    merged: _Merged | None = None

    def distribute(self, multipliers: Array) -> None:
        """Hand each row's multiplier to the one that set its limit on that side, if any did."""
        if (merged := self.merged) is None:
            least = np.where(self.lower > -np.inf, -np.inf, 0.0)
            held = np.maximum(multipliers[self.rows], least)
            multipliers[self.rows] = np.minimum(held, np.where(self.upper < np.inf, np.inf, 0.0))
            return
        shared = multipliers[merged.rows]
        multipliers[merged.rows] = 0.0
        for places, keep in zip(merged.setters, (np.minimum, np.maximum), strict=True):
            held = keep(shared[merged.leaders[places]], 0.0)
            multipliers[merged.rows[places]] += held / merged.ratios[places]

    def gather(self, multipliers: Array) -> None:
        """The reverse of `distribute`."""
        if (merged := self.merged) is not None:
            moved = multipliers[merged.rows] * merged.ratios
            multipliers[merged.rows] = np.bincount(merged.leaders, moved, merged.rows.size)


def merge_parallel_rows(presolved: Presolved) -> Constraints:
    """The rows that are still active. The paper's variant keeps its equalities as written."""
    assembly, live = presolved.assembly, presolved.live
    # A domain that is a single point leaves a slack no room, so it is an equality.
    remaining, first = presolved.active.copy(), assembly.first_explicit
    remaining[:first] &= assembly.row_lower[:first] == assembly.row_upper[:first]
    rows = places_of(remaining)
    lower, upper, cancelled = presolved.limits_of(rows)
    magnitude = assembly.magnitudes[rows]
    tried = rows[lower < upper] if presolved.choices.as_written else rows
    tried = np.setdiff1d(tried, presolved.faint) if presolved.faint.size else tried
    found = tried.size > 1 and assembly.reuse.result(
        "parallel",
        [assembly.matrix],
        [tried, live],
        lambda: _parallel(assembly.matrix.take_rows(tried), live),
    )
    if not found:
        return Constraints(presolved, rows, lower, upper, magnitude)

    followers, leading = (rows.searchsorted(tried[places]) for places in found[:2])
    leaders, ratios = np.arange(rows.size), np.ones(rows.size)
    leaders[followers], ratios[followers] = leading, found[2]
    limits = Intervals.exact(np.full(rows.size, -np.inf), np.full(rows.size, np.inf))
    setters = limits.narrow(leaders, Intervals.solving(lower, upper, cancelled, ratios))
    met, crossed = limits.meeting(leaders)
    if some(crossed):
        pair = np.array([places[leaders[places] == met[crossed][0]][0] for places in setters])
        labels = [assembly.label_of(row) for row in rows[pair]]
        message = f"{labels[0]} contradicts {'itself' if len(set(labels)) == 1 else labels[1]}"
        proof = zip(rows[pair], [-1.0, 1.0] / ratios[pair], strict=True)
        raise Contradiction(message, presolved, list(proof))
    limits.close(met)
    # The merged row is held to the finest scale among those that it stands for.
    finest = np.full(rows.size, np.inf)
    np.minimum.at(finest, leaders, np.where(magnitude > 0, magnitude / np.abs(ratios), np.inf))
    finest[np.isinf(finest)] = 0.0
    kept = places_of(leaders == np.arange(rows.size))
    left = rows[kept], limits.lower[kept], limits.upper[kept], finest[kept]
    return Constraints(presolved, *left, _Merged(rows, leaders, ratios, setters))


def _parallel(matrix: Coupling, live: Mask) -> tuple[Indices, Indices, Array] | None:
    """The rows that are multiples of an earlier one, that row, and the multiple. None is empty."""
    sparse = matrix.sparse if every(live) else csr.columns_of(matrix.sparse, places_of(live))
    # Each row of a panel's core is one more symbol, so the core itself is never read.
    if lefts := [panel.left for panel in matrix.panels if some(live[panel.right.indices])]:
        sparse = _side_by_side([sparse, *lefts])
    leading = sparse.data[sparse.indptr[:-1]]
    hashes = csr.times(sparse, probe(sparse.shape[1])) / leading
    ordered = np.sort(hashes)
    repeats = ordered[1:] - ordered[:-1] <= _HASH_TOLERANCE * (1 + np.abs(ordered[1:]))
    if not some(repeats):
        return None

    order, lengths = hashes.argsort(), csr.lengths(sparse)
    starts = np.concatenate([[True], ~repeats])
    leaders = np.empty(order.size, dtype=np.intp)
    leaders[order] = np.minimum.reduceat(order, places_of(starts))[starts.cumsum() - 1]
    followers = places_of((leaders != np.arange(order.size)) & (lengths == lengths[leaders]))
    if not followers.size:
        return None
    leaders = leaders[followers]
    ratios = leading[followers] / leading[leaders]
    copy, original = csr.rows_of(sparse, followers), csr.rows_of(sparse, leaders)
    error = np.abs(copy.data - ratios.repeat(lengths[followers]) * original.data)
    differs = (copy.indices != original.indices) | ~(error <= TOUCHING * np.abs(copy.data))
    true = ~np.logical_or.reduceat(differs, copy.indptr[:-1])
    return (followers[true], leaders[true], ratios[true]) if some(true) else None


def _side_by_side(blocks: list[sp.csr_array]) -> sp.csr_array:
    numbers, starts = np.arange(blocks[0].shape[0]), starts_of([b.shape[1] for b in blocks])
    rows = np.concatenate([numbers.repeat(csr.lengths(block)) for block in blocks])
    columns = np.concatenate([b.indices + at for b, at in zip(blocks, starts, strict=False)])
    values = np.concatenate([block.data for block in blocks])
    return csr.from_entries(values, rows, columns, (numbers.size, int(starts[-1])))
