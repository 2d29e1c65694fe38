"""The least and the most that rows can be while the columns keep to their bounds."""

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.presolve.bound_propagation import ROUNDING, TOUCHING, Intervals
from pmapd_model.runtime.arrays import Array, Indices, Mask


class Activity:
    """Side 1 is the least that each row can be, and side -1 the most."""

    def __init__(self, rows: sp.csr_array, bounds: Intervals, offset: Array) -> None:
        self._bounds, self._offset, self._signed = bounds, offset, rows.data.min() < 0
        self._largest = max(rows.data.max(), -rows.data.min())
        if self._signed:
            # A negative entry reads the opposite bound, from the second half of a doubled vector.
            height, width = rows.shape
            picks = rows.indices.astype(np.int32 if width < 2**30 else np.int64)
            np.add(picks, width, out=picks, where=rows.data < 0)
            rows = sp.csr_array((rows.data, picks, rows.indptr), shape=(height, 2 * width))
        self._rows = rows

    def extreme(self, side: float) -> Array:
        """By row, its value at the corner of the bounds on that side."""
        return self._rows @ self._corner(side, self._bounds.lower, self._bounds.upper)

    def reaching(self, side: float, extreme: Array, limit: Array) -> tuple[Indices, Mask]:
        """The rows whose extreme is at their limit or past it, and which are past by a margin."""
        bounds = self._bounds
        places = np.flatnonzero(np.isfinite(extreme) & np.isfinite(limit))
        excess = side * (extreme[places] - limit[places])
        if places.size:  # one generous size for all rows spares most of them their own
            ends = bounds.lower, bounds.upper, bounds.lower_blur, bounds.upper_blur
            reach = sum(_largest_finite(end) for end in ends) * self._largest
            size = reach * np.diff(self._rows.indptr)[places] + np.abs(self._offset[places])
            near = excess >= -TOUCHING * size
            places, excess = places[near], excess[near]
        if not places.size:
            return places, np.zeros(0, dtype=bool)
        corner = self._corner(side, bounds.lower, bounds.upper)
        blur = self._corner(side, bounds.lower_blur, bounds.upper_blur)
        size = abs(self._rows[places]) @ (np.abs(corner) + blur) + np.abs(self._offset[places])
        touching = excess >= -TOUCHING * size
        return places[touching], (excess > ROUNDING * size)[touching]

    def _corner(self, side: float, lower: Array, upper: Array) -> Array:
        first, second = (lower, upper) if side > 0 else (upper, lower)
        return np.concatenate([first, second]) if self._signed else first


def _largest_finite(values: Array) -> float:
    finite = np.isfinite(values)
    kept = values if finite.all() else values[finite]
    return float(max(kept.max(initial=0.0), -kept.min(initial=0.0)))
