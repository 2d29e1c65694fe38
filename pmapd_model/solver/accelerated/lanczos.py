"""A quick estimate of a largest eigenvalue, for an operator that changes a little each time.

ARPACK has no warm start to this purpose, and needs several times as many products.
"""

import math
from collections.abc import Callable

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.vectors import dot, squared

# Stop when the Ritz vector's residual is this share of its value; half of it is added on.
_TOLERANCE = 0.12
_LEAST_STEPS, _MOST_STEPS = 3, 30


class Lanczos:
    """Remembers its last eigenvector."""

    def __init__(self, size: int) -> None:
        self._noise = np.random.default_rng(0).random(size) - 0.5
        self._noise /= math.sqrt(squared(self._noise)) or 1.0
        self._vector = np.zeros(size)

    def largest(self, apply: Callable[[Array], Array]) -> tuple[float, int]:
        """The largest eigenvalue of a positive semidefinite operator, and the products used."""
        # The noise finds a direction that has risen to the top since the last time.
        vector = self._vector + math.copysign(0.3, dot(self._vector, self._noise)) * self._noise
        basis = [vector / math.sqrt(squared(vector))]
        tridiagonal = np.zeros((_MOST_STEPS, _MOST_STEPS))
        while True:
            last, image = len(basis) - 1, apply(basis[-1])
            tridiagonal[last, last] = dot(image, basis[last])
            for earlier in range(max(last - 1, 0), last + 1):
                image -= tridiagonal[last, earlier] * basis[earlier]
            length = math.sqrt(squared(image))
            if not math.isfinite(length):
                return 0.0, len(basis)
            values, vectors = np.linalg.eigh(tridiagonal[: last + 1, : last + 1])
            top, residual = float(values[-1]), length * abs(float(vectors[-1, -1]))
            settled = len(basis) >= _LEAST_STEPS and residual <= _TOLERANCE * top
            if settled or length <= 1e-10 * top or len(basis) == _MOST_STEPS or top <= 0:
                self._vector[:] = 0
                for share, part in zip(vectors[:, -1], basis, strict=True):
                    self._vector += share * part
                return top + residual / 2, len(basis)
            tridiagonal[last + 1, last] = length
            basis.append(image / length)
