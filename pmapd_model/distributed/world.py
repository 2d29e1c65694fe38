"""Reductions over MPI that a failure on any rank interrupts. The only user of mpi4py."""

import os
import time
from typing import Any, NamedTuple

import numpy as np
from cvxpy.error import SolverError
from mpi4py import MPI

from pmapd_model.distributed.terms import Mismatch
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.ranks import Ranks
from pmapd_model.runtime.threads import available_cores, default_threads

# A wait polls, which answers soonest, for this many seconds; from then on it naps between polls.
_EAGER_SECONDS, _NAP_SECONDS = 0.05, 2e-4
_OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX}
_NOTHING = [None, 0, MPI.BYTE]


class _Abandoned(BaseException):
    """Another rank has failed. No `except Exception` on the way out may stop this."""


class _Call(NamedTuple):
    """The latest all-reduce that a rank has begun."""

    number: int
    size: int
    operation: str


class World(Ranks):
    """The ranks of a communicator, for one solve. It must be closed, whatever happens.

    A rank that fails cannot know which all-reduce the others are in. So every all-reduce is
    nonblocking, and is awaited together with a notice of failure, which costs no message until
    something fails. MPI cannot cancel a collective: `close` makes up the one left open.
    """

    def __init__(self, comm: Any) -> None:
        self.rank, self.count = comm.Get_rank(), comm.Get_size()
        # Private copies keep these messages apart from the user's, and from each other.
        _wait(comm.Ibarrier())  # MS-MPI has no Idup, and Dup would ignore Ctrl-C while it waits
        self._data = comm.Dup()
        self._control = self._data.Dup()
        self._notice = self._control.Irecv(_NOTHING, MPI.ANY_SOURCE)
        self._call = _Call(0, 0, "sum")
        self._request, self._buffer = MPI.REQUEST_NULL, np.empty(0)

    def sum(self, *values: float) -> list[float]:
        return self.add(np.array(values, dtype=float)).tolist()

    def max(self, *values: float) -> list[float]:
        return self.largest(np.array(values, dtype=float)).tolist()

    def add(self, values: Array) -> Array:
        """Overwrite a contiguous array with its sum over the ranks, and return it."""
        return self._reduce(values, "sum")

    def largest(self, values: Array) -> Array:
        """As `add`, for the maximum. A nan counts as inf, or the ranks could see different ones."""
        values[np.isnan(values)] = np.inf
        return self._reduce(values, "max")

    def gather(self, item: Any) -> list[Any]:
        """Every rank's small object."""
        self.sum(0.0)  # once all are here, a blocking call is safe
        return self._data.allgather(item)

    def fair_threads(self) -> int:
        """This rank's share of the cores that it may use."""
        self.sum(0.0)
        mine, node = available_cores(), self._data.Split_type(MPI.COMM_TYPE_SHARED)
        rivals = sum(bool(mine & theirs) for theirs in node.allgather(mine))
        node.Free()
        return min(max(len(mine) // rivals, 1), default_threads())

    def close(self, error: BaseException | None) -> None:
        """Leave together. If `error` ended any rank's solve, raise the same error on all."""
        own = None if isinstance(error, _Abandoned | Mismatch) else error
        failure = None if own is None else (_cause(own), isinstance(own, KeyboardInterrupt))
        told = range(self.count if failure else 0)
        notices = [self._control.Isend(_NOTHING, rank) for rank in told]
        _wait(self._control.Ibarrier())
        calls, failures = zip(*self._control.allgather((self._call, failure)), strict=True)
        failed = [rank for rank, each in enumerate(failures) if each]

        _wait(self._request)
        if self._call.number < (last := max(calls)).number:
            self._begin(np.zeros(last.size), last.operation)
            _wait(self._request)
        if not failed:
            self._notice.Cancel()
        self._notice.Wait()
        for _ in failed[1:]:
            self._control.Recv(_NOTHING, MPI.ANY_SOURCE)
        MPI.Request.Waitall(notices)
        self._data.Free()
        self._control.Free()
        if failed:
            cause, interrupted = failures[failed[0]]
            if interrupted:
                raise KeyboardInterrupt(f"Rank {failed[0]} was interrupted.") from None
            others = f" (the first of {len(failed)} that did)" if failed[1:] else ""
            raise SolverError(f"Rank {failed[0]} failed{others}: {cause}") from own
        if error is not None:
            raise SolverError(str(error)) from None

    def _reduce(self, values: Array, operation: str) -> Array:
        self._begin(values, operation)
        if _wait(self._notice, self._request) == 0:
            raise _Abandoned
        return values

    def _begin(self, values: Array, operation: str) -> None:
        self._call, self._buffer = _Call(self._call.number + 1, values.size, operation), values
        self._request = self._data.Iallreduce(MPI.IN_PLACE, values, _OPERATIONS[operation])


def _wait(*requests: Any) -> int:
    """Which request finishes first. MPI's own waits hold on to the core, and ignore Ctrl-C."""
    started = time.perf_counter()
    while True:
        index, finished = MPI.Request.Testany(requests)
        if finished:
            return int(index)
        if time.perf_counter() - started > _EAGER_SECONDS:
            time.sleep(_NAP_SECONDS)
        elif hasattr(os, "sched_yield"):
            os.sched_yield()


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
