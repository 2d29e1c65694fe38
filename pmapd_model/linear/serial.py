"""Keeps BLAS on one thread before and after the iteration."""

from contextlib import AbstractContextManager

from pmapd_model.runtime.threads import team


def serial_blas() -> AbstractContextManager[object]:
    """For a few short calls, after which woken threads would spin beside the solver's own."""
    return team(1, 0.0)
