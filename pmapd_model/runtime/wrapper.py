"""The function through which Python calls a kernel.

Numba's own copies each array's description through a call of its library, used or not. That takes
longer to run than a short loop, and longer to compile. This one reads the fields of the objects
themselves and takes the kernel in, so LLVM drops what the kernel does not use. `Kernel` matches the
types. Since `one_signature` waives that, the size of each vector's entries is checked here.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types

_WORD, _OBJECT = ir.IntType(64), ir.IntType(8).as_pointer()
# Where a tuple's items begin; and the fields of NumPy's `PyArrayObject`, which its ABI fixes.
_ITEMS = tuple.__basicsize__
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ + 8 * place for place in (0, 2, 3))


def wrapper_of(context: Any, description: Any) -> ir.Module:
    """The module of a `PyCFunction` that runs the described function without the GIL."""
    module, convention = context.create_module("wrapper"), context.call_conv
    signature = description.restype, description.argtypes
    inner = ir.Function(module, convention.get_function_type(*signature), description.mangled_name)
    name = description.llvm_cpython_wrapper_name
    outer = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT] * 3), name)
    builder = ir.IRBuilder(outer.append_basic_block())
    python = context.get_python_api(builder)
    misfits: list[Any] = []
    arguments = _items(python, outer.args[1], description.argtypes, misfits)
    with builder.if_then(functools.reduce(builder.or_, misfits, ir.IntType(1)(0)), likely=False):
        python.err_set_string("PyExc_TypeError", "A kernel was given a vector of another type.")
        builder.ret(python.get_null_object())
    thread = python.save_thread()
    status, value = convention.call_function(
        builder, inner, *signature, arguments, attrs=("alwaysinline",)
    )
    python.restore_thread(thread)
    with builder.if_then(status.is_error, likely=False):
        convention.raise_error(builder, python, status)
        builder.ret(python.get_null_object())
    builder.ret(python.from_native_return(description.restype, value, None))
    return module


def _field(builder: Any, address: Any, offset: int, kind: Any = _OBJECT) -> Any:
    return builder.load(builder.bitcast(builder.gep(address, [_WORD(offset)]), kind.as_pointer()))


def _items(python: Any, given: Any, kinds: Any, misfits: list[Any]) -> list[Any]:
    return [
        _unboxed(python, _field(python.builder, given, _ITEMS + 8 * place), kind, misfits)
        for place, kind in enumerate(kinds)
    ]


def _unboxed(python: Any, given: Any, kind: Any, misfits: list[Any]) -> Any:
    context, builder = python.context, python.builder
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, _items(python, given, kind, misfits))
    if not isinstance(kind, types.Array):
        return python.to_native_value(kind, given).value
    shape, strides = (
        [_field(builder, numbers, 8 * axis, _WORD) for axis in range(kind.ndim)]
        for numbers in (_field(builder, given, _SHAPE), _field(builder, given, _STRIDES))
    )
    model, count = context.data_model_manager[kind], _WORD(1)
    for length in shape:
        count = builder.mul(count, length)
    entry = context.get_data_type(kind.dtype)
    size = _WORD(context.get_abi_sizeof(entry))
    if kind.ndim == 1 and kind.layout == "C":
        is_apart = builder.icmp_signed("!=", strides[0], size)
        misfits.append(builder.and_(is_apart, builder.icmp_signed(">", count, _WORD(1))))
    fields = {
        "nitems": count,
        "itemsize": size,
        "data": _field(builder, given, _DATA, entry.as_pointer()),
        "shape": context.make_tuple(builder, model.get_type("shape"), shape),
        "strides": context.make_tuple(builder, model.get_type("strides"), strides),
    }
    array = ir.Constant(model.get_value_type(), None)
    for name, value in fields.items():
        array = model.set(builder, array, value, name)
    return array
