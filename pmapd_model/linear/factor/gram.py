"""A dense factor of the Gram matrix `M diag(weights) M' + diag(shift) + extra`.

Rows of M that share no column have a diagonal Gram block. They are eliminated first, and only
the Schur complement on the kept rows is factored.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.factor import cholesky
from pmapd_model.linear.factor.base import SLICE_WORK, expired
from pmapd_model.linear.factor.blocks import Block, Chunks, as_slice
from pmapd_model.linear.products.base import SIGNED, balanced_edges, unsigned
from pmapd_model.linear.products.dense import DenseProduct
from pmapd_model.linear.products.rows import unsigned_arrays
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.jit import kernel
from pmapd_model.runtime.workers import Workers

# Up to this many pairs of entries SciPy forms the sparse part, with nothing to compile.
FEW_PAIRS = 100_000
# The kernel returns to Python after this many: a fraction of a second, even out of the cache.
_SLICE_PAIRS = 2e7
# A thread sums into a matrix of its own only if it has this many times more columns than rows.
_OWN_SUM = 2
# Threads deal out the kept rows in runs of this many. Each reads every entry, which takes as long
# as the second number of pairs.
_DEALT_ROWS, _READ_PAIRS = 32, 4
# The storage of the cross terms is chosen by this many entries.
_SAMPLE = 1000


@kernel
def _add_pairs(
    start: int,
    stop: int,
    matrix: tuple[Indices, Indices, Array],
    weights: Array,
    places: Indices,
    size: int,
    gram: Array,
    own: Mask,
) -> None:
    """G[i, k] += sum_j m_ij weight_j m_kj for each row k in `own`, over these columns j.

    Row i of `places` has its place, and the offset and the step at which `gram` stores G[i, :].
    """
    starts, rows, values = matrix
    for column in range(start, stop):
        first, last = unsigned(starts[column]), unsigned(starts[column + 1])
        for at in range(first, last):
            if not own[rows[at]]:
                continue
            place = places[rows[at], 0]
            factor = values[at] * weights[column]
            if len(places) == size:  # with every row kept, the lower triangle is enough
                base, other = unsigned(place * size), at
                while other < last:
                    gram[base + rows[other]] += factor * values[other]
                    other += unsigned(1)
            else:
                for other in range(first, last):
                    row = rows[other]
                    gram[unsigned(places[row, 1] + places[row, 2] * place)] += (
                        factor * values[other]
                    )


class Gram:
    """For M = `sparse + sum(blocks)`. The blocks and `extra` lie within the `kept` rows.

    The `dense` columns, which include those of the blocks, go through BLAS.
    """

    def __init__(
        self,
        sparse: sp.csc_array,
        blocks: list[Block],
        extra: sp.csr_array | None,
        kept: Mask,
        dense: Mask,
    ) -> None:
        self._order = np.argsort(~kept, kind="stable")
        self._places = np.argsort(self._order)
        self._size = size = int(kept.sum())
        self._dense = np.flatnonzero(dense)
        self._thin = np.flatnonzero(~dense) if self._dense.size else slice(None)
        self._sparse = sparse[:, self._thin] if self._dense.size else sparse
        if size == kept.size and not self._sparse.has_sorted_indices:
            self._sparse = self._sparse.sorted_indices()
        counts = np.diff(self._sparse.indptr)
        self._pairs = float(np.einsum("i,i", counts, counts, dtype=np.int64))
        self._edges = [0, counts.size]
        if slices := int(self._pairs / _SLICE_PAIRS):
            self._edges = balanced_edges(np.append(0.0, (counts**2.0).cumsum()), slices + 1)
        self._extra = None if extra is None else extra[kept][:, kept].tocoo()
        self._allocate(kept)
        self._scale, self._vector = np.empty(kept.size - size), np.empty(kept.size)
        self._meetings: dict[int, tuple[Any, sp.csr_array, Array]] = {}
        if self._dense.size:
            self._chunks, self._eliminated = self._split(sparse[:, self._dense], blocks, dense)

    def _allocate(self, kept: Mask) -> None:
        """The kept rows' Gram matrix, then the cross terms in the order that columns meet them."""
        size, others, places = self._size, kept.size - self._size, self._places
        self._gram = np.empty(kept.size * size)
        self._factor = cholesky.Cholesky(self._gram[: size * size].reshape(size, size).T, size)
        sample = self._sparse.indices[self._sparse.nnz // 2 :][:_SAMPLE]
        changes = [np.count_nonzero(np.diff(sample[side[sample]])) for side in (kept, ~kept)]
        order: Any = "C" if changes[0] < changes[1] else "F"
        self._cross = self._gram[size * size :].reshape((size, others), order=order)
        self._cross_product = DenseProduct(self._cross)
        self._storage = np.stack([places, places * size, np.ones_like(places)], axis=1)
        if order == "C":
            self._storage[~kept, 1], self._storage[~kept, 2] = size**2 + np.arange(others), others

    def _split(
        self, part: sp.csc_array, blocks: list[Block], dense: Mask
    ) -> tuple[Chunks, sp.csc_array]:
        """The dense columns' entries in the kept rows, and those in the others."""
        size, places, rank = self._size, self._places, dense.cumsum() - 1
        rows = places[part.indices].astype(part.indices.dtype)
        part = sp.csc_array((part.data, rows, part.indptr), shape=part.shape)
        loose, eliminated = part[:size], part[size:]
        blocks = [replace(b, rows=places[b.rows], columns=rank[b.columns]) for b in blocks]
        if 0 < size * part.shape[1] < 8 * loose.nnz:  # one by one they would take longer to place
            blocks.append(Block(np.arange(size), np.arange(part.shape[1]), loose.toarray()))
            loose = sp.csc_array(loose.shape)
        return Chunks(blocks, loose), eliminated

    @property
    def eliminates(self) -> bool:
        """Whether `factor` needs the diagonal."""
        return self._scale.size > 0

    def factor(
        self,
        weights: Array,
        shift: Array,
        diagonal: Array | None,
        deadline: Deadline | None,
        workers: Workers,
    ) -> bool:
        """False on a bad pivot or past the deadline. `diagonal` is that of the whole sum."""
        size, matrix, order = self._size, self._factor.matrix, self._order
        if not self._form_sparse(weights[self._thin], deadline, workers):
            return False
        if self._dense.size and not self._add_dense(weights[self._dense], deadline, workers):
            return False
        self._gram[: size * size : size + 1] += shift[order[:size]]
        if self._extra is not None:
            matrix[self._extra.coords] += self._extra.data
        if diagonal is not None and self.eliminates:
            self._scale = diagonal[order[size:]] ** -0.5
            self._cross *= self._scale
            width = max(
                cholesky.chunk_columns(size), int(SLICE_WORK / cholesky.gram_work(size + 1, 1))
            )
            for start in range(0, self._scale.size, width):
                if expired(deadline):
                    return False
                cholesky.add_gram(matrix, self._cross[:, start : start + width], -1.0, workers)
        return self._factor.factor(deadline, workers)

    def _form_sparse(self, weights: Array, deadline: Deadline | None, workers: Workers) -> bool:
        sparse, storage = self._sparse, self._storage
        self._gram.fill(0.0)
        if self._pairs > FEW_PAIRS:
            source = unsigned_arrays(sparse), weights, storage, self._size, self._gram
            shares = cholesky.count_shares(workers, self._pairs - _READ_PAIRS * sparse.nnz)
            dealt = np.where(self._places < self._size, self._places // _DEALT_ROWS % shares, -1)
            for span in itertools.pairwise(self._edges):
                if expired(deadline):
                    return False
                workers.each(_add_pairs, [(*span, *source, dealt == k) for k in range(shares)])
        elif self._pairs:
            values = sparse.data * np.repeat(weights, np.diff(sparse.indptr))
            weighted = sp.csc_array((values, sparse.indices, sparse.indptr), shape=sparse.shape)
            product = (weighted @ sparse.T).tocoo()
            rows, places = product.row, self._places[product.col]
            used = places < self._size
            self._gram[(storage[rows, 1] + storage[rows, 2] * places)[used]] = product.data[used]
        return True

    def _add_dense(self, weights: Array, deadline: Deadline | None, workers: Workers) -> bool:
        """Threads take chunks of their own if there are enough, or else share each chunk."""
        size, spans, scale = self._size, self._chunks.spans, np.sqrt(weights)
        shares = cholesky.count_shares(workers, cholesky.gram_work(size, scale.size))
        if scale.size < _OWN_SUM * shares * size or self._eliminated.nnz:
            shares = 1
        sums = [self._factor.matrix, *(np.zeros((size, size)).T for _ in range(shares - 1))]
        helpers = workers if shares == 1 else Workers()
        lanes = [(total, self._chunks.buffer(), scale, helpers) for total in sums]
        step = shares * (1 + int(SLICE_WORK / cholesky.gram_work(size + 1, spans[0].stop)))
        for start in range(0, len(spans), step):
            if expired(deadline):
                return False
            parts = (spans[start + share : start + step : shares] for share in range(shares))
            workers.each(
                self._add_chunks, [(p, *lane) for p, lane in zip(parts, lanes, strict=True)]
            )
        for total in sums[1:]:
            sums[0] += total
        return True

    def _add_chunks(
        self, spans: list[slice], total: Array, buffer: Array, scale: Array, workers: Workers
    ) -> None:
        for span in spans:
            with np.errstate(all="ignore"):  # each thread has its own
                chunk = self._chunks.scaled(span, scale, buffer)
            cholesky.add_gram(total, chunk, 1.0, workers)
            if self._eliminated.nnz:
                rows, part, entries = self._meeting(span)
                np.multiply(entries, scale[span][part.indices], out=part.data)
                self._cross.T[rows] += part @ chunk.T

    def _meeting(self, span: slice) -> tuple[Any, sp.csr_array, Array]:
        """The eliminated rows that meet these dense columns: their places, pattern and entries."""
        if span.start not in self._meetings:
            part = self._eliminated[:, span].tocsr()
            rows = np.flatnonzero(np.diff(part.indptr))
            part = part[rows]
            self._meetings[span.start] = as_slice(rows), part, part.data.copy()
        return self._meetings[span.start]

    def solve(self, right: Array, out: Array, workers: Workers) -> None:
        """Overwrite `out`, which may be `right`, with the solution."""
        if not self.eliminates:
            self._vector[:] = right
            self._factor.solve(self._vector)
            out[:] = self._vector
            return
        right.take(self._order, out=self._vector, mode="clip")
        kept, others = self._vector[: self._size], self._vector[self._size :]
        others *= self._scale
        if kept.size:
            self._cross_product.apply(-others, kept, False, SIGNED, True, workers)
            self._factor.solve(kept)
            self._cross_product.apply(-kept, others, True, SIGNED, True, workers)
        others *= self._scale
        self._vector.take(self._places, out=out, mode="clip")
