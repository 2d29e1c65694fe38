"""Keeps BLAS on one thread before and after the iteration."""

from contextlib import AbstractContextManager, nullcontext

from pmapd_model.runtime.blas import blas_at_most


def serial_blas(needed: bool) -> AbstractContextManager[object]:
    """For a few short calls, after which woken threads would spin beside the solver's own."""
    return blas_at_most(1) if needed else nullcontext()
