"""Where writing out an affine atom would take far more memory than its data."""

from collections.abc import Sequence
from math import prod

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.linear.maps import SparseMap
from pmapd_model.linear.maps_panel import SMALL_DENSE, PanelMap
from pmapd_model.model.expression import Expression

LEAST_FILL = 2 * SMALL_DENSE
"""Fewer entries than this cost less than a new variable and its equation."""
MOST_GROWTH = 8
"""An estimate of fill takes no account of entries that coincide, so it must be this far above."""

COPYING = frozenset(
    [cv.Promote, cp.broadcast_to, cv.special_index, cv.MulExpression, cp.kron, cp.convolve, cp.conv]
)
"""The affine atoms that may copy each row of their operand many times."""


def sparse_entries(expression: Expression) -> int | None:
    """The entries of its matrix, or None if some are in a panel."""
    maps = [each for _, each in expression.parts]
    stored = [each.stored for each in maps if isinstance(each, SparseMap)]
    return sum(stored) if len(stored) == len(maps) else None


def fills(expression: Expression, copies: float, rows: int | None = None) -> bool:
    """Whether to copy each of its rows so often, into so many, is far worse than a new variable."""
    stored = sum([each.stored for _, each in expression.parts if isinstance(each, SparseMap)])
    written = stored * copies
    if written <= LEAST_FILL:
        return False
    if rows is not None:
        written = min(written, rows * sum(leaf.size for leaf in dict(expression.parts)))
    return written > max(LEAST_FILL, MOST_GROWTH * (stored + expression.size * copies))


def needs_variable(node: Node, operands: Sequence[Operand], position: int) -> bool:
    """Whether the operand of an atom in `COPYING` is better given a variable of its own."""
    x, size = operands[position], prod(node.shape)
    if len(operands) == 1:
        return fills(x, size / x.size)
    data = operands[1 - position]
    is_dense = type(data) is np.ndarray
    entries = data.size if is_dense else data.nnz
    if type(node) is not cv.MulExpression or not x.shape:
        return fills(x, entries, size)
    inner = x.shape[-1] if position == 0 else x.shape[max(x.ndim - 2, 0)]
    if is_dense and entries > SMALL_DENSE and data.ndim == 2 and min(data.shape) > 1:
        # It becomes a panel. After another, the two could only be applied, and never factored.
        return x.size == inner and any(
            isinstance(each, PanelMap)
            and isinstance(each.core, np.ndarray)
            and size * each.core.shape[1] > entries + each.core.size
            for _, each in x.parts
        )
    return fills(x, entries / inner, size)
