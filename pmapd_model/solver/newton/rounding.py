"""Rounds a point far from the origin so that rows at their kinks stay there.

Rounding each entry by itself leaves every row off by a unit in the last place, and a kink charges
its whole slope for that. Solving each such row for its last column passes the error along instead.
"""

import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import kernel
from pmapd_model.solver.newton.state import State


@kernel
def _substitute(starts: Indices, columns: Indices, values: Array, right: Array, x: Array) -> None:
    """Make each row hold by moving its last column, unless an earlier row has used that."""
    settled = -1
    for row in range(right.size):
        last, total = starts[row + 1] - 1, 0.0
        if columns[last] > settled:
            for at in range(starts[row], last + 1):
                total += values[at] * x[columns[at]]
            settled = columns[last]
            x[settled] += (right[row] - total) / values[last]


def rounded(state: State) -> Array:
    """The state's whole point, with x moved to meet the sparse rows whose slacks have a kink."""
    program, whole = state.program, state.point.whole.copy()
    (rows, columns, values), dense, shape = program.matrix
    slacks = program.kinked[program.kinked >= program.columns]
    chosen = slacks - program.columns + program.equalities
    matrix = sp.csr_array((values, (rows, columns)), shape=shape)[chosen]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    usable = np.diff(matrix.indptr) > 0
    if dense is not None:
        usable &= ~np.isin(chosen, dense.rows)
    order = np.flatnonzero(usable)
    order = order[np.argsort(matrix.indices[matrix.indptr[order + 1] - 1], kind="stable")]
    matrix, right = matrix[order], (program.h[chosen] - whole[slacks])[order]
    _substitute(matrix.indptr, matrix.indices, matrix.data, right, whole)
    return whole
