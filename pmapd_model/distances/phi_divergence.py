"""A user's own phi-divergence."""

from collections.abc import Callable

import numpy as np

from pmapd_model.distances.domains import Box, HalfLine, Orthant
from pmapd_model.distances.separable import SeparableDistance
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import Stored

_Formula = Callable[[Array], Array]


class PhiDivergence(Stored, SeparableDistance):
    """d0(x, y) = sum y phi(x / y), on the room to each finite bound of an orthant or a box.

    `phi`, `first` and `second` give phi and its two derivatives on a NumPy array of positive
    ratios. `gamma` is what d0 claims in inequality (Iii); zero is the safe claim.
    `check_distance` tests that the result is a proximal distance.
    """

    domains = (Orthant, HalfLine, Box)

    def __init__(
        self,
        phi: _Formula,
        first: _Formula,
        second: _Formula,
        *,
        name: str = "phi_divergence",
        gamma: float = 0.0,
    ) -> None:
        self._formulas = {"phi": phi, "first": first, "second": second}
        if not 0 <= gamma <= 1:
            raise ValueError(f"gamma must lie between 0 and 1, not {gamma}.")
        self.name = str(name)
        self.gamma = float(gamma)  # type: ignore[misc]
        for role, formula in self._formulas.items():
            if not callable(formula):
                raise TypeError(f"`{role}` of {name} must be a function, not {formula!r}.")
            try:
                sample = self._call(role, np.array([0.5, 1.0, 2.0]))
            except (TypeError, ValueError) as error:
                raise TypeError(
                    f"`{role}` of {name} must map a NumPy array to one of the same shape: {error}"
                ) from error
            if not np.isfinite(sample).all():
                raise ValueError(f"`{role}` of {name} is not finite at all of 0.5, 1 and 2.")

    def phi(self, ratio: Array) -> Array:
        # A formula such as t log t is nan at 0, where the closure of phi takes its limit.
        return self._call("phi", np.maximum(ratio, np.finfo(np.float64).tiny))

    def first(self, ratio: Array) -> Array:
        return self._call("first", ratio)

    def second(self, ratio: Array) -> Array:
        return self._call("second", ratio)

    def _call(self, role: str, ratio: Array) -> Array:
        with np.errstate(all="ignore"):
            result = self._formulas[role](ratio.copy())
        return np.array(np.broadcast_to(result, ratio.shape), dtype=np.float64)
