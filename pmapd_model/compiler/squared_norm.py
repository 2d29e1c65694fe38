"""An objective that is one distance, minimised through its square, which is strongly convex."""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.functions.elementwise.square import Square
from pmapd_model.functions.grouped.norm2 import Norm2
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Model, Solution, Term
from pmapd_model.solver.settings import Settings

# Below this share of its data, a distance has lost too many digits in its square.
_LEAST_SHARE = 1e-3


class SquaredNorm:
    """Turns the distance d into `d^2 / (2 size)`, where size is d with the variables at zero."""

    def __init__(self, model: Model, term: Term, weight: float, size: float) -> None:
        self._size, self._constant, count = size, model.linear.offset.item(), term.argument.size
        squares = Square(np.full(count, weight**2 / (2 * size)))
        terms = [replace(each, function=squares) if each is term else each for each in model.terms]
        self.model = replace(model, terms=terms, linear=Expression((), (), 0.0, 0.0))
        if (audit := model.audit) is not None:
            self.model.audit = lambda values: self._audited(*audit(values))

    @classmethod
    def of(cls, model: Model, settings: Settings) -> "SquaredNorm | None":
        """None unless the objective is a distance from some data, plus a positive constant."""
        costs = [term for term in model.terms if not term.function.is_indicator]
        if len(costs) != 1 or not isinstance(norm := costs[0].function, Norm2):
            return None
        is_alone = model.linear.is_constant() and not model.quadratics
        is_plain = norm.count == 1 and norm.scale is None and settings.variant != "paper"
        if not (is_alone and is_plain and model.linear.offset.item() >= 0):
            return None
        size = (weight := norm.weight.item()) * float(np.linalg.norm(costs[0].argument.offset))
        is_tame = min(size, weight) > 1e-50 and max(size, weight) < 1e50
        return cls(model, costs[0], weight, size) if is_tame else None

    def objective(self, square: float) -> float:
        """The original's, from the square's."""
        return self._constant + self._size * self._share(square)

    def is_lost(self, square: float) -> bool:
        """Whether the distance is too near zero to be told from its square."""
        return self._share(square) < _LEAST_SHARE

    def restored(self, solution: Solution, square: float) -> Solution:
        """The solution with the original's multipliers."""
        if solution.values is None or not (share := self._share(square)) > 0:
            return solution
        lists = solution.term_multipliers, solution.range_multipliers
        terms, ranges = ([each / share for each in arrays or ()] for arrays in lists)
        return Solution(solution.values, terms, ranges, solution.adjustment / share)

    def _audited(self, objective: float | None, violation: float) -> tuple[float | None, float]:
        if objective is None:
            return None, violation
        distance = objective - self._constant
        return distance * abs(distance) / (2 * self._size), violation

    def _share(self, square: float) -> float:
        return math.sqrt(max(2 * square / self._size, 0.0))
