"""The dense tail of a sparse factor: the head's updates to it, and its Cholesky factor."""

from typing import NamedTuple

import numpy as np

from pmapd_model.linear.factor import cholesky, supernodes
from pmapd_model.linear.factor.base import SLICE_WORK, expired
from pmapd_model.linear.factor.supernodes import LENGTH, TAIL, WIDTH, Lower
from pmapd_model.linear.factor.tree import POOL_WORK, update_work
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers

# The scattered updates are cut into tasks of about this many nanoseconds, for threads to share.
_TASK_WORK = 3e5
# A thread sums into a tail of its own only if it has this many nanoseconds of work for each entry.
_OWN_SUM = 5.0


class _Task(NamedTuple):
    """Some groups' updates: through BLAS to a window of the tail, or if None entry by entry."""

    work: float
    groups: Indices
    window: slice | None


class Tail:
    """Its first `positives` nodes are variables. `windows` lists the groups that go to BLAS."""

    def __init__(
        self, lower: Lower, size: int, positives: int, windows: list[tuple[slice, Indices]]
    ) -> None:
        self._lower, groups = lower, lower[0]
        self.cholesky = cholesky.Cholesky(np.empty((size, size)).T, positives)
        work = update_work(groups[:, WIDTH], groups[:, LENGTH] - groups[:, TAIL]).cumsum()
        count = max(int(work[-1] / _TASK_WORK), 1)
        parts = np.split(groups, work.searchsorted(np.arange(1, count) * (work[-1] / count)))
        self.tasks = [_Task(work[-1] / count, part, None) for part in parts]
        for window, members in windows:
            order = window.stop - window.start
            batches = (groups[members, WIDTH].cumsum() - 1) // cholesky.chunk_columns(order)
            for batch in np.split(groups[members], np.flatnonzero(np.diff(batches)) + 1):
                work = POOL_WORK + cholesky.gram_work(order, batch[:, WIDTH].sum())
                self.tasks.append(_Task(work, batch, window))
        self._work = sum(task.work for task in self.tasks)

    def factor(
        self,
        diagonal: Array,
        entries: tuple[Indices, Array],
        deadline: Deadline | None,
        workers: Workers,
    ) -> bool:
        """False on a bad pivot or past the deadline. `entries` has flat places and their values."""
        matrix, size = self.cholesky.matrix, diagonal.size
        flat = matrix.T.reshape(-1)
        flat.fill(0.0)
        flat[:: size + 1], flat[entries[0]] = diagonal, entries[1]
        shares = cholesky.count_shares(workers, self._work)
        shares = max(1, min(shares, int(self._work / (_OWN_SUM * size**2 + 1))))
        totals = [matrix, *(np.zeros((size, size)).T for _ in range(shares - 1))]
        helpers = workers if shares == 1 else Workers()
        for lots in _deal(self.tasks, shares):
            if expired(deadline):
                return False
            workers.each(self._update, [(*own, helpers) for own in zip(lots, totals, strict=True)])
        for total in totals[1:]:
            matrix += total
        return self.cholesky.factor(deadline, workers)

    def _update(self, tasks: list[_Task], total: Array, workers: Workers) -> None:
        size, head = len(total), self._lower[3].size
        flat, sums = total.T.reshape(-1), np.zeros(size)
        for _, groups, window in tasks:
            lower = groups, *self._lower[1:]
            if window is None:
                supernodes.update_tail(lower, size, flat, sums)
                continue
            columns = np.zeros((groups[:, WIDTH].sum(), window.stop - window.start))
            positives = supernodes.spread_columns(lower, head + window.start, columns)
            cholesky.add_gram(total[window, window], columns[:positives].T, -1.0, workers)
            cholesky.add_gram(total[window, window], columns[positives:].T, 1.0, workers)


def _deal(tasks: list[_Task], shares: int) -> list[list[list[_Task]]]:
    """Rounds short enough to interrupt, in which each task goes to the thread with least to do."""
    rounds: list[list[list[_Task]]] = []
    loads = [np.inf]
    for task in tasks:
        if min(loads) > SLICE_WORK:
            rounds.append([[] for _ in range(shares)])
            loads = [0.0] * shares
        share = loads.index(min(loads))
        rounds[-1][share].append(task)
        loads[share] += task.work
    return rounds
