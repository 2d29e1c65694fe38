"""Looks in the drift of a run for a proof that there is no optimum."""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.outcome import Record
from pmapd_model.solver.termination import certificates
from pmapd_model.solver.termination.kkt_errors import KKT

# A suspected ray gets this many iterations, or as many as the run has had, with a fixed metric;
# the run must then double before the next spell, since a far optimum looks the same.
_HOLD_ITERATIONS = 60
# The point or the multiplier may itself have grown into a ray. That is tried from this iteration
# on, each time the run has grown by this factor.
_FIRST_ESCAPE, _ESCAPE_SPACING = 100, 1.5

MESSAGES = {
    "infeasible": "A combination of the constraints cannot hold.",
    "unbounded": "The objective improves without end along a feasible ray.",
    "optimal_inaccurate": (
        "The objective nears its best value only as the variables grow without end, so no point "
        "is optimal. Bound the variables, or add a penalty on them."
    ),
}


class Verdict(NamedTuple):
    """A status, with the point and the multiplier that `Outcome` has under it."""

    status: str
    point: Array
    multiplier: Array


class Rays:
    """The search of one run."""

    def __init__(self, kkt: KKT) -> None:
        self._kkt, self.hold_until = kkt, 0
        self._landmark: tuple[Array | None, int] = None, 0

    def from_moves(
        self, last: Record, point: Array, multiplier: Array, moved: Array, dual_moved: Array
    ) -> Verdict | None:
        """Try these directions as certificates."""
        kkt, near = self._kkt, False
        if last.primal_residual > 0:
            proof, near = certificates.infeasibility(
                kkt.form, kkt.scaling, dual_moved, kkt.sizes(point)
            )
            if proof is not None:
                return Verdict("infeasible", point.copy(), proof)
        if not near and kkt.objective.lowest == -math.inf:
            proof, near = certificates.unboundedness(kkt.form, kkt.scaling, moved, multiplier)
            if proof is not None:
                return Verdict("unbounded", proof, multiplier.copy())
        if near and last.iteration >= 2 * self.hold_until:
            self.hold_until = last.iteration + max(_HOLD_ITERATIONS, last.iteration)
        return None

    def from_growth(self, history: list[Record], point: Array, multiplier: Array) -> Verdict | None:
        """Try the long-run drift, which shows what the noise of single steps can hide."""
        (earlier, then), last = self._landmark, history[-1]
        if last.iteration < max(_FIRST_ESCAPE, _ESCAPE_SPACING * then):
            return None
        self._landmark = point.copy(), last.iteration
        if earlier is None:
            return None
        return (
            self.from_moves(last, point, multiplier, point, multiplier)
            or self._level(history[0], point, multiplier, point - earlier)
            or self._level(history[0], point, multiplier, point)
        )

    def _level(self, first: Record, point: Array, multiplier: Array, ray: Array) -> Verdict | None:
        """Along a ray whose slope tends to zero the objective may still fall, for ever or not."""
        kkt, form = self._kkt, self._kkt.form
        direction = certificates.level_ray(form, kkt.scaling, ray)
        if direction is None:
            return None
        if certificates.falls_forever(form, kkt.scaling, direction):
            return Verdict("unbounded", direction, multiplier.copy())
        if form.link is None:
            far = certificates.near_infimum(kkt.objective, point, direction, first)
            zero = np.zeros(form.rows)
            if far is not None and kkt.measure(far, zero).errors.primal <= kkt.eps:
                return Verdict("optimal_inaccurate", far, zero)
        return None
