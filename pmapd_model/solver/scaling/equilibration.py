"""Equilibration: the natural size, or unit, of each entry of the point and of each row.

No data is rescaled. The units enter the step sizes instead, so a dense matrix is never copied and
every residual is the user's own.
"""

import numpy as np

from pmapd_model.runtime.arrays import Array, Mask
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Scaling, StandardForm
from pmapd_model.solver.scaling.curtis_reid import NEGLIGIBLE, column_units

# Norm sweeps stop when column norms agree to this factor; more evenness buys no iterations.
_EVEN = 2.0
_SWEEPS = 4
# Up to this many entries and columns the logarithmic fit costs next to nothing, so it always runs.
_SMALL = 30_000
# Row or column norms that differ by more than this suggest mixed units.
_MIXED = 1e3
TOO_LARGE = (
    "The model's numbers are too large: their squares overflow. Rescale it to keep them under "
    "1e150."
)


def equilibrate(form: StandardForm, workers: Workers) -> Scaling:
    """Sweeps that even out the norms of rows and columns, as in Ruiz's scaling.

    A row or a column of round-off counts as empty: blown up, it would pass for data.
    """
    A, (rows, columns) = form.coupling, form.coupling.shape
    entry = np.ones(form.cost.size)
    column = entry[:columns]
    row_squares = A.abs_matvec(column, 2, workers)
    squares = A.abs_rmatvec(np.ones(rows), 2, workers)
    if row_squares.max(initial=0.0) == np.inf:
        raise ValueError(TOO_LARGE)
    spread = max(_spread(row_squares), _spread(squares))
    mixed = spread > _MIXED**2
    empty_rows, unused = _round_off(row_squares), _round_off(squares)
    if mixed or (max(A.sparse.nnz, columns) <= _SMALL and not A.panels):
        column[:] = column_units(form, ~empty_rows, ~unused)
        row_squares = A.abs_matvec(form.pool(entry, workers)[:columns] ** 2, 2, workers)
    # A column that has its rows to itself keeps its norm in any unit, so each sweep would move it
    # further. No unit is more wrong than the norms are uneven.
    most = max(spread, _MIXED) ** 0.5
    limits = column.min(initial=1.0) / most, column.max(initial=1.0) * most
    for _ in range(4 * _SWEEPS if mixed and A.panels else _SWEEPS):
        squares = A.abs_rmatvec(np.where(empty_rows, 0.0, 1 / row_squares), 2, workers)
        squares *= column
        squares *= column
        squares[unused] = 0.0
        if _spread(squares) < _EVEN**2:
            break
        unused = squares == 0
        squares[unused] = 1.0
        level = np.exp(np.log(squares).sum() / (columns - np.count_nonzero(unused)))
        squares[unused] = level
        column *= np.sqrt(np.sqrt(np.divide(level, squares, out=squares), out=squares), out=squares)
        np.clip(column, *limits, out=column)
        row_squares = A.abs_matvec(form.pool(entry, workers)[:columns] ** 2, 2, workers)
    row_squares[empty_rows] = 0.0
    entry[columns:] = row_squares[form.equalities :]
    np.sqrt(form.pool(entry, workers)[columns:], out=entry[columns:])
    entry[entry == 0] = 1.0
    row = np.sqrt(row_squares, out=row_squares)
    row[~(row > 0)] = 1.0
    row[form.equalities :] = entry[columns:]
    return form.link.aligned(Scaling(entry, row)) if form.link else Scaling(entry, row)


def _spread(squares: Array) -> float:
    least = squares.min(initial=np.inf) or squares[squares > 0].min(initial=np.inf)
    return float(squares.max(initial=0.0) / least)


def _round_off(squares: Array) -> Mask:
    """The squared norms that are negligible beside most others, or beside 1 if some reach it."""
    if _spread(squares) * NEGLIGIBLE**2 < 1:
        return squares < np.finfo(float).tiny
    usual = np.clip(1.0, np.quantile(squares, 0.25, method="lower"), squares.max())
    return squares < max(NEGLIGIBLE**2 * usual, np.finfo(float).tiny)
