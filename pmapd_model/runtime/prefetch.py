"""A hint, in a kernel, to fetch memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

# The processor's own prefetcher looks too short a way ahead to keep a busy loop fed from main
# memory. This many entries is enough.
AHEAD = 1024
# The entries in a cache line.
LINE = 8


def build_prefetch(builder: Any, address: Any) -> None:
    """Emit the instruction."""
    address = builder.bitcast(address, ir.IntType(8).as_pointer())
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    for_reading, to_first_level, as_data = word(0), word(3), word(1)
    builder.call(function, [address, for_reading, to_first_level, as_data])


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to read `array[at]` into the cache. It does no harm beyond the array's end."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        build_prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, at), build


if config.DISABLE_JIT:  # type: ignore[attr-defined]
    prefetch = lambda array, at: None  # noqa: E731
