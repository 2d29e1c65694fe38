"""Least squares with many right-hand sides, shortened by one QR factorisation.

With `A = Q R`, `|A X - B|^2 = |R X - Q'B|^2 + |B - Q Q'B|^2`, and R has no more rows than X. An
intercept counts as one more column of A.
"""

import math
from dataclasses import replace

import numpy as np

from pmapd_model.functions.elementwise.square import Square
from pmapd_model.linear.csr import lengths
from pmapd_model.linear.maps import LinearMap, Selection, SparseMap
from pmapd_model.linear.maps_panel import PanelMap, matrix_map, product
from pmapd_model.linear.panel import Kronecker
from pmapd_model.linear.serial import serial_blas
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Model, Term
from pmapd_model.runtime.arrays import Array, Indices

# A must have this many times as many rows as columns, and at most this many columns for each
# right-hand side. The factorisation then costs no more than a few iterations.
_TALL, _COLUMNS_PER_SIDE = 2, 20
# A column this near the span of those before it would leave a row of round-off in R.
_DEPENDENT = 1e-6


def shortened(model: Model) -> Model:
    """The same problem with such terms shortened. No constraint's multiplier changes."""
    found = {term: new for term in model.terms if (new := _shortened(term))}
    if not found:
        return model
    terms = [found[term][0] if term in found else term for term in model.terms]
    constant = sum(rest for _, rest in found.values())
    return replace(model, terms=terms, linear=model.linear + constant)


def _shortened(term: Term) -> tuple[Term, float] | None:
    """The term in R, and the constant that it leaves out."""
    if not isinstance(square := term.function, Square) or not (parts := term.argument.parts):
        return None
    parts = tuple(sorted(parts, key=lambda part: isinstance(part[1], SparseMap)))
    leaves, (panel, *others) = zip(*parts, strict=True)
    if not (isinstance(panel, PanelMap) and isinstance(core := panel.core, Kronecker)):
        return None
    (height, width), sides = core.matrix.shape, core.before * core.after
    if height < _TALL * (width + len(others)) or width > _COLUMNS_PER_SIDE * sides:
        return None
    if not (found := _by_row(panel.left)) or not _is_permutation(found[0], core.shape[0]):
        return None
    # For each entry of `A X`, the argument's row that has it, and its factor there.
    rows: Indices = np.argsort(found[0], kind="stable").reshape(core.after, height, core.before)
    rows = rows.swapaxes(0, 1).reshape(height, sides)
    factors = found[1][rows]
    weights = (square.gain * square.scale)[rows] * factors**2
    if not 0 < (weight := float(weights.min())) == weights.max():
        return None
    blocks = [(core.matrix, panel.right)]
    for other in others:
        if not (intercept := _intercept(other, rows, factors)):
            return None
        blocks.append(intercept)
    B = (square.origin - term.argument.offset)[rows] / factors
    if not (fit := _triangular(np.hstack([block for block, _ in blocks]), B)):
        return None
    R, near, rest = fit
    maps = [
        product(matrix_map(block, core.before, core.after), right)
        for block, (_, right) in zip(np.hsplit(R, range(width, len(R))), blocks, strict=True)
    ]
    offset = -near.reshape(len(R), core.after, core.before).swapaxes(0, 1).ravel()
    parts = tuple(zip(leaves, maps, strict=True))
    argument = Expression(offset.shape, parts, offset, term.argument.text)
    short = replace(term, function=Square(np.full(offset.size, weight)), argument=argument)
    return short, weight * rest


def _triangular(A: Array, B: Array) -> tuple[Array, Array, float] | None:
    """R, `Q'B` and `|B - Q Q'B|^2`; None if the columns of A are dependent."""
    with serial_blas(True), np.errstate(all="ignore"):
        Q, R = np.linalg.qr(A)
        near = Q.T @ B
        rest = float(np.square(B - Q @ near).sum())
        is_independent = (abs(R.diagonal()) > _DEPENDENT * np.linalg.norm(R, axis=0)).all()
    return (R, near, rest) if is_independent and math.isfinite(rest) else None


def _intercept(part: LinearMap, rows: Indices, factors: Array) -> tuple[Array, SparseMap] | None:
    """The column v and the map to y, if the part adds `v y'` to `A X`."""
    if not (found := _by_row(part)):
        return None
    chosen, values = found[0][rows], found[1][rows] / factors
    if (chosen != chosen[0]).any() or (values != values[:, :1]).any():
        return None
    return values[:, :1], Selection(chosen[0].copy(), 1.0, part.shape[1])


def _by_row(part: LinearMap) -> tuple[Indices, Array] | None:
    """The column and the value of each row's entry, if each has just one."""
    if not isinstance(part, SparseMap) or part.stored != part.shape[0]:
        return None
    matrix = part.to_csr()
    return (matrix.indices, matrix.data) if (lengths(matrix) == 1).all() else None


def _is_permutation(places: Indices, size: int) -> bool:
    return places.size == size and bool(np.bincount(places, minlength=size).all())
