"""Kernels on a sparse factor L D L' whose columns come in groups that share a pattern.

A group is a row of a table. Its entries are a column-major rectangle in `values`, with a row for
each node of its pattern; the unit diagonal and the part above it are not used. A vector over the
nodes is passed as a pair of arrays, the variables' part and minus the rows' part.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.ldl.blas import add_product
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel, summing_kernel

# A group's fields: its first pivot, its size, and where it begins in `pattern` and in `values`.
# From place RUN on, its nodes are consecutive. From place TAIL on, `update_tail` takes them.
FIRST, WIDTH, LENGTH, PATTERN, VALUES, RUN, TAIL = range(7)
# Setting up vector instructions for each column of an update pays only on a run this long.
_LONG_RUN = 24
WIDE, PANEL = 16, 32
"""Groups this wide update each other through BLAS, so many columns at a time."""
# Each build of `factor_columns` binds whether any group is wide, since BLAS is slow to compile in.
HAS_WIDE = False

Sparse = tuple[Indices, Indices, Array]
Lower = tuple[Indices, Indices, Array, Array]
"""The table of groups, `pattern`, `values` and the pivots."""
Touches = tuple[Indices, Indices, Indices]
"""Row j lists the groups with an entry in row j of L, and its place in each."""


class Scratch(NamedTuple):
    """One thread's room. `work` and `sums` are zero between columns."""

    work: Array
    sums: Array
    places: Indices
    scaled: Array
    product: Array
    gemm: int


@inline
def _entry(pair: tuple[Array, Array], node: Any) -> Any:
    top, bottom = pair
    return top[unsigned(node)] if node < top.size else -bottom[unsigned(node - top.size)]


@inline
def _subtract(
    lower: Lower, group: Any, done: Any, place: Any, out: Array, shift: Any, sums: Array
) -> None:
    """out[shift + i] -= sum_k L[i, k] d_k L[j, k] for i >= j, the group's node at this place.

    The sum leaves out the group's first `done` columns.
    """
    groups, pattern, values, pivots = lower
    first, length = groups[group, FIRST] + done, groups[group, LENGTH]
    width, count = min(groups[group, WIDTH], place) - done, length - place
    below, a = groups[group, PATTERN] + place, groups[group, VALUES] + done * length + place
    if width == 1:
        factor, loose = values[unsigned(a)] * pivots[unsigned(first)], groups[group, RUN] - place
        for i in range(loose):
            out[unsigned(shift + pattern[unsigned(below + i)])] -= factor * values[unsigned(a + i)]
        loose = max(loose, 0)
        if loose < count:
            at, a = shift + pattern[unsigned(below + loose)], a + loose
            for i in range(count - loose):
                out[unsigned(at + i)] -= factor * values[unsigned(a + i)]
        return
    for k in range(0, width, 4):
        b = a + length * (k + 1 < width)
        c = b + length * (k + 2 < width)
        d = c + length * (k + 3 < width)
        fa = values[unsigned(a)] * pivots[unsigned(first + k)]
        fb = values[unsigned(b)] * pivots[unsigned(first + k + 1)] if b > a else 0.0
        fc = values[unsigned(c)] * pivots[unsigned(first + k + 2)] if c > b else 0.0
        fd = values[unsigned(d)] * pivots[unsigned(first + k + 3)] if d > c else 0.0
        for i in range(count):
            sums[i] += (
                fa * values[unsigned(a + i)]
                + fb * values[unsigned(b + i)]
                + fc * values[unsigned(c + i)]
                + fd * values[unsigned(d + i)]
            )
        a = d + length
    for i in range(count):
        out[unsigned(shift + pattern[unsigned(below + i)])] -= sums[i]
        sums[i] = 0.0


