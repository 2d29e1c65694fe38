"""Tests and factors of symmetric matrices that do not depend on the units of their rows."""

import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import lobpcg

from pmapd_model.runtime.arrays import Array

# With a unit diagonal, single-precision data puts eigenvalues about this far below zero.
SCALED_TOLERANCE = 1e-6
# A row that holds only rounding error has no scale of its own; it is judged against the largest.
UNSCALED_TOLERANCE = 1e-12
# Pivots of a matrix with a unit diagonal are rounding error below this, times its side.
PIVOT_TOLERANCE = 4 * np.finfo(float).eps
# Pivots above this, found in the order given, show a full rank with no need for slower pivoting.
FULL_RANK = 1e-9
# A banded Cholesky factorisation is tried if it takes about a second and this many entries.
BAND_FLOPS, BAND_ENTRIES = 2e10, 2e7
# Enough for a negative eigenvalue to show unless it is tiny beside the largest.
SEARCH_ITERATIONS = 300


def _scales(diagonal: Array) -> Array:
    """Square roots of the diagonal, raised where it is no more than rounding error."""
    floor = UNSCALED_TOLERANCE / SCALED_TOLERANCE * (np.abs(diagonal).max(initial=0.0) or 1.0)
    return np.sqrt(np.maximum(diagonal, floor))


def dense_factor(matrix: Array) -> tuple[Array, bool]:
    """F with as few rows as the rank and `F'F = matrix`, and whether the matrix is semidefinite.

    If it is not, `F'F` is the matrix without its negative eigenvalues.
    """
    side, diagonal = len(matrix), matrix.diagonal()
    tolerance = PIVOT_TOLERANCE * side
    lower, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=1)
    if not failed and (lower.diagonal() ** 2 > FULL_RANK * diagonal).all():
        return lower.T, True
    scales = np.where(diagonal > 0, np.sqrt(np.abs(diagonal)), _scales(diagonal))
    unit = matrix / scales / scales[:, None]
    packed, pivots, rank, _ = scipy.linalg.lapack.dpstrf(unit, tol=tolerance)
    factor = np.empty((rank, side))
    factor[:, pivots - 1] = np.triu(packed[:rank])
    rest = pivots[rank:] - 1
    remainder = unit[np.ix_(rest, rest)] - factor[:, rest].T @ factor[:, rest]
    if np.abs(remainder).max(initial=0.0) <= 10 * tolerance:
        return factor * scales, True
    # Pivoting breaks down on a matrix that is indefinite, however slightly.
    scales = _scales(diagonal)
    values, vectors = scipy.linalg.eigh(matrix / scales / scales[:, None])
    kept = values > tolerance * values[-1]
    factor = np.sqrt(values[kept])[:, None] * vectors[:, kept].T
    return factor * scales, bool(values[0] >= -SCALED_TOLERANCE * max(values[-1], 1.0))


def is_semidefinite(matrix: sp.csr_array) -> bool:
    """Whether a sparse symmetric matrix is positive semidefinite.

    The test is exact if the matrix is diagonally dominant, or can be ordered into a band that is
    quick to factor. Otherwise it is a search for a direction of negative curvature.
    """
    side, diagonal = matrix.shape[0], matrix.diagonal()
    if (abs(matrix).sum(axis=1) <= (2 + UNSCALED_TOLERANCE) * diagonal).all():
        return True
    inverse = sp.diags_array(1 / _scales(diagonal))
    shifted = sp.csr_array(inverse @ matrix @ inverse + SCALED_TOLERANCE * sp.eye_array(side))
    order = reverse_cuthill_mckee(shifted, symmetric_mode=True)
    triangle = sp.tril(shifted[order][:, order], format="coo")
    width = int((triangle.row - triangle.col).max(initial=0)) + 1
    if side * width <= BAND_ENTRIES and side * width**2 <= BAND_FLOPS:
        band = np.zeros((width, side), order="F")
        band[triangle.row - triangle.col, triangle.col] = triangle.data
        return bool(scipy.linalg.lapack.dpbtrf(band, lower=1, overwrite_ab=1)[1] == 0)
    start = np.random.default_rng(0).standard_normal((side, 1))
    with warnings.catch_warnings():
        # Any Rayleigh quotient bounds the least eigenvalue from above, converged or not.
        warnings.simplefilter("ignore")
        least, _ = lobpcg(
            shifted, start, largest=False, tol=SCALED_TOLERANCE, maxiter=SEARCH_ITERATIONS
        )
    return bool(least[0] >= 0)
