"""A pause in Python's cyclic garbage collection."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from pmapd_model.runtime.limits import SharedLimit

_collector = SharedLimit(gc.isenabled, lambda enabled: gc.enable() if enabled else gc.disable())


@contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes many objects and little garbage: a collection walks CVXPY's too."""
    with _collector.at_most(False):
        yield


@contextmanager
def long_lived() -> Iterator[None]:
    """For an import, whose objects then reach the oldest generation in one walk, not two.

    The second walk would come in the middle of an early solve.
    """
    was_enabled = gc.isenabled()
    with without_collection():
        yield
        if was_enabled:
            gc.collect(1)
