"""Prepares the C heap for a solve's many arrays, to spare them most of their page faults."""

import contextlib
import functools

import numpy as np

# In bytes, just under the largest block whose release makes glibc keep freed memory for reuse.
_LARGEST = 31 << 20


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
