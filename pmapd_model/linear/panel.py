"""A part of a matrix that is not stored entry by entry."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.linear.csr import same_sparse
from pmapd_model.linear.thin import thin_product
from pmapd_model.runtime.arrays import Array

# This many entries of a core at a time stay in the cache between `abs` and the product.
_STRIP = 1 << 16


@dataclass(frozen=True, eq=False)
class Kronecker:
    """`kron(eye(after), matrix, eye(before))`: a dense matrix along one axis of an array.

    In column-major order `A @ X` has `before = 1`, and `X @ A.T` has `after = 1`.
    """

    matrix: Array
    before: int
    after: int

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the whole product."""
        copies = self.before * self.after
        return self.matrix.shape[0] * copies, self.matrix.shape[1] * copies


Core: TypeAlias = Array | Kronecker | LinearOperator


@dataclass(frozen=True, eq=False)
class Panel:
    """The matrix `left @ core @ right`.

    Slicing and scaling act on the sparse factors, which most often just place and weight the
    core. A dense core is float64 and contiguous in either order. It may be the user's own array,
    so it is never written to.
    """

    left: sp.csr_array
    core: Core
    right: sp.csr_array

    def shares_product(self, other: "Panel") -> bool:
        """Whether `core @ right` is the same in both."""
        return same_sparse(self.right, other.right) and _same_core(self.core, other.core)


def core_times(core: Core, x: Array, transposed: bool = False) -> Array:
    """The product of a core, or of its transpose, with a vector."""
    if isinstance(core, np.ndarray):
        return thin_product(core.T if transposed else core, x)
    if isinstance(core, Kronecker):
        matrix = core.matrix.T if transposed else core.matrix
        if core.before == 1:
            return (x.reshape(core.after, matrix.shape[1]) @ matrix.T).ravel()
        return (matrix @ x.reshape(core.after, matrix.shape[1], core.before)).ravel()
    return np.asarray(core.rmatvec(x) if transposed else core.matvec(x), dtype=float).ravel()


def core_sizes(core: Core, sizes: Array) -> Array:
    """`|core| sizes`, without a copy of a dense core. For an operator it is an estimate."""
    if isinstance(core, Kronecker):
        return core_times(Kronecker(np.abs(core.matrix), core.before, core.after), sizes)
    if not isinstance(core, np.ndarray):
        return np.full(core.shape[0], np.abs(core_times(core, sizes)).max(initial=0.0))
    strips = 1 + core.size // _STRIP
    if core.flags.c_contiguous:
        return np.concatenate([np.abs(strip) @ sizes for strip in np.array_split(core, strips)])
    pairs = zip(np.array_split(core, strips, axis=1), np.array_split(sizes, strips), strict=True)
    return sum((np.abs(strip) @ part for strip, part in pairs), np.zeros(core.shape[0]))


def _same_core(first: Core, second: Core) -> bool:
    """Operators are only ever the same as themselves."""
    if first is second:
        return True
    if isinstance(first, Kronecker) and isinstance(second, Kronecker):
        alike = (first.before, first.after) == (second.before, second.after)
        return alike and _same_core(first.matrix, second.matrix)
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return False
    if first.shape != second.shape or not np.array_equal(first[:1], second[:1]):
        return False
    shared = first.ctypes.data == second.ctypes.data and first.strides == second.strides
    return shared or np.array_equal(first, second)
