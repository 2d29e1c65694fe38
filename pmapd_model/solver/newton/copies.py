"""Takes out of a program the columns that only copy an affine expression into a cone.

`y == A @ x` with y in a cone is the cone on `A @ x`. So the equality takes the place of the cone's
row, which leaves a third of the nodes, and none whose pivot is only regularisation. The column is
then read off the cone's slack, so it is inside the cone, and the equality has the residual.
"""

from dataclasses import replace

import numpy as np

from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.newton.matrix import Dense, Entries, Matrix
from pmapd_model.solver.newton.program import SEMIDEFINITE, Copies, Program, Scalars

# An entry below this share of the largest in its row does not define a column.
_LEAST_PIVOT = 1e-6


def without_copies(program: Program) -> Program:
    """The program less those columns and their equalities; itself if it has none."""
    if not (program.cones and program.equalities):
        return program
    pivots, places = _copies(program)
    if not pivots.size:
        return program
    (rows, columns, values), dense, (height, width) = program.matrix
    gone, equal, cone = np.array([columns[pivots], rows[pivots], rows[places]], np.intp)
    count = pivots.size
    is_kept, stays = np.ones(program.scalars.cost.size, bool), np.ones(height, bool)
    is_kept[gone] = stays[equal] = False
    across, down = is_kept.cumsum(dtype=np.int32) - 1, stays.cumsum(dtype=np.int32) - 1
    shares = np.ones(height)
    down[equal], shares[equal] = down[cone], -values[places] / values[pivots]

    def moved(rows: Indices, columns: Indices, values: Array) -> Entries:
        return Entries(down.take(rows), columns, shares.take(rows) * values)

    left = program.matrix.entries.taken(is_kept.take(columns))
    entries = moved(left.rows, across.take(left.columns), left.values)
    if dense is not None:
        dense.values[:] *= shares[dense.rows, None]
        dense = Dense(down[dense.rows], across[dense.columns], dense.values)
    magnitude = program.magnitude[stays]
    magnitude[down[equal]] = abs(shares[equal]) * program.magnitude[equal]
    hessian, first_cone = program.hessian, program.equalities + program.slacks
    assert program.sources is not None, "cones add rows"
    return replace(
        program,
        matrix=Matrix(entries, dense, (height - count, width - count)),
        h=np.bincount(down, shares * program.h).astype(float, copy=False),
        equalities=program.equalities - count,
        scalars=Scalars(*np.array(program.scalars).compress(is_kept, axis=1)),
        kinked=across[program.kinked].astype(np.intp),
        smooth=[(f, _shifted(s, s.start - int(across[s.start]))) for f, s in program.smooth],
        cones=[each._replace(span=_shifted(each.span, count)) for each in program.cones],
        hessian=Entries(across[hessian.rows], across[hessian.columns], hessian.values),
        magnitude=magnitude,
        sources=moved(*program.sources),
        copies=Copies(is_kept[:width], gone, cone - first_cone, values[places], program.h[cone]),
    )


def _shifted(span: slice, back: int) -> slice:
    return slice(span.start - back, span.stop - back)


def _copies(program: Program) -> tuple[Indices, Indices]:
    """Each such column's entry in its equality, and its entry in a cone's row."""
    (rows, columns, values), dense, (height, width) = program.matrix
    is_bare = program.flat_columns() & (program.scalars.cost[:width] == 0)
    is_bare &= np.bincount(columns, minlength=width) == 2
    if not np.count_nonzero(is_bare):
        return rows[:0], rows[:0]
    is_lone = np.bincount(rows, minlength=height) == 1
    is_lone[: program.equalities + program.slacks] = False
    for cones in program.cones:  # a matrix variable leaves the system in a way of its own
        is_lone[cones.span] &= cones.kind not in SEMIDEFINITE
    if dense is not None:
        is_bare[dense.columns] = is_lone[dense.rows] = False
    own, places = is_bare.take(columns).nonzero()[0], np.full(width, -1)
    down, across = rows[own].astype(np.intp), columns[own].astype(np.intp)
    sizes, largest, pivots = abs(values), np.zeros(height), np.full(height, -1)
    copied = (is_lone[down] & (sizes[own] > 0)).nonzero()[0]
    places[across[copied]] = own[copied]
    np.maximum.at(largest, rows, sizes)
    defines = ((places[across] >= 0) & (sizes[own] > _LEAST_PIVOT * largest[down])).nonzero()[0]
    pivots[down[defines]] = own[defines]
    pivots = pivots[: program.equalities]
    pivots = pivots[pivots >= 0]
    return pivots, places[columns[pivots]]
