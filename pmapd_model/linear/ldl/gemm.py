"""BLAS's matrix product, for kernels.

A kernel takes the routine's address as an argument, so its machine code can be cached.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from pmapd_model.linear.factor.routines import address_of

GEMM = address_of("dgemm")


@intrinsic
def add_product(
    typing: Any, routine: Any, shape: Any, alpha: Any, a: Any, b: Any, beta: Any, c: Any
) -> Any:
    """`C = alpha A B' + beta C` for `shape = (m, n, k)`.

    A matrix is a flat array, the place of its first entry, and the stride of its columns.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()

        def reference(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), pointer)

        def integer(number: int, place: int) -> Any:
            value = builder.extract_value(arguments[number], place)
            return context.cast(builder, value, signature.args[number][place], types.int64)

        def matrix(number: int) -> list[Any]:
            flat = builder.extract_value(arguments[number], 0)
            data = context.make_array(signature.args[number][0])(context, builder, flat).data
            first = builder.bitcast(builder.gep(data, [integer(number, 1)]), pointer)
            return [first, reference(integer(number, 2))]

        # On a little-endian machine, a 64-bit integer's address serves a 32-bit BLAS too.
        passed = [reference(ir.IntType(8)(ord(letter))) for letter in "NT"]
        passed += [reference(integer(1, place)) for place in range(3)]
        passed += [reference(arguments[2]), *matrix(3), *matrix(4)]
        passed += [reference(arguments[5]), *matrix(6)]
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(passed))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(types.int64, shape, types.float64, a, b, types.float64, c), emit


def _in_python(routine: int, shape: Any, alpha: float, a: Any, b: Any, beta: float, c: Any) -> None:
    def matrix(flat: np.ndarray, first: int, stride: int) -> list[Any]:
        return [ctypes.c_void_p(flat[first:].ctypes.data), ctypes.byref(ctypes.c_int64(stride))]

    sizes = [ctypes.byref(ctypes.c_int64(size)) for size in shape]
    scale, kept = (ctypes.byref(ctypes.c_double(number)) for number in (alpha, beta))
    call = ctypes.CFUNCTYPE(None)(routine)
    call(b"N", b"T", *sizes, scale, *matrix(*a), *matrix(*b), kept, *matrix(*c))


if config.DISABLE_JIT:  # type: ignore[attr-defined]
    add_product = _in_python
