"""Dense Cholesky factors, in steps short enough to interrupt."""

import itertools
from typing import Any

from scipy.linalg import blas

from pmapd_model.linear.factor import routines
from pmapd_model.linear.factor.base import expired
from pmapd_model.linear.products.base import CALL_WORK
from pmapd_model.linear.products.dense import ENTRY_WORK
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers

# Nanoseconds for a multiplication and addition at full speed, and to scale and pack an entry.
_MULTIPLY_WORK, _PACK_WORK = 0.028, 3.2
# Columns factored in one step: enough for BLAS to run at full speed, and few for the serial corner.
_BLOCK = 96
# Up to this order, one call on one thread is quicker than steps shared among several.
_WHOLE_ORDER = 700
# Threads must fetch the matrix from each other's caches, so a job must be this many times longer.
_CACHE_DISCOUNT = 8
# A chunk of columns for `add_gram` holds this many entries, to fit the second-level cache, but
# has enough columns to keep BLAS at full speed.
_CHUNK_ENTRIES, _LEAST_CHUNK = 65_536, 256


def factor_work(order: float) -> float:
    """Modelled nanoseconds to clear and factor a matrix."""
    return _MULTIPLY_WORK * order**3 / 6 + _PACK_WORK * order**2


def gram_work(order: Any, columns: Any) -> Any:
    """Modelled nanoseconds to scale some columns and pass them to `add_gram`."""
    return (_MULTIPLY_WORK * order / 2 + _PACK_WORK) * order * columns


def solve_work(order: float) -> float:
    """Modelled nanoseconds for both triangular solves."""
    return 2 * CALL_WORK + ENTRY_WORK * order**2 + 15 * order


def chunk_columns(order: int) -> int:
    """How many columns to give `add_gram` at once."""
    return max(_LEAST_CHUNK, _CHUNK_ENTRIES // max(order, 1))


def count_shares(workers: Workers, work: float) -> int:
    """How many threads a job in BLAS of so many nanoseconds is worth."""
    return workers.shares(work / _CACHE_DISCOUNT)


def add_gram(matrix: Array, columns: Array, sign: float, workers: Workers) -> None:
    """Add `sign * columns @ columns.T` to the lower triangle, a band of it to each thread."""
    if not columns.size:
        return
    order, shares = len(matrix), count_shares(workers, gram_work(*columns.shape))
    edges = [order - round(order * (1 - share / shares) ** 0.5) for share in range(shares + 1)]
    bands = itertools.pairwise(edges)
    workers.each(routines.add_band, [(*band, matrix, columns, sign) for band in bands])


class Cholesky:
    """`L S L'`, where S is 1 on the first `positives` rows and -1 on the rest.

    The caller writes the lower triangle of `matrix`, which is column-major, and it becomes L.
    """

    def __init__(self, matrix: Array, positives: int) -> None:
        self.matrix, self.positives = matrix, positives

    def factor(self, deadline: Deadline | None, workers: Workers) -> bool:
        """False on a pivot of the wrong sign, or past the deadline."""
        matrix, order, positives = self.matrix, len(self.matrix), self.positives
        step = _BLOCK if order > _WHOLE_ORDER else _WHOLE_ORDER
        edges = [*range(0, positives, step), *range(positives, order, step), order]
        for start, stop in itertools.pairwise(edges):
            if start == positives:
                matrix[start:, start:] *= -1.0
            corner, below = matrix[start:stop, start:stop], matrix[stop:, start:stop]
            if expired(deadline) or not routines.factor_square(corner):
                return False
            if stop == order:
                break
            work = gram_work(stop - start, len(below)) / _CACHE_DISCOUNT
            workers.run(routines.divide_rows, len(below), work, below, corner)
            add_gram(matrix[stop:, stop:], below, -1.0, workers)
        return True

    def solve(self, x: Array) -> None:
        """Overwrite the contiguous vector x with the solution."""
        if x.size:
            # By position, which is quicker: stride, offset, lower, transposed, unit, overwrite.
            blas.dtrsv(self.matrix, x, 1, 0, True, False, False, True)
            if self.positives < x.size:
                x[self.positives :] *= -1.0
            blas.dtrsv(self.matrix, x, 1, 0, True, True, False, True)
