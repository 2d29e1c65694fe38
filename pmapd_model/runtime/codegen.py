"""Numba's compiler, spared the work whose result a kernel never uses.

Numba optimises every function three times and makes machine code of each, even of one that is only
ever inlined. Here each function is simplified, and a kernel is then optimised once, together
with its callees.
"""

import types
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from pmapd_model.runtime.fingerprint import Fingerprint


class _Kernel(JITCodeLibrary):
    """The code of a function that Python calls."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it only unpacks the arguments, and is larger than most loops
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        # Without these passes a loop's vector body and its scalar tail fuse different products
        # into sums, and a result's last bit then depends on where a thread's range begins.
        module.data_layout = self._codegen._data_layout
        if module.name != "wrapper":
            defined = [function for function in module.functions if not function.is_declaration]
            super()._optimize_functions(types.SimpleNamespace(functions=defined))

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):
            passes[0].run(self._final_module, passes[1])
        else:  # LLVM's older pass manager
            passes.run(self._final_module)


class _Callee(_Kernel):
    """The code of an `inline` function, which is only simplified until a kernel takes it in."""

    codegen = types.SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class LeanCompiler(Compiler):
    """For code that makes no array. Other code needs the early passes to prune its counting."""

    def compile_extra(self, function: Any) -> Any:
        """Compile a Python function."""
        state = self.state
        kind = _Callee if state.flags.no_cpython_wrapper else _Kernel
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        """Numba's passes, without those for array expressions and, if there are none, closures."""
        (pipeline,) = super().define_pipelines()
        idle = {"NopythonRewrites"}
        if not any(isinstance(each, types.CodeType) for each in self.state.func_id.code.co_consts):
            idle.add("InlineClosureLikes")
        pipeline.passes[:] = [each for each in pipeline.passes if each[0].__name__ not in idle]
        pipeline.finalize()
        return [pipeline]


RECIPE = Fingerprint(
    [
        (kind.__bases__, [each for each in vars(kind).values() if callable(each)])
        for kind in (_Kernel, _Callee, LeanCompiler)
    ]
).text
"""The fingerprint of this module's code, which is part of every kernel's."""
