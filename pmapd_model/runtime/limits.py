"""A setting of the whole process, which overlapping solves lower for a while."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from pmapd_model.runtime.forks import in_each_child


class SharedLimit:
    """Keeps a number at the least that any holder asks for, and never above the user's own.

    The last holder to leave puts it back, in whatever thread. A change that the user makes
    meanwhile counts as their own new value.
    """

    def __init__(self, read: Callable[[], int], write: Callable[[int], object]) -> None:
        self._read, self._write, self._lock = read, write, threading.RLock()
        self._holders: dict[object, tuple[int, int]] = {}  # the thread of each, and its wish
        self._users_own = 0
        self._ours: int | None = None
        in_each_child(self._drop_other_threads)

    @contextlib.contextmanager
    def at_most(self, limit: int) -> Iterator[None]:
        """Hold the setting at `limit` or below."""
        holder = object()
        try:
            with self._lock:
                self._holders[holder] = threading.get_ident(), limit
                self._settle()
            yield
        finally:
            with self._lock:
                self._holders.pop(holder, None)
                self._settle()

    def _settle(self) -> None:
        present = self._read()
        if present != self._ours:
            self._users_own = present
        self._ours = min([self._users_own, *(limit for _, limit in self._holders.values())])
        if self._ours != present:
            self._write(self._ours)

    def _drop_other_threads(self) -> None:
        self._lock, thread, before = threading.RLock(), threading.get_ident(), self._holders
        self._holders = {key: wish for key, wish in before.items() if wish[0] == thread}
        if len(self._holders) < len(before):
            self._settle()
