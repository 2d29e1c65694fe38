"""The passes in order, from a model to the solver's standard form."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pmapd_model.compiler.assemble.assembly import Assembly, assemble
from pmapd_model.compiler.assemble.matrix import Matrix
from pmapd_model.compiler.indexing import joined, span_of
from pmapd_model.compiler.presolve.noise import blurs_for_noise
from pmapd_model.compiler.presolve.parallel_rows import Constraints, remaining_constraints
from pmapd_model.compiler.presolve.reductions import Contradiction, Presolve
from pmapd_model.compiler.presolve.reserving import reserved_columns
from pmapd_model.compiler.presolve.simplices import find_simplices
from pmapd_model.compiler.reuse import CouplingCache
from pmapd_model.compiler.split.choices import Choices
from pmapd_model.compiler.split.layout import (
    Run,
    bounds_under,
    column_runs,
    domain_under,
    inequality_places,
)
from pmapd_model.compiler.split.placement import Placement, place
from pmapd_model.distances.domains import Domain, domain_of
from pmapd_model.model.program import Model
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.settings import Settings


@dataclass(eq=False)
class Compiled:
    """A standard form, and what leads back from it to the model."""

    form: StandardForm
    assembly: Assembly
    presolve: Presolve
    constraints: Constraints
    placement: Placement
    runs: list[Run]
    """One for each of the form's blocks, as are the `domains`."""
    domains: list[Domain]
    columns: Indices
    """The assembly's column for each of the form's."""
    rows: Indices
    """The assembly's row for each of the form's."""
    matrix: Matrix


@dataclass(eq=False)
class Infeasible:
    """A model that presolve proved to have no feasible point."""

    assembly: Assembly
    presolve: Presolve
    contradiction: Contradiction


def compile_model(
    model: Model, settings: Settings, couplings: CouplingCache | None = None
) -> Compiled | Infeasible:
    """Run every pass."""
    choices, full = Choices(model.variables, settings), settings.variant != "paper"
    assembly = assemble(model)
    couplings = couplings or CouplingCache()
    compiled = _reduce(assembly, Presolve(assembly), choices, full, couplings)
    if isinstance(compiled, Infeasible):
        blurs = blurs_for_noise(assembly)
        if any(blur.any() for blur in blurs):
            return _reduce(assembly, Presolve(assembly, blurs), choices, full, couplings)
    return compiled


def _reduce(
    assembly: Assembly, presolve: Presolve, choices: Choices, full: bool, couplings: CouplingCache
) -> Compiled | Infeasible:
    try:
        reserved = reserved_columns(assembly, presolve, choices)
        presolve.run(full, assembly.by_column(choices.one_sided()), reserved)
        simplices = find_simplices(assembly, presolve, choices)
        constraints = remaining_constraints(assembly, presolve, full)
        placement = place(assembly, presolve, simplices)
    except Contradiction as contradiction:
        return Infeasible(assembly, presolve, contradiction.with_traceback(None))
    return _standard_form(assembly, presolve, constraints, placement, choices, couplings)


