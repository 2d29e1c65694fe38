"""What the compiler made of a model, for people to read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.build import Compiled, Infeasible
from pmapd_model.compiler.split.layout import Run
from pmapd_model.display.tables import Table, shortened
from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain
from pmapd_model.runtime.arrays import Indices
from pmapd_model.solver import form as standard
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.newton.analysis import distance_of
from pmapd_model.solver.paper import paper_constants
from pmapd_model.solver.run import describe_step, first_variant
from pmapd_model.solver.settings import Settings

# These keep a plan within one screen and a terminal's width.
_MOST_LINES = 24
_NAME_WIDTH = 44
_MOST_NAMES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """Entries that the solver updates together: variables, or the slack of some expressions."""

    size: int
    function: str
    """The functions on it, by name."""
    domain: Domain
    distance: Distance
    """That of the accelerated variant and of the paper's."""
    lifted: bool
    """Whether it holds part of the cone form of an atom."""
    _name: Callable[[], str] = field(repr=False)

    @cached_property
    def name(self) -> str:
        """The names of its variables, or the user's text for what its slack stands for."""
        return self._name()

    def __repr__(self) -> str:
        return (
            f"Block({self.name!r}, size={self.size}, function={self.function!r}, "
            f"domain={self.domain}, distance={self.distance.name})"
        )


class Plan:
    """What the solver will work on. Print it to see it.

    Every model is brought to the form `min sum_i f_i(x_i)` subject to `sum_i A_i x_i = b`. The
    printed words are:

    - **block**: an `x_i`, entries that are updated together. It holds variables, or a slack.
      "(part)" means that the variable's other entries are fixed, or in another block.
    - **slack**: a variable that the compiler adds, to stand for the argument of an atom or the side
      of an inequality. Its block bears the text of that atom or constraint.
    - **function**: the block's `f_i`, mostly under the name of its atom. "linear" and "square" are
      a linear and a quadratic cost on each entry, "ball1" and "ball2" are bounds on a norm, and
      "SOC", "ExpCone", "PowCone" and "PSD" are CVXPY's cones.
    - **lifted**: the solver has no step for this atom where it stands, so it was rewritten with
      cones and more variables. That is slower.
    - **domain**: the set that the block never leaves. "free" has no bound, "orthant" is `x >= 0`,
      "half-line" has one bound and "box" two; "psd" holds the positive semidefinite matrices.
    - **distance**: how the length of the block's step is measured. "euclidean" is the usual length.
      The others grow towards the edge of the domain, and so keep the step inside it. The one
      printed is that of the first variant; "barrier" is the Bregman distance of a cone's barrier.
    - **coupling**: the matrix `[A_1 A_2 ...]`, as rows by variables, and what it is made of.
      A dense matrix or an operator of yours is kept whole.
    - **variant**: the algorithm that starts the solve. "newton" takes few steps, and factors a
      matrix in each. "accelerated" takes many cheap ones. "paper" is the published iteration.
    - **preconditioner**: what scales the step of the constraints' multipliers. A diagonal one is
      cheap. A factored one solves a linear system, by the method named, and needs fewer steps.
    - **norm**, **gamma**, **mu** and **step bound**: the paper's constants, for its variant alone.
    """

    def __init__(self, compiled: Compiled | Infeasible, settings: Settings) -> None:
        self._compiled, self._settings = compiled, settings
        self._form = compiled.form if isinstance(compiled, Compiled) else None

    @cached_property
    def blocks(self) -> Sequence[Block]:
        """The variables' blocks, then the slacks'. There are none if presolve ends the solve."""
        compiled = self._compiled
        if isinstance(compiled, Infeasible):
            return ()
        parts = zip(compiled.runs, compiled.form.blocks, compiled.domains, strict=True)
        return tuple(_block(compiled, *part) for part in parts)

    @property
    def norms(self) -> Sequence[float]:
        """By block, the spectral norm of its columns of the coupling."""
        return tuple(self._constants.norms)

    @property
    def gamma(self) -> Sequence[float]:
        """By block, the gamma of the paper's Definition 2."""
        return tuple(self._constants.gammas)

    @property
    def mu(self) -> Sequence[float]:
        """By block, the mu of the paper's equation (1)."""
        return tuple(self._constants.mus)

    @property
    def step_bound(self) -> float:
        """The bound of Theorem 3.2 on the step of the paper's variant."""
        return float(self._constants.step_bound)

    def __str__(self) -> str:
        return str(self._table())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._table().html()

    @cached_property
    def _constants(self) -> Any:
        if self._form is None:
            raise ValueError("This plan has no blocks: presolve found the problem infeasible.")
        return paper_constants(self._form)

    def _table(self) -> Table:
        compiled = self._compiled
        if isinstance(compiled, Infeasible):
            return Table((), (), notes=[f"infeasible: {compiled.contradiction}"])
        blocks, form = self.blocks, compiled.form
        shown = sorted(sorted(range(len(blocks)), key=lambda i: -blocks[i].size)[:_MOST_LINES])
        header = ["block", "size", "function", "domain", "distance"]
        rows = [_cells(blocks[index]) for index in shown]
        notes = []
        if len(shown) < len(blocks):
            notes.append(f"... and {len(blocks) - len(shown):,} smaller blocks")
        if any(block.lifted for block in blocks):
            notes.append("lifted: rewritten with cones, which is slower than an atom kept whole")
        if fixed := compiled.presolved.live.size - form.columns:
            notes.append(f"entries whose values the constraints fix: {fixed:,}")
        variant = first_variant(form, self._settings)
        if variant == "newton":
            for row, index in zip(rows, shown, strict=True):
                row[-1] = distance_of(form, form.blocks[index])
        if variant == "paper":
            header += ["norm", "gamma", "mu"]
            for row, index in zip(rows, shown, strict=True):
                row += [f"{values[index]:.4g}" for values in (self.norms, self.gamma, self.mu)]
            notes.append(f"step bound: {self.step_bound:.4g}")
        notes.append(f"coupling: {form.rows:,} x {form.columns:,}{_structure(form)}")
        notes.append(f"variant: {variant}")
        if variant != "newton":
            notes.append(f"preconditioner: {describe_step(form, self._settings)}")
        notes.append("These words are explained in help(pmapd_model.compile(problem)).")
        return Table(header, rows, notes=notes, numeric=(1, 5, 6, 7))


