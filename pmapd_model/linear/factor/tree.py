"""The elimination tree of an ordering's groups: what each costs, and an order that suits threads.

A group's parent owns the first later node of its pattern. Groups in separate subtrees never touch
each other's nodes, so threads can take whole subtrees. Listing each subtree in one piece also
keeps a group near the children that update it.
"""

import numpy as np

from pmapd_model.linear.factor import cholesky
from pmapd_model.linear.factor.ordering import Elimination
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import kernel

# Nanoseconds in the factorisation: for an entry of a pattern, for an update of a scattered entry
# and of a consecutive one, and for each column's term in the update by a group of several.
TOUCH_WORK, SCATTER_WORK, RUN_WORK, MULTIPLY_WORK = 6.0, 0.5, 0.15, 0.1
# Nanoseconds in a solve: for a pivot, a scattered entry of a pattern, an entry of L.
_PIVOT_WORK, _INDEX_WORK, _ENTRY_WORK = 6.0, 0.7, 0.4
# Fewer consecutive nodes than this are quicker one by one.
LEAST_RUN = 8
# Groups go to BLAS only if that saves this many nanoseconds in all: it takes one more kernel.
_LEAST_SAVING = 1e6
# Nanoseconds to call BLAS for a pool of groups, and the least work for which a group may join one.
POOL_WORK, _LEAST_POOLED = 4e4, 200.0
# A group's span of the tail is rounded out to at least this many grains, so that others share it.
_GRAINS = 4
# A subtree with more than this share of the entries is split, and its root left to one thread.
_LARGEST_SUBTREE = 0.15


@kernel
def _survey(
    widths: Indices, lengths: Indices, pattern: Indices, owners: Indices, out: Indices
) -> None:
    """For each group: its parent, and how many nodes it has in the tail, from where to where.

    Then its subtree's groups and entries, and its place in postorder. The tail is a last group.
    """
    count, at = widths.size, 0
    parents, reach, lows, highs = out[0], out[1], out[2], out[3]
    sizes, entries, places = out[4], out[5], out[6]
    for group in range(count):
        parent, lowest, highest, inside = count, count + owners.size, count, 0
        for place in range(at + widths[group], at + lengths[group]):
            owner = owners[unsigned(pattern[unsigned(place)])]
            parent, highest = min(parent, owner), max(highest, owner)
            if owner >= count:
                lowest, inside = min(lowest, owner), inside + 1
        at += lengths[group]
        parents[group], reach[group] = parent, inside
        lows[group], highs[group] = lowest - count, highest + 1 - count
        sizes[group] += 1
        entries[group] += widths[group] * lengths[group]
        sizes[parent] += sizes[group]
        entries[parent] += entries[group]
    # Each child takes the last free places below its parent, which `sizes` now counts down.
    for group in range(count - 1, -1, -1):
        end = sizes[parents[group]]
        sizes[parents[group]] -= sizes[group]
        places[group] = sizes[group] = end - 1


def group_work(widths: Indices, lengths: Indices) -> Array:
    """Modelled nanoseconds for the updates that each group makes, if all are scattered."""
    work: Array = lengths.astype(float) * (SCATTER_WORK / 2 * lengths + TOUCH_WORK)
    several = np.flatnonzero(widths > 1)
    width, length = widths[several].astype(float), lengths[several]
    products = width * (length * (length - width) + width**2 / 3) / 2
    work[several] += MULTIPLY_WORK * products + 2 * width * length
    return work


def update_work(widths: Indices, reach: Indices) -> Array:
    """Modelled nanoseconds for each group's scattered updates to this many nodes of the tail."""
    pair = SCATTER_WORK / 2 + MULTIPLY_WORK / 2 * (widths * (widths > 1))
    return reach * (pair * reach + TOUCH_WORK) + 1


