"""Prepares the C heap for a solve's many arrays, to spare them most of their page faults."""

import contextlib
import functools

import numpy as np

# In bytes, just under the largest block whose release makes glibc keep freed memory for reuse.
_LARGEST = 31 << 20


def prepare_heap() -> None:
    """Allocate and free some arrays, touching none. Other allocators than glibc's are unaffected.

    Once it has freed the first, glibc serves smaller blocks from the heap, and keeps twice that
    much. NumPy asks for huge pages for the others, and the heap goes on having those.
    """
    with contextlib.suppress(MemoryError):
        _raise_thresholds()
        _ = [np.empty(_LARGEST * 3 // 4, np.uint8) for _ in range(2)]


@functools.cache
def _raise_thresholds() -> None:
    np.empty(_LARGEST, np.uint8)
