"""The rows that presolve leaves, with parallel ones merged into one that has both their limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.assemble.matrix import Matrix
from pmapd_model.compiler.presolve.bound_propagation import TOUCHING, Intervals
from pmapd_model.compiler.presolve.reductions import Contradiction, Presolve
from pmapd_model.runtime.arrays import Array, Indices, Mask

# Parallel rows' hashes agree to rounding; chance agreements are caught by comparing entries.
_HASH_TOLERANCE = 1e-12


@dataclass(eq=False)
class Constraints:
    """Row `rows[i]` is `ratios[i]` times row `rows[leaders[i]]`, on the live columns.

    A leader stays, with the tightest limits of its followers and itself.
    """

    rows: Indices
    leaders: Indices
    ratios: Array
    limits: Intervals
    setters: tuple[Indices, Indices]
    """The places of the rows that give their leaders a lower limit, and an upper one."""
    magnitude: Array

    @cached_property
    def kept(self) -> Indices:
        """The places of the leaders."""
        return np.flatnonzero(self.leaders == np.arange(self.rows.size))

    def distribute(self, multipliers: Array) -> None:
        """Hand each leader's multiplier to the row that set the limit on that side, if any did."""
        shared = multipliers[self.rows]
        multipliers[self.rows] = 0.0
        for places, keep in zip(self.setters, (np.minimum, np.maximum), strict=True):
            held = keep(shared[self.leaders[places]], 0.0)
            multipliers[self.rows[places]] += held / self.ratios[places]

    def gather(self, multipliers: Array) -> None:
        """The reverse of `distribute`."""
        moved = multipliers[self.rows] * self.ratios
        multipliers[self.rows] = np.bincount(self.leaders, moved, self.rows.size)


def remaining_constraints(assembly: Assembly, presolve: Presolve, full: bool) -> Constraints:
    """Merge parallel rows. Unless `full`, equalities stay as they were written."""
    first = assembly.first_explicit
    # A domain that is a single point leaves a slack no room, so it is an equality.
    remaining = presolve.active.copy()
    remaining[:first] &= assembly.row_lower[:first] == assembly.row_upper[:first]
    rows = np.flatnonzero(remaining)
    lower, upper, blur = presolve.limits_of(rows)
    magnitude = np.repeat(assembly.magnitudes, np.diff(np.searchsorted(rows, assembly.row_starts)))
    leaders, ratios = np.arange(rows.size), np.ones(rows.size)
    open_to = np.flatnonzero(full | (lower < upper))
    followers, leading, factors = _parallel(assembly.matrix.take_rows(rows[open_to]), presolve.live)
    if not followers.size:
        sides = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        limits = Intervals(lower, upper, blur, blur)
        return Constraints(rows, leaders, ratios, limits, sides, magnitude)

    leaders[open_to[followers]], ratios[open_to[followers]] = open_to[leading], factors
    limits = Intervals.exact(np.full(rows.size, -np.inf), np.full(rows.size, np.inf))
    setters = limits.narrow(leaders, Intervals.solving(lower, upper, blur, ratios))
    met, crossed = limits.meeting(leaders)
    if crossed.any():
        pair = np.array([places[leaders[places] == met[crossed][0]][0] for places in setters])
        labels = [assembly.label_of(row) for row in rows[pair]]
        message = f"{labels[0]} contradicts {'itself' if len(set(labels)) == 1 else labels[1]}"
        raise Contradiction(message, rows[pair], np.array([-1.0, 1.0]) / ratios[pair])
    limits.close(met)
    # The merged row is held to the finest scale among those that it stands for.
    finest = np.full(rows.size, np.inf)
    np.minimum.at(finest, leaders, np.where(magnitude > 0, magnitude / np.abs(ratios), np.inf))
    finest[np.isinf(finest)] = 0.0
    return Constraints(rows, leaders, ratios, limits, setters, finest)


def _parallel(matrix: Matrix, live: Mask) -> tuple[Indices, Indices, Array]:
    """The rows that are multiples of an earlier one, that row, and the multiple. None is empty."""
    none = np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0)
    if matrix.shape[0] < 2:
        return none
    # Each row of a panel's core is one more symbol, so the core itself is never read.
    sparse = matrix.sparse
    if not live.all():
        sparse = Matrix(sparse).take_columns(np.flatnonzero(live)).sparse
    lefts = [panel.left for panel in matrix.panels if live[panel.right.indices].any()]
    if lefts:
        sparse = sp.hstack([sparse, *lefts], format="csr")
        sparse.sort_indices()
    starts, lengths = sparse.indptr[:-1], np.diff(sparse.indptr)
    leading = sparse.data[starts]
    hashes = sparse @ np.random.default_rng(0).uniform(1.0, 2.0, sparse.shape[1]) / leading
    ordered = np.sort(hashes)
    repeats = np.diff(ordered) <= _HASH_TOLERANCE * (1 + np.abs(ordered[1:]))
    if not repeats.any():
        return none

    order = np.argsort(hashes)
    firsts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    leaders = np.empty(order.size, dtype=np.intp)
    leaders[order] = np.repeat(
        np.minimum.reduceat(order, firsts), np.diff(firsts, append=order.size)
    )
    followers = np.flatnonzero((leaders != np.arange(order.size)) & (lengths == lengths[leaders]))
    if not followers.size:
        return none
    leaders = leaders[followers]
    ratios = leading[followers] / leading[leaders]
    copy, original = sparse[followers], sparse[leaders]
    error = np.abs(copy.data - np.repeat(ratios, lengths[followers]) * original.data)
    differs = (copy.indices != original.indices) | ~(error <= TOUCHING * np.abs(copy.data))
    true = ~np.logical_or.reduceat(differs, copy.indptr[:-1])
    return followers[true], leaders[true], ratios[true]
