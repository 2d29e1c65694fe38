"""Gives each family of a program's cones its barrier."""

import numpy as np

from pmapd_model.runtime.arrays import Mask
from pmapd_model.solver.newton.cones import exponential, power
from pmapd_model.solver.newton.cones.asymmetric import Asymmetric
from pmapd_model.solver.newton.cones.base import Barrier
from pmapd_model.solver.newton.cones.second_order import SecondOrder
from pmapd_model.solver.newton.cones.semidefinite import (
    MatrixInequality,
    MatrixVariable,
    Semidefinite,
)
from pmapd_model.solver.newton.matrix import Entries
from pmapd_model.solver.newton.program import SEMIDEFINITE, ConeRows, Program

# A block is eliminated unless its Schur complement would be this many times as wide as itself.
_WIDEST_COMPLEMENT = 4.0


def barriers_of(program: Program) -> list[Barrier]:
    """In the order of the rows. The nodes of the KKT matrix are the columns, then the rows."""
    barriers: list[Barrier] = []
    for cones in program.cones:
        first = program.columns + cones.span.start
        if cones.kind in SEMIDEFINITE:
            barriers.append(_semidefinite(program, cones, first))
        elif cones.kind != "SOC":
            module = exponential if cones.kind == "ExpCone" else power
            barriers.append(Asymmetric(first, module, cones.parameter))
    if ordinary := [cones for cones in program.cones if cones.kind == "SOC"]:
        widths = np.repeat([c.width for c in ordinary], [c.parameter.size for c in ordinary])
        barriers.append(SecondOrder(program.columns + ordinary[0].span.start, widths))
    return barriers


def _semidefinite(program: Program, cones: ConeRows, first: int) -> Semidefinite:
    """The side on which these blocks leave the smallest dense matrix."""
    entries, span, shape = program.matrix.entries, cones.span, (first, cones.width, cones.parameter)
    inside = (entries.rows >= span.start) & (entries.rows < span.stop)
    own, size = entries.taken(inside), span.stop - span.start
    own = own._replace(rows=own.rows - span.start)
    widest = cones.parameter.size * (_WIDEST_COMPLEMENT * cones.width + 20) ** 2
    if own.rows.size == size and (others := _neighbours(program, own, ~inside)) is not None:
        variable = MatrixVariable(*shape, own.taken(np.argsort(own.rows)), others)
        if variable.schur.counts @ variable.schur.counts <= widest:
            return variable
    inequality = MatrixInequality(*shape, own)
    if inequality.schur.counts @ inequality.schur.counts <= widest:
        return inequality
    return Semidefinite(*shape, own)


def _neighbours(program: Program, own: Entries, outside: Mask) -> Entries | None:
    """If the blocks copy columns that have only linear terms, those columns' other entries."""
    size, scalars = own.rows.size, program.scalars
    slots = np.full(scalars.cost.size, -1)
    slots[own.columns] = own.rows
    taken = slots >= 0
    if np.count_nonzero(np.bincount(slots[taken], minlength=size)) < size:
        return None
    if (
        scalars.quadratic[taken].any()
        or np.isfinite([scalars.lower[taken], scalars.upper[taken]]).any()
        or taken[np.concatenate([program.kinked, *program.hessian[:2]])].any()
        or any(taken[span].any() for _, span in program.smooth)
    ):
        return None
    others = program.matrix.entries.taken(outside & taken[program.matrix.entries.columns])
    for cones in program.cones:
        within = (others.rows >= cones.span.start) & (others.rows < cones.span.stop)
        if cones.kind in SEMIDEFINITE and within.any():
            return None
    return Entries(
        slots[others.columns].astype(np.int32), program.columns + others.rows, others.values
    )
