"""The last solve's coupling, kept with whatever it has learnt while the matrix stays the same."""

import numpy as np

from pmapd_model.compiler.assemble.matrix import Matrix, same_core, same_sparse
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array


class CouplingCache:
    """Makes couplings, and hands out the last one again for an equal matrix."""

    def __init__(self) -> None:
        self._last: tuple[Matrix, Array, Coupling] | None = None

    def coupling_of(self, matrix: Matrix) -> Coupling:
        """The solver's form of a matrix."""
        mark = _fingerprint(matrix)
        if self._last is not None:
            old, old_mark, coupling = self._last
            if _alike(old, matrix) and np.array_equal(old_mark, mark):
                return coupling
        matrix.sparse.has_canonical_format = True
        coupling = Coupling(matrix.sparse, matrix.panels)
        self._last = matrix, mark, coupling
        return coupling


def _fingerprint(matrix: Matrix) -> Array:
    """A product, which shows a change that the user has since made inside a shared core."""
    if not matrix.panels:
        return np.empty(0)
    return matrix.times(np.random.default_rng(0).uniform(1.0, 2.0, matrix.shape[1]))


def _alike(old: Matrix, new: Matrix) -> bool:
    return (
        len(old.panels) == len(new.panels)
        and same_sparse(old.sparse, new.sparse)
        and all(
            same_sparse(a.left, b.left)
            and same_sparse(a.right, b.right)
            and same_core(a.core, b.core)
            for a, b in zip(old.panels, new.panels, strict=True)
        )
    )
