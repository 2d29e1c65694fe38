"""Time limits, to which the compiling of kernels is not charged."""

import contextlib
import math
import time
from collections.abc import Iterator

# When each kernel's compilation began and ended. They take turns, so these are in order.
_pauses: list[tuple[float, float]] = []


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Work that moves every deadline back by as long as it takes."""
    began = time.perf_counter()
    try:
        yield
    finally:
        _pauses.append((began, time.perf_counter()))


def elapsed(started: float) -> float:
    """The seconds on the clock since a reading of `time.perf_counter`."""
    seconds = time.perf_counter() - started
    for began, ended in reversed(_pauses):
        if ended <= started:
            break
        seconds -= ended - max(began, started)
    return seconds


class Deadline:
    """`seconds` after `started`, a reading of `time.perf_counter`. By default it never comes."""

    def __init__(self, started: float = 0.0, seconds: float = math.inf) -> None:
        self._started, self._seconds = started, seconds

    def left(self) -> float:
        """The seconds that remain, negative once it has passed."""
        return self._seconds - elapsed(self._started) if self._seconds < math.inf else math.inf

    def passed(self) -> bool:
        """Whether the time is up."""
        return self.left() < 0