@inline
def _begin_panel(
    lower: Lower, touches: Touches, own: Any, start: Any, stop: Any, scratch: Scratch
) -> None:
    """Set these columns of a wide group to their updates by the wide groups' earlier columns."""
    (groups, pattern, values, pivots), (starts, touching, touch_places) = lower, touches
    _, _, places, scaled, product, gemm = scratch
    height = groups[own, LENGTH]
    origin = groups[own, VALUES] - groups[own, FIRST] * np.int64(height)
    for i in range(height):
        places[unsigned(pattern[unsigned(groups[own, PATTERN] + i)])] = i
    for at in range(origin + start * height, origin + stop * height):
        values[unsigned(at)] = 0.0
    for at in range(starts[start], starts[stop]):
        group, place = touching[at], touch_places[at]
        below, first = groups[group, PATTERN] + place, groups[group, FIRST]
        if groups[group, WIDTH] < WIDE or first >= start or pattern[below - 1] >= start:
            continue  # each group is taken once, at its first entry in these rows
        length, a = groups[group, LENGTH], groups[group, VALUES] + place
        depth, rows, count = min(groups[group, WIDTH], place), length - place, 1
        while count < rows and pattern[below + count] < stop:
            count += 1
        for k in range(depth):
            for j in range(count):
                entry = values[unsigned(a + k * length + j)]
                scaled[unsigned(k * count + j)] = pivots[unsigned(first + k)] * entry
        left, right = (values, a, length), (scaled, 0, count)
        add_product(gemm, (rows, count, depth), 1.0, left, right, 0.0, (product, 0, rows))
        for j in range(count):
            column = origin + pattern[below + j] * np.int64(height)
            for i in range(j, rows):
                row = places[unsigned(pattern[unsigned(below + i)])]
                values[unsigned(column + row)] -= product[unsigned(j * rows + i)]


@kernel
def factor_columns(
    start: int,
    stop: int,
    lower: Lower,
    matrix: Sparse,
    order: Indices,
    diagonal: tuple[Array, Array],
    touches: Touches,
    owners: Indices,
    scratch: Scratch,
) -> bool:
    """d_j L[j:, j] = K[j:, j] - sum_k L[j:, k] d_k L[j, k]; False unless d_j is signed as K_jj."""
    groups, pattern, values, pivots = lower
    starts, rows, entries = matrix
    touch_starts, touch_groups, touch_places = touches
    work, sums, begun, end = scratch.work, scratch.sums, start, start
    for column in range(start, stop):  # on their own, these scattered reads overlap
        pivots[unsigned(column)] = _entry(diagonal, order[unsigned(column)])
    for column in range(start, stop):
        j, after = unsigned(column), unsigned(column + 1)
        work[j] = given = pivots[j]
        for at in range(starts[j], starts[after]):
            work[unsigned(rows[unsigned(at)])] = entries[unsigned(at)]
        own = unsigned(owners[j])
        place, length = column - groups[own, FIRST], groups[own, LENGTH]
        below, a = groups[own, PATTERN], groups[own, VALUES] + place * length
        is_wide = HAS_WIDE and groups[own, WIDTH] >= WIDE
        if HAS_WIDE and is_wide:
            if column >= end:
                begun, end = column, min(column + min(PANEL, groups[own, WIDTH] - place), stop)
                _begin_panel(lower, touches, own, begun, end, scratch)
            for i in range(place, length):
                work[unsigned(pattern[unsigned(below + i)])] += values[unsigned(a + i)]
        for at in range(touch_starts[j], touch_starts[after]):
            group, done = unsigned(touch_groups[unsigned(at)]), 0
            if is_wide and groups[group, WIDTH] >= WIDE:
                if group != own or column == begun:
                    continue
                done = begun - groups[own, FIRST]
            there = np.int64(touch_places[unsigned(at)])
            _subtract(lower, group, np.int64(done), there, work, np.int64(0), sums)
        if not (work[j] if given > 0 else -work[j]) > 0:
            return False
        pivot = work[j]
        pivots[j], work[j], inverse, run = pivot, 0.0, 1 / pivot, max(groups[own, RUN], place + 1)
        for i in range(place + 1, run):
            row = unsigned(pattern[unsigned(below + i)])
            values[unsigned(a + i)], work[row] = work[row] * inverse, 0.0
        if run < length:
            node, a = pattern[unsigned(below + run)], a + run
            for i in range(length - run):
                values[unsigned(a + i)], work[unsigned(node + i)] = (
                    work[unsigned(node + i)] * inverse,
                    0.0,
                )
    return True


@kernel
def update_tail(lower: Lower, size: int, tail: Array, sums: Array) -> None:
    """tail[j:, j] -= sum_k L[j:, k] d_k L[j, k], for a tail that is flattened by columns.

    Each group is read once, and makes all its updates while it is in the cache.
    """
    groups, pattern, values, pivots = lower
    for index in range(len(groups)):
        group = unsigned(index)
        below, a, length = groups[group, PATTERN], groups[group, VALUES], groups[group, LENGTH]
        is_short = groups[group, WIDTH] == 1 and length - groups[group, RUN] < _LONG_RUN
        pivot = pivots[unsigned(groups[group, FIRST])]
        for place in range(groups[group, TAIL], length):
            shift = (pattern[unsigned(below + place)] - pivots.size) * size - pivots.size
            if not is_short:
                _subtract(lower, group, np.int64(0), np.int64(place), tail, shift, sums)
                continue
            factor = pivot * values[unsigned(a + place)]
            for i in range(place, length):
                at = unsigned(shift + pattern[unsigned(below + i)])
                tail[at] -= factor * values[unsigned(a + i)]


