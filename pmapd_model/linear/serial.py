"""Keeps BLAS on one thread before and after the iteration."""

from contextlib import AbstractContextManager, nullcontext

from pmapd_model.runtime.blas import blas_at_most

# BLAS seldom wakes a thread for a model with fewer entries, and setting its limit takes time.
_LEAST_EXTENT = 1000


def serial_blas(extent: int) -> AbstractContextManager[object]:
    """For a few short calls, after which woken threads would spin beside the solver's own."""
    return blas_at_most(1) if extent >= _LEAST_EXTENT else nullcontext()
