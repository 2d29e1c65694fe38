"""Dense pieces of a matrix, read a chunk of columns at a time."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.factor.cholesky import chunk_columns
from pmapd_model.linear.panel import Panel
from pmapd_model.linear.placement import scaled_run
from pmapd_model.runtime.arrays import Array, Indices


@dataclass(frozen=True)
class Block:
    """`diag(left) @ core @ diag(right)` at some increasing rows and columns; None weighs 1."""

    rows: Indices
    columns: Indices
    core: Array
    left: Array | None = None
    right: Array | None = None


def panel_block(panel: Panel) -> Block:
    """A panel with a dense core, which is copied only if the factors do more than weigh it."""
    rows, core, left = _absorb(panel.left.T, np.asarray(panel.core))
    columns, core, right = _absorb(panel.right, core.T)
    return Block(rows, columns, core.T, left, right)


def copied_entries(panel: Panel) -> float:
    """At most how many entries `panel_block` allocates."""
    if scaled_run(panel.left.T) and scaled_run(panel.right):
        return 0.0
    rows = min(panel.left.nnz, panel.left.shape[0])
    return float(rows) * max(panel.core.shape[1], min(panel.right.nnz, panel.right.shape[1]))


def _absorb(factor: Any, core: Array) -> tuple[Indices, Array, Array | None]:
    """`factor.T @ core` as its nonzero rows' places, those rows, and weights yet to apply."""
    if (run := scaled_run(factor)) is not None:
        return np.arange(run[0].start, run[0].stop), core, run[1]
    spread = sp.csr_array(factor.T)
    places = np.flatnonzero(np.diff(spread.indptr))
    return places, spread[places] @ core, None


def as_slice(places: Indices) -> Any:
    """Increasing places as a slice if they are consecutive, which indexes without a copy."""
    contiguous = places.size and places[-1] - places[0] + 1 == places.size
    return slice(int(places[0]), int(places[-1]) + 1) if contiguous else places


class Chunks:
    """The sum of some blocks and a few loose entries, cut into spans of columns."""

    def __init__(self, blocks: list[Block], loose: sp.csc_array) -> None:
        self._blocks = sorted(blocks, key=lambda block: -block.core.size)
        self._loose, (self._rows, columns) = loose, loose.shape
        self._loose_columns = np.repeat(np.arange(columns), np.diff(loose.indptr))
        self._by_column = bool(blocks) and self._blocks[0].core.flags.f_contiguous
        count = -(-columns // chunk_columns(self._rows))
        self._width = -(-columns // count)
        self.spans = [
            slice(at, min(at + self._width, columns)) for at in range(0, columns, self._width)
        ]

    @functools.cached_property
    def _pieces(self) -> dict[int, list[tuple[Any, ...]]]:
        """For each span's start, the parts of the blocks in it, with their places in the chunk."""
        pieces: dict[int, list[tuple[Any, ...]]] = {span.start: [] for span in self.spans}
        for block in self._blocks:
            rows, left = as_slice(block.rows), None if block.left is None else block.left[:, None]
            edges = block.columns.searchsorted([span.start for span in self.spans]).tolist()
            for span, first, last in zip(self.spans, edges, [*edges[1:], None], strict=True):
                if (places := block.columns[first:last]).size:
                    columns = as_slice(places - span.start)
                    sliced = isinstance(rows, slice), isinstance(columns, slice)
                    index = (rows, columns) if any(sliced) else np.ix_(rows, columns)
                    right = None if block.right is None else block.right[first:last]
                    core = block.core[:, first:last]
                    pieces[span.start].append(
                        (index, all(sliced), left, core, right, as_slice(places))
                    )
        return pieces

    def buffer(self) -> Array:
        """Room for a chunk."""
        return np.empty(self._rows * self._width)

    def scaled(self, span: slice, scale: Array, buffer: Array) -> Array:
        """The entries of one of the spans, with its columns scaled, written in the buffer."""
        shape, loose = (self._rows, span.stop - span.start), self._loose
        chunk = buffer[: shape[0] * shape[1]].reshape(shape, order="F" if self._by_column else "C")
        pieces = self._pieces[span.start]
        first_fits = bool(pieces) and pieces[0][1]
        _clear_around(chunk, *(pieces[0][0] if first_fits else (slice(0, 0), slice(0, 0))))
        for number, (index, _, left, core, right, places) in enumerate(pieces):
            weights = scale[places] if right is None else scale[places] * right
            in_place = first_fits and number == 0
            entries = np.multiply(core, weights, out=chunk[index] if in_place else None)
            if left is not None:
                entries *= left
            if not in_place:
                chunk[index] += entries
        among = slice(loose.indptr[span.start], loose.indptr[span.stop])
        if among.start < among.stop:
            at = self._loose_columns[among]
            chunk[loose.indices[among], at - span.start] += loose.data[among] * scale[at]
        return chunk


def _clear_around(chunk: Array, rows: slice, columns: slice) -> None:
    chunk[: rows.start] = chunk[rows.stop :] = 0.0
    chunk[rows, : columns.start] = chunk[rows, columns.stop :] = 0.0
