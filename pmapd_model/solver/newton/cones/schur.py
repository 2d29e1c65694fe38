"""The Schur complement of a semidefinite block: `M[i, j] = <A_i, W A_j W>` for sparse A_i.

Each column takes the cheaper of two formulas, as in Fujisawa, Kojima and Nakata, "Exploiting
sparsity in primal-dual interior-point methods for semidefinite programming" (1997).
"""

from typing import Any, NamedTuple

import numpy as np

from pmapd_model.functions.spectral.svec import svec_indices
from pmapd_model.linear.ldl.blas import GEMM, SYRK, add_gram, add_product
from pmapd_model.linear.ldl.symbolic import MULTIPLY_WORK
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel, one_signature, summing_kernel
from pmapd_model.solver.newton.cones.matrices import pack
from pmapd_model.solver.newton.matrix import Entries

# Nanoseconds for a pair of entries, for an entry against a dense product, and to call BLAS.
_PAIR_WORK, _GATHER_WORK, _CALL_WORK = 1.0, 0.5, 300.0
# Nanoseconds for an entry of a dense A_i, on the way to a Gram matrix.
_DENSE_WORK = 2.0


class _Matrices(NamedTuple):
    """The A_i of all blocks, by their lower triangles: `<A, U>` is the sum of `value U[i, j]`."""

    blocks: Indices
    starts: Indices
    rows: Indices
    columns: Indices
    values: Array
    by_product: np.ndarray


@inline
def _congruence(
    matrices: _Matrices, own: Any, W: Array, order: int, slots: Indices, scratch: Array, gemm: int
) -> None:
    """Leave `W' A W` in `scratch[0]`, using only the rows in which A has entries."""
    product, left, right, depth = scratch[0], scratch[1], scratch[2], 0
    for row in range(order):
        slots[row] = -1
    for at in range(matrices.starts[own], matrices.starts[own + 1]):
        i, j, half = matrices.rows[at], matrices.columns[at], 0.5 * matrices.values[at]
        for _ in range(2):
            if slots[i] < 0:
                slots[i] = depth * order
                for k in range(order):
                    left[unsigned(depth * order + k)] = W[unsigned(i * order + k)]
                    right[unsigned(depth * order + k)] = 0.0
                depth += 1
            first = slots[i]
            for k in range(order):
                right[unsigned(first + k)] += half * W[unsigned(j * order + k)]
            i, j = j, i
    shape, target = (order, order, depth), (product, 0, order)
    add_product(gemm, shape, 1.0, (left, 0, order), (right, 0, order), 0.0, target)


@one_signature
@summing_kernel
def _complement(
    matrices: _Matrices, stack: Array, slots: Indices, scratch: Array, gemm: int, out: Array
) -> None:
    blocks, starts, rows, columns, values, by_product = matrices
    order, product, sums, place = slots.size, scratch[0], scratch[3], 0
    for block in range(blocks.size - 1):
        W, last = stack[block * order**2 :], blocks[block + 1]
        for own in range(blocks[block], last):
            first, stop = unsigned(starts[own]), unsigned(starts[last])
            if by_product[own]:
                _congruence(matrices, own, W, order, slots, scratch, gemm)
                for other in range(own, last):
                    total = 0.0
                    for f in range(unsigned(starts[other]), unsigned(starts[other + 1])):
                        total += values[f] * product[unsigned(columns[f] * order + rows[f])]
                    out[place + other - own] = total
            else:
                for f in range(first, stop):
                    sums[f] = 0.0
                for e in range(starts[own], starts[own + 1]):
                    i, j, half = rows[e] * order, columns[e] * order, 0.5 * values[e]
                    for f in range(first, stop):
                        a, b = rows[f], columns[f]
                        pair = W[unsigned(i + a)] * W[unsigned(j + b)]
                        sums[f] += half * (pair + W[unsigned(i + b)] * W[unsigned(j + a)])
                f = first
                for other in range(own, last):
                    total = 0.0
                    while f < unsigned(starts[other + 1]):
                        total += values[f] * sums[f]
                        f += unsigned(1)
                    out[place + other - own] = total
            place += last - own


