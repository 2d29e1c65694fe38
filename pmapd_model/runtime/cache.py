"""The disk cache of compiled kernels: Numba's own, with two of its private parts replaced.

Numba numbers a function's files through a shared index, so two processes that compile different
signatures at once can each claim the same file. And before any load it imports and registers all
its lowering, which takes longer than a small solve and which machine code does not need. If
Numba's internals are not as expected here, its ordinary cache is used.
"""

import contextlib
import hashlib
import os
import pickle
import uuid
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba


def enable_cache(dispatcher: Any, allocates: bool) -> None:
    """Keep a Numba function's machine code on disk, if any of Numba's folders is writable."""
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):
        return
    with contextlib.suppress(AttributeError, ImportError):
        dispatcher._cache = _Cache(dispatcher._cache, allocates)


class _Cache:
    """One file for each signature, named after all that its contents depend on."""

    def __init__(self, ordinary: Any, allocates: bool) -> None:
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        self.cache_path, self.flush = ordinary.cache_path, ordinary.flush
        self._start_allocator = rtsys.initialize if allocates else None
        self._dumps, self._key = dumps, ordinary._index_key
        coder = ordinary._impl
        self._reduce, self._rebuild = coder.reduce, coder.rebuild
        self._is_cachable, self._name = coder.check_cachable, coder.filename_base
        self._stamp = coder.locator.get_source_stamp()

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((numba.__version__, self._stamp, self._key(signature, codegen)))
        digest = hashlib.sha1(key.encode(), usedforsecurity=False).hexdigest()
        return Path(self.cache_path, f"{self._name}.{digest[:16]}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None, and then Numba compiles it."""
        try:
            stored = pickle.loads(self._path(signature, context.codegen()).read_bytes())
            if self._start_allocator:
                self._start_allocator(context)
            return self._rebuild(context, stored)
        except Exception:  # absent, unreadable or cut short: compiling mends them all
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the whole file or none of it. A full disk does not stop a solve."""
        if not self._is_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._dumps(_without_bitcode(self._reduce(compiled))))
            os.replace(draft, path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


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
