"""A matrix with dense rows, each stored from its first entry to its last: its envelope.

Rows of about the same span are stored together, in tiles that BLAS takes whole and threads share.
So blocks along a diagonal, or a triangle, cost no more than they hold.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.ldl.blas import GEMV, SYRK, add_gram, add_image
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.blas import blas_at_most
from pmapd_model.runtime.jit import kernel, one_signature, summing_kernel
from pmapd_model.runtime.workers import Workers

# A span is rounded out to a whole number of grains: about this many, of at least this size.
_GRAINS, _LEAST_GRAIN = 8, 4
# A tile has about this many entries, which stay in the cache, but rows enough for a Gram matrix.
_TILE, _LEAST_ROWS = 40_000, 256
# How many simple array entries, the unit of `Workers`, an entry and a multiplication are worth.
_ENTRY, _MULTIPLICATION = 0.25, 0.03


class Rows(NamedTuple):
    """Row i is that of `nodes[i]`, with `values[origins[i] + j]` from `lows[i]` to `highs[i]`."""

    nodes: Indices
    origins: Indices
    lows: Indices
    highs: Indices
    values: Array
    tiles: Indices
    """By tile: its first row and how many it has, then its first column and how many."""


@one_signature
@kernel
def _multiply(
    first: int, last: int, sums: Array, rows: Rows, vectors: tuple[Array, ...], gemv: int
) -> None:
    """Add `M' x` to `sums` and `scale M edge` to `out`. An empty x or edge is left out."""
    (x, edge, scale, out, part), nodes, tiles = vectors, rows.nodes, rows.tiles
    for tile in range(first, last):
        top, count, low, width = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
        shape, matrix = (width, count), (rows.values, rows.origins[top] + low, width)
        if x.size:
            for i in range(unsigned(top), unsigned(top + count)):
                part[i] = x[unsigned(nodes[i])]
            add_image(gemv, shape, False, matrix, (part, top, 1), 1.0, (sums, low, 1))
        if edge.size:
            add_image(gemv, shape, True, matrix, (edge, low, 1), 0.0, (part, top, 1))
            for i in range(unsigned(top), unsigned(top + count)):
                out[unsigned(nodes[i])] += scale[i] * part[i] if scale.size else part[i]


@one_signature
@summing_kernel
def _add_sizes(
    first: int, last: int, sums: Array, rows: Rows, x: Array, edge: Array, out: Array
) -> None:
    """Add `|M'| |x|` to `sums` and `|M| edge` to `out`."""
    for i in range(rows.tiles[first, 0], rows.tiles[last, 0]):
        own, total, origin = abs(x[rows.nodes[i]]), 0.0, rows.origins[i]
        for j in range(rows.lows[i], rows.highs[i]):
            size = abs(rows.values[unsigned(origin + j)])
            total += size * edge[unsigned(j)]
            sums[unsigned(j)] += size * own
        out[rows.nodes[i]] += total


@one_signature
@kernel
def _gram(
    first: int, last: int, out: Array, scratch: Array, rows: Rows, weights: Array, syrk: int
) -> None:
    tiles, side = rows.tiles, round(math.sqrt(out.size))
    for tile in range(first, last):
        top, count, low, width = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
        for i in range(count):
            root, origin = math.sqrt(abs(weights[top + i])), rows.origins[top + i] + low
            for j in range(width):
                scratch[unsigned(i * width + j)] = root * rows.values[unsigned(origin + j)]
        sign, corner = math.copysign(1.0, weights[top]), (out, low * side + low, side)
        add_gram(syrk, (width, count), False, sign, (scratch, 0, width), corner)


class Envelope:
    """A matrix M with `side` columns, whose rows belong to some entries of a longer vector."""

    def __init__(self, nodes: Indices, spans: Indices, side: int, kinds: Any = 0) -> None:
        """Zeros within these spans. A tile's rows are of one kind, and the kinds are in order."""
        lows, highs = spans
        grains = 1 << np.log2(np.maximum((highs - lows) / _GRAINS, _LEAST_GRAIN)).astype(np.int64)
        lefts, rights = lows // grains * grains, np.minimum(-(-highs // grains) * grains, side)
        keys = (kinds * np.int64(side + 1) + lefts) * (side + 1) + rights
        self.order = order = np.argsort(keys, kind="stable")
        """By row, its place among those given."""
        keys, lefts, widths = keys[order], lefts[order], (rights - lefts)[order]
        edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1)).tolist()
        tops = []
        for top, stop in pairwise(edges):
            count = -((top - stop) // max(_TILE // max(int(widths[top]), 1), _LEAST_ROWS))
            count += count % 2 * (count > 1)
            tops += [top + (stop - top) * k // count for k in range(count)]
        tiles = np.zeros((len(tops) + 1, 4), np.int64)
        tiles[:, 0], tiles[:-1, 2], tiles[:-1, 3] = [*tops, order.size], lefts[tops], widths[tops]
        tiles[:-1, 1] = np.diff(tiles[:, 0])
        origins, values = widths.cumsum() - widths - lefts, np.zeros(widths.sum())
        own = nodes[order].astype(np.int64), origins, lows[order], highs[order]
        self.rows, self.side, self._part = Rows(*own, values, tiles), side, np.empty(order.size)
        self._entries = np.append(0, (tiles[:-1, 1] * tiles[:-1, 3]).cumsum())
        self._products = np.append(0, (np.diff(self._entries) * (tiles[:-1, 3] + 20)).cumsum())
        self._parts: dict[int, list[tuple[int, int]]] = {}
        self._rooms: list[tuple[Array, Array]] = []

    @classmethod
    def of(cls, matrix: Array, nodes: Indices) -> tuple["Envelope", Indices]:
        """A matrix, with its columns in an order that shortens the rows; and that order."""
        (height, side), filled = matrix.shape, matrix != 0
        order, spans = np.arange(side), np.repeat([[0], [side]], height, axis=1)
        if np.count_nonzero(filled) > 0.8 * filled.size:
            whole = cls(nodes, spans, side)
            whole.rows = whole.rows._replace(values=np.ascontiguousarray(matrix).reshape(-1))
            return whole, order
        order = np.lexsort((-filled.sum(axis=0, dtype=np.int32), filled.argmax(axis=0)))
        filled = filled.take(order, axis=1)
        spans[0], spans[1] = filled.argmax(axis=1), side - filled[:, ::-1].argmax(axis=1)
        whole = cls(nodes, spans, side)
        for top, count, low, width in whole.rows.tiles[:-1].tolist():
            tile = matrix[whole.order[top : top + count, None], order[low : low + width]]
            whole.rows.values[whole.rows.origins[top] + low :][: tile.size] = tile.ravel()
        return whole, order

    def multiply(self, team: Workers, x: Array, edge: Array, scale: Array, out: Array) -> Array:
        """Add `scale M edge` to `out`, and return `M' x`. Empty arrays are left out."""
        return self._summed(team, _multiply, (x, edge, scale, out, self._part), GEMV)

    def add_sizes(self, team: Workers, x: Array, edge: Array, out: Array) -> Array:
        """As `multiply`, for the sizes of the terms."""
        return self._summed(team, _add_sizes, x, abs(edge), out)

    def gram(self, team: Workers, weights: Array, out: Array, rows: tuple[int, int]) -> None:
        """Add `M' diag(weights) M`, over a range of rows, to the lower triangle of a flat matrix.

        The weights are by row, and have one sign for each kind. The range holds whole kinds.
        """
        first, last = self.rows.tiles[:, 0].searchsorted(rows).tolist()
        products = self._products[first : last + 1] - self._products[first]
        # Each further thread needs a matrix of its own, which must be worth clearing and adding.
        shares = team.shares(_MULTIPLICATION * products[-1])
        shares = min(shares, 1 + products[-1] // (100 * out.size))
        while len(self._rooms) < shares:
            own = np.empty(out.size if self._rooms else 0)
            self._rooms.append((own, np.empty(np.diff(self._entries).max(initial=0))))
        rooms = [(out, self._rooms[0][1]), *self._rooms[1:shares]]

        def add(part: tuple[int, int], room: tuple[Array, Array]) -> None:
            if room[0] is not out:
                room[0].fill(0.0)
            _gram(first + part[0], first + part[1], *room, self.rows, weights, SYRK)

        calls = list(zip(_even_parts(products, shares), rooms, strict=True))
        if shares == 1:
            return add(*calls[0])
        with blas_at_most(1):
            team.each(add, calls)
        for own, _ in rooms[1:]:
            out += own
        return None

    def _summed(self, team: Workers, loop: Any, *arguments: Any) -> Array:
        shares = team.shares(_ENTRY * self.rows.values.size)
        if shares == 1:
            loop(0, len(self.rows.tiles) - 1, total := np.zeros(self.side), self.rows, *arguments)
            return total
        if shares not in self._parts:
            self._parts[shares] = _even_parts(self._entries, shares)
        sums = np.zeros((shares, self.side))
        parts = zip(self._parts[shares], sums, strict=True)
        team.each(loop, [(*part, own, self.rows, *arguments) for part, own in parts])
        return np.add.reduce(sums)


def _even_parts(totals: Indices, count: int) -> list[tuple[int, int]]:
    """Ranges of tiles of about equal work, from the running totals of their work."""
    middles = (totals[1:] + totals[:-1]) / 2
    return list(pairwise(middles.searchsorted(np.arange(count + 1) * totals[-1] / count).tolist()))
