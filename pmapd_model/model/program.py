"""The compiler's input and its answer: plain data that both front ends produce.

Arrays are flattened in column-major order, as in CVXPY.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import scipy.sparse as sp

from pmapd_model.functions.base import Function
from pmapd_model.linear.maps_panel import PanelMap
from pmapd_model.model.expression import Expression, Variable
from pmapd_model.runtime.arrays import Array

# With fewer variables and rows than these, BLAS seldom wakes a thread for vectors, or for panels.
_LONG_VECTORS, _LARGE_PANELS = 10_000, 1000

Label = Callable[[], str]
"""The user's own text for something. It is a call because most labels are never shown."""


@dataclass(eq=False)
class Term:
    """A function of an affine argument: a cost, or for an indicator a constraint."""

    function: Function
    argument: Expression
    label: Label
    lifted: bool = False
    """Whether it is part of the cone form of an atom."""
    local: bool = True
    """If not, its function spans several ranks, and must stay whole on a slack of its own."""


@dataclass(eq=False)
class Quadratic:
    """The cost `argument' matrix argument / 2`, with a symmetric positive semidefinite matrix."""

    matrix: sp.csr_array
    argument: Expression
    label: Label


@dataclass(eq=False)
class Range:
    """The constraint `lower <= argument <= upper`, on an affine argument.

    A bound is a number or has an entry for each of the argument's, and may be infinite.
    """

    argument: Expression
    lower: Array | float
    upper: Array | float
    label: Label
    magnitude: Array | float = 0.0
    """The largest finite entry, in size, of a side that the user wrote as a constant."""
    lifted: bool = False
    members: Callable[[int], str] | None = None
    """If it holds several of the user's constraints, the text of the one that has a given row.
    Its `magnitude` may then be by row."""


@dataclass(eq=False)
class Model:
    """Minimise `linear` plus terms and quadratics, subject to the ranges and the domains."""

    variables: list[Variable]
    linear: Expression
    terms: list[Term] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    quadratics: list[Quadratic] = field(default_factory=list)
    maximize: bool = False
    """Whether the user maximises the negative of this objective. Only reports use it."""
    guards: list[Expression] = field(default_factory=list)
    """Affine expressions that must be nonnegative, exactly, for a lifted atom to have a value."""
    audit: Callable[[list[Array]], tuple[float | None, float]] | None = None
    """From the variables' values to the fields of the solver's `Audit`."""

    @cached_property
    def wakes_blas(self) -> bool:
        """Whether a vector or a dense matrix in it is large enough for BLAS to use threads."""
        arguments = [each.argument for each in self.terms] + [each.argument for each in self.ranges]
        extent = sum([each.size for each in (*self.variables, *arguments)])
        maps = (each for argument in arguments for _, each in argument.parts)
        return extent >= _LONG_VECTORS or (extent >= _LARGE_PANELS and PanelMap in map(type, maps))


@dataclass(frozen=True)
class Share:
    """A range whose two sides are added up over the ranks."""

    number: int
    sign: float
    """-1 if the range's argument is the larger side of an inequality, else 1."""
    shape: tuple[int, ...]
    is_equality: bool


@dataclass(frozen=True, eq=False)
class Common:
    """A variable that has the same value on every rank."""

    variable: Variable
    layout: str
    """Words for its shape and the meaning of its entries, which must match between ranks."""


@dataclass(eq=False)
class Solution:
    """Values and multipliers, in the order of the model's lists.

    Each term and range adds `multiplier' argument` to the Lagrangian. So a range's multiplier
    is positive at its upper bound, and a term's is a subgradient of its function. After
    `infeasible` the multipliers are the certificate and `values` is None; after `unbounded`
    all three are None.
    """

    values: list[Array] | None
    term_multipliers: list[Array] | None
    range_multipliers: list[Array] | None
    adjustment: float = 0.0
    """What the move onto active bounds has added to the solver's objective."""
