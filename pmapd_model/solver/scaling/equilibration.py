"""Equilibration: the natural size of each entry of the point, and of each row.

No data is rescaled. The units enter the step sizes and the stopping test instead, so a dense
matrix is never copied and every residual is the user's own.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.vectors import dot, finite

# Norm sweeps stop when column norms agree to this factor; more evenness buys no iterations.
_EVEN = 2.0
_SWEEPS = 4
# Up to this many entries and columns the logarithmic fit costs next to nothing, so it always runs.
_SMALL = 30_000
# Row or column norms that differ by more than this suggest mixed units.
_MIXED = 1e3
_FIT_ITERATIONS = 40
# The cost and the right-hand side only settle what the matrix leaves open.
_BORDER_WEIGHT = 0.01


@dataclass(frozen=True)
class Scaling:
    """`diag(1 / row) A diag(entry)` has rows of unit length; a slack has its row's unit."""

    entry: Array
    row: Array


def equilibrate(form: StandardForm, workers: Workers) -> Scaling:
    """Units that follow any rescaling of the rows and the variables."""
    A, (rows, columns) = form.coupling, form.coupling.shape
    entry = np.ones(form.cost.size)
    column = entry[:columns]
    row_squares = A.abs_matvec(column, 2, workers)
    mixed = max(_spread(row_squares), _spread(A.abs_rmatvec(np.ones(rows), 2, workers))) > _MIXED**2
    if mixed or (max(A.sparse.nnz, columns) <= _SMALL and not A.panels):
        column[:] = _logarithmic_fit(form)
        row_squares = A.abs_matvec(form.pool(entry, workers)[:columns] ** 2, 2, workers)
    for _ in range(4 * _SWEEPS if mixed and A.panels else _SWEEPS):
        squares = A.abs_rmatvec(_inverse(row_squares), 2, workers)
        squares *= column
        squares *= column
        if _spread(squares) < _EVEN**2:
            break
        unused = squares == 0
        squares[unused] = 1.0
        level = np.exp(np.log(squares).sum() / (columns - np.count_nonzero(unused)))
        squares[unused] = level
        column *= np.sqrt(np.sqrt(np.divide(level, squares, out=squares), out=squares), out=squares)
        row_squares = A.abs_matvec(form.pool(entry, workers)[:columns] ** 2, 2, workers)
    entry[columns:] = row_squares[form.equalities :]
    np.sqrt(form.pool(entry, workers)[columns:], out=entry[columns:])
    entry[entry == 0] = 1.0
    row = np.sqrt(row_squares, out=row_squares)
    row[~(row > 0)] = 1.0
    row[form.equalities :] = entry[columns:]
    return Scaling(entry, row)


def _spread(squares: Array) -> float:
    least = squares.min(initial=np.inf) or squares[squares > 0].min(initial=np.inf)
    return float(squares.max(initial=0.0) / least)


def _inverse(values: Array) -> Array:
    """Zero where there is none."""
    inverse = 1 / values
    inverse[~(values > 0)] = 0.0
    return inverse


def _logarithmic_fit(form: StandardForm) -> Array:
    """Column units that bring the logarithms of the entries nearest to zero, in least squares.

    This is Curtis and Reid's scaling (1972). Unlike norm sweeps it has one answer whatever units
    the model was written in. The cost, the curvature and the right-hand side border the matrix,
    which ties together parts that share no row.
    """
    columns = form.columns
    curvature = form.quadratic[:columns] + (0 if form.hessian is None else form.hessian.diagonal())
    side = abs(form.b)
    limits = np.maximum(abs(finite(form.lower[columns:])), abs(finite(form.upper[columns:])))
    side[form.equalities :] += limits
    border = sp.csr_array(np.vstack([form.cost[:columns], np.sqrt(abs(curvature))]))
    inner = form.coupling.sparse.tocoo()
    below, (right,) = border.tocoo(), side.nonzero()
    row = np.r_[inner.row, form.rows + below.row, right]
    column = np.r_[inner.col, below.col, np.full(right.size, columns)] + form.rows + 2
    leader = _leaders(form)
    row, column = leader[row], leader[column]
    sizes = abs(np.r_[inner.data, below.data, side[right]])
    weights = np.where(np.arange(row.size) < inner.nnz, 1.0, _BORDER_WEIGHT) * (sizes > 0)
    logs = weights * np.log(np.where(sizes > 0, sizes, 1.0))

    nodes = leader.size
    links = sp.csr_array((weights, (row, column)), shape=(nodes, nodes))
    links = links + links.T
    degree = links.sum(axis=1) + 1e-12
    target = np.zeros(nodes) - np.bincount(row, logs, nodes) - np.bincount(column, logs, nodes)
    fit = _conjugate_gradients(links + sp.diags_array(degree), degree, target)
    fit = fit[leader[form.rows + 2 : -1]]
    return np.exp(fit - fit.mean()) if columns else fit


def _leaders(form: StandardForm) -> Indices:
    """For each node of the fit, the first of its group: a cone's entries share one unit."""
    leader = np.arange(form.rows + form.columns + 3)
    for block in form.blocks:
        if block.function is not None and (width := block.function.width) > 1:
            offset = (
                form.equalities - form.columns if block.start >= form.columns else form.rows + 2
            )
            nodes = leader[block.start + offset : block.stop + offset]
            nodes[:] = np.repeat(nodes[::width], width)
    return leader


def _conjugate_gradients(matrix: sp.csr_array, diagonal: Array, target: Array) -> Array:
    """A rough solution of a singular system, stopped on the size of the correction."""
    solution, residual = np.zeros(target.size), target.copy()
    direction = residual / diagonal
    energy = dot(residual, direction)
    for _ in range(_FIT_ITERATIONS):
        if abs(residual / diagonal).max() < 0.01:
            break
        image = matrix @ direction
        length = energy / dot(direction, image)
        solution += length * direction
        residual -= length * image
        energy, previous = dot(residual, residual / diagonal), energy
        direction = residual / diagonal + energy / previous * direction
    return solution
