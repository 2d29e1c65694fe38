"""The last pass: the solver's vectors, matrix and blocks, in the order of a layout."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import joined, some, span_of
from pmapd_model.compiler.presolve.presolved import Presolved
from pmapd_model.compiler.split.layout import Layout, Run
from pmapd_model.compiler.split.placement import Placement
from pmapd_model.distances.domains import Box, Domain, Free, Orthant, domain_of
from pmapd_model.distances.registry import default_distance
from pmapd_model.functions.base import Function
from pmapd_model.linear import csr
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.heap import unwritten_zeros
from pmapd_model.solver.form import Block, StandardForm

# A default distance depends only on how many sides are bounded, so these stand for all domains.
_BY_SIDES = Free(), Orthant(), Box(0.0, 1.0)


@dataclass(eq=False)
class Compiled:
    """A standard form, and what leads back from it to the model."""

    form: StandardForm
    assembly: Assembly
    presolved: Presolved
    placement: Placement
    runs: list[Run]
    """One for each of the form's blocks."""
    columns: Indices
    """The assembly's column for each of the form's."""
    rows: Indices
    """The assembly's row for each of the form's."""

    @property
    def domains(self) -> list[Domain]:
        """One for each of the form's blocks."""
        lower, upper = self.form.lower, self.form.upper
        return [_domain(b.function, lower[b.span], upper[b.span]) for b in self.form.blocks]


def standard_form(layout: Layout) -> Compiled:
    """Fill in the form."""
    placement, constraints = layout.placement, layout.placement.constraints
    presolved, assembly = placement.presolved, placement.presolved.assembly
    runs, equalities = layout.variables + layout.slacks, layout.equalities.size
    columns = joined([run.members for run in layout.variables], np.intp)
    rows = joined([constraints.rows[layout.equalities], *(s.members for s in layout.slacks)], int)
    places = joined([layout.equalities, *layout.inequalities], np.intp)
    unequal, taken, width = places[equalities:], span_of(columns), columns.size
    size, first_term = width + rows.size - equalities, width + unequal.size

    def over_point(on_columns: Array, on_squares: list[Array]) -> Array:
        if size == width:
            return on_columns[taken]
        whole = unwritten_zeros(size)
        if some(on_columns):
            whole[:width] = on_columns[taken]
        if on_squares:
            whole[first_term:][: sum(map(len, on_squares))] = joined(on_squares)
        return whole

    lower, upper = np.empty(size), np.empty(size)
    lower[:width], upper[:width] = presolved.bounds.lower[taken], presolved.bounds.upper[taken]
    lower[width:first_term], lower[first_term:] = constraints.lower[span_of(unequal)], -np.inf
    upper[width:first_term], upper[first_term:] = constraints.upper[span_of(unequal)], np.inf
    blocks = _blocks(presolved, runs, width, lower, upper)

    b, magnitude, constrains = np.zeros(rows.size), np.zeros(rows.size), np.ones(rows.size, bool)
    b[:equalities] = constraints.lower[layout.equalities]
    if some(shift := placement.shift[span_of(rows[places.size :])]):
        b[places.size :] -= shift
    magnitude[: places.size] = constraints.magnitude[span_of(places)]
    if assembly.named_rows.size:
        constrains &= (rows < assembly.first_explicit) | (rows >= assembly.first_range_row)
    for block in blocks:
        if block.start >= first_term and not (block.function and block.function.is_indicator):
            constrains[block.start - size + rows.size : block.stop - size + rows.size] = False

    whole, reuse, squares = assembly.matrix, assembly.reuse, placement.squares
    matrix = reuse.result(
        "coupling", [whole], [rows, columns], lambda: whole.take_rows(rows).take_columns(columns)
    )
    hessian, cost, constant = _substituted(presolved, columns)
    form = StandardForm(
        coupling=reuse.coupling_of(matrix),
        b=b,
        equalities=equalities,
        cost=over_point(cost, []),
        quadratic=over_point(squares.quadratic, [each.curvature for each in squares.slacks]),
        centre=over_point(squares.centre, [each.centre for each in squares.slacks]),
        lower=lower,
        upper=upper,
        blocks=blocks,
        constrains=constrains,
        magnitude=magnitude,
        constant=constant + placement.constant,
        hessian=hessian,
    )
    return Compiled(form, assembly, presolved, placement, runs, columns, rows)


