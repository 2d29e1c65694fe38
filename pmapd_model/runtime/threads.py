"""How many threads a solve uses, its own and those of BLAS."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator

from pmapd_model.runtime.blas import blas_at_most
from pmapd_model.runtime.cgroups import cpu_quota
from pmapd_model.runtime.workers import Workers

# Kernels are bound by memory, which this many threads saturate on most machines.
_MOST_BY_DEFAULT = 8
# BLAS threads gain little on a call shorter than these nanoseconds. They spin while they wait,
# which starves the solver's own threads, and on a busy machine makes such a call 50 times slower.
_THREADED_BLAS = 2e7


def available_cores() -> set[int]:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def default_threads() -> int:
    """As many as the cores, a container's quota and `OMP_NUM_THREADS` all allow."""
    told = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    asked = int(told) if told.isdecimal() and int(told) else _MOST_BY_DEFAULT
    return min(len(available_cores()), _most(), asked)


@functools.cache
def _most() -> int:
    # Rounded down: threads that spin past the quota get the whole container suspended.
    return max(math.floor(min(cpu_quota(), _MOST_BY_DEFAULT)), 1)


@contextlib.contextmanager
def team(threads: int | None, blas_work: float) -> Iterator[Workers]:
    """Workers for a solve whose longest BLAS call in an iteration takes `blas_work` nanoseconds."""
    count = threads or default_threads()
    with blas_at_most(count if blas_work > _THREADED_BLAS else 1), Workers(count) as workers:
        yield workers
