"""Ways to test, index and join arrays that are quick at every length.

On a short array the cost is NumPy's call, so these make few. On a long one it is fresh memory,
a page fault for each 4 kB, so these make views.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from pmapd_model.linear.csr import increasing
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.heap import unwritten_zeros

# From this length on, a look for runs or zeros costs less than the copy that it may spare.
_LONG = 2048


def some(values: Array | Mask | Indices) -> bool:
    """Whether an entry is not zero."""
    return bool(np.count_nonzero(values) if values.size < _LONG else values.any())


def every(mask: Mask) -> bool:
    """Whether all entries are true."""
    return bool(np.count_nonzero(mask) == mask.size)


def places_of(mask: Mask) -> Indices:
    """The places of the true entries."""
    return mask.nonzero()[0]


def span_of(indices: Indices) -> slice | Indices:
    """The indices, or a slice if they are many and each is one more than the last."""
    if (size := indices.size) >= _LONG and indices[-1] - indices[0] == size - 1:
        return slice(int(indices[0]), int(indices[-1]) + 1) if increasing(indices) else indices
    return indices


def where(mask: Mask) -> slice | Mask:
    """An index that picks the true entries: a slice if all are."""
    return slice(None) if every(mask) else mask


def joined(arrays: Sequence[Any], dtype: Any = float) -> Any:
    """The arrays end to end. The result may be one of them."""
    filled = [array for array in arrays if len(array)]
    if len(filled) == 1:
        return np.ascontiguousarray(filled[0], dtype)
    return np.concatenate(filled, dtype=dtype) if filled else np.empty(0, dtype)


def starts_of(sizes: Sequence[int]) -> Indices:
    """Where each of a list of runs starts, and last where they end."""
    return np.array([0, *accumulate(sizes)], dtype=np.intp)


def spread(values: Sequence[Array | float], starts: Indices, whole: Array | None = None) -> Array:
    """Fill runs of `whole` or of a new array, each from a number or an array."""
    edges, fresh = starts.tolist(), whole is None
    whole = unwritten_zeros(edges[-1]) if whole is None else whole
    for value, start, stop in zip(values, edges, edges[1:], strict=False):
        if not fresh or stop - start < _LONG or np.any(value):
            whole[start:stop] = value
    return whole


def copied(values: Array) -> Array:
    """A copy, which takes no memory until it is written to if all are zero."""
    return values.copy() if values.size < _LONG or values.any() else unwritten_zeros(values.size)
