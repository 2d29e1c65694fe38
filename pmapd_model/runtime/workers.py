"""Threads that share a kernel's range.

Numba's own thread pools are unsafe either across `fork` or between Python threads, and they
double the compile time. Kernels release the GIL, so plain threads owned by one solve do the job.
"""

import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from pmapd_model.runtime import spin
from pmapd_model.runtime.blas import dismiss_idle_threads, serial_in_this_thread

# Handing a thread its share and collecting it takes about 10 us, which a job of this many entries
# repays. Each further thread waits longer for its turn at the GIL: n of them need (n - 1)^2 times
# the second number.
_LEAST_WORK, _FURTHER_WORK = 16_000, 50_000

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Call = tuple[Callable[..., Any], tuple[Any, ...]]


class _Worker(threading.Thread):
    """A thread that runs one call at a time. Between calls it spins for a moment, then sleeps."""

    def __init__(self, turn: int) -> None:
        super().__init__(daemon=True, name="pmapd-worker")
        self._turn, self._retired = turn, False
        self._wake, self._done = threading.Lock(), threading.Lock()
        self._done.acquire()
        self._posted, self._finished, self._unused = (spin.counter() for _ in range(3))
        self._posts = self._collected = 0
        self._inbox: list[_Call] = []
        self._result: Any = None
        self.start()

    def run(self) -> None:
        # As in the solve that it serves.
        with np.errstate(all="ignore"), serial_in_this_thread():
            self._serve()

    def _serve(self) -> None:
        finished = 0
        while True:
            seen = self._posts
            if self._retired:
                return
            if call := self._claim():
                try:
                    self._result = call[0](*call[1])
                except BaseException as error:
                    self._result = error
                finished, call = finished + 1, None
                self._done.release()
            if not spin.wait(self._finished, finished, self._posted, seen, self._turn):
                self._wake.acquire()

    def post(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """Offer the thread a call."""
        self._inbox.append((function, arguments))
        self._rouse()

    def collect(self) -> Any:
        """The call's result. If the thread has not begun, as on a busy machine, it is run here."""
        if call := self._claim():
            return call[0](*call[1])
        if self._finished[0] == self._collected:
            spin.wait(self._unused, 0, self._finished, self._collected)
        self._done.acquire()
        result, self._result = self._result, None
        self._collected += 1
        if isinstance(result, BaseException):
            raise result
        return result

    def retire(self) -> None:
        """Let the thread end once any call that it has begun is over."""
        self._retired = True
        self._rouse()

    def _claim(self) -> _Call | None:
        try:
            return self._inbox.pop()
        except IndexError:
            return None

    def _rouse(self) -> None:
        self._posts += 1
        self._posted[0] = self._posts
        if self._wake.locked():
            self._wake.release()


class Workers:
    """Up to `count` threads, the caller's included. They start when first needed."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._threads: list[_Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the threads; a later `run` starts new ones."""
        threads, self._threads = self._threads, []
        for thread in threads:
            thread.retire()
        for thread in threads:
            thread.join()

    def shares(self, work: float) -> int:
        """How many threads a job is worth that takes as long as `work` simple array entries."""
        if work < _LEAST_WORK:
            return 1
        return min(self.count, max(2, 1 + int((work / _FURTHER_WORK) ** 0.5)))

    def run(
        self, loop: Callable[..., Any], size: int, work: float, *arguments: Any, unit: int = 1
    ) -> list[Any]:
        """Call `loop(start, stop, *arguments)` on equal parts of `range(size)`, in whole units."""
        shares = self.shares(work)
        if shares == 1:
            return [loop(0, size, *arguments)]
        edges = [size // unit * share // shares * unit for share in range(shares + 1)]
        return self.each(loop, [(*part, *arguments) for part in itertools.pairwise(edges)])

    def map(self, function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """The function of each item, in order. The items take equally long, each worth a thread."""
        shares = min(self.count, len(items))
        if shares <= 1:
            return [function(item) for item in items]
        edges = [len(items) * share // shares for share in range(shares + 1)]
        calls = [(map(function, items[start:stop]),) for start, stop in itertools.pairwise(edges)]
        return [result for results in self.each(list, calls) for result in results]

    def each(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call `function` with each tuple of arguments, a thread each; results keep the order."""
        while len(self._threads) < len(calls) - 1:
            dismiss_idle_threads()
            self._threads.append(_Worker(len(self._threads) + 1))
        busy = self._threads[: len(calls) - 1]
        try:
            for thread, arguments in zip(busy, calls[1:], strict=True):
                thread.post(function, arguments)
            return [function(*calls[0]), *[thread.collect() for thread in busy]]
        except BaseException:
            self.close()  # the threads are in no known state
            raise
