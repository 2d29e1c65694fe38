"""The quadratic form, kept in whatever structure its matrix has."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.linear import csr
from pmapd_model.linear.maps_panel import SPARSE_SHARE
from pmapd_model.model import data
from pmapd_model.model.atoms.base import CONCAVE, CONVEX, Rule, affine_arguments, atom
from pmapd_model.model.atoms.norms import sum_squares
from pmapd_model.model.definiteness import UNSCALED_TOLERANCE, dense_factor, is_semidefinite
from pmapd_model.model.expression import Expression
from pmapd_model.model.parameters import deferrable
from pmapd_model.model.program import Quadratic
from pmapd_model.model.text import Text, data_text, render

__all__ = ["quad_form"]


@deferrable
def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """`x'P x` for a constant P, dense or sparse, whose symmetric part is semidefinite.

    It is convex if P is positive semidefinite, which `assume_PSD` takes on trust, and concave if
    P is negative semidefinite.
    """
    (vector,), text = affine_arguments("quad_form", x)
    if isinstance(P, Expression) and P.is_constant():
        P = P.value
    matrix: Any = P
    if not (type(P) in (sp.csr_array, sp.csc_array) and P.dtype == float):
        matrix = data.real_matrix(P, text) if sp.issparse(P) else data.real_array(P, text)
    text = ("quad_form({}, {})", vector.text, data_text(matrix.shape))
    if matrix.shape != (vector.size, vector.size) or vector.size != max(vector.shape, default=1):
        raise ValueError(
            f"{render(text)}: the shapes {vector.shape} and {matrix.shape} do not match."
        )
    data.check_matrix(matrix, text)
    vector = vector.shaped((vector.size,))
    if vector.is_constant():
        return Expression.constant(float(vector.offset @ (matrix @ vector.offset)), text)
    if not sp.issparse(matrix):
        is_sparse = np.count_nonzero(matrix) <= max(SPARSE_SHARE * matrix.size, len(matrix))
        matrix = sp.csr_array(matrix) if is_sparse else matrix
    elif matrix.format == "coo":
        matrix = sp.csr_array(matrix)
    sign = CONVEX if assume_PSD or matrix.diagonal().sum() >= 0 else CONCAVE
    if sp.issparse(matrix):
        matrix = csr.symmetric_part(matrix, sign)
    else:
        matrix = (matrix + matrix.T) * (sign / 2)
    form = _sparse_form if sp.issparse(matrix) else _dense_form
    convex, semidefinite = form(vector, matrix, text, assume_PSD)
    if not (semidefinite or assume_PSD):
        raise ValueError(f"{render(text)} is not convex or concave: the matrix is indefinite.")
    return convex.scaled(sign, text)


def _dense_form(x: Expression, matrix: Any, text: Text, trusted: bool) -> tuple[Expression, bool]:
    factor, semidefinite = dense_factor(matrix)
    form = sum_squares(x.along(factor).named(("factor @ {}", x.text)))
    form.text = text
    return form, semidefinite


def _sparse_form(x: Expression, matrix: Any, text: Text, trusted: bool) -> tuple[Expression, bool]:
    diagonal = matrix.diagonal()
    if np.count_nonzero(matrix.data) == np.count_nonzero(diagonal):
        squares = sum_squares(x.weighted(np.sqrt(np.maximum(diagonal, 0.0))))
        squares.text = text
        semidefinite = (diagonal >= -UNSCALED_TOLERANCE * diagonal.max(initial=0.0)).all()
        return squares, bool(semidefinite)
    pattern = matrix.indices, matrix.indptr, matrix.shape
    rule = Rule(
        CONVEX,
        lambda value: value @ (matrix @ value),
        lambda weights, label: [
            Quadratic(csr.csr(2 * weights[0] * matrix.data, *pattern), x, label)
        ],
        lambda argument: cp.quad_form(argument, sp.csc_array(matrix), assume_PSD=True),
    )
    return atom(
        partial(quad_form, P=matrix, assume_PSD=True), [x], (), text, rule
    ), trusted or is_semidefinite(matrix)
