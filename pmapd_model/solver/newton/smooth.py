"""Smooth terms, in primal-dual form.

Each term has a slope of its own, as a bound has a multiplier. Its curvature is the secant between
its point and the point that has that slope. For `-log x` that is `z / x`, the usual primal-dual
scaling. After a step that overshoots on `exp`, the next one comes straight back, so no line
search is needed.
"""

import numpy as np

from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.runtime.arrays import Array

# Two points nearer than this, relatively, give a secant that is mostly rounding.
_APART = 1e-7
# A slope that leaves its range goes this share of the way to the true one instead.
_RETURN = 0.9
# Keeps products of slopes and curvatures finite.
_STEEPEST = 1e100


class SmoothTerms:
    """All arrays have an entry for each scalar, in the scaled program's units."""

    def __init__(self, terms: list[tuple[Smooth, slice]], scale: Array) -> None:
        self.terms, self._scale = terms, scale
        self.slope, self.lag, self.curvature, self._last = np.zeros((4, scale.size))
        """`lag` is the true slope less `slope`."""
        self.value = self.gap = 0.0

    def restart(self, x: Array) -> None:
        """Take the slopes at this point."""
        for function, span in self.terms:
            self.slope[span] = self._last[span] = self._slopes(function, span, x)

    def linearise(self, x: Array) -> None:
        """Work out the curvatures, the value, and a bound on the gap of Fenchel's inequality."""
        self.value = self.gap = 0.0
        for function, span in self.terms:
            scale, slope, true = (
                self._scale[span],
                self.slope[span],
                self._slopes(function, span, x),
            )
            point = x[span] * scale
            apart = point - function.point_of(slope / scale)
            for share in _RETURN, 1.0:
                if (is_inside := np.isfinite(apart)).all():
                    break
                # No point has such a slope, so it comes from its last value toward the true one.
                np.copyto(slope, true + (1 - share) * (self._last[span] - true), where=~is_inside)
                apart = point - function.point_of(slope / scale)
            lag = np.subtract(true, slope, out=self.lag[span])
            apart /= scale
            secant = lag / apart
            is_sound = (abs(lag) > _APART * abs(true)) & (secant > 0)
            if not is_sound.all():
                secant = np.where(is_sound, secant, function.curvature(point) * scale * scale)
            np.minimum(secant, _STEEPEST, out=self.curvature[span])
            self.value += function.value(point)
            self.gap += float(np.sum(lag * apart, where=is_sound))

    def advance(self, step: Array, length: float) -> None:
        """Follow a step of the scalars."""
        for _, span in self.terms:
            self._last[span] = self.slope[span]
            self.slope[span] += length * (self.curvature[span] * step[span] + self.lag[span])

    def _slopes(self, function: Smooth, span: slice, x: Array) -> Array:
        scale = self._scale[span]
        return (function.smooth_slope(x[span] * scale) * scale).clip(-_STEEPEST, _STEEPEST)
