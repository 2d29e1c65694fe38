"""Curtis and Reid's scaling (1972): units that bring the entries' logarithms nearest to zero.

Unlike norm sweeps it has one answer whatever units the model was written in, which models with
exponential and power cones need. But it also compounds a ratio along a chain such as
`x[1:] - 0.01 x[:-1]`, so its answer is taken only when it shows itself to be a change of units.
"""

import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.vectors import dot, finite

NEGLIGIBLE = 1e-13
"""A number below this share of its neighbours is round-off in place of a zero."""
_FIT_ITERATIONS = 40
# The cost and the right-hand side only settle what the matrix leaves open.
_BORDER_WEIGHT = 0.01


def column_units(form: StandardForm, rows: Mask, columns: Mask) -> Array:
    """The units from these rows and columns of the sparse part, or ones if they do not pay.

    A wrong unit puts all the entries of its column off by as much as itself, so mending it evens
    out the rows by at least that much. Along a chain the units stray far more than the rows gain.
    """
    row, column, sizes, weights = _entries(form, rows, columns)
    leader = _leaders(form)
    row, column, logs, nodes = leader[row], leader[column], np.log(sizes), leader.size
    links = sp.csr_array((weights, (row, column)), shape=(nodes, nodes))
    links = links + links.T
    degree = links.sum(axis=1) + 1e-12
    target = np.zeros(nodes) - np.bincount(np.r_[row, column], np.tile(weights * logs, 2), nodes)
    fit = _conjugate_gradients(links + sp.diags_array(degree), degree, target)
    if not columns.any():
        return np.ones(form.columns)
    own = leader[form.rows + 2 : -1]
    fit -= np.median(fit[own[columns]])
    fit[own[~columns]] = fit[own[degree[own] < _BORDER_WEIGHT]] = 0.0
    inner = column < nodes - 1
    row, column, logs = row[inner], column[inner], logs[inner]
    gain = _unevenness(row, logs) - _unevenness(row, logs + fit[column])
    if gain < abs(fit[np.unique(own)]).sum() / 2:
        return np.ones(form.columns)
    return np.clip(np.exp(fit[own]), NEGLIGIBLE, 1 / NEGLIGIBLE)


def _entries(
    form: StandardForm, rows: Mask, columns: Mask
) -> tuple[Indices, Indices, Array, Array]:
    """Each entry that is not round-off: its row's node, its column's, its size and its weight.

    The cost, the curvature and the right-hand side border the matrix, which ties together parts
    that share no row.
    """
    count = form.columns
    curvature = form.quadratic[:count] + (0 if form.hessian is None else form.hessian.diagonal())
    side = abs(form.b)
    limits = np.maximum(abs(finite(form.lower[count:])), abs(finite(form.upper[count:])))
    side[form.equalities :] += limits
    below = sp.coo_array(np.vstack([form.cost[:count], np.sqrt(abs(curvature))]))
    inner, (right,) = form.coupling.sparse.tocoo(), side.nonzero()
    row = np.r_[inner.row, form.rows + below.row, right]
    column = np.r_[inner.col, below.col, np.full(right.size, count)] + form.rows + 2
    sizes = abs(np.r_[inner.data, below.data, side[right]])
    weights = np.where(np.arange(row.size) < inner.nnz, 1.0, _BORDER_WEIGHT)
    largest, live = np.zeros(form.rows + count + 3), np.r_[rows, True, True, columns, True]
    for nodes in (row, column):
        np.maximum.at(largest, nodes[: inner.nnz], sizes[: inner.nnz])
    largest[[form.rows, form.rows + 1, -1]] = np.inf
    kept = sizes > NEGLIGIBLE * np.minimum(largest[row], largest[column])
    kept &= live[row] & live[column]
    return row[kept], column[kept], sizes[kept], weights[kept]


def _unevenness(row: Indices, logs: Array) -> float:
    """How far in all the logarithms lie from their rows' means."""
    means = np.bincount(row, logs) / np.maximum(np.bincount(row), 1)
    return float(abs(logs - means[row]).sum())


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
