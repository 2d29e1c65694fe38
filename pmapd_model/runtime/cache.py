"""The disk cache of compiled kernels, in place of Numba's own.

Numba's cache is tied to a source file's path and contents, and trusts whatever it reads. It
numbers a function's files through a shared index, so two processes that compile at once can each
claim the same file. And before any load it imports and registers all its lowering, which takes
longer than a small solve and which machine code does not need. If Numba's internals are not as
expected here, its ordinary cache is used.
"""

import contextlib
import functools
import os
import pickle
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba

from pmapd_model.runtime.fingerprint import Fingerprint

# Numba's settings that change machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def enable_cache(dispatcher: Any, allocates: bool, on_miss: Callable[[], None]) -> None:
    """Keep on disk the machine code of a Numba function whose name holds its fingerprint."""
    try:
        dispatcher._cache = _Cache(dispatcher, allocates, on_miss)
    except (AttributeError, ImportError):
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher.enable_caching()


@functools.cache
def folders() -> list[Path]:
    """The folders that are read. Only the last is written to; an image may have filled others."""
    from numba.misc.appdirs import AppDirs

    chosen, home = numba.config.CACHE_DIR, AppDirs("numba", appauthor=False).user_cache_dir
    places = [Path(chosen, "pmapd_model")] if chosen else []
    places += [Path(__file__).with_name("__pycache__"), Path(home, "pmapd_model")]
    for count, place in enumerate(places, 1):
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return places[:count]
    return places


class _Cache:
    """One file for each signature, named after all that its contents depend on."""

    def __init__(self, dispatcher: Any, allocates: bool, on_miss: Callable[[], None]) -> None:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        self.cache_path, self.flush = str(folders()[-1]), dispatcher._cache.flush
        self._start_allocator = rtsys.initialize if allocates else None
        self._dumps, self._reduce, self._on_miss = dumps, CompileResult._reduce, on_miss
        self._rebuild, self._function = CompileResult._rebuild, dispatcher.py_func

    def _name(self, signature: Any, codegen: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        key = Fingerprint(
            self._function.__module__, signature, tools, settings, codegen.magic_tuple()
        )
        return f"{self._function.__qualname__}.{key.text}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None, and then Numba compiles it."""
        name = self._name(signature, context.codegen())
        for folder in folders():
            with contextlib.suppress(Exception):  # compiling mends whatever is wrong
                contents = (folder / name).read_bytes()
                # LLVM would crash on damaged machine code.
                if contents[:4] == _checksum(contents[4:]):
                    if self._start_allocator:
                        self._start_allocator(context)
                    return self._rebuild(context, *pickle.loads(contents[4:]))
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the whole file or none of it. A full disk does not stop a solve."""
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        path = folders()[-1] / self._name(signature, compiled.codegen)
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        contents = self._dumps(_without_bitcode(self._reduce(compiled)))
        try:
            draft.write_bytes(_checksum(contents) + contents)
            os.replace(draft, path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


def _checksum(contents: bytes) -> bytes:
    return zlib.crc32(contents).to_bytes(4, "little")


def _without_bitcode(stored: Any) -> Any:
    """A stored function whose bitcode is cut down to the names that it defines.

    Numba keeps the bitcode for linking into callers, and parsing it is a third of the time to
    load. No compiled code calls a kernel.
    """
    match stored:
        case (name, "object", (bytes() as machine_code, bytes() as bitcode)), *rest:
            module = llvm.parse_bitcode(bitcode)
            defined = [each.name for each in module.functions if not each.is_declaration]
            stubs = "\n".join(f'define void @"{symbol}"() {{ ret void }}' for symbol in defined)
            return (name, "object", (machine_code, llvm.parse_assembly(stubs).as_bitcode())), *rest
    return stored
