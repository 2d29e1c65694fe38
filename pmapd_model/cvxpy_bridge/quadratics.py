"""Sums of squares and of absolute values in a constraint, gathered into one atom."""

import contextlib
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import Value, dense, exponent
from pmapd_model.cvxpy_bridge.proximal import PROXIMAL
from pmapd_model.cvxpy_bridge.sites import Site, sites_in, uses, without
from pmapd_model.linear.maps_panel import SMALL_DENSE
from pmapd_model.model import shapes
from pmapd_model.model.atoms.base import as_columns
from pmapd_model.model.definiteness import dense_factor
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Label

_SHIFTS = (1e-15, 1e-12, 1e-9)
"""What is added in turn to a unit diagonal, until rounding leaves no pivot negative."""


def columns(node: Node, x: Expression) -> Expression:
    """The argument of an atom, with a column for each of the atom's entries."""
    axis = getattr(node, "axis", None)
    if axis is None or not x.shape:
        count = node.size
        return x.shaped((x.size // count, count))
    return as_columns(x, shapes.axes_of(axis, x.shape, ""))


def is_square(node: Node, operands: Sequence[Operand]) -> bool:
    """Whether each entry of the atom is a sum of squares, or the negative of one."""
    if type(node) is cp.quad_over_lin:
        return not isinstance(operands[1], Expression) and dense(operands[1]).item() > 0
    return type(node) is cv.QuadForm or (isinstance(node, cv.Power) and exponent(node) == 2)


def as_squares(node: Node, operands: Sequence[Operand]) -> tuple[Expression, float] | None:
    """If it `is_square`, the columns whose squares add up to its entries, and its sign."""
    if not is_square(node, operands):
        return None
    x = columns(node, operands[0])
    if type(node) is cp.quad_over_lin:
        return x.scaled(dense(operands[1]).item() ** -0.5), 1.0
    if type(node) is not cv.QuadForm:
        return x, 1.0
    sign = 1.0 if node.is_atom_convex() else -1.0
    factor = _factor(operands[1] * sign)
    return x.along(factor) if factor.shape[0] else x.scaled(0.0), sign


def _factor(matrix: Value) -> Value:
    """F with `F'F = matrix`. Each pivot is judged against its own diagonal entry."""
    matrix = (matrix + matrix.T) / 2
    if not sp.issparse(matrix) or matrix.shape[0] ** 2 <= SMALL_DENSE:
        return dense_factor(dense(matrix))[0]
    used = np.flatnonzero(matrix.diagonal() > 0)
    if not used.size:
        return np.zeros((0, matrix.shape[0]))
    roots = np.sqrt(matrix.diagonal()[used])
    picker = sp.csr_array((1 / roots, (np.arange(used.size), used)), (used.size, matrix.shape[0]))
    unit = picker @ matrix @ picker.T
    for shift in _SHIFTS:
        shifted = sp.csc_array(unit + shift * sp.eye_array(used.size))
        with contextlib.suppress(RuntimeError):  # exactly singular
            lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            pivots = lu.U.diagonal()
            if (pivots > 0).all() and np.array_equal(lu.perm_r, lu.perm_c):
                upper = sp.diags_array(pivots**-0.5) @ sp.csc_array(lu.U)[:, lu.perm_c]
                return sp.csr_array(upper @ sp.diags_array(roots**2) @ picker)
    return dense_factor(dense(matrix))[0]


def gathered(difference: Expression, label: Label) -> Expression:
    """The same entries, with the squares in each as one atom; or absolute values, if that is all.

    One atom is one cone, or a ball if the rest is constant.
    """
    sites = sites_in(difference)
    squares = [site for site in sites if is_square(site.node, site.operands)]
    if squares:
        return _as_one(difference, squares, True, label)
    is_norm = all(type(site.node) in (cp.abs, cp.norm1) for site in sites)
    if is_norm and without(difference, sites).is_constant():
        return _as_one(difference, sites, False, label)
    return difference


def _as_one(difference: Expression, sites: list[Site], squared: bool, label: Label) -> Expression:
    count = difference.size
    if len(sites) == 1 and sites[0].size <= count:
        return difference
    blocks = []
    for site in sites:
        if (used := uses(difference, site)) is None:
            return difference
        rows, entries, weights = used
        each = len(rows) // count
        if not np.array_equal(rows, np.repeat(np.arange(count), each)):
            return difference
        squares = as_squares(site.node, site.operands)
        x, sign = squares or (columns(site.node, site.operands[0]), 1.0)
        if (sign * weights < 0).any():
            return difference
        if not np.array_equal(entries, np.arange(site.size)):
            x = x.gathered(shapes.grid(x.shape)[:, entries])
        weights = np.sqrt(sign * weights) if squared else weights
        height = x.size // len(rows)
        blocks.append(x.weighted(np.repeat(weights, height)).shaped((height * each, count)))
    x = Expression.concatenated(blocks, 0) if len(blocks) > 1 else blocks[0]
    node = (cp.sum_squares if squared else cp.norm1)(cp.Variable(x.shape), axis=0)
    whole = Site(node, [x, np.array(1.0)][: len(node.args)], PROXIMAL[type(node)])
    whole.label = label
    for site in sites:
        site.in_model = True
    return without(difference, sites).plus(whole)
