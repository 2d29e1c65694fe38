"""The memory that this process may use."""

import ctypes
import functools
import math
import os
import sys

from pmapd_model.runtime import cgroups


def memory() -> float:
    """The least of the machine's, the container's and `ulimit -v`, in bytes; inf if none tells."""
    return min(_installed(), _address_space())


@functools.cache
def _installed() -> float:
    return min(_physical(), cgroups.memory_limit())


def _physical() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own length and the load in the first word, then the total.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:  # Linux and macOS
        pages, size = os.sysconf("SC_PHYS_PAGES"), os.sysconf("SC_PAGE_SIZE")
    except (OSError, ValueError):
        return math.inf
    return pages * size if pages > 0 else math.inf


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    soft = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if soft == resource.RLIM_INFINITY else soft
