"""How far a point is from optimal."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class KKTErrors:
    """Relative errors, and the absolute doubt about the objective."""

    objective: float
    primal: float = math.inf
    dual: float = math.inf
    gap: float = math.inf
    doubt: float = math.inf
    scale: float = math.inf
    """What `doubt` is measured against: the objective, unless it vanishes or is all constant."""
    least: float = -math.inf
    """The optimum seems to be at least this, if the dual residual is small."""
    most: float = math.inf
    """The optimum seems to be at most this, if the primal residual is small."""
    drifting: float = 1.0
    """The factor by which the drift of the iteration has raised `doubt`."""
    vanishing: bool = False
    unpriced: bool = False
    """Whether these are the errors with the multiplier zero, in place of the one given."""

    @property
    def steady(self) -> float:
        """The worst error that the point would have if the iteration had come to rest."""
        return max(self.primal, self.dual, self.gap / self.drifting)

    @property
    def worst(self) -> float:
        """The largest of the three relative errors."""
        return max(self.primal, self.dual, self.gap)
