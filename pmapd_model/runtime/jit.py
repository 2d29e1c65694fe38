"""Numba kernels that compile on first use and are cached on disk reliably.

Numba's own cache misses a change to a callee in another file, and does not reliably cache a
kernel that takes a function as an argument. So a kernel here names its callees as globals,
`Kernel.bind` swaps them, and the cache entry is named after all the code the kernel can reach.
"""

import contextlib
import functools
import hashlib
import sys
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import typeof_impl

from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.cache import enable_cache
from pmapd_model.runtime.garbage import without_collection

# Bounds are infinite, so the flags that assume finite values stay off.
_FLAGS = frozenset({"contract", "nsz"})
# The ways in which a kernel may make an array. Any other fails to compile.
_ALLOCATING = frozenset({"empty", "zeros", "ones", "full", "arange", "copy", "sort", "argsort"})
# The modules beside this one that emit machine code, which a kernel's fingerprint cannot see into.
_SHAPING = ("jit", "intrinsics", "lanes", "prefetch")

_Callee = TypeVar("_Callee", bound=Callable[..., Any])
_building = threading.RLock()


def _compile(function: Any, flags: frozenset[str], **options: Any) -> Any:
    options |= {"fastmath": set(flags), "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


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
        return _compile(self.py_func, _FLAGS)

    @functools.cached_property
    def for_kernels(self) -> Any:
        """Without the wrapper for Python, which takes longer to compile than most functions."""
        memory = _memory(_fingerprint(self.py_func, hashlib.sha1(usedforsecurity=False), set()))
        return _compile(self.py_func, _FLAGS, forceinline=True, no_cpython_wrapper=True, **memory)


@typeof_impl.register(_Inline)
def _type_of_inline(function: _Inline, context: Any) -> Any:
    return numba.typeof(function.for_kernels)


def inline(function: _Callee) -> _Callee:
    """Mark a function for use inside kernels. It returns no array, and Python can call it too."""
    return cast(_Callee, _Inline(function))


@functools.cache
def bound(function: _Callee, **callees: Any) -> _Callee:
    """An `inline` function with some of its globals replaced, as `Kernel.bind` does."""
    source = cast(_Inline, function).py_func
    copy = types.FunctionType(source.__code__, source.__globals__ | callees)
    copy.__qualname__ = source.__qualname__
    return cast(_Callee, _Inline(copy))


class Kernel:
    """A compiled loop that runs without the GIL."""

    def __init__(self, function: Any, flags: frozenset[str], callees: dict[str, Any]) -> None:
        self._function, self._flags, self._callees = function, flags, callees
        self._bound: dict[tuple[Any, ...], Kernel] = {}
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        """Run the loop, compiling it or loading it from the cache if need be."""
        return (self._compiled or self._build())(*arguments)

    def bind(self, **callees: Any) -> "Kernel":
        """This kernel with some of its globals replaced by `inline` functions or constants."""
        key = tuple(sorted(callees.items()))
        if key not in self._bound:
            self._bound[key] = Kernel(self._function, self._flags, self._callees | callees)
        return self._bound[key]

    def _build(self) -> Callable[..., Any]:
        with _building:
            if self._compiled is None:
                source = self._function
                copy = types.FunctionType(source.__code__, source.__globals__ | self._callees)
                digest = hashlib.sha1(repr(sorted(self._flags)).encode(), usedforsecurity=False)
                digest.update(_own_source())
                names = _fingerprint(copy, digest, set())
                copy.__qualname__ = f"{source.__name__}_{digest.hexdigest()[:12]}"
                compiled = _compile(copy, self._flags, nogil=True, **_memory(names))
                if compiled is not copy:  # as it is under NUMBA_DISABLE_JIT
                    enable_cache(compiled, allocates=not _memory(names))
                self._compiled = compiled
        return self._compiled


def kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop whose arithmetic must stay in the order written."""
    return Kernel(function, _FLAGS, {})


def summing_kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop whose sums may be reordered, which lets them vectorise."""
    return Kernel(function, _FLAGS | {"reassoc"}, {})


def stream(values: Array) -> Array:
    """The array as float64, contiguous and writable, since any other type compiles anew."""
    return np.require(values, float, ("C", "W"))


@functools.cache
def _own_source() -> bytes:
    """The options and the intrinsics, on which any kernel's machine code may depend."""
    try:
        return b"".join(Path(__file__).with_stem(stem).read_bytes() for stem in _SHAPING)
    except OSError:
        return b""


def _memory(names: set[str]) -> dict[str, bool]:
    """Code that makes no array is spared Numba's reference counting, and the time to set it up."""
    optional = hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt")
    return {"_nrt": False} if optional and names.isdisjoint(_ALLOCATING) else {}


def _fingerprint(function: Any, digest: Any, seen: set[int]) -> set[str]:
    """Hash a function with the constants and `inline` functions it reaches; return their names."""
    seen.add(id(function))
    own = _hash_code(function.__code__, digest)
    digest.update(repr(function.__defaults__).encode())
    values = [function.__globals__.get(name) for name in own]
    for module in [value for value in values if isinstance(value, types.ModuleType)]:
        values += [vars(module).get(name) for name in own]
    names = set(own)
    for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
        if isinstance(value, _Inline):
            callee = value.py_func
            digest.update(f"{callee.__module__}.{callee.__qualname__}".encode())
            if id(callee) not in seen:
                names |= _fingerprint(callee, digest, seen)
        elif isinstance(value, int | float | tuple | np.generic):
            digest.update(repr(value).encode())
    return names


def _hash_code(code: types.CodeType, digest: Any) -> list[str]:
    """Hash code and the functions nested in it, and return the names that they use."""
    names = list(code.co_names)
    digest.update(code.co_code + repr(names).encode())
    for value in code.co_consts:
        if isinstance(value, types.CodeType):
            names += _hash_code(value, digest)
        else:
            digest.update(f"{value!r},".encode())
    return names


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("pmapd: compiling kernels; later runs load them from a cache.", file=sys.stderr)


class _Compilations(event.Listener):
    """Tells a person at a terminal why the first run is slow, and counts what the cache keeps.

    It also holds garbage collection until a kernel is done, which saves a twentieth of the time.
    """

    def __init__(self) -> None:
        self.count = self._depth = 0
        self._pause = contextlib.ExitStack()

    def on_start(self, compilation: Any) -> None:
        self._depth += 1
        if _is_ours(compilation):
            _announce()
            self._pause.enter_context(without_collection())

    def on_end(self, compilation: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._pause.close()
        is_cached = compilation.data["dispatcher"].stats.cache_path is not None
        if is_cached and not self._depth and _is_ours(compilation):
            self.count += 1


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("pmapd_model.")


compilations = _Compilations()
event.register("numba:compile", compilations)
