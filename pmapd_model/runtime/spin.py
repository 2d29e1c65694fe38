"""A short busy wait without the GIL, which spares a thread the 0.1 ms of being woken.

It is only a hint. Threads still hand work over through Python objects and locks.
"""

import functools
import time

import numpy as np

from pmapd_model.runtime.arrays import Indices
from pmapd_model.runtime.intrinsics import pause
from pmapd_model.runtime.jit import kernel, one_signature

# Seconds to wait. The serial stretches of an iteration are shorter than this.
_PATIENCE = 3e-3
# Seconds for which a thread holds the GIL between two kernels. One that asks for it meanwhile
# is put to sleep, so each thread that is released lets the ones before it go first.
_TURN = 6e-6
_TRIAL_PAUSES = 50


@one_signature
@kernel
def _wait(own: Indices, told: int, other: Indices, old: int, pauses: int, delay: int) -> bool:
    own[0] = told
    for _ in range(pauses):
        if other[0] != old:
            for _ in range(delay):
                pause()
            return True
        pause()
    return False


def counter() -> Indices:
    """A number, in its first entry, that has a cache line to itself."""
    return np.zeros(16, np.int64)[8:]


def wait(own: Indices, told: int, other: Indices, old: int, turn: int = 0) -> bool:
    """Set one counter once the GIL is free; True if the other then leaves `old` soon."""
    rate = _pauses_a_second()
    return _wait(own, told, other, old, int(_PATIENCE * rate), int(turn * _TURN * rate))


@functools.cache
def _pauses_a_second() -> float:
    still, times = counter(), []
    for _ in range(4):
        started = time.perf_counter()
        _wait(still, 0, still, 0, _TRIAL_PAUSES, 0)
        times.append(time.perf_counter() - started)
    return _TRIAL_PAUSES / max(min(times), 1e-6)
