"""Intervals that rows narrow, with enough record to tell rounding from contradiction."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.indexing import copied, every, places_of, some, span_of, where
from pmapd_model.linear.csr import increasing
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.heap import unwritten_zeros

# Limits that cross by less than this share of the numbers behind them may differ by rounding
# alone, in the user's arithmetic or in ours, so they are taken as equal.
ROUNDING = 1e-9
# Limits this close, on the same scale, leave no interior that arithmetic could find.
TOUCHING = 1e-14


@dataclass(eq=False)
class Intervals:
    """Limits, each with the size of the numbers that cancelled in working it out."""

    lower: Array
    upper: Array
    lower_cancelled: Array
    upper_cancelled: Array

    @classmethod
    def exact(cls, lower: Array, upper: Array) -> "Intervals":
        """Copies of limits that were given and not derived."""
        nothing = unwritten_zeros(lower.size), unwritten_zeros(lower.size)
        return cls(copied(lower), copied(upper), *nothing)

    @classmethod
    def solving(cls, lower: Array, upper: Array, cancelled: Array, factors: Array) -> "Intervals":
        """The intervals for t in `lower <= factors * t <= upper`."""
        if not every(factors == 1):
            lower, upper = lower / factors + 0.0, upper / factors + 0.0
            cancelled = cancelled / np.abs(factors)
            if some(flipped := factors < 0):
                lower, upper = np.where(flipped, upper, lower), np.where(flipped, lower, upper)
        return cls(lower, upper, cancelled, cancelled)

    def narrow(self, targets: Indices, by: "Intervals") -> tuple[Indices, Indices]:
        """Intersect the targets, which may repeat, with `by`.

        Returns the places in `by` that set a lower limit and those that set an upper one. A limit
        has one setter, and a tie goes to the last.
        """
        lower = self.lower, self.lower_cancelled, by.lower, by.lower_cancelled
        upper = self.upper, self.upper_cancelled, by.upper, by.upper_cancelled
        return _tighten(np.maximum, targets, *lower), _tighten(np.minimum, targets, *upper)

    def meeting(self, targets: Indices) -> tuple[Indices, Mask]:
        """The targets whose limits touch or cross, and which of them cross beyond rounding."""
        span = span_of(targets)
        width, size = self.upper[span] - self.lower[span], np.abs(self.lower[span])
        size += self.lower_cancelled[span]
        size += self.upper_cancelled[span]
        size *= TOUCHING
        met = places_of(~(width > size) & (width != np.inf))
        width = width[met]
        return targets[met], ~((width >= -ROUNDING / TOUCHING * size[met]) & np.isfinite(width))

    def close(self, targets: Indices) -> None:
        """Make limits that meet equal, at whichever of the two is the surer."""
        below, above = self.lower_cancelled[targets], self.upper_cancelled[targets]
        value = np.where(below <= above, self.lower[targets], self.upper[targets])
        self.lower[targets] = self.upper[targets] = value
        self.lower_cancelled[targets] = self.upper_cancelled[targets] = np.maximum(below, above)


def _tighten(
    tighter: np.ufunc, targets: Indices, limits: Array, cancelled: Array, new: Array, sizes: Array
) -> Indices:
    places = places_of(np.isfinite(new))
    if not places.size:
        return places
    if places.size < new.size:
        span = span_of(places)
        targets, new = targets[span], new[span]
    if increasing(targets):
        span = span_of(targets)
        limits[span] = tightest = tighter(limits[span], new)
        won = where(tightest == new)
        reached, setters = targets[won], places[won]
    else:
        tighter.at(limits, targets, new)
        last, won = np.full(limits.size, -1), where(limits[targets] == new)
        np.maximum.at(last, targets[won], places[won])
        reached = places_of(last >= 0)
        setters = last[reached]
    if some(cancelled) or some(sizes):
        cancelled[reached] = sizes[setters]
    return setters