@one_signature
@kernel
def _gram(
    matrices: _Matrices,
    roots: Array,
    slots: Indices,
    room: tuple[Array, ...],
    out: Array,
    blas: Any,
) -> None:
    (scratch, packed, square), order, blocks, place = room, slots.size, matrices.blocks, 0
    width = order * (order + 1) // 2
    for block in range(blocks.size - 1):
        count = blocks[block + 1] - blocks[block]
        for k in range(count):
            own = blocks[block] + k
            _congruence(matrices, own, roots[block * order**2 :], order, slots, scratch, blas[0])
            pack(scratch[0], order, packed, k)
        for at in range(count * count):
            square[at] = 0.0
        if count:
            add_gram(blas[1], (count, width), True, 1.0, (packed, 0, width), (square, 0, count))
        for k in range(count):
            for i in range(k, count):
                out[unsigned(place + i - k)] = square[unsigned(k * count + i)]
            place += count - k


def _gram_work(order: int, counts: Any) -> Any:
    each = _DENSE_WORK + MULTIPLY_WORK * (order + counts / 4)
    return counts * (_CALL_WORK + order**2 * each)


def least_schur_work(count: int, order: int, nodes: int, entries: float) -> float:
    """That for so many blocks, which each join so many nodes, by so many entries in all."""
    return float(min(_GATHER_WORK * nodes * entries / 2, count * _gram_work(order, nodes)))


class Schur:
    """The complements of a stack of blocks, for a matrix from some nodes to the blocks' svec."""

    def __init__(self, entries: Entries, count: int, order: int) -> None:
        block, place = np.divmod(entries.rows.astype(np.int64), order * (order + 1) // 2)
        keys, owners, sizes = np.unique(
            block << 32 | entries.columns, return_inverse=True, return_counts=True
        )
        # The densest go first, so that the others are met by the fewest products.
        ranked = np.lexsort((-sizes, keys >> 32))
        ranks = np.empty(ranked.size, np.intp)
        ranks[ranked] = np.arange(ranked.size)
        arranged, sizes = np.argsort(ranks[owners], kind="stable"), sizes[ranked]
        self.nodes = keys[ranked].astype(np.int32)
        self.counts = np.bincount(keys >> 32, minlength=count)
        """By block, how many of the nodes it joins."""
        blocks, starts = np.append(0, self.counts.cumsum()), np.append(0, sizes.cumsum())
        self._lasts = np.repeat(blocks[1:], self.counts)
        rows, columns = (index[place[arranged]].astype(np.int32) for index in svec_indices(order))
        values = entries.values[arranged] * np.where(rows == columns, 1.0, np.sqrt(2))
        later = starts[self._lasts] - starts[:-1]
        product = order * (sizes + MULTIPLY_WORK * order * np.minimum(2 * sizes, order))
        works = _PAIR_WORK * sizes * later, _CALL_WORK + product + _GATHER_WORK * later
        self.work = float(np.minimum(*works).sum() + 2.0 * self.counts @ self.counts)
        self.gram_work = float(_gram_work(order, self.counts).sum())
        self._matrices = _Matrices(blocks, starts, rows, columns, values, works[1] < works[0])
        self._slots = np.empty(order, np.int64)
        self._scratch = np.empty((4, max(order * order, values.size)))

    def places(self) -> tuple[Indices, Indices]:
        """The two nodes of each number that `fill` writes."""
        lengths = self._lasts - np.arange(self.nodes.size)
        others = np.repeat(self._lasts - lengths.cumsum(), lengths)
        others += np.arange(others.size)
        return self.nodes[others], np.repeat(self.nodes, lengths)

    def fill(self, W: Array, out: Array) -> None:
        """Write each block's lower triangle, column by column."""
        _complement(self._matrices, W, self._slots, self._scratch, GEMM, out)

    def fill_by_gram(self, roots: Array, out: Array) -> None:
        """The same for `W = R R'`, as the Gram matrix of the `R' A_i R`.

        That is semidefinite however much cancels, which the sparse formulas are not.
        """
        count, order = int(self.counts.max()), self._slots.size
        room = self._scratch, np.empty(count * order * (order + 1) // 2), np.empty(count * count)
        _gram(self._matrices, roots, self._slots, room, out, (GEMM, SYRK))
