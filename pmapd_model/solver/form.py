"""The problem as the solver sees it, in the user's own units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import scipy.sparse as sp

from pmapd_model.distances.base import Distance
from pmapd_model.functions.base import Function
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.ranks import Ranks
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.vectors import pool, spans


@dataclass(frozen=True)
class Block:
    """One block: a run of the point, all of it variables or all of it slacks."""

    start: int
    stop: int
    function: Function | None
    distance: Distance
    mu: float = 1.0
    """The mu of equation (1), for the paper's variant."""

    @property
    def span(self) -> slice:
        """Its entries in the point."""
        return slice(self.start, self.stop)

    @property
    def width(self) -> int:
        """The entries in a group."""
        return 1 if self.function is None else self.function.width

    @cached_property
    def parts(self) -> list["Block"]:
        """Equal runs of its groups, each worth a thread, for the passes between iterations."""
        function, size, width = self.function, self.stop - self.start, self.width
        whole = function is not None and (not function.splittable or function.family is None)
        cuts = [] if whole else spans(size, width)
        if len(cuts) < 2:
            return [self]
        return [
            replace(
                self,
                start=self.start + cut.start,
                stop=self.start + cut.stop,
                function=function and function.part(cut.start // width, cut.stop // width),
            )
            for cut in cuts
        ]

    @property
    def entrywise(self) -> bool:
        """Whether each entry may have its own step size."""
        function = self.function
        if function is None or function.width == 1:
            return True
        return function.entrywise and not self.distance.interior


@dataclass(frozen=True)
class Audit:
    """What the user's own model says of a point."""

    objective: float | None
    """The objective to minimise, if it can differ from the standard form's; nan off its domain."""
    violation: float
    """The worst relative violation among constraints that the standard form only stands in for."""


@dataclass(frozen=True)
class Scaling:
    """`diag(1 / row) A diag(entry)` has rows of unit length; a slack has its row's unit."""

    entry: Array
    row: Array


class Consensus(Protocol):
    """The rows that tie one rank's form to the others'. All ranks call each method together."""

    def aligned(self, scaling: Scaling) -> Scaling:
        """This rank's units, on the scale of the others'."""

    def divided(self, form: "StandardForm") -> "StandardForm":
        """The form with a portion of each shared limit as a bound, for guessing sizes."""

    def agreed(
        self, point: Array, multiplier: Array, sizes: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """The nearby point and multiplier on which all ranks agree, which are the ones judged."""


@dataclass(eq=False)
class StandardForm:
    """Minimise `constant + cost'p + quadratic'(p - centre)^2 / 2 + x' hessian x / 2 + sum f_i`.

    The point p = (x, z) lies between `lower` and `upper`, and `A x - (0, z) = b`: the first
    `equalities` rows have no slack, and each later row has its own. The Lagrangian adds
    `y'(A x - (0, z) - b)`. Blocks tile the point in order, and `lower < upper` throughout.
    Where a function does not take bounds, they are infinite and `quadratic` is constant
    within each of its groups. Any of the sizes may be zero.
    """

    coupling: Coupling
    b: Array
    equalities: int
    cost: Array
    quadratic: Array
    centre: Array
    lower: Array
    upper: Array
    blocks: list[Block]
    constrains: Mask
    """By row: it comes from a constraint, and does not just name the argument of a term."""
    magnitude: Array
    """By row: `Range.magnitude` of its constraint in the row's units, or 0 if it has none."""
    constant: float = 0.0
    hessian: sp.csr_array | None = None
    """Symmetric and positive semidefinite, with both triangles stored."""
    audit: Callable[[Array], Audit] | None = None
    """Called with x before an answer is declared optimal."""
    ranks: Ranks = field(default_factory=Ranks)
    link: Consensus | None = None

    @property
    def columns(self) -> int:
        """The length of x."""
        return self.coupling.shape[1]

    @property
    def rows(self) -> int:
        """The length of y."""
        return self.coupling.shape[0]

    @cached_property
    def curving(self) -> Coupling | None:
        """The hessian, ready for products."""
        return None if self.hessian is None else Coupling(self.hessian)

    @cached_property
    def slope(self) -> Array:
        """The gradient at zero of the linear and diagonal quadratic terms."""
        return self.cost - self.quadratic * self.centre if self.centre.any() else self.cost

    def rows_of(self, block: Block) -> slice:
        """The rows of a block of slacks."""
        shift = self.equalities - self.columns
        return slice(block.start + shift, block.stop + shift)

    def pool(self, values: Array, team: Workers | None = None, steps: bool = False) -> Array:
        """Overwrite `values` with their mean within each group, and return them.

        For `steps` it is the largest, and only where the function needs equal steps.
        """
        for block in self.blocks:
            if block.width > 1 and not (steps and block.entrywise):
                pool(values[block.span], block.width, steps, team or Workers())
        return values

    def pool_rows(self, values: Array, team: Workers | None = None) -> Array:
        """As `pool`, for values by row."""
        for block in self.blocks:
            if block.width > 1 and block.start >= self.columns:
                pool(values[self.rows_of(block)], block.width, False, team or Workers())
        return values
