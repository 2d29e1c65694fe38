"""Numba kernels that compile on first use and are cached on disk reliably.

Numba's own cache misses a change to a callee in another file, and does not reliably cache a
kernel that takes a function as an argument. So a kernel here names its callees as globals,
`Kernel.bind` swaps them, and the cache entry is named after all the code the kernel can reach.
"""

import contextlib
import functools
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint
from numba.extending import typeof_impl

from pmapd_model.runtime import cache
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import off_the_clock
from pmapd_model.runtime.codegen import RECIPE, LeanCompiler
from pmapd_model.runtime.fingerprint import Fingerprint
from pmapd_model.runtime.forks import no_fork
from pmapd_model.runtime.garbage import without_collection
from pmapd_model.runtime.shortcuts import BUILTINS

# Bounds are infinite, so the flags that assume finite values stay off.
_FLAGS = frozenset({"contract", "nsz"})
# A kernel makes no array, so it counts no references. One that tries to fails to compile.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

_Callee = TypeVar("_Callee", bound=Callable[..., Any])


def _dispatcher(source: Any, flags: frozenset[str], code: Fingerprint, **options: Any) -> Any:
    """Numba's function, named by its fingerprint, since cached code is linked by name."""
    options |= _OPTIONS | {"fastmath": set(flags), "pipeline_class": LeanCompiler}
    function = _rebound(source, BUILTINS | source.__globals__)
    function.__qualname__ = f"{source.__name__}_{code.text}"
    return numba.njit(**options)(function)


def _rebound(source: Any, callees: dict[str, Any]) -> Any:
    """A copy of a function with some of its globals replaced."""
    scope = source.__globals__ | callees if callees else source.__globals__
    copy = types.FunctionType(source.__code__, scope, None, source.__defaults__, source.__closure__)
    copy.__qualname__, copy.__doc__ = source.__qualname__, source.__doc__
    return copy


def _types_of(value: Any) -> str:
    """All that decides Numba's type of a value, which Numba takes far longer to tell."""
    if isinstance(value, np.ndarray):
        layout = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "A"
        return f"{value.dtype.str} {value.ndim} {layout} {value.flags.writeable}"
    if isinstance(value, tuple):
        return f"{type(value).__name__}{getattr(value, '_fields', '')}{[*map(_types_of, value)]}"
    return type(value).__name__ if np.isscalar(value) else str(numba.typeof(value))


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Holds back forks, garbage collection and Ctrl-C until a kernel is ready.

    LLVM calls back into Python, where an interrupt is lost or becomes some other error.
    """
    handler, caught = signal.getsignal(signal.SIGINT), []
    holds = callable(handler) and threading.current_thread() is threading.main_thread()
    with no_fork, off_the_clock(), without_collection():
        if holds:
            signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
        try:
            yield
        finally:
            if holds:
                signal.signal(signal.SIGINT, handler)
            if caught and callable(handler):
                handler(*caught[0])


@functools.cache
def _announce() -> None:
    """Tells a person at a terminal, once, why the first run is slow."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("pmapd: compiling kernels; later runs load them from a cache.", file=sys.stderr)


class _Inline:
    """A function that Numba first hears of when a kernel that calls it must be compiled."""

    def __init__(self, function: Any) -> None:
        self.py_func = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def _for_python(self) -> Any:
        return kernel(self.py_func)

    @functools.cached_property
    def for_kernels(self) -> Any:
        """Without the wrapper for Python, which takes longer to compile than most functions."""
        code = Fingerprint(self.py_func, "inline", _FLAGS, _OPTIONS, RECIPE)
        return _dispatcher(self.py_func, _FLAGS, code, forceinline=True, no_cpython_wrapper=True)


@typeof_impl.register(_Inline)
def _type_of_inline(function: _Inline, context: Any) -> Any:
    return numba.typeof(function.for_kernels)


def inline(function: _Callee) -> _Callee:
    """Mark a function for use inside kernels. It returns no array, and Python can call it too."""
    return cast(_Callee, _Inline(function))


@functools.cache
def bound(function: _Callee, **callees: Any) -> _Callee:
    """An `inline` function with some of its globals replaced, as `Kernel.bind` does."""
    return cast(_Callee, _Inline(_rebound(cast(_Inline, function).py_func, callees)))


class Kernel:
    """A compiled loop that runs without the GIL."""

    # Each kernel has its own `__call__`, which with one signature is the machine code itself.
    __slots__ = ("__call__", "__dict__")
    __call__: Callable[..., Any]

    def __init__(self, function: Any, flags: frozenset[str], callees: dict[str, Any]) -> None:
        self._function, self._flags, self._callees = function, flags, callees
        self._bound: dict[tuple[Any, ...], Kernel] = {}
        self._builds: dict[str | bytes, Any] = {}
        """By the arguments' types, and by Numba's quick summary of those."""
        self.__call__, self.has_one_signature = self._dispatch, False

    def _dispatch(self, *arguments: Any) -> Any:
        """Run the loop, compiling it or loading it from the cache if need be."""
        build = self._builds.get(compute_fingerprint(arguments))
        return (build or self._build(arguments))(*arguments)

    def built_for(self, *arguments: Any) -> Callable[..., Any]:
        """The loop for arguments of just these types, which it does not check."""
        return self._builds.get(compute_fingerprint(arguments)) or self._build(arguments)

    def bind(self, **callees: Any) -> "Kernel":
        """This kernel with some of its globals replaced by `inline` functions or constants."""
        key = tuple(sorted(callees.items()))
        if key not in self._bound:
            self._bound[key] = Kernel(self._function, self._flags, self._callees | callees)
            self._bound[key].has_one_signature = self.has_one_signature
        return self._bound[key]

    @functools.cached_property
    def _source(self) -> tuple[Any, Fingerprint]:
        function = _rebound(self._function, self._callees)
        return function, Fingerprint(function, self._flags, _OPTIONS, RECIPE)

    def _build(self, arguments: tuple[Any, ...]) -> Any:
        with _undisturbed():
            (function, code), kinds = self._source, _types_of(arguments)
            if numba.config.DISABLE_JIT:
                self.__call__ = function
                return function
            if kinds not in self._builds:
                name = cache.file_name(function.__name__, code.text, function.__module__, kinds)
                self._builds[kinds] = cache.load(name) or self._compile(name, arguments)
            build = self._builds[compute_fingerprint(arguments)] = self._builds[kinds]
            if self.has_one_signature:
                self.__call__ = build
        return build

    def _compile(self, name: str, arguments: tuple[Any, ...]) -> Any:
        _announce()
        (function, code), signature = self._source, tuple(map(numba.typeof, arguments))
        dispatcher = _dispatcher(function, self._flags, code)
        build = dispatcher.compile(signature)
        cache.save(name, dispatcher.overloads[signature])
        return build


def one_signature(loop: Kernel) -> Kernel:
    """Decorate a kernel whose callers always pass the same types, which then go unchecked.

    Numba takes several times longer to check named tuples than a short loop takes to run.
    """
    loop.has_one_signature = True
    return loop


def kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop whose arithmetic must stay in the order written."""
    return Kernel(function, _FLAGS, {})


def unfused_kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop with branches, whose last bits must not depend on where its range begins.

    Its vector body and its scalar tail could otherwise fuse different products into their sums.
    """
    return Kernel(function, _FLAGS - {"contract"}, {})


def summing_kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop whose sums may be reordered, which lets them vectorise."""
    return Kernel(function, _FLAGS | {"reassoc"}, {})


def stream(values: Array) -> Array:
    """The array as float64, contiguous and writable, since any other type compiles anew."""
    return np.require(values, float, ("C", "W"))
