"""Quick ways through Numba's front end for what kernels mostly do: arithmetic and indexing.

Numba tries many templates on each operation, twice over, and emits dozens of instructions to reach
one entry of an array. The meaning stays the same here, and anything unusual takes Numba's own way.
"""

import operator
from typing import Any, ClassVar

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic

from pmapd_model.runtime.wrapper import wrapper_of

_SCALARS = (types.Integer, types.Float, types.Boolean)


class Typing:
    """Numba's typing context, which remembers the signatures of operators on plain types."""

    _known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        """The signature of a call."""
        key = getattr(function, "typing_key", function), *arguments
        is_operator = getattr(key[0], "__module__", None) == "_operator" and not keywords
        if not is_operator or not all(
            isinstance(each, (*_SCALARS, types.Array)) for each in arguments
        ):
            return self._context.resolve_function_type(function, arguments, keywords)
        if key not in self._known:
            self._known[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._known[key]


class Lowerer(Lower):
    """For code that counts no references."""

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """`a + b` and the like. Numba treats a power by its exponent's value."""
        signature = self.fndesc.calltypes[expression]
        is_plain = all(isinstance(each, _SCALARS) for each in signature.args)
        function = self.context.typing_context.resolve_value_type(operation)
        is_typed = signature.args in getattr(function, "_impl_keys", ())
        if not (is_plain and is_typed) or operation in (operator.pow, operator.ipow):
            return super().lower_binop(result, expression, operation)
        sides = list(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        value = self.context.get_function(function, signature)(self.builder, sides)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_getitem(
        self, result: Any, expression: Any, array: Any, index: Any, signature: Any
    ) -> Any:
        """`array[index]`."""
        if (address := self._address(array, index, signature)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(
            self.builder, self.builder.load(address), signature.return_type, result
        )

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        """`array[index] = value`."""
        is_entry = signature.args[2] == getattr(signature.args[0], "dtype", None)
        if not is_entry or (address := self._address(array, index, signature)) is None:
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._cast_var(value, signature.args[2]), address)

    def create_cpython_wrapper(self, release_gil: bool = True) -> None:
        """Let Python call the function."""
        self.library.add_ir_module(wrapper_of(self.context, self.fndesc))

    def delvar(self, name: str) -> None:
        """There is nothing to release."""
        if name not in self._blk_local_varmap:
            self._singly_assigned_vars.discard(name)

    def _address(self, array: Any, index: Any, signature: Any) -> Any:
        """That of one entry of a contiguous vector of numbers; otherwise None."""
        kind, builder = self.typeof(array.name), self.builder
        if (
            type(kind) is not types.Array
            or (kind.ndim, kind.layout, kind.aligned) != (1, "C", True)
            or not isinstance(kind.dtype, types.Integer | types.Float)
            or signature.args[1] not in (types.intp, types.uintp)
            or self.context.enable_boundscheck
        ):
            return None
        model, whole = self.context.data_model_manager[kind], self.loadvar(array.name)
        at = self._cast_var(index, signature.args[1])
        if signature.args[1].signed:
            wrapped = builder.add(at, builder.extract_value(model.get(builder, whole, "shape"), 0))
            at = builder.select(builder.icmp_signed("<", at, at.type(0)), wrapped, at)
        return builder.gep(model.get(builder, whole, "data"), [at])


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(NativeLowering):
    """The pass that uses `Lowerer`."""

    _name = "pmapd_lowering"
    lowering_class = Lowerer


def _extreme(beats: Any) -> Any:
    def choose(typing: Any, *numbers: Any) -> Any:
        if len(numbers) < 2 or not all(isinstance(each, _SCALARS) for each in numbers):
            return None
        kind = typing.unify_types(*map(types.unliteral, numbers))

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            best, *others = (
                context.cast(builder, builder.extract_value(arguments[0], i), each, kind)
                for i, each in enumerate(numbers)
            )
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        return kind(types.StarArgTuple.from_types(numbers)), emit

    return intrinsic(choose)


BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}
"""Python's own, of several numbers. Numba would compile a function for each set of types."""