def _windows(
    plan: Elimination, lows: Indices, highs: Indices, work: Array
) -> tuple[list[tuple[slice, Indices]], float]:
    """Pool the groups that update nearly the same square of the tail; also the time saved."""
    groups = np.flatnonzero(work > _LEAST_POOLED)
    lows, highs, work, widths = lows[groups], highs[groups], work[groups], plan.widths[groups]
    grain = 2 ** np.log2(np.maximum((highs - lows) / _GRAINS, 1)).astype(np.int64)
    rounded = lows // grain * grain, np.minimum(-(-highs // grain) * grain, plan.left)
    windows, total, free = [], 0.0, np.ones(groups.size, bool)
    for first, last in rounded, (0 * lows, 0 * lows + plan.left):
        saving = (work - cholesky.gram_work(last - first, widths)) * free
        useful = np.flatnonzero(saving > 0)
        keys, pools = np.unique((first * (plan.left + 1) + last)[useful], return_inverse=True)
        starts, stops = np.divmod(keys, plan.left + 1)
        gains = np.bincount(pools, saving[useful]) - POOL_WORK - (stops - starts) ** 2 / 2
        for pool in np.flatnonzero(gains > 0):
            members = useful[pools == pool]
            windows.append((slice(int(starts[pool]), int(stops[pool])), groups[members]))
            total, free[members] = total + gains[pool], False
    return (windows, total) if total > _LEAST_SAVING else ([], 0.0)


class Tree:
    """The first `idle` nodes get no force and give no move, so as leaves no solve visits them."""

    def __init__(self, plan: Elimination, size: int, idle: int) -> None:
        self.plan, widths, lengths, count = plan, plan.widths, plan.lengths, plan.widths.size
        self.starts = lengths.cumsum() - lengths
        """Where each group begins in the plan's pattern."""
        groups, owners = np.repeat(np.arange(count), widths), np.empty(size, np.int32)
        before = self.starts + widths - widths.cumsum()
        owners[plan.pattern[np.arange(groups.size) + before[groups]]] = groups
        owners[plan.in_tail] = np.arange(count, count + plan.left)
        found = np.zeros((7, count + 1), np.int64)
        _survey(widths, lengths, plan.pattern, owners, found)
        self._parents, reach, lows, highs, _, self._entries, self._places = found[:, :count]
        self._leaves = (self._entries == lengths) & (plan.pattern[self.starts] < idle)
        self.reach = reach
        """How many nodes each group has in the tail."""

        in_run = (highs - lows == reach) & (reach >= LEAST_RUN) & (widths == 1)
        work, by_run = (
            update_work(widths, reach),
            (SCATTER_WORK - RUN_WORK) / 2 * reach[in_run] ** 2,
        )
        work[in_run] -= by_run
        self.windows, saving = _windows(plan, lows, highs, work)
        """Spans of the tail, each with the groups that fill it so well that they go to BLAS."""
        self.factor_work = float(group_work(widths, lengths).sum() - by_run.sum() - saving)
        self.solve_works = _INDEX_WORK * (lengths - reach * in_run)
        self.solve_works += widths * (_PIVOT_WORK + _ENTRY_WORK * (lengths - widths / 2))
        self.solve_works[self._leaves] = 0.0

    def arranged(self) -> tuple[Indices, Indices]:
        """The groups in order: the idle leaves, whole subtrees, and the top of the tree.

        Also the places at which the subtrees begin, and last that at which the top does.
        """
        count = self._places.size
        is_top = self._entries > _LARGEST_SUBTREE * (self.plan.widths @ self.plan.lengths)
        stages = np.where(self._leaves, 0, 1 + is_top).astype(np.int8)
        order = np.empty(count, np.intp)
        order[self._places] = np.arange(count)
        order = order[np.argsort(stages[order], kind="stable")]
        is_root = (stages == 1) & np.append(is_top, True)[self._parents]
        return order, np.append(self._leaves.sum(), np.flatnonzero(is_root[order]) + 1)
