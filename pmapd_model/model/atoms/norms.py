"""Norms, the sum of squares and total variation."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm, PnormApprox

from pmapd_model.functions.elementwise.abs import Abs
from pmapd_model.functions.elementwise.square import Square
from pmapd_model.functions.grouped.norm2 import Norm2
from pmapd_model.functions.grouped.norm_inf import NormInf
from pmapd_model.model.atoms.base import USE_CVXPY, affine_arguments, as_rows, stands_for
from pmapd_model.model.atoms.matrices import normNuc, sigma_max
from pmapd_model.model.atoms.reductions import reduction
from pmapd_model.model.expression import Expression, as_expression
from pmapd_model.model.parameters import deferrable
from pmapd_model.model.shapes import Axis
from pmapd_model.model.text import render

__all__ = ["norm", "norm1", "norm2", "norm_inf", "sum_squares", "tv"]


@deferrable
def sum_squares(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the squares of all entries, or along axes."""
    return reduction(
        sum_squares,
        x,
        axis,
        keepdims,
        evaluate=lambda value: np.square(value).sum(axis=0),
        function=lambda weights, width: Square(np.repeat(weights, width)),
        to_cvxpy=lambda matrix: (
            cp.sum_squares(matrix) if matrix.shape[1] == 1 else cp.sum(cp.square(matrix), axis=0)
        ),
        norm=(2, 2),
    )


@stands_for(cp.norm1, ball=True)
def norm1(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the absolute values of all entries, or along axes."""
    return reduction(
        norm1,
        x,
        axis,
        keepdims,
        evaluate=lambda value: np.abs(value).sum(axis=0),
        function=lambda weights, width: Abs(np.repeat(weights, width)),
        to_cvxpy=lambda matrix: cp.norm1(matrix, axis=0),
        norm=(1, 1),
    )


@stands_for(Pnorm, PnormApprox, applies=lambda node, x: node.p == 2, ball=True)
def norm2(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The Euclidean length of all entries, or along axes. Of a matrix it is Frobenius's norm."""
    return reduction(
        norm2,
        x,
        axis,
        keepdims,
        evaluate=lambda value: np.linalg.norm(value, axis=0),
        function=Norm2,
        to_cvxpy=lambda matrix: cp.norm(matrix, 2, axis=0),
        norm=(2, 1),
    )


@stands_for(cp.norm_inf, ball=True)
def norm_inf(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest absolute value among all entries, or along axes."""
    return reduction(
        norm_inf,
        x,
        axis,
        keepdims,
        evaluate=lambda value: np.abs(value).max(axis=0),
        function=NormInf,
        to_cvxpy=lambda matrix: cp.norm_inf(matrix, axis=0),
        norm=(np.inf, 1),
    )


@deferrable
def norm(x: Any, p: float | str = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The norm for p = 1, 2, "inf", "fro" or "nuc".

    As in CVXPY, a matrix without an axis gets the matrix norm, so 2 is its largest singular value.
    """
    given = as_expression(x, "norm")
    order = p.lower() if isinstance(p, str) else "inf" if p == np.inf else p
    vector_norms: dict[Any, Any] = {1: norm1, 2: norm2, "inf": norm_inf}
    call = f"norm({given}, {p!r})"
    if order in ("fro", "nuc"):
        if axis is not None:
            raise ValueError(f"{call} is a norm of a whole matrix, and takes no axis.")
        return norm2(given, None, keepdims) if order == "fro" else normNuc(given)
    if order not in vector_norms:
        raise ValueError(f'{call}: p must be 1, 2, "inf", "fro" or "nuc". {USE_CVXPY}')
    if axis is not None or given.ndim != 2:
        return vector_norms[order](given, axis, keepdims)
    if order == 2:
        return sigma_max(given) if min(given.shape) > 1 else norm2(given, None, keepdims)
    summed = 0 if order == 1 else 1
    if 1 in given.shape:
        return (norm_inf if given.shape[summed] == 1 else norm1)(given, None, keepdims)
    raise ValueError(
        f"{call} of a matrix is the largest of its {('column', 'row')[summed]} sums, one atom "
        f"within another. {USE_CVXPY} For the norm of the entries use norm1 or norm_inf."
    )


@deferrable
def tv(x: Any, *channels: Any) -> Expression:
    """Total variation: of a vector the 1-norm of its differences, of an image their 2-norms' sum.

    Further images are channels of the same picture, and share its norms.
    """
    images, text = affine_arguments("tv", x, *channels)
    if images[0].ndim == 1 and not channels:
        result = norm1(images[0][1:] - images[0][:-1])
    elif images[0].ndim == 2:
        steps = []
        for image in images:
            corner = image[:-1, :-1]
            steps += [image[:-1, 1:] - corner, image[1:, :-1] - corner]
        result = norm2(as_rows(steps), axis=0)
    else:
        raise ValueError(f"{render(text)}: expected a vector or matrices, got {images[0].shape}.")
    result.text = text
    return result.sum().named(text)
