"""BLAS and LAPACK on parts of matrices, in place and without the GIL.

SciPy's Python wrappers copy any part that is not contiguous, so these call the routines that it
exports for Cython. Every matrix is float64 with contiguous columns, unless its function says more.
"""

import ctypes
import functools
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from pmapd_model.runtime.arrays import Array

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def _routine(name: str) -> tuple[Any, Any]:
    """The routine and its type of integer, which its C signature tells."""
    module: Any = cython_blas if name in cython_blas.__pyx_capi__ else cython_lapack
    capsule = module.__pyx_capi__[name]
    signature = _name_of(capsule)
    integer = ctypes.c_int if b", int *" in signature else ctypes.c_int64
    return ctypes.CFUNCTYPE(None)(_address_in(capsule, signature)), integer


def address_of(name: str) -> int:
    """Where a routine's machine code is."""
    return ctypes.cast(_routine(name)[0], ctypes.c_void_p).value or 0


def _call(name: str, *arguments: bytes | int | float | Array) -> int:
    """Pass all by reference, a matrix with its stride; return the last integer as it was left."""
    (routine, integer), last = _routine(name), None
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, bytes):
            passed.append(argument)
        elif isinstance(argument, float):
            passed.append(ctypes.byref(ctypes.c_double(argument)))
        elif isinstance(argument, int):
            passed.append(ctypes.byref(last := integer(argument)))
        else:
            if argument.dtype.char != "d" or not _by_column(argument):
                raise ValueError("BLAS needs float64 matrices with contiguous columns.")
            stride = integer(max(argument.strides[1] // 8, len(argument), 1))
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(stride)]
    routine(*passed)
    return 0 if last is None else int(last.value)


def _by_column(matrix: Array) -> bool:
    return matrix.strides[0] == 8 or len(matrix) == 1


def add_band(start: int, stop: int, matrix: Array, columns: Array, weight: float) -> None:
    """Add `weight * columns @ columns.T` to the lower triangle, from column `start` to `stop`.

    `columns` may have contiguous rows instead.
    """
    width, depth, rest = stop - start, columns.shape[1], len(matrix) - stop
    if not width or not depth:
        return
    top, below, flags = columns[start:stop], columns[stop:], (b"N", b"T")
    if not _by_column(columns):
        top, below, flags = top.T, below.T, (b"T", b"N")
    _call("dsyrk", b"L", flags[0], width, depth, weight, top, 1.0, matrix[start:stop, start:stop])
    if rest:
        _call("dgemm", *flags, rest, width, depth, weight, below, top, 1.0, matrix[stop:, start:])


def divide_rows(start: int, stop: int, rows: Array, lower: Array) -> None:
    """Multiply these rows by the inverse of `lower.T`."""
    if start < stop:
        part = rows[start:stop]
        _call("dtrsm", b"R", b"L", b"T", b"N", *part.shape, 1.0, lower, part)


def factor_square(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if it has none."""
    return _call("dpotrf", b"L", len(matrix), matrix, 0) == 0
