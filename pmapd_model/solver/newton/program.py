"""A standard form as the Newton variant sees it: scalars with their own curvature, and cones."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.piecewise import Piecewise
from pmapd_model.functions.elementwise.smooth import Smooth
from pmapd_model.functions.expansion import ONE, Cones, Expansion, Forms
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.newton import chordal
from pmapd_model.solver.newton.matrix import (
    Entries,
    Matrix,
    entries_of,
    matrix_of,
    summed,
    written_out,
)

SEMIDEFINITE = ("PSD", "log_det")


class Scalars(NamedTuple):
    """By scalar: the terms `cost p + quadratic (p - centre)^2 / 2`, and the bounds."""

    cost: Array
    quadratic: Array
    centre: Array
    lower: Array
    upper: Array


class ConeRows(NamedTuple):
    """Consecutive rows that lie in cones of one kind and one width."""

    kind: str
    span: slice
    width: int
    parameter: Array


class Copies(NamedTuple):
    """The columns that were taken out, each of which has `value x + s = h` in a cone's row."""

    is_kept: Mask
    """By column, before any was taken out."""
    columns: Indices
    slacks: Indices
    """Their rows, numbered from the first cone."""
    values: Array
    h: Array

    def restored(self, kept: Array, own: Array) -> Array:
        """A vector on all the columns, from its two parts."""
        whole = np.empty(self.is_kept.size)
        whole[self.is_kept], whole[self.columns] = kept, own
        return whole


@dataclass(eq=False)
class Program:
    """Minimise the scalars' terms plus `x' hessian x / 2`, subject to `G x + s = h`.

    The slack s is zero on the first `equalities` rows, a scalar on the next `slacks`, and in cones
    on the rest. The scalars are x, those slacks, and one slope u for each entry with a kink: that
    term is `max u (p - origin) - c u^2 / 2` over an interval, so u has the cost `origin`.
    """

    matrix: Matrix
    h: Array
    equalities: int
    slacks: int
    scalars: Scalars
    kinked: Indices
    """By slope, the scalar whose term it belongs to."""
    smooth: list[tuple[Smooth, slice]]
    cones: list[ConeRows]
    """Those with a log-determinant come first."""
    hessian: Entries
    """One triangle."""
    constant: float
    magnitude: Array
    sources: Entries | None
    """Each row as a sum of the form's rows; None if they are the form's own."""
    splits: list[chordal.Split] = field(default_factory=list)
    copies: Copies | None = None

    def __post_init__(self) -> None:
        self.rows, self.columns = self.matrix.shape

    @cached_property
    def is_quadratic(self) -> Mask:
        """By scalar, whether it is free, with no terms but its own linear and quadratic ones."""
        is_plain = (self.scalars.lower == -np.inf) & (self.scalars.upper == np.inf)
        is_plain[self.hessian.rows] = is_plain[self.hessian.columns] = is_plain[self.kinked] = False
        for _, span in self.smooth:
            is_plain[span] = False
        return is_plain

    def flat_columns(self) -> Mask:
        """By column, whether it is free, with no term but a linear one."""
        return self.is_quadratic[: self.columns] & (self.scalars.quadratic[: self.columns] == 0)

    def multiplier_of(self, duals: Array, rows: int) -> Array:
        """The multiplier of a form with so many rows."""
        if self.sources is None:
            return 0.0 - duals
        own, source, weights = self.sources
        multiplier = np.bincount(source, -weights * duals.take(own), rows).astype(float)
        for split in self.splits:
            split.complete(multiplier)
        return multiplier


def program_of(form: StandardForm) -> Program:
    """The program of a form, all of whose functions have a Newton step."""
    columns, size = form.columns, form.cost.size
    into, kept = Expansion(size), np.ones(size, bool)
    functions: list[tuple[Elementwise, int]] = []
    dropped, splits = 0, []
    for block in form.blocks:
        if isinstance(block.function, Elementwise):
            functions.append((block.function, block.start - dropped))
        elif block.function is not None:
            if (counts := chordal.sparse_counts(form, block)) is not None:
                splits += chordal.expand(form, block, counts, into)
            else:
                block.function.expand(Forms.of(np.arange(block.start, block.stop)), into)
            if block.start >= columns:
                kept[block.span], dropped = False, dropped + block.stop - block.start
    data = np.array([form.cost, form.quadratic, form.centre, form.lower, form.upper])
    if dropped or into.scalars or into.cones:
        program = _expanded(form, into, data, kept[columns:].nonzero()[0], functions)
        program.splits = splits
        return program
    matrix = matrix_of(entries_of(form.coupling.sparse), form.coupling.panels, form.coupling.shape)
    scalars, kinked, smooth = _with_functions(data, functions)
    split, slacks = form.equalities, form.rows - form.equalities
    rest = _triangle(form.hessian), form.constant, form.magnitude, None
    return Program(matrix, -form.b, split, slacks, scalars, kinked, smooth, [], *rest)


