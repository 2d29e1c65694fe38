"""The first pass: a model as one matrix, with limits on its rows and bounds on its columns."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.capacity import require_room
from pmapd_model.compiler.assemble.matrix import Matrix
from pmapd_model.compiler.assemble.stacking import Triplets
from pmapd_model.compiler.indexing import span_of, spread, starts_of
from pmapd_model.distances.domains import Simplex
from pmapd_model.functions.base import Function
from pmapd_model.functions.grouped.simplex_set import SimplexSet
from pmapd_model.linear.panel import Panel
from pmapd_model.model.expression import Variable
from pmapd_model.model.program import Model, Quadratic, Range, Term
from pmapd_model.runtime.arrays import Array, Indices, Mask

# Up to this many terms of a family keep their own names; each block costs a call per iteration.
_FEW_TERMS = 4


@dataclass(frozen=True, eq=False)
class Piece:
    """A function of some rows: one term, several of one family, or part of either."""

    function: Function
    rows: Indices

    def taken(self, chosen: Mask) -> "Piece":
        """The part on the groups that a mask chooses."""
        if chosen.all():
            return self
        rows = self.rows.reshape(chosen.size, -1)[chosen].ravel()
        return Piece(self.function.taken(np.flatnonzero(chosen)), rows)


@dataclass(eq=False)
class Assembly:
    """Every argument of a model, as rows of `matrix @ x + offset`.

    The rows are those of the terms, the guards, the quadratics and the ranges, in that order.
    The limits bound `matrix @ x`. Those before `first_explicit` only repeat what the domain of
    a function implies: presolve may use them, but they need no rows of their own.
    The columns are the variables' entries, then one for each row that a quadratic must name.
    """

    model: Model
    matrix: Matrix
    offset: Array
    row_lower: Array
    row_upper: Array
    row_starts: Indices
    column_starts: Indices
    cost: Array
    constant: float
    lower: Array
    upper: Array
    pieces: list[Piece]
    named_rows: Indices
    """The rows that the columns after the variables stand for."""
    hessian: sp.csr_array | None = None

    @property
    def first_quadratic(self) -> int:
        """The number, among the sources of rows, of the first quadratic."""
        return len(self.model.terms) + len(self.model.guards)

    @property
    def first_range(self) -> int:
        """The number, among the sources of rows, of the first range."""
        return self.first_quadratic + len(self.model.quadratics)

    @property
    def first_explicit(self) -> int:
        """The first row whose limits nothing else enforces."""
        return int(self.row_starts[self.first_quadratic])

    @property
    def first_range_row(self) -> int:
        """The first row of a range."""
        return int(self.row_starts[self.first_range])

    def sources_of(self, rows: Indices) -> Indices:
        """The number of the term, guard, quadratic or range that each row comes from."""
        return np.searchsorted(self.row_starts, rows, side="right") - 1

    def by_term(self, passed: Mask, rows: Indices) -> Mask:
        """The outcome of a test on these rows, with all of a term failed if any of it did."""
        if passed.all() or not passed.any():
            return passed
        terms = self.sources_of(rows)
        return ~np.isin(terms, terms[~passed])

    def by_column(self, by_variable: list[bool] | Mask) -> Mask:
        """A mask over the variables as one over the columns."""
        mask = np.zeros(self.lower.size, dtype=bool)
        if np.any(by_variable):
            starts = self.column_starts[: len(by_variable) + 1]
            mask[: starts[-1]] = np.repeat(by_variable, np.diff(starts))
        return mask

    def variables_of(self, columns: Indices) -> Indices:
        """The distinct numbers of the variables, and then of the quadratics' names, in columns."""
        ends = np.searchsorted(self.column_starts, [columns.min(), columns.max()], side="right")
        if ends[0] == ends[1]:
            return ends[:1] - 1
        return np.unique(np.searchsorted(self.column_starts, columns, side="right") - 1)

    def source(self, number: int) -> Term | Quadratic | Range | None:
        """The source with this number, or None for a guard."""
        if number >= self.first_range:
            return self.model.ranges[number - self.first_range]
        if number >= self.first_quadratic:
            return self.model.quadratics[number - self.first_quadratic]
        return self.model.terms[number] if number < len(self.model.terms) else None

    def label_of(self, row: int) -> str:
        """The user's text for what a row comes from."""
        source = self.source(int(self.sources_of(np.array([row]))[0]))
        return source.label() if source else "the domain of an atom"

    @cached_property
    def magnitudes(self) -> Array:
        """By source: `Range.magnitude`, or 0."""
        return np.array([0.0] * self.first_range + [r.magnitude for r in self.model.ranges])

    def values_of(self, x: Array) -> list[Array]:
        """Each variable's entries."""
        edges = self.column_starts[: len(self.model.variables) + 1].tolist()
        return [x[start:stop] for start, stop in pairwise(edges)]