def domain_under(function: Function) -> Domain:
    """The domain of a function of whole groups."""
    return getattr(function, "domain", _BY_SIDES[0])


def _substituted(
    presolved: Presolved, columns: Indices
) -> tuple[sp.csr_array | None, Array, float]:
    """The live columns' hessian, every column's cost and the constant, given the fixed ones."""
    assembly, values = presolved.assembly, presolved.values
    hessian, cost, constant = assembly.hessian, assembly.cost, assembly.constant
    if not presolved.all_live:
        slope = np.zeros(values.size) if hessian is None else csr.times(hessian, values)
        cost, constant = cost + slope, constant + float((cost + slope / 2) @ values)
    if hessian is not None and not (presolved.all_live and csr.increasing(columns)):
        hessian = assembly.reuse.result(
            "live hessian",
            [hessian],
            [columns],
            lambda: csr.columns_of(csr.rows_of(assembly.hessian, columns), columns),
        )
    return hessian if hessian is not None and hessian.data.size else None, cost, constant


def _domain(function: Function | None, lower: Array, upper: Array) -> Domain:
    if function is None or function.takes_bounds:
        return domain_of(lower, upper)
    return domain_under(function)


def _kind_of_domain(function: Function | None, lower: Array, upper: Array) -> Domain:
    if function is None or function.takes_bounds:
        below, above = np.isfinite(lower), np.isfinite(upper)
        return _BY_SIDES[2 if some(below & above) else some(below) or some(above)]
    return domain_under(function)


def _blocks(
    presolved: Presolved, runs: list[Run], width: int, lower: Array, upper: Array
) -> list[Block]:
    """Each run with its distance. The bounds are brought into line with its function."""
    assembly, choices = presolved.assembly, presolved.choices
    blocks, domains, stop = [], [], lower.size
    # Slacks come first: one that holds a variable's cone takes over the distance named for it.
    for run in reversed(runs):
        start, function, mu = stop - run.members.size, run.function, choices.slack_mu
        least, most = lower[start:stop], upper[start:stop]
        if function is not None and function.takes_bounds:
            # On columns its domain is in the bounds already, but only up to rounding.
            ends = function.bounds()
            np.maximum(least, ends[0], out=least)
            np.minimum(most, ends[1], out=most)
        elif function is not None and start < width:
            least[:], most[:] = -np.inf, np.inf
        name = function.name if function else None
        if choices.uniform and choices.shared is None:
            distance = default_distance(_kind_of_domain(function, least, most), name)
        else:
            domains.append(_domain(function, least, most))
            if start < width:
                numbers = assembly.variables_of(run.members)
                numbers = numbers[numbers < len(choices.named)]
                distance = choices.distance(domains[-1], name, numbers)
                mu = choices.mus[numbers[0]] if numbers.size else mu
            else:
                distance = choices.for_slack(domains[-1], name, _copied(presolved, run))
        blocks.append(Block(start, stop, function, distance, mu))
        stop = start
    shared = choices.shared
    if shared is not None and blocks and not any(block.distance is shared for block in blocks):
        kinds = ", ".join(dict.fromkeys(map(str, reversed(domains))))
        raise ValueError(f"The distance {shared.name!r} fits no block. The domains are: {kinds}.")
    return blocks[::-1]


def _copied(presolved: Presolved, run: Run) -> Indices:
    """The variables with a distance for a cone, among those that a cone's slack is made of."""
    assembly, interior = presolved.assembly, presolved.choices.has_interior()
    if run.function is None or run.function.takes_bounds or not interior.any():
        return np.empty(0, dtype=np.intp)
    used = csr.rows_of(assembly.matrix.sparse, run.members).indices
    return np.intersect1d(assembly.variables_of(used) if used.size else used, interior.nonzero())
