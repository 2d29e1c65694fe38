"""Intervals that rows narrow, with enough record to tell rounding from contradiction."""

from dataclasses import dataclass

import numpy as np

from pmapd_model.compiler.indexing import copied, increasing, span_of, where
from pmapd_model.runtime.arrays import Array, Indices, Mask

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
    lower_blur: Array
    upper_blur: Array

    @classmethod
    def exact(cls, lower: Array, upper: Array) -> "Intervals":
        """Copies of limits that were given and not derived."""
        return cls(copied(lower), copied(upper), np.zeros(lower.size), np.zeros(lower.size))

    @classmethod
    def solving(cls, lower: Array, upper: Array, blur: Array, factors: Array) -> "Intervals":
        """The intervals for t in `lower <= factors * t <= upper`."""
        if not (factors == 1).all():
            lower, upper, blur = (
                lower / factors + 0.0,
                upper / factors + 0.0,
                blur / np.abs(factors),
            )
        if (flipped := factors < 0).any():
            lower, upper = np.where(flipped, upper, lower), np.where(flipped, lower, upper)
        return cls(lower, upper, blur, blur)

    def narrow(self, targets: Indices, by: "Intervals") -> tuple[Indices, Indices]:
        """Intersect the targets, which may repeat, with `by`.

        Returns the places in `by` that set a lower limit and those that set an upper one. A limit
        has one setter, and a tie goes to the last.
        """
        return (
            _tighten(np.maximum, self.lower, self.lower_blur, targets, by.lower, by.lower_blur),
            _tighten(np.minimum, self.upper, self.upper_blur, targets, by.upper, by.upper_blur),
        )

    def meeting(self, targets: Indices) -> tuple[Indices, Mask]:
        """The targets whose limits touch or cross, and which of them cross beyond rounding."""
        span = span_of(targets)
        lower, upper = self.lower[span], self.upper[span]
        lower_blur, upper_blur = self.lower_blur[span], self.upper_blur[span]
        with np.errstate(invalid="ignore"):
            width = upper - lower
            size = np.abs(lower)
            size += lower_blur
            size += upper_blur
            size *= TOUCHING
            met = np.flatnonzero(~(width > size) & (width != np.inf))
        within_rounding = width[met] >= -ROUNDING / TOUCHING * size[met]
        return targets[met], ~(within_rounding & np.isfinite(width[met]))

    def close(self, targets: Indices) -> None:
        """Make limits that meet equal, at whichever of the two is the surer."""
        lower_blur, upper_blur = self.lower_blur[targets], self.upper_blur[targets]
        value = np.where(lower_blur <= upper_blur, self.lower[targets], self.upper[targets])
        self.lower[targets] = self.upper[targets] = value
        self.lower_blur[targets] = self.upper_blur[targets] = np.maximum(lower_blur, upper_blur)


def _tighten(
    tighter: np.ufunc, limits: Array, blur: Array, targets: Indices, new: Array, new_blur: Array
) -> Indices:
    finite = np.isfinite(new)
    places, given = np.flatnonzero(finite), where(finite)
    targets, new = targets[given], new[given]
    if increasing(targets):
        span = span_of(targets)
        limits[span] = tighter(limits[span], new)
        won = where(limits[span] == new)
        reached, setters = targets[won], places[won]
    else:
        tighter.at(limits, targets, new)
        last, won = np.full(limits.size, -1), where(limits[targets] == new)
        np.maximum.at(last, targets[won], places[won])
        reached = np.flatnonzero(last >= 0)
        setters = last[reached]
    if blur.any() or new_blur.any():
        blur[reached] = new_blur[setters]
    return setters
