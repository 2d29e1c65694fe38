"""`dotsort` as a linear program whose size is nearly linear in the data."""

from collections.abc import Callable, Iterator

import numpy as np

from pmapd_model.cvxpy_bridge.form import Form
from pmapd_model.model.expression import Expression
from pmapd_model.runtime.arrays import Array, Indices


def sorted_dot(
    form: Form,
    x: Expression,
    weights: Array,
    largest: Callable[[Form, Expression, float], Expression],
) -> Expression:
    """A bound on the product of the sorted x with the sorted weights, which are padded with zeros.

    With few distinct weights it is a sum of `largest` entries. Otherwise it relaxes a sorting
    network, as in Goemans, "Smallest compact formulation for the permutahedron" (2015).
    """
    size = x.size
    ascending = np.sort(np.pad(weights, (0, size - weights.size)))
    steps = np.diff(ascending)
    rises = np.flatnonzero(steps)
    depth = (size - 1).bit_length()
    if rises.size <= depth * (depth + 1) // 2:
        column = x.shaped((size, 1))
        sums = [largest(form, column, size - 1.0 - k).scaled(float(steps[k])) for k in rises]
        return Expression.total([column.summed([0]).scaled(float(ascending[0])), *sums])
    wires = x.shaped((size,))
    for first, second in _layers(size):
        a, b = wires.gathered(first), wires.gathered(second)
        low, high = form.variable(first.shape), form.variable(first.shape)
        form.equal(low.plus(high), a.plus(b))
        form.below(a, high)
        form.below(b, high)
        idle = np.setdiff1d(np.arange(size), [first, second])
        moved = [(wires.gathered(idle), idle), (low, first), (high, second)]
        wires = Expression.total([each.scattered(at, (size,)) for each, at in moved if at.size])
    return wires.weighted(ascending).summed([0])


def _layers(size: int) -> Iterator[tuple[Indices, Indices]]:
    """The comparators of Batcher's merge exchange (Knuth, Algorithm 5.2.2M), layer by layer."""
    top = 1 << (size - 1).bit_length() - 1
    bit = top
    while bit:
        span, wanted, gap = top, 0, bit
        while gap:
            first = np.flatnonzero(np.arange(size - gap) & bit == wanted)
            if first.size:
                yield first, first + gap
            span, wanted, gap = span >> 1, bit, span - bit
        bit >>= 1
