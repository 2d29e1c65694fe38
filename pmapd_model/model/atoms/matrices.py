"""Atoms of a matrix's singular values or eigenvalues."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from pmapd_model.functions.base import Function
from pmapd_model.functions.spectral.lambda_max import LambdaMax
from pmapd_model.functions.spectral.neg_log_det import NegLogDet
from pmapd_model.functions.spectral.nuclear_norm import NuclearNorm
from pmapd_model.functions.spectral.sigma_max import SigmaMax
from pmapd_model.model.atoms.base import (
    CONCAVE,
    CONVEX,
    Piece,
    Rule,
    affine_arguments,
    atom,
    name_of,
    stands_for,
)
from pmapd_model.model.expression import Expression
from pmapd_model.model.operations import square_side
from pmapd_model.model.program import Label, Range, Term
from pmapd_model.model.symmetric import asymmetry, packed
from pmapd_model.model.text import render
from pmapd_model.runtime.arrays import Array

__all__ = ["lambda_max", "log_det", "normNuc", "sigma_max"]


def _matrix_norm(
    call: Any, X: Any, order: Any, function: Callable[[Array, int, int], Function]
) -> Expression:
    (matrix,), text = affine_arguments(name_of(call), X)
    if matrix.ndim != 2:
        raise ValueError(f"{render(text)}: expected a matrix, got the shape {matrix.shape}.")
    if not matrix.size:
        return Expression.constant(0.0, text)
    rule = Rule(
        CONVEX,
        lambda value: np.linalg.norm(value, order),
        lambda weights, label: (
            [Term(function(weights, *matrix.shape), matrix, label)] if weights[0] else []
        ),
        getattr(cp, name_of(call)),
    )
    return atom(call, [matrix], (), text, rule)


@stands_for(cp.normNuc)
def normNuc(X: Any) -> Expression:
    """The nuclear norm: the sum of the singular values."""
    return _matrix_norm(normNuc, X, "nuc", NuclearNorm)


@stands_for(cp.sigma_max)
def sigma_max(X: Any) -> Expression:
    """The largest singular value."""
    return _matrix_norm(sigma_max, X, 2, SigmaMax)


@stands_for(cp.log_det)
def log_det(X: Any) -> Expression:
    """The logarithm of the determinant of the symmetric part of X, which must be definite."""
    (matrix,), text = affine_arguments("log_det", X)
    order = square_side(matrix, text)

    def evaluate(value: Array) -> float:
        try:
            return 2 * np.log(np.linalg.cholesky((value + value.T) / 2).diagonal()).sum()
        except np.linalg.LinAlgError:
            return -np.inf

    def lower(weights: Array, label: Label) -> list[Piece]:
        return [Term(NegLogDet(weights, order), packed(matrix), label)]

    return atom(log_det, [matrix], (), text, Rule(CONCAVE, evaluate, lower, cp.log_det))


@stands_for(cp.lambda_max)
def lambda_max(X: Any) -> Expression:
    """The largest eigenvalue, of each matrix in a stack. It constrains X to be symmetric."""
    (matrices,), text = affine_arguments("lambda_max", X)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ValueError(f"{render(text)}: expected a square matrix, got {matrices.shape}.")

    def lower(weights: Array, label: Label) -> list[Piece]:
        term = Term(LambdaMax(weights, matrices.shape[-1]), packed(matrices), label)
        skew = asymmetry(matrices)
        if skew is None:
            return [term]
        return [term, Range(skew, 0.0, 0.0, lambda: f"the symmetry that {label()} implies")]

    def evaluate(value: Array) -> Any:
        return np.linalg.eigvalsh((value + value.swapaxes(-1, -2)) / 2)[..., -1]

    rule = Rule(CONVEX, evaluate, lower, cp.lambda_max)
    return atom(lambda_max, [matrices], matrices.shape[:-2], text, rule)
