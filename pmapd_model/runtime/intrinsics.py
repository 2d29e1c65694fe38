"""Bit casts, stack memory and busy waits, for kernels.

Numba's own `view` and `np.empty` do these jobs too, but need its array library and its allocator,
which kernels do without.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(typing: Any, x: Any) -> Any:
    """The int64 with the bits of a float64."""
    return types.int64(types.float64), _reinterpret


@intrinsic
def float_of(typing: Any, bits: Any) -> Any:
    """The float64 with the bits of an int64."""
    return types.float64(types.int64), _reinterpret


@intrinsic(prefer_literal=True)
def on_stack(typing: Any, size: Any) -> Any:
    """An uninitialised array of a small constant size, which lasts until the kernel returns."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind, count = types.Array(types.float64, 1, "C"), size.literal_value

    def reserve(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(context.get_value_type(types.float64), count)
            data.align = 64  # a vector that straddles two cache lines is read at half speed
        length, stride = (context.get_constant(types.intp, number) for number in (count, 8))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=[length], strides=[stride], itemsize=stride, meminfo=None
        )
        return array._getvalue()

    return kind(size), reserve


@intrinsic
def pause(typing: Any) -> Any:
    """A step of a busy wait: any other thread may have the core, and memory is read anew."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), emit


if config.DISABLE_JIT:  # type: ignore[attr-defined]
    # Kernels then run as Python, for a debugger, and Python cannot call an intrinsic.
    bits_of = lambda x: np.float64(x).view(np.int64)  # noqa: E731
    float_of = lambda bits: np.int64(bits).view(np.float64)  # noqa: E731
    on_stack = np.empty
    pause = lambda: None  # noqa: E731
