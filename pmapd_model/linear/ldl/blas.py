"""BLAS and LAPACK, for kernels.

A kernel takes the routine's address as an argument, so its machine code can be cached. A matrix is
a flat array, the place of its first entry, and the stride of its columns; so is a vector.
An array that needs no stride is the first two alone.
"""

import ctypes
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from pmapd_model.linear.factor.routines import address_of
from pmapd_model.runtime.jit import inline

ROUTINES = tuple(map(address_of, ("dgemm", "dgemv", "dsyrk", "dpotrf", "dsyevd")))
GEMM, GEMV, SYRK = ROUTINES[:3]
_AS_IS, _TRANSPOSED, _LOWER, _UPPER, _VECTORS, _NO_VECTORS = b"NTLUVN"


@intrinsic
def _call(typing: Any, routine: Any, given: Any) -> Any:
    """Pass each number, and each matrix with its stride, by reference."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, passed = ir.IntType(8).as_pointer(), []

        def number(value: Any, kind: Any) -> None:
            # On a little-endian machine, a 64-bit integer's address serves for 32 bits or 8.
            wanted = types.float64 if isinstance(kind, types.Float) else types.int64
            value = context.cast(builder, value, kind, wanted)
            passed.append(builder.bitcast(cgutils.alloca_once_value(builder, value), pointer))

        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), given, strict=True):
            if not isinstance(kind, types.BaseTuple):
                number(value, kind)
                continue
            flat, first, *stride = cgutils.unpack_tuple(builder, value)
            data = context.make_array(kind[0])(context, builder, flat).data
            first = context.cast(builder, first, kind[1], types.int64)
            passed.append(builder.bitcast(builder.gep(data, [first]), pointer))
            if stride:
                number(stride[0], kind[2])
        function = ir.FunctionType(ir.VoidType(), [pointer] * len(passed))
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(types.int64, given), emit


def _in_python(routine: int, given: tuple[Any, ...]) -> None:
    passed: list[Any] = []
    for each in given:
        if isinstance(each, tuple):
            passed.append(ctypes.c_void_p(each[0][each[1] :].ctypes.data))
        for number in each[2:] if isinstance(each, tuple) else [each]:
            kind: Any = ctypes.c_double if isinstance(number, float) else ctypes.c_int64
            passed.append(ctypes.byref(kind(number)))
    ctypes.CFUNCTYPE(None)(routine)(*passed)


if config.DISABLE_JIT:  # type: ignore[attr-defined]
    _call = _in_python


@inline
def add_product(gemm: int, shape: Any, alpha: float, a: Any, b: Any, beta: float, c: Any) -> None:
    """`C = alpha A B' + beta C` for `shape = (m, n, k)`."""
    _call(gemm, (_AS_IS, _TRANSPOSED, shape[0], shape[1], shape[2], alpha, a, b, beta, c))


@inline
def add_transposed(
    gemm: int, flags: Any, shape: Any, alpha: float, a: Any, b: Any, beta: float, c: Any
) -> None:
    """As `add_product` for `A B`, with each transposed if its flag is set."""
    first, second = _TRANSPOSED if flags[0] else _AS_IS, _TRANSPOSED if flags[1] else _AS_IS
    _call(gemm, (first, second, shape[0], shape[1], shape[2], alpha, a, b, beta, c))


@inline
def cholesky(potrf: int, order: int, matrix: Any, integers: Any) -> bool:
    """Overwrite the upper triangle of a flat matrix with its factor; False if it has none."""
    integers[0] = 0
    _call(potrf, (_UPPER, order, (matrix, 0, order), (integers, 0)))
    return bool(integers[0] == 0)


@inline
def eigenpairs(
    syevd: int, order: int, vectors: bool, matrix: Any, values: Any, work: Any, integers: Any
) -> bool:
    """Ascending eigenvalues from the upper triangle; vectors replace it. False on failure."""
    job, integers[0] = _VECTORS if vectors else _NO_VECTORS, 0
    room = (work, 0, work.size), (integers, 1, integers.size - 1), (integers, 0)
    _call(syevd, (job, _UPPER, order, (matrix, 0, order), values, room[0], room[1], room[2]))
    return bool(integers[0] == 0)


@inline
def add_gram(syrk: int, shape: Any, transposed: bool, alpha: float, a: Any, c: Any) -> None:
    """Add `alpha A A'` to the lower triangle of C, for A of this shape, maybe given as A'."""
    _call(
        syrk, (_LOWER, _TRANSPOSED if transposed else _AS_IS, shape[0], shape[1], alpha, a, 1.0, c)
    )


@inline
def add_image(gemv: int, shape: Any, transposed: bool, a: Any, x: Any, beta: float, y: Any) -> None:
    """`y = A x + beta y`, or the same with A', for A of this shape."""
    _call(gemv, (_TRANSPOSED if transposed else _AS_IS, shape[0], shape[1], 1.0, a, x, beta, y))