def _cells(block: Block) -> list[str]:
    function = f"{block.function} (lifted)" if block.lifted else block.function
    return [block.name, f"{block.size:,}", function, str(block.domain), block.distance.name]


def _structure(form: StandardForm) -> str:
    slacks = form.rows - form.equalities
    with_slack = f"; rows with a slack: {slacks:,}" if slacks else ""
    return f" ({form.coupling.describe()}){with_slack}" if form.rows else ""


def _block(compiled: Compiled, run: Run, block: standard.Block, domain: Domain) -> Block:
    form, assembly, span = compiled.form, compiled.assembly, block.span
    is_slack = block.start >= form.columns
    names = ["linear"] if form.cost[span].any() else []
    names += ["square"] if form.quadratic[span].any() else []
    if form.hessian is not None and not is_slack:
        pointers = form.hessian.indptr
        names += ["quad_form"] if pointers[block.stop] > pointers[block.start] else []
    names += [block.function.title] if block.function else []
    rows = run.members if is_slack else run.term_rows
    sources = [] if rows is None else np.unique(assembly.sources_of(rows)).tolist()

    def name() -> str:
        if is_slack:
            first = filter(None, map(assembly.source, sources[:_MOST_NAMES]))
            return _listed([source.label() for source in first], len(sources))
        return _variable_names(assembly, run.members)

    lifted = any(getattr(assembly.source(number), "lifted", False) for number in sources)
    function = " + ".join(names) or "none"
    return Block(run.members.size, function, domain, block.distance, lifted, name)


def _variable_names(assembly: Assembly, columns: Indices) -> str:
    numbers, variables = assembly.variables_of(columns), assembly.model.variables
    starts, names = assembly.column_starts, []
    for number in numbers[:_MOST_NAMES].tolist():
        if number < len(variables):
            names.append(variables[number].name)
        else:
            row = assembly.named_rows[starts[number] - starts[len(variables)]]
            names.append(assembly.label_of(row))
    whole = np.diff(starts)[numbers].sum() == columns.size
    return _listed(names, numbers.size) + ("" if whole else " (part)")


def _listed(names: list[str], count: int) -> str:
    """As many of the first names as fit, and how many more there are."""
    while len(names) > 1 and len(", ".join(names)) > _NAME_WIDTH - len(" and 1,000 more"):
        names = names[:-1]
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return shortened(", ".join(names), _NAME_WIDTH - len(more)) + more
