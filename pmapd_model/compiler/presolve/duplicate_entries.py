"""Entries of an elementwise function that repeat another, as on a symmetric matrix."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.assemble.assembly import Piece
from pmapd_model.compiler.indexing import every, some
from pmapd_model.compiler.presolve.presolved import Presolved
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.linear import csr
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Duplicates:
    """Row `rows[i]` gave its weight to `leaders[i]`, and is owed `shares[i]` of its multiplier."""

    rows: Indices
    leaders: Indices
    shares: Array

    def distribute(self, multipliers: Array) -> None:
        """Split each leader's multiplier by weight."""
        owed = multipliers[self.leaders] * self.shares
        multipliers[self.rows] += owed
        np.subtract.at(multipliers, self.leaders, owed)

    def gather(self, multipliers: Array) -> None:
        """The reverse of `distribute`."""
        np.add.at(multipliers, self.leaders, multipliers[self.rows])


def without_duplicates(piece: Piece, presolved: Presolved) -> tuple[Piece, Duplicates | None]:
    """Merge the entries that apply the same h to the same multiple of the same column."""
    function, assembly, matrix = piece.function, presolved.assembly, presolved.assembly.matrix
    if not isinstance(function, Elementwise) or not every(presolved.counts[piece.rows] == 1):
        return piece, None
    columns, scale = presolved.lone_entries(piece.rows)
    if csr.increasing(columns):
        return piece, None
    places = np.arange(columns.size)
    first = np.full(presolved.live.size, columns.size)
    np.minimum.at(first, columns, places)
    leaders = first[columns]
    # A row with entries in fixed columns has its own part in their multipliers.
    alone = (csr.lengths(matrix.sparse)[piece.rows] == 1) & ~matrix.in_panel[piece.rows]
    repeats = (leaders != places) & alone & alone[leaders] & (function.weight > 0)
    fields = [getattr(function, name) for name in function.per_entry if name != "weight"]
    for values in (scale, assembly.offset[piece.rows], *fields):
        repeats &= values == values[leaders]
    if not some(repeats):
        return piece, None
    homes = np.where(repeats, leaders, places)
    weight = np.asarray(np.bincount(homes, function.weight, places.size), dtype=float)
    leaders = leaders[repeats]
    shares = function.weight[repeats] / weight[leaders]
    merged = Piece(dataclasses.replace(function, weight=weight), piece.rows).taken(~repeats)
    return merged, Duplicates(piece.rows[repeats], piece.rows[leaders], shares)
