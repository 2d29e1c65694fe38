"""Products with a sparse matrix: by its runs where it has them, by its rows otherwise."""

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.products.base import Product, memory_work
from pmapd_model.linear.products.bundles import bundled
from pmapd_model.linear.products.rows import RowProduct
from pmapd_model.linear.products.runs import (
    COLUMN,
    COLUMN_STEP,
    LENGTH,
    OFFSET,
    ROW,
    ROW_STEP,
    Runs,
    find_runs,
)
from pmapd_model.linear.products.sweep import Sweep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.workers import Workers

# A smaller matrix saves too few microseconds to repay compiling two more kernels.
_LEAST_ENTRIES = 30_000
# Runs are used if they hold this share of the entries, since the rest then needs its own pass.
_LEAST_SHARE = 0.5


class RunProduct:
    """A matrix that is mostly runs. The transpose of a run is a run."""

    def __init__(self, runs: Runs) -> None:
        rest, table, (rows, columns) = runs.rest, runs.table, runs.rest.shape
        # Few leftovers are cheaper to list one by one than to look for in every row.
        self._rest = RowProduct(rest) if rest.nnz > rows else None
        loose = sp.coo_array(rest.shape) if self._rest else rest.tocoo()
        at = np.column_stack(loose.coords).astype(np.int64)
        back = at.take([1, 0], axis=1)
        flipped = table.take([COLUMN, ROW, COLUMN_STEP, ROW_STEP, LENGTH, OFFSET], axis=1)
        self._sweeps = (
            Sweep(rows, bundled(table, runs.weights), at, loose.data),
            Sweep(columns, bundled(flipped, runs.weights), back, loose.data),
        )
        self._values = runs.values
        self._magnitudes = np.abs(runs.values) if runs.values.min(initial=0) < 0 else runs.values
        self.work = sum(sweep.work for sweep in self._sweeps) / 2
        self.work += memory_work(rows + columns + runs.values.size)
        self.work += self._rest.work if self._rest else 0.0

    def apply(
        self, x: Array, out: Array, transposed: bool, power: int, add: bool, workers: Workers | None
    ) -> None:
        """Write `M x` or `M' x` to `out`, or add it."""
        values = self._magnitudes if power == 1 else self._values**2 if power else self._values
        self._sweeps[transposed].apply(values, x, out, power, add, workers)
        if self._rest:
            self._rest.apply(x, out, transposed, power, True, workers)


def sparse_product(matrix: sp.csr_array) -> Product:
    """The quickest way to multiply by this matrix."""
    if matrix.nnz >= _LEAST_ENTRIES:
        runs = find_runs(matrix, _LEAST_SHARE * matrix.nnz)
        if runs is not None:
            return RunProduct(runs)
    return RowProduct(matrix)
