"""Kernels that go a tile at a time, and data that is the same for every entry.

Long passes are bound by memory, and most of their per-entry data is one number repeated: a bound
of zero, no quadratic term. Such data is kept as a single tile, which stays in the cache.
"""

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import inline, stream

# A few rows of this length fit the first-level cache, and hold whole vectors of narrow groups.
TILE = 768


def compact(values: Array) -> Array:
    """The array as a kernel's argument, cut to one tile if all its entries are equal."""
    likely = values.size > TILE and values[0] == values[TILE] == values[-1]
    if likely and (values.strides == (0,) or (values == values[0]).all()):
        return np.full(TILE, float(values[0]))
    return stream(values)


@inline
def place(values: Array, start: int, count: int) -> np.uint64:
    """Where to read `count` entries from `start` on, in an array that may be `compact`."""
    return np.uint64(start if start + count <= values.size else 0)
