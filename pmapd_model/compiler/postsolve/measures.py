"""The objective and the violation of a point, on the model as it was written."""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.indexing import some, span_of
from pmapd_model.linear import csr
from pmapd_model.model.violation import violation_scale
from pmapd_model.runtime.arrays import Array, Indices, Mask


def objective(assembly: Assembly, x: Array, products: Array) -> float:
    """The objective at x, whose product with the matrix is given."""
    total = assembly.constant + float(assembly.cost @ x)
    if assembly.hessian is not None:
        total += float(x @ csr.times(assembly.hessian, x)) / 2
    arguments = products + assembly.offset
    costs = [piece for piece in assembly.pieces if not piece.function.is_indicator]
    return total + sum(piece.function.value(arguments[span_of(piece.rows)]) for piece in costs)


def violations(assembly: Assembly, products: Array, wanted: Mask | None = None) -> Array:
    """By row, how far it is outside its range or its set. Sets with no `wanted` row give 0."""
    broken = np.maximum(assembly.row_lower - products, products - assembly.row_upper)
    broken[: assembly.first_range_row] = 0.0
    for piece in assembly.pieces:
        if piece.function.is_indicator and (wanted is None or some(wanted[piece.rows])):
            argument = products[piece.rows] + assembly.offset[piece.rows]
            broken[piece.rows] = np.abs(argument - piece.function.project(argument))
    return np.maximum(broken, 0.0)


def scales(assembly: Assembly, x: Array, rows: Indices) -> Array:
    """What these rows' violations are relative to."""
    constant = terms = assembly.magnitudes[rows]
    if not constant.all():
        sizes = np.append(assembly.matrix.sizes(x) + np.abs(assembly.offset), 0.0)
        terms = np.maximum.reduceat(sizes, assembly.row_starts)[assembly.sources_of(rows)]
    return violation_scale(constant, 0.0, terms)
