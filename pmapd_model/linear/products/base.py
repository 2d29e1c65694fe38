"""What the pieces of a coupling have in common."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline
from pmapd_model.runtime.workers import Workers

# The `power` that leaves entries as they are; 1 and 2 take that power of their magnitudes.
SIGNED = 0
# Nanoseconds to reach a kernel or BLAS from Python.
CALL_WORK = 1500.0
# The caches keep about this many numbers from one product to the next. Each further one adds
# these nanoseconds.
_CACHED_NUMBERS, _MEMORY_WORK = 500_000, 0.4

# An unsigned index spares Numba its test for a negative one, which blocks vectorisation.
unsigned: Any = np.uint64


class Product(Protocol):
    """A matrix M that can multiply contiguous float64 vectors."""

    work: float
    """Modelled nanoseconds for one product on one core."""

    def apply(
        self, x: Array, out: Array, transposed: bool, power: int, add: bool, workers: Workers | None
    ) -> None:
        """Write `M x` or `M' x` to `out`, or add it."""


@inline
def powered(entry: float, power: int) -> float:
    """The entry itself, its magnitude or its square."""
    return entry if power == SIGNED else abs(entry) if power == 1 else entry * entry


def memory_work(numbers: int) -> float:
    """Modelled nanoseconds that a sparse product waits for so many values and vector entries."""
    return _MEMORY_WORK * max(numbers - _CACHED_NUMBERS, 0)


def count_shares(workers: Workers | None, work: float) -> int:
    """How many threads a product of `work` nanoseconds is worth."""
    return 1 if workers is None else workers.shares(work)


def balanced_edges(cumulative: Array | Indices, shares: int) -> list[int]:
    """Cut a range into parts of equal cost, given the cost before each position and in all."""
    targets = (np.arange(1, shares) * (float(cumulative[-1]) / shares)).astype(cumulative.dtype)
    return [0, *np.searchsorted(cumulative, targets).tolist(), len(cumulative) - 1]


class PartialSums:
    """Lets threads add into one vector: each has its own copy, summed in a fixed order."""

    def __init__(self) -> None:
        self._copies: list[Array] = []

    def run(
        self,
        workers: Workers,
        loop: Callable[..., Any],
        edges: list[int],
        arguments: tuple[Any, ...],
        out: Array,
        add: bool,
    ) -> None:
        """Call `loop(start, stop, *arguments, out, add)` between each pair of edges."""
        while len(self._copies) < len(edges) - 2:
            self._copies.append(np.empty(out.size))
        copies = self._copies[: len(edges) - 2]
        calls = [(edges[0], edges[1], *arguments, out, add)]
        calls += [(*edges[i + 1 : i + 3], *arguments, copy, False) for i, copy in enumerate(copies)]
        workers.each(loop, calls)
        for copy in copies:
            out += copy
