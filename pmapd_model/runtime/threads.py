"""How many threads a solve uses, its own and those of BLAS."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from pmapd_model.runtime.workers import Workers

# Kernels are bound by memory, which this many threads saturate on most machines.
MOST_BY_DEFAULT = 8
# BLAS threads gain little on a call shorter than these nanoseconds. They spin while they wait,
# which starves the solver's own threads, and on a busy machine makes such a call 50 times slower.
_THREADED_BLAS = 2e7


def available_cores() -> set[int]:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def available_threads() -> int:
    """How many they are."""
    return len(available_cores())


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The limit is global, so overlapping solves share the first one's and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextlib.contextmanager
    def held(self, count: int) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit = _libraries().limit(limits=count)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


_blas = _BlasLimit()


@contextlib.contextmanager
def team(threads: int | None, blas_work: float) -> Iterator[Workers]:
    """Workers for a solve whose longest BLAS call in an iteration takes `blas_work` nanoseconds."""
    count = threads or min(available_threads(), MOST_BY_DEFAULT)
    with _blas.held(count if blas_work > _THREADED_BLAS else 1), Workers(count) as workers:
        yield workers
