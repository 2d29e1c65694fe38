"""Ruiz's equilibration of a program, in place and by powers of two, so that it rounds nothing.

A Newton step does not depend on scaling. The first point and the regularisation do.
"""

import math
from typing import NamedTuple

import numpy as np

from pmapd_model.functions.spectral.svec import svec_order
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import kernel, one_signature
from pmapd_model.solver.newton.matrix import Entries
from pmapd_model.solver.newton.program import Program

_SWEEPS = 6
# No factor goes beyond two to this power, so a row of round-off stays small beside the others.
_WIDEST = 30
# A row or a column whose entries are all below this share of the largest is left as it is.
_NOISE = 1e-24
# No column is scaled to more than this many times the usual curvature.
_STEEPEST = 1e6


class Factors(NamedTuple):
    """A scalar is its factor times the scaled one, and so is a row's multiplier."""

    scalars: Array
    rows: Array
    swept: Array
    """By column and then by row, what the sweeps gave before any rounding."""


@one_signature
@kernel
def _largest(entries: Entries, down: Array, across: Array, rows: Array, columns: Array) -> None:
    """Raise `rows` and `columns` to the largest entries of the matrix scaled by the factors."""
    for at in range(entries.values.size):
        i, j = unsigned(entries.rows[at]), unsigned(entries.columns[at])
        size = abs(entries.values[at]) * down[i] * across[j]
        rows[i], columns[j] = max(rows[i], size), max(columns[j], size)


@one_signature
@kernel
def _rescale(largest: Array, cones: Indices, factors: Array, unused: Mask) -> bool:
    """Divide the factors by the roots of the largest entries; or return True if those are near 1.

    Each family of `cones` is a first place, an end and a width. A cone's rows share one factor.
    """
    for family in range(0, cones.size, 3):
        for first in range(cones[family], cones[family + 1], cones[family + 2]):
            for i in range(first + 1, first + cones[family + 2]):
                largest[first] = max(largest[first], largest[i])
            for i in range(first + 1, first + cones[family + 2]):
                largest[i] = largest[first]
    most, is_even = 0.0, True
    for i in range(largest.size):
        most = max(most, largest[i])
    for i in range(largest.size):
        unused[i] = largest[i] <= _NOISE * most
        is_even &= unused[i] or 0.5 <= largest[i] <= 2
    for i in range(0 if is_even else largest.size):
        factors[i] /= 1.0 if unused[i] else math.sqrt(largest[i])
    return is_even


def _swept(program: Program, earlier: Array | None) -> tuple[Array, Mask]:
    """The factors of the columns and the rows, and which of those are unused.

    The earlier factors stay if they still even the matrix out.
    """
    entries, dense, (rows, columns) = program.matrix
    largest, unused = np.empty(columns + rows), np.empty(columns + rows, bool)
    sizes = None if dense is None else abs(dense.values)
    families = [(columns + c.span.start, columns + c.span.stop, c.width) for c in program.cones]
    cones, by_row = np.array(families, np.int64).reshape(-1), largest[columns:]

    def sweep(factors: Array) -> bool:
        across, down = factors[:columns], factors[columns:]
        largest.fill(0.0)
        _largest(entries, down, across, by_row, largest[:columns])
        if dense is not None and sizes is not None:
            left, right = down[dense.rows], across[dense.columns]
            # Means stand in for the largest entries of a dense block, since BLAS finds them.
            np.maximum.at(by_row, dense.rows, left * (sizes @ right) / right.size)
            np.maximum.at(largest, dense.columns, right * (left @ sizes) / left.size)
        return _rescale(largest, cones, factors, unused)

    if earlier is not None and earlier.size == largest.size and sweep(earlier.copy()):
        return earlier, unused
    factors = np.ones(largest.size)
    for _ in range(_SWEEPS):
        if sweep(factors):
            break
    return factors, unused


def equilibrate(program: Program, earlier: Factors | None = None) -> Factors:
    """Scale the program so that the largest entry of each row and each column is near 1."""
    (entries, dense, (_, columns)), hessian = program.matrix, program.hessian
    swept, unused = _swept(program, earlier.swept if earlier else None)
    factors = swept.copy()
    across, down = factors[:columns], factors[columns:]
    if hessian.values.size or program.scalars.quadratic[:columns].any():
        _by_curvature(program, across, unused[:columns])
    np.exp2(np.rint(np.log2(factors)).clip(-_WIDEST, _WIDEST), out=factors)

    entries.values[:] *= down.take(entries.rows) * across.take(entries.columns)
    hessian.values[:] *= across.take(hessian.rows) * across.take(hessian.columns)
    if dense is not None:
        dense.values[:] *= down[dense.rows, None]
        dense.values[:] *= across[dense.columns]
    program.h, program.magnitude = program.h * down, program.magnitude * down
    for cone in program.cones:
        if cone.kind == "log_det":  # whose value a factor shifts
            logs = np.log(down[cone.span][:: cone.width])
            program.constant += svec_order(cone.width) * float(cone.parameter @ logs)
    scale = np.concatenate((across, 1 / down[program.equalities :][: program.slacks]))
    scale = np.append(scale, 1 / scale[program.kinked]) if program.kinked.size else scale
    cost, quadratic, centre, lower, upper = program.scalars
    cost *= scale
    quadratic *= scale * scale
    for values in centre, lower, upper:
        values /= scale
    return Factors(scale, down, swept)


def _by_curvature(program: Program, factors: Array, unused: Mask) -> None:
    """Give the columns that no row holds the usual curvature, and limit that of the others."""
    hessian, curvature = program.hessian, program.scalars.quadratic[: factors.size]
    diagonal = hessian.taken(hessian.rows == hessian.columns)
    curvature = (curvature + np.bincount(diagonal.rows, diagonal.values, factors.size)) * factors**2
    if (curved := curvature > 0).any():
        own = curvature[curved]
        usual = np.partition(own, own.size // 2)[own.size // 2]
        wanted = np.where(unused[curved], usual, np.minimum(own, _STEEPEST * usual))
        factors[curved] *= np.sqrt(wanted / own)
