"""The parts of a model as they are read, and where each of the user's constraints went."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.variables import Unknown
from pmapd_model.model.balls import Lowered
from pmapd_model.model.expression import Expression, Variable
from pmapd_model.model.program import Range, Solution, Term
from pmapd_model.runtime.arrays import Array


@dataclass(eq=False, slots=True)
class Rows:
    """Where a constraint went in the model."""

    constraint: Node
    lowered: Lowered | None
    """None if CVXPY defines no dual for it."""
    first_range: int = 0
    first_term: int = 0
    cone: Term | None = None
    count: int = 1
    """How many of the user's constraints it holds, one after another."""

    def dual(self, solution: Solution) -> Array | float | None:
        """Its multiplier, in the form that `save_dual_value` takes."""
        lowered, ranges, terms = self.lowered, solution.range_multipliers, solution.term_multipliers
        if lowered is None or ranges is None or terms is None:
            return None
        dual = lowered.dual(
            ranges[self.first_range : self.first_range + len(lowered.ranges)],
            terms[self.first_term : self.first_term + len(lowered.terms)],
        )
        if self.cone is not None:
            return dual
        shape = self.constraint.shape
        return np.array(dual).reshape(shape, order="F") if shape else dual.item()


@dataclass(eq=False)
class Parts:
    """What has been read so far."""

    unknowns: dict[int, Unknown] = field(default_factory=dict)
    """CVXPY's variables, by `id`."""
    auxiliary: list[Variable] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    guards: list[Expression] = field(default_factory=list)
    written: dict[int, Rows] = field(default_factory=dict)
    """Where the constraints that the user wrote went, by `id`."""
    forms: dict[int, Expression] = field(default_factory=dict)
    """What took the place of each lifted atom, by `id`."""
    has_ties: bool = False
    """Whether a variable stands for an affine expression, so that no row need be the user's own."""
    made: list[Any] = field(default_factory=list)
    """Nodes built on the way. They are kept so that no `id` is used twice."""

    def variables(self) -> list[Variable]:
        """The model's variables."""
        return [unknown.variable for unknown in self.unknowns.values()] + self.auxiliary

    def add(self, constraint: Node, lowered: Lowered, lifted: bool) -> Rows:
        """Append ranges and terms, and say where they are."""
        rows = Rows(constraint, lowered, len(self.ranges), len(self.terms))
        if lifted:
            for each in lowered.ranges:
                each.lifted = True
            for term in lowered.terms:
                term.lifted = True
        self.ranges += lowered.ranges
        self.terms += lowered.terms
        return rows
