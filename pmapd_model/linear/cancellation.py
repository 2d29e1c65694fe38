"""Sums of repeated entries, in which terms that cancel leave exactly zero.

In floating point `a + b - a - b` need not vanish. A row's scale is ignored, so what is left would
constrain the variables as firmly as any other row.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.csr import from_entries
from pmapd_model.runtime.arrays import Array, Indices

# A sum below this share of its terms' sizes is within the rounding error of five terms.
ROUNDING = 2 * np.finfo(float).eps


def may_cancel(sums: Array, terms: Iterable[Array]) -> bool:
    """A quick test, which is False only if no sum of some of the terms is mere rounding error."""
    sizes = abs(sums)
    return bool(sizes[sizes < sum((ROUNDING * abs(each)).sum() for each in terms)].any())


def summed(values: Array, where: tuple[Indices, Indices], shape: tuple[int, int]) -> sp.csr_array:
    """The matrix of these entries, in canonical form. It may store zeros."""
    matrix = from_entries(values, *where, shape)
    if matrix.data.size < len(values) and may_cancel(matrix.data, [values]):
        errors = from_entries(ROUNDING * abs(values), *where, shape)
        matrix.data[abs(matrix.data) < errors.data] = 0.0
    return matrix
