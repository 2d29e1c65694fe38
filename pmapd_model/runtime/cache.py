"""The disk cache of compiled kernels, in place of Numba's own.

Numba's cache is tied to a source file's path and contents, and trusts whatever it reads. It
numbers a function's files through a shared index, so two processes that compile at once can each
claim the same file. And before any load it imports and registers all its lowering, which takes
longer than a small solve. Here a file holds machine code alone, which goes straight to the linker.
"""

import contextlib
import functools
import os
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
from numba import _dynfunc
from numba.core.registry import cpu_target

from pmapd_model.runtime.fingerprint import Fingerprint

# Numba's settings that change machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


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


def file_name(name: str, *made_from: Any) -> str:
    """That of a function's machine code, after all that it depends on."""
    return f"{name}.{Fingerprint(made_from, _tools()).text}.nbc"


@functools.cache
def _tools() -> str:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return Fingerprint(
        repr((versions, settings, cpu_target.target_context.codegen().magic_tuple()))
    ).text


def load(name: str) -> Callable[..., Any] | None:
    """The function in a file, or None if that is missing or damaged."""
    for folder in folders():
        with contextlib.suppress(Exception):  # compiling mends whatever is wrong
            contents = (folder / name).read_bytes()
            if contents[:4] == _checksum(contents[4:]):  # LLVM would crash on damaged machine code
                return _linked(*contents[4:].split(b" ", 1))
    return None


def _linked(symbol: bytes, code: bytes) -> Any:
    engine = cpu_target.target_context.codegen()._engine
    engine._ee.add_object_file(llvm.ObjectFileRef.from_data(code))
    if not (address := engine.get_function_address(symbol.decode())):
        raise LookupError(symbol)
    unused = _dynfunc.Environment({})
    return _dynfunc.make_function(sys.modules[__name__], "kernel", "", address, unused, ())


def save(name: str, compiled: Any) -> None:
    """Write the whole file or none of it. A full disk does not stop a solve."""
    if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
        return
    symbol = compiled.fndesc.llvm_cpython_wrapper_name
    contents = symbol.encode() + b" " + compiled.library._get_compiled_object()
    draft = folders()[-1] / f"{uuid.uuid4().hex}.tmp"
    try:
        draft.write_bytes(_checksum(contents) + contents)
        os.replace(draft, draft.with_name(name))
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


def _checksum(contents: bytes) -> bytes:
    return zlib.crc32(contents).to_bytes(4, "little")
