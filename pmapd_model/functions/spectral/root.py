"""The step of a log-determinant on one large matrix, call after call, with few decompositions.

The minimiser of `|U - V|^2 / 2 - strength log det U` is `(V + S) / 2`, where S is the positive
root of `S^2 = V^2 + 4 strength I`. In the eigenvectors of an earlier V, S is nearly diagonal. So
Newton's method for it converges quickly even with the diagonal's Jacobian, at a product a step.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from pmapd_model.functions.spectral.barrier import barrier_values
from pmapd_model.functions.spectral.symmetric import Symmetric
from pmapd_model.runtime.arrays import Array

# The error allowed, as a share of the result in the Frobenius norm.
_TOLERANCE = 1e-10
# With an eigenvalue beyond this many sqrt(strength), V + S would cancel too many digits.
_LARGEST = 300.0
# A decomposition costs about this many Newton steps, and fresh eigenvectors leave this many.
_DECOMPOSITION, _FEWEST_STEPS = 10, 3
# After each failure the method rests for twice as many calls, up to this many.
_LONGEST_REST = 8


class BarrierRoot:
    """Keeps a set of eigenvectors until the extra steps that they need would pay for new ones."""

    def __init__(self, space: Symmetric) -> None:
        self._space = space
        self._vectors: Array | None = None
        self._extra_steps = self._rest = self._resting = 0

    def step(self, v: Array, strength: float) -> Array:
        """The minimiser, as svec like v."""
        self._resting -= 1
        due = self._resting < 0 and self._extra_steps < _DECOMPOSITION
        if self._vectors is not None and due and 1e-200 < strength < 1e200:
            if (found := self._by_newton(self._vectors, v, math.sqrt(strength))) is not None:
                self._rest = 0
                return found
            self._resting, self._rest = self._rest, min(2 * self._rest + 1, _LONGEST_REST)
        values, vectors = self._space.decompose(v[None])
        self._vectors, self._extra_steps = vectors[0], 0
        return self._space.rebuild(barrier_values(values, np.array([strength])), vectors)[0]

    def _by_newton(self, vectors: Array, v: Array, unit: float) -> Array | None:
        half = blas.dsymm(1 / unit, self._space.unpacked(v), vectors, lower=1)
        turned = blas.dgemm(1.0, vectors, half, trans_a=1)
        if (root := self._root(turned)) is None:
            return None
        root += turned
        factor, failed = lapack.dpotrf(root, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        return self._space.squared(
            blas.dtrmm(math.sqrt(unit / 2), factor, vectors, side=1, lower=1)
        )

    def _root(self, turned: Array) -> Array | None:
        """The positive root of `turned^2 + 4 I`, or None if it would take too many steps."""
        target, diagonal = blas.dsyrk(1.0, turned, lower=1), np.diag_indices(len(turned))
        if not target.diagonal().max() < _LARGEST**2:
            return None
        target[diagonal] += 4.0
        roots = np.sqrt(target.diagonal())
        goal = _TOLERANCE * blas.dnrm2(roots + turned.diagonal())
        inverse = np.add.outer(roots, roots).T
        np.reciprocal(inverse, out=inverse)
        # Only lower triangles are formed, so adding the transpose counts the diagonal twice.
        inverse[diagonal] /= 2
        change = target * inverse
        change[diagonal] = roots / 2
        root, last = np.add(change, change.T, order="F"), math.inf
        for steps in range(1, _DECOMPOSITION + 1):
            change[:] = target
            change = blas.dsyrk(-1.0, root, 1.0, change, lower=1, overwrite_c=1)
            change *= inverse
            root += change
            root += change.T
            size = math.sqrt(2 * blas.ddot(change.ravel("F"), change.ravel("F")))
            if size <= goal or (0 < size / last < 0.5 and 2 * size * size / last <= goal):
                self._extra_steps += max(steps - _FEWEST_STEPS, 0)
                return root
            if not (size < last and size * (size / last) ** (_DECOMPOSITION - steps + 1) <= goal):
                return None
            last = size
        return None
