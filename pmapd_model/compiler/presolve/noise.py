"""Limits so small that they may be a zero which the user's own arithmetic missed.

A right-hand side of -2e-15 among others near 100 must not make a model infeasible. Presolve
looks for such limits only after it has met a contradiction, and then tries again.
"""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.presolve.bound_propagation import ROUNDING
from pmapd_model.runtime.arrays import Array

# The share of a constraint's largest constant below which another of its constants is in doubt.
_BESIDE_OWN = 1e-12
# An inequality's largest constant may only switch a bound off, so it counts for at most this.
_LARGEST_INEQUALITY = 1e3
# Other constraints may be in other units, so they cast doubt only on what ordinary numbers leave.
_BESIDE_OTHERS, _ORDINARY = 1e-14, 10.0


def noise_in_limits(assembly: Assembly) -> tuple[Array, Array]:
    """By row and by column, a size whose rounding error would let a doubtful limit be zero."""
    own = assembly.magnitudes
    equal = assembly.row_lower == assembly.row_upper
    own = np.where(equal, own, np.minimum(own, _LARGEST_INEQUALITY))
    declared = np.abs(np.concatenate([assembly.lower, assembly.upper]))
    largest = max(own.max(initial=0.0), declared[np.isfinite(declared)].max(initial=0.0))
    common = _BESIDE_OTHERS * min(largest, _ORDINARY)
    return (
        _hiding(assembly.row_lower, assembly.row_upper, np.maximum(_BESIDE_OWN * own, common)),
        _hiding(assembly.lower, assembly.upper, common),
    )


def _hiding(lower: Array, upper: Array, doubtful: Array | float) -> Array:
    sizes = np.abs([lower, upper])
    return np.where(sizes <= doubtful, sizes, 0.0).max(axis=0) * (2 / ROUNDING)