def assemble(model: Model) -> Assembly:
    """Stack a model's arguments."""
    arguments = [term.argument for term in model.terms] + model.guards
    arguments += [quadratic.argument for quadratic in model.quadratics]
    arguments += [constraint.argument for constraint in model.ranges]
    row_sizes = [argument.size for argument in arguments]
    column_sizes = [variable.size for variable in model.variables]
    rows, columns = sum(row_sizes), sum(column_sizes)
    require_room(rows + columns)
    row_starts, column_starts = starts_of(row_sizes), starts_of(column_sizes)

    first_column = dict(zip(map(id, model.variables), column_starts.tolist(), strict=False))
    stack, objective = Triplets(first_column, (rows, columns)), Triplets(first_column, (1, columns))
    for argument, row in zip(arguments, row_starts.tolist(), strict=False):
        stack.add(argument, row)
    objective.add(model.linear, 0)

    assembly = Assembly(
        model,
        stack.matrix(),
        spread([argument.shift for argument in arguments], row_starts),
        np.full(rows, -np.inf),
        np.full(rows, np.inf),
        row_starts,
        column_starts,
        objective.row_vector(),
        float(np.sum(model.linear.offset)),
        *_declared_bounds(model.variables, column_starts),
        _pieces(model.terms, row_starts),
        np.empty(0, dtype=np.intp),
    )
    _set_limits(assembly)
    _require_finite(assembly)
    if model.quadratics:
        _add_quadratics(assembly)
    return assembly


def _declared_bounds(variables: list[Variable], starts: Indices) -> tuple[Array, Array]:
    lower: list[Array] = []
    upper: list[Array] = []
    for variable in variables:
        domain = variable.domain
        uniform = not (domain.lower.ndim or domain.upper.ndim)
        least, most = (domain.lower, domain.upper) if uniform else domain.bounds(variable.shape)
        lower.append(least)
        upper.append(most)
    return spread(lower, starts), spread(upper, starts)


def _pieces(terms: list[Term], starts: Indices) -> list[Piece]:
    """The terms, with those of a numerous family joined, so that later passes do not loop."""
    families: dict[Hashable, list[int]] = {}
    for number, term in enumerate(terms):
        if term.function.size and not _repeats_domain(term):
            family = term.function.family
            key = (None, number) if family is None else (type(term.function), family)
            families.setdefault(key, []).append(number)
    pieces: list[Piece] = []
    for numbers in families.values():
        functions = [terms[number].function for number in numbers]
        first, stop = starts[numbers], starts[1:][numbers]
        if len(numbers) <= _FEW_TERMS:
            pieces += map(Piece, functions, map(np.arange, first, stop))
            continue
        ends = np.cumsum(stop - first)
        rows = np.arange(ends[-1]) + np.repeat(stop - ends, stop - first)
        pieces.append(Piece(type(functions[0]).joined(functions), rows))
    return pieces


def _repeats_domain(term: Term) -> bool:
    """A variable declared on the simplex gets its block from its domain."""
    domain = getattr(term.argument, "domain", None)
    whole = isinstance(term.function, SimplexSet) and term.function.count == 1
    return whole and isinstance(domain, Simplex)


