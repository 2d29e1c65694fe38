"""Numba's compiler, spared the work whose result a kernel never uses.

Numba optimises every function three times and makes machine code of each, even of one that is only
ever inlined. Here each function is simplified, and a kernel is then optimised once, together
with its callees.
"""

import types
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from pmapd_model.runtime.fingerprint import Fingerprint
from pmapd_model.runtime.shortcuts import BUILTINS, Lowerer, Lowering, Typing
from pmapd_model.runtime.wrapper import wrapper_of


class _Kernel(JITCodeLibrary):
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if module.name == "wrapper":
            return
        if numba.version_info.short >= (0, 62):  # it would build passes for each declaration too
            defined = [function for function in module.functions if not function.is_declaration]
            module = types.SimpleNamespace(functions=defined)
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                function.linkage = "internal"  # so no copy is left beside the wrapper's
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
    """For code that makes no array, and so counts no references."""

    def compile_extra(self, function: Any) -> Any:
        """Compile a Python function."""
        state = self.state
        kind = _Callee if state.flags.no_cpython_wrapper else _Kernel
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        state.typingctx = Typing(state.typingctx)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        """Numba's passes, without those for array expressions and, if there are none, closures."""
        (pipeline,) = super().define_pipelines()
        idle = {"NopythonRewrites"}
        if not any(isinstance(each, types.CodeType) for each in self.state.func_id.code.co_consts):
            idle.add("InlineClosureLikes")
        pipeline.passes[:] = [
            (Lowering if kind.__name__ == "NativeLowering" else kind, title)
            for kind, title in pipeline.passes
            if kind.__name__ not in idle
        ]
        pipeline.finalize()
        return [pipeline]


RECIPE = Fingerprint(
    [
        (kind.__bases__, {name: each for name, each in vars(kind).items() if callable(each)})
        for kind in (_Kernel, _Callee, LeanCompiler, Lowerer)
    ],
    BUILTINS,
    wrapper_of,
).text
"""The fingerprint of this module's code, which is part of every kernel's."""