@kernel
def spread_columns(lower: Lower, offset: int, out: Array) -> int:
    """Write each L[offset:, k] sqrt|d_k| in a zeroed row; those with d_k > 0 come first.

    Returns how many those are.
    """
    groups, pattern, values, pivots = lower
    front, back = 0, len(out)
    for group in range(len(groups)):
        length, below = groups[group, LENGTH], groups[group, PATTERN]
        for k in range(groups[group, WIDTH]):
            pivot, a = pivots[groups[group, FIRST] + k], groups[group, VALUES] + k * length
            if pivot > 0:
                row, front = front, front + 1
            else:
                row = back = back - 1
            scale = math.sqrt(abs(pivot))
            for i in range(length):
                place = pattern[unsigned(below + i)] - offset
                if place >= 0:
                    out[row, unsigned(place)] = scale * values[unsigned(a + i)]
    return front


@kernel
def solve_forward(
    lower: Lower,
    order: Indices,
    right: tuple[Array, Array],
    span: tuple[int, int, int, int],
    x: Array,
    part: Array,
    add: bool,
) -> None:
    """x = D^-1 L^-1 right, over a span of groups and nodes; with `add`, x holds earlier terms."""
    groups, pattern, values, pivots = lower
    for j in range(span[2], span[3]):
        x[unsigned(j)] = _entry(right, order[unsigned(j)]) + (x[unsigned(j)] if add else 0.0)
    for index in range(span[0], span[1]):
        group = unsigned(index)
        first, width, length = groups[group, FIRST], groups[group, WIDTH], groups[group, LENGTH]
        below, a, run = groups[group, PATTERN], groups[group, VALUES], groups[group, RUN]
        if width == 1:
            factor = x[unsigned(first)]
            x[unsigned(first)] = factor / pivots[unsigned(first)]
            for i in range(1, run):
                x[unsigned(pattern[unsigned(below + i)])] -= factor * values[unsigned(a + i)]
            if run < length:
                node, a = pattern[unsigned(below + run)], a + run
                for i in range(length - run):
                    x[unsigned(node + i)] -= factor * values[unsigned(a + i)]
            continue
        for i in range(length):
            part[i] = x[unsigned(pattern[unsigned(below + i)])]
        for k in range(width):
            factor = part[k]
            part[k] = factor / pivots[unsigned(first + k)]
            for i in range(k + 1, length):
                part[unsigned(i)] -= factor * values[unsigned(a + k * length + i)]
        for i in range(length):
            x[unsigned(pattern[unsigned(below + i)])] = part[i]


@summing_kernel
def solve_backward(
    lower: Lower,
    order: Indices,
    outs: tuple[Array, Array],
    span: tuple[int, int, int, int],
    x: Array,
    part: Array,
) -> None:
    """x = L'^-1 x over a span of groups, then copied out over the span of nodes."""
    groups, pattern, values, _ = lower
    for index in range(span[1] - 1, span[0] - 1, -1):
        group = unsigned(index)
        first, width, length = groups[group, FIRST], groups[group, WIDTH], groups[group, LENGTH]
        below, a, run = groups[group, PATTERN], groups[group, VALUES], groups[group, RUN]
        if width == 1:
            total, i = 0.0, run - 1
            if run < length:
                node = pattern[unsigned(below + run)]
                for k in range(length - run):
                    total += values[unsigned(a + run + k)] * x[unsigned(node + k)]
            while i > 0:
                total += values[unsigned(a + i)] * x[unsigned(pattern[unsigned(below + i)])]
                i -= 1
            x[unsigned(first)] -= total
            continue
        for i in range(length):
            part[i] = x[unsigned(pattern[unsigned(below + i)])]
        for k in range(width - 1, -1, -1):
            total = 0.0
            for i in range(k + 1, length):
                total += values[unsigned(a + k * length + i)] * part[unsigned(i)]
            part[k] -= total
            x[unsigned(first + k)] = part[k]
    move, out = outs
    for j in range(span[2], span[3]):
        node = order[unsigned(j)]
        if node < move.size:
            move[unsigned(node)] = x[unsigned(j)]
        else:
            out[unsigned(node - move.size)] = x[unsigned(j)]
