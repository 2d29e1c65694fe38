"""Spares a solve's many arrays most of their page faults."""

import contextlib
import functools
import mmap

import numpy as np

from pmapd_model.runtime.arrays import Array

# In bytes, just under the largest block whose release makes glibc keep freed memory for reuse.
_LARGEST = 31 << 20
# From this many entries on, an array is worth a call to the system.
_LEAST_MAPPED = 50_000


def unwritten_zeros(size: int) -> Array:
    """Zeros that take no memory until they are written to, as most of them never are.

    Those of `np.zeros` do take it once they come from the heap, which has to clear them.
    """
    if size >= _LEAST_MAPPED:
        with contextlib.suppress(OSError):
            return np.frombuffer(mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY))
    return np.zeros(size)


@functools.cache
def keep_freed_memory() -> None:
    """Allocate and free an array, untouched. Other allocators than glibc's are unaffected.

    From then on glibc serves smaller blocks from the heap, and keeps twice that much for reuse.
    """
    with contextlib.suppress(MemoryError):
        np.empty(_LARGEST, np.uint8)


@functools.cache
def prepare_heap() -> None:
    """Do the same with arrays for which NumPy asks for huge pages, which the heap then keeps."""
    keep_freed_memory()
    with contextlib.suppress(MemoryError):
        _ = [np.empty(_LARGEST * 3 // 4, np.uint8) for _ in range(2)]