def _set_limits(assembly: Assembly) -> None:
    lower, upper, model = assembly.row_lower, assembly.row_upper, assembly.model
    for piece in assembly.pieces:
        if piece.function.takes_bounds:
            rows = span_of(piece.rows)
            lower[rows], upper[rows] = piece.function.bounds()
    lower[assembly.row_starts[len(model.terms)] : assembly.first_explicit] = 0.0
    starts = assembly.row_starts[assembly.first_range :]
    spread([constraint.lower for constraint in model.ranges], starts, lower)
    spread([constraint.upper for constraint in model.ranges], starts, upper)
    if assembly.offset.any():
        # A side of a constraint may be infinite, and then the offset is: it only moves the limits.
        with np.errstate(invalid="ignore"):
            np.subtract(lower, assembly.offset, out=lower, where=lower != -np.inf)
            np.subtract(upper, assembly.offset, out=upper, where=upper != np.inf)
        constraining = assembly.offset[starts[0] :]
        constraining[np.isinf(constraining)] = 0.0


def _require_finite(assembly: Assembly) -> None:
    """Products of finite data can overflow, which no front end sees."""
    sparse = assembly.matrix.sparse
    bad = (
        ~np.isfinite(assembly.offset) | np.isnan(assembly.row_lower) | np.isnan(assembly.row_upper)
    )
    if not np.isfinite(sparse.data).all():
        entry = np.argmin(np.isfinite(sparse.data))
        bad[np.searchsorted(sparse.indptr, entry, side="right") - 1] = True
    if bad.any():
        raise ValueError(f"NaN or inf in the data of {assembly.label_of(int(np.argmax(bad)))}.")
    if not (np.isfinite(assembly.cost).all() and np.isfinite(assembly.constant)):
        raise ValueError("NaN or inf in the data of the objective's linear part.")


def _add_quadratics(assembly: Assembly) -> None:
    """Write each quadratic on columns: the variables' own if it selects them, else new ones."""
    matrix, starts = assembly.matrix, assembly.row_starts
    rows = np.arange(assembly.first_explicit, assembly.first_range_row)
    old = matrix.shape[1]
    sources = assembly.sources_of(rows)
    mixed = matrix.counts(np.ones(old, dtype=bool))[rows] > 1
    is_named = np.isin(sources, sources[mixed])
    named = assembly.named_rows = rows[is_named]
    width = old + named.size

    new = np.arange(old, width)
    own = sp.diags_array((~is_named).astype(float)) @ _widened(matrix.sparse[rows], width)
    arguments = own + sp.csr_array((np.ones(new.size), (named - rows[:1], new)), shape=own.shape)
    shift = np.where(is_named, 0.0, assembly.offset[rows])
    weights = sp.block_diag([q.matrix for q in assembly.model.quadratics], format="csr")
    hessian = sp.csr_array(arguments.T @ weights @ arguments)
    assembly.hessian = sp.csr_array((hessian + hessian.T) / 2)
    assembly.cost = np.pad(assembly.cost, (0, new.size)) + arguments.T @ (weights @ shift)
    assembly.constant += float(shift @ (weights @ shift)) / 2
    if not named.size:
        return

    where = named.astype(np.int32), new.astype(np.int32)
    names = sp.csr_array((np.ones(new.size), where), shape=(matrix.shape[0], width))
    panels = tuple(Panel(p.left, p.core, _widened(p.right, width)) for p in matrix.panels)
    assembly.matrix = Matrix(_widened(matrix.sparse, width) - names, panels)
    assembly.row_lower[named] = assembly.row_upper[named] = -assembly.offset[named]
    assembly.lower = np.pad(assembly.lower, (0, new.size), constant_values=-np.inf)
    assembly.upper = np.pad(assembly.upper, (0, new.size), constant_values=np.inf)
    sizes = np.diff(starts)[np.unique(sources[mixed])]
    assembly.column_starts = np.concatenate([assembly.column_starts, old + np.cumsum(sizes)])


def _widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))
