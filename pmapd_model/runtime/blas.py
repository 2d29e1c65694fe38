"""The threads of BLAS during a solve. They are only ever lowered, and always put back.

threadpoolctl's own limits nest within one thread, but solves in several threads overlap freely.
"""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

from pmapd_model.runtime.limits import SharedLimit

_Limit = Callable[[int], AbstractContextManager[None]]
_POOL_SYMBOLS = "blas_cpu_number", "blas_server_avail", "blas_thread_shutdown_"


def blas_at_most(threads: int) -> AbstractContextManager[None]:
    """Hold every BLAS library to this many threads."""
    return _held(_LIMITS["process"] + _LIMITS["thread"], threads)


def serial_in_this_thread() -> AbstractContextManager[None]:
    """For a new thread, which does not inherit a limit that a library keeps by thread."""
    return _held(_LIMITS["thread"], 1)


def dismiss_idle_threads() -> None:
    """End the idle threads of OpenBLAS, as it does before a fork. Its next call starts new ones.

    They spin for 0.1 s after a call, such as the user's last, and take every core from a solve's
    own threads. It is done only if no other thread could be in a call.
    """
    if threading.active_count() == 1:
        for shut_down in _LIMITS["pools"]:
            shut_down()


@contextlib.contextmanager
def _held(limits: list[_Limit], threads: int) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        for limit in limits:
            held.enter_context(limit(threads))
        yield


def _search() -> dict[str, list[Any]]:
    """The libraries' limits, by their scope, and the functions that end their pools."""
    limits: dict[str, list[Any]] = {"process": [], "thread": [], "pools": []}
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        is_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
        if library.get_num_threads() is None:
            continue
        if is_openmp or "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ()):
            limits["thread"].append(functools.partial(_in_this_thread, library))
        else:
            # Since threadpoolctl 3.8 the public setter obeys only the first thread that calls it.
            write = getattr(library, "_real_set_num_threads", library.set_num_threads)
            limit = SharedLimit(library.get_num_threads, write)
            if all(hasattr(library.dynlib, name) for name in _POOL_SYMBOLS):
                limit = _pool_limit(library.dynlib, write)
                limits["pools"].append(library.dynlib.blas_thread_shutdown_)
            limits["process"].append(limit.at_most)
    return limits


def _pool_limit(openblas: ctypes.CDLL, setter: Callable[[int], object]) -> SharedLimit:
    """That of a pool which may have been ended: the setter would start it again, spinning."""
    count, is_running = (ctypes.c_int.in_dll(openblas, name) for name in _POOL_SYMBOLS[:2])

    def write(threads: int) -> None:
        if is_running.value:
            setter(threads)
        else:
            count.value = threads

    return SharedLimit(lambda: count.value, write)


@contextlib.contextmanager
def _in_this_thread(library: Any, threads: int) -> Iterator[None]:
    """For a library that keeps a limit for each thread."""
    before = library.get_num_threads()
    try:
        library.set_num_threads(min(threads, before))
        yield
    finally:
        library.set_num_threads(before)


# The solver calls no BLAS but those of NumPy and SciPy, which are loaded by now.
_LIMITS = _search()