def _expanded(
    form: StandardForm,
    into: Expansion,
    data: Array,
    slacks: Indices,
    functions: list[tuple[Elementwise, int]],
) -> Program:
    """The program when functions have added rows and columns; `slacks` of the form's remain."""
    columns, size = form.columns, form.cost.size
    added = into.symbols - size
    functions = [(f, start + added * (start >= columns)) for f, start in functions]
    parts = [data[:, :columns], _plain(added, -np.inf, np.inf), data[:, columns + slacks]]
    if added:
        parts[1][0], parts[1][3] = np.concatenate(into.costs), np.concatenate(into.lowers)

    # The form's row i has the symbol `into.symbols + i`, and a slack stands for its row.
    own_rows = into.symbols + np.arange(form.rows)
    equal = [e.forms - Forms.constant(e.lower) for e in into.scalars if e.lower == e.upper]
    rows = [Forms.of(own_rows[: form.equalities]), *equal]
    equalities = sum(forms.shape[0] for forms in rows)
    rows.append(Forms.of(own_rows[form.equalities + slacks]))
    count = slacks.size
    for forms, lower, upper, function in into.scalars:
        if lower < upper:
            functions += [] if function is None else [(function, columns + added + count)]
            rows.append(forms)
            parts.append(_plain(forms.shape[0], lower, upper))
            count += forms.shape[0]
    cones, height = [], equalities + count
    for (kind, width), members in _families(into.cones).items():
        parameter = np.concatenate([each.parameter for each in members])
        span = slice(height, height := height + parameter.size * width)
        cones.append(ConeRows(kind, span, width, parameter))
        rows += [each.forms.reshape(-1) for each in members]

    terms = np.array([f.symbols.shape[1] for f in rows]).repeat([f.shape[0] for f in rows])
    row: Indices = np.arange(height, dtype=np.int32).repeat(terms)
    symbol = np.concatenate([forms.symbols.ravel() for forms in rows])
    weight = np.concatenate([forms.weights.ravel() for forms in rows])
    symbol[weight == 0] = ONE
    symbol[(symbol >= columns) & (symbol < size)] += into.symbols + form.equalities - columns
    is_one, is_row = symbol == ONE, symbol >= into.symbols
    sources = Entries(row, symbol - into.symbols, weight).taken(is_row)
    h = np.bincount(row, np.where(is_one, weight, 0.0), height).astype(float, copy=False)
    h -= np.bincount(sources.rows, sources.values * form.b[sources.columns], height)
    magnitude = np.zeros(height)
    magnitude.put(sources.rows, abs(sources.values) * form.magnitude[sources.columns])
    row, symbol, weight = Entries(row, symbol, weight).taken(~(is_one | is_row))
    column = np.where(symbol < columns, symbol, symbol - (size - columns))
    entries = Entries(row, column.astype(np.int32), weight)
    shape = height, columns + added
    matrix = _combined(form, sources, entries, shape)
    if any(cone.kind in SEMIDEFINITE for cone in cones):
        matrix = written_out(matrix)
    scalars, kinked, smooth = _with_functions(np.concatenate(parts, axis=1), functions)
    rest = _triangle(form.hessian), form.constant + into.constant, magnitude, sources
    return Program(matrix, h, equalities, count, scalars, kinked, smooth, cones, *rest)


def _combined(
    form: StandardForm, sources: Entries, direct: Entries, shape: tuple[int, int]
) -> Matrix:
    """The matrix whose rows are these sums of the form's rows, plus some entries of their own."""
    coupling = form.coupling
    panels = []
    for panel in coupling.panels:
        rows, columns, values = sources.times(panel.left)
        left = sp.csr_array((values, (rows, columns)), shape=(shape[0], panel.left.shape[1]))
        panels.append(type(panel)(left, panel.core, panel.right))
    return matrix_of(summed(direct, sources.times(coupling.sparse)), panels, shape)


def _families(cones: list[Cones]) -> dict[tuple[str, int], list[Cones]]:
    families: dict[tuple[str, int], list[Cones]] = {}
    for each in sorted(cones, key=lambda each: (each.kind != "log_det", each.kind)):
        families.setdefault((each.kind, each.forms.shape[1]), []).append(each)
    return families


def _plain(count: int, lower: float, upper: float) -> Array:
    """The data of scalars that have only bounds."""
    data = np.zeros((len(Scalars._fields), count))
    data[3], data[4] = lower, upper
    return data


def _with_functions(
    data: Array, functions: list[tuple[Elementwise, int]]
) -> tuple[Scalars, Indices, list[tuple[Smooth, slice]]]:
    """The scalars with a slope for each kink, the entries with a kink, and the smooth terms."""
    parts, kinked, smooth = [data], [np.empty(0, np.intp)], []
    for function, start in functions:
        if isinstance(function, Smooth):
            smooth.append((function, slice(start, start + function.count)))
            continue
        assert isinstance(function, Piecewise), "the compiler makes squares part of the form"
        left, right, compliance = function.conjugate()
        slopes = np.array([function.origin, compliance, np.zeros(left.size), left, right])
        entries = np.flatnonzero(left < right)
        parts.append(slopes if entries.size == left.size else slopes[:, entries])
        kinked.append(start + entries)
    data = np.concatenate(parts, axis=1) if len(parts) > 1 else data
    return Scalars(*np.ascontiguousarray(data)), np.concatenate(kinked), smooth


def _triangle(hessian: sp.csr_array | None) -> Entries:
    if hessian is None:
        return Entries(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
    entries = entries_of(hessian)
    return entries.taken(entries.rows >= entries.columns)
