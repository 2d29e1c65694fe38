"""Ways to index and join large arrays without copying them.

Fresh memory costs a page fault for each 4 kB, which is most of the time that a pass takes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmapd_model.runtime.arrays import Array, Indices, Mask

# From this length on, a look for zeros costs less than the fresh memory that it may spare.
_LONG_RUN = 16_384


def increasing(indices: Indices) -> bool:
    """Whether each index is above the last."""
    return bool((indices[1:] > indices[:-1]).all())


def span_of(indices: Indices) -> slice | Indices:
    """The indices as a slice, which gives views, if each is one more than the last."""
    if indices.size and indices[-1] - indices[0] == indices.size - 1 and increasing(indices):
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def where(mask: Mask) -> slice | Indices:
    """The places of the true entries, as a slice if they are consecutive."""
    count = np.count_nonzero(mask)
    first = int(mask.argmax()) if count else 0
    return (
        slice(first, first + count) if mask[first : first + count].all() else np.flatnonzero(mask)
    )


def joined(arrays: Sequence[Any], dtype: Any = float) -> Any:
    """The arrays end to end. The result may be one of them."""
    filled = [array for array in arrays if len(array)]
    if len(filled) == 1:
        return np.ascontiguousarray(filled[0], dtype)
    return np.concatenate(filled, dtype=dtype) if filled else np.empty(0, dtype)


def starts_of(sizes: Sequence[int]) -> Indices:
    """Where each of a list of runs starts, and last where they end."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.intp)]).astype(np.intp)


def spread(values: Sequence[Array | float], starts: Indices, whole: Array | None = None) -> Array:
    """Fill runs of `whole` or of a new array, each from a number or an array."""
    edges, fresh = starts.tolist(), whole is None
    whole = np.zeros(edges[-1]) if whole is None else whole
    for value, start, stop in zip(values, edges, edges[1:], strict=False):
        if not fresh or stop - start < _LONG_RUN or np.any(value):
            whole[start:stop] = value
    return whole


def copied(values: Array) -> Array:
    """A copy, which takes no memory until it is written to if all are zero."""
    return values.copy() if values.size < _LONG_RUN or values.any() else np.zeros(values.size)