def _standard_form(
    assembly: Assembly,
    presolve: Presolve,
    constraints: Constraints,
    placement: Placement,
    choices: Choices,
    couplings: CouplingCache,
) -> Compiled:
    limits, kept = constraints.limits, constraints.kept
    equal = kept[limits.lower[kept] == limits.upper[kept]]
    unequal = inequality_places(assembly, constraints)
    variables = column_runs(assembly, presolve, placement, choices)
    slacks = [Run(constraints.rows[p], None, limits.lower[p], limits.upper[p]) for p in unequal]
    for squares in placement.slack_squares:
        free = np.full(squares.rows.size, np.inf)
        slacks.append(Run(squares.rows, None, -free, free, squares.rows))
    for piece in placement.slacks:
        slacks.append(Run(piece.rows, piece.function, *bounds_under(piece.function), piece.rows))

    runs = variables + slacks
    columns = joined([run.members for run in variables], np.intp)
    rows = joined([constraints.rows[equal], *(run.members for run in slacks)], np.intp)
    places = joined([equal, *unequal], np.intp)
    term_rows = span_of(rows[places.size :])
    matrix = assembly.matrix.take_rows(rows).take_columns(columns)
    domains = [_domain(run) for run in runs]
    hessian, cost, constant = _substituted(assembly, presolve, columns)

    def over_point(on_columns: Array, on_squares: list[Array]) -> Array:
        size = columns.size + rows.size - equal.size
        if size == columns.size:
            return on_columns[span_of(columns)]
        whole, squared = np.zeros(size), joined(on_squares)
        if on_columns.any():
            whole[: columns.size] = on_columns[span_of(columns)]
        whole[columns.size + places.size - equal.size :][: squared.size] = squared
        return whole

    b = np.zeros(rows.size)
    b[: equal.size] = limits.lower[equal]
    for known in (assembly.offset[term_rows], presolve.settled[term_rows]):
        if known.any():
            b[places.size :] -= known
    magnitude = np.zeros(rows.size)
    magnitude[: places.size] = constraints.magnitude[places]
    constrains = [~np.isin(constraints.rows[places], assembly.named_rows)]
    for run in slacks[len(unequal) :]:
        constrains.append(
            np.full(run.members.size, bool(run.function and run.function.is_indicator))
        )
    squared = placement.slack_squares
    lower, upper = joined([run.lower for run in runs]), joined([run.upper for run in runs])
    blocks = _blocks(assembly, runs, len(variables), domains, choices)
    # The runs outlive this pass, so they share the form's bounds and let go of their own.
    runs = [
        replace(run, lower=lower[block.span], upper=upper[block.span])
        for run, block in zip(runs, blocks, strict=True)
    ]
    form = StandardForm(
        coupling=couplings.coupling_of(matrix),
        b=b,
        equalities=equal.size,
        cost=over_point(cost, []),
        quadratic=over_point(placement.quadratic, [s.curvature for s in squared]),
        centre=over_point(placement.centre, [s.centre for s in squared]),
        lower=lower,
        upper=upper,
        blocks=blocks,
        constrains=np.concatenate(constrains),
        magnitude=magnitude,
        constant=constant + placement.constant,
        hessian=hessian,
    )
    return Compiled(
        form, assembly, presolve, constraints, placement, runs, domains, columns, rows, matrix
    )


def _substituted(
    assembly: Assembly, presolve: Presolve, columns: Indices
) -> tuple[sp.csr_array | None, Array, float]:
    """The live columns' Hessian, every column's cost and the constant, given the fixed ones."""
    values, cost, hessian = presolve.values, assembly.cost, assembly.hessian
    constant = assembly.constant + (float(cost @ values) if columns.size < values.size else 0.0)
    if hessian is None:
        return None, cost, constant
    pull = hessian @ values
    live = Matrix(hessian).take_rows(columns).take_columns(columns).sparse
    return live if live.nnz else None, cost + pull, constant + float(pull @ values) / 2


def _domain(run: Run) -> Domain:
    if run.function is None or run.function.takes_bounds:
        return domain_of(run.lower, run.upper)
    return domain_under(run.function)


def _blocks(
    assembly: Assembly, runs: list[Run], variables: int, domains: list[Domain], choices: Choices
) -> list[Block]:
    stops = np.cumsum([run.members.size for run in runs]).tolist()
    named = len(choices.named)
    blocks = []
    # Slacks come first: one that holds a variable's cone takes over the distance named for it.
    for index in reversed(range(len(runs))):
        run, domain = runs[index], domains[index]
        name = run.function.name if run.function else None
        if index < variables:
            numbers = assembly.variables_of(run.members)
            numbers = numbers[numbers < named]
            distance = choices.distance(domain, name, numbers)
            mu = choices.mus[numbers[0]] if numbers.size else choices.slack_mu
        else:
            distance = choices.for_slack(domain, name, _copied(assembly, run, choices))
            mu = choices.slack_mu
        start = stops[index] - run.members.size
        blocks.append(Block(start, stops[index], run.function, distance, mu))
    shared = choices.shared
    if shared is not None and blocks and not any(s.distance is shared for s in blocks):
        kinds = ", ".join(dict.fromkeys(map(str, domains)))
        raise ValueError(f"The distance {shared.name!r} fits no block. The domains are: {kinds}.")
    return blocks[::-1]


def _copied(assembly: Assembly, run: Run, choices: Choices) -> Indices:
    """The variables with a distance for a cone, among those that a cone's slack is made of."""
    if run.function is None or run.function.takes_bounds or not choices.has_interior().any():
        return np.empty(0, dtype=np.intp)
    used = assembly.matrix.sparse[run.members].indices
    numbers = assembly.variables_of(used) if used.size else used
    return np.intersect1d(numbers, np.flatnonzero(choices.has_interior()))
