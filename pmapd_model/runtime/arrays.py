"""Names for the array types that cross package boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_PROBE = np.random.default_rng(0).uniform(1.0, 2.0, 8192)


def probe(size: int) -> Array:
    """The same random numbers in [1, 2] at each call, whose product with a row is its hash."""
    return _PROBE[:size] if size <= _PROBE.size else np.random.default_rng(0).uniform(1, 2, size)
