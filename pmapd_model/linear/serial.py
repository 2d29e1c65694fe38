"""Keeps BLAS on one thread before and after the iteration."""

from contextlib import AbstractContextManager, nullcontext

from pmapd_model.runtime.threads import team

# BLAS seldom wakes a thread for a model with fewer entries, and setting its limit takes 0.1 ms.
_LEAST_EXTENT = 1000


def serial_blas(extent: int) -> AbstractContextManager[object]:
    """For a few short calls, after which woken threads would spin beside the solver's own."""
    return team(1, 0.0) if extent >= _LEAST_EXTENT else nullcontext()
