"""`M' X M` for a stack of symmetric X, from svec to svec in one call."""

import math

import numpy as np

from pmapd_model.linear.ldl.blas import GEMM, add_product
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import kernel

_HALF_ROOT = math.sqrt(0.5)


@kernel
def _transform(stack: Array, order: int, x: Array, scratch: Array, gemm: int, out: Array) -> None:
    area, read, written, shape = order * order, 0, 0, (order, order, order)
    for base in range(0, stack.size, area):
        for j in range(order):
            for i in range(j, order):
                value = x[unsigned(read + i - j)] * (1.0 if i == j else _HALF_ROOT)
                scratch[unsigned(j * order + i)] = scratch[unsigned(i * order + j)] = value
            read += order - j
        # BLAS reads the rows of M as columns, so it sees M'.
        left, first, second = (stack, base, order), (scratch, 0, order), (scratch, area, order)
        add_product(gemm, shape, 1.0, left, first, 0.0, second)
        add_product(gemm, shape, 1.0, second, left, 0.0, first)
        for j in range(order):
            for i in range(j, order):
                both = scratch[unsigned(j * order + i)] + scratch[unsigned(i * order + j)]
                out[unsigned(written + i - j)] = both * (0.5 if i == j else _HALF_ROOT)
            written += order - j


def congruent(stack: Array, x: Array) -> Array:
    """The svec of each `M' X M`, for contiguous M and the svec of each X."""
    order, out = stack.shape[1], np.empty(x.size)
    _transform(stack.reshape(-1), order, x, np.empty(2 * order * order), GEMM, out)
    return out
