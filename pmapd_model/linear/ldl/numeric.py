"""The numeric factorisation, right-looking by supernodes, and its triangular solves."""

from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.ldl.blas import GEMM, add_product
from pmapd_model.linear.ldl.symbolic import Supernodes
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel, one_signature, summing_kernel

SHIFT = 4e-16
# A pivot of the wrong sign is lost, and is replaced by this share of its terms.
_REPLACED = 1e-8
# Columns that are factored without BLAS, and those that one call of it updates.
_LEAF, _CHUNK = 8, 96
# An update with fewer multiplications than this is not worth a call of BLAS.
_LEAST_PRODUCT = 250


class Regularisation(NamedTuple):
    """What keeps a factorisation stable."""

    shift: float = SHIFT
    """Each pivot grows by this share of its terms, which should just exceed their rounding."""
    positive: float = 0.0
    negative: float = 0.0
    """How small a pivot of either sign may be, beside the square of an entry in a row of the other
    sign. This bounds the growth of the other pivots' terms."""


class Factor(NamedTuple):
    """The numbers of `L D L'`, and what working them out needs."""

    values: Array
    """The lower triangle before the factorisation; after it L, with 1 / D on its diagonal."""
    pivots: Array
    signs: Array
    terms: Array
    """By node, the sum of the sizes of the terms of its pivot."""
    scaled: Array
    product: Array


def new_factor(nodes: Supernodes, signs: Array) -> Factor:
    """Room for the factor of a matrix whose pivots have these signs."""
    longest = int((nodes.starts[1:] - nodes.starts[:-1]).max(initial=0))
    scratch = np.empty((2, min(_CHUNK, longest) * longest))
    pivots, terms = np.empty((2, signs.size))
    return Factor(np.empty(nodes.offsets[-1]), pivots, signs, terms, *scratch)


@inline
def _scale_rows(factor: Factor, at: Any, length: Any, count: Any, first: Any, depth: Any) -> None:
    """Copy `count` rows of `depth` columns of L to `scaled`, each column times its pivot."""
    for k in range(depth):
        pivot = factor.pivots[unsigned(first + k)]
        for i in range(count):
            value = factor.values[unsigned(at + k * length + i)]
            factor.scaled[unsigned(k * count + i)] = pivot * value


@inline
def _set_pivot(
    pattern: Indices, factor: Factor, added: Regularisation, at: Any, rows: Any, length: Any
) -> bool:
    """Regularise and invert the value at `at`, whose column has these rows. True if it was lost."""
    own = unsigned(pattern[unsigned(rows)])
    sign, size = factor.signs[own], factor.terms[own]
    pivot = factor.values[unsigned(at)] + sign * added.shift * size
    is_lost = not pivot * sign > 0.5 * added.shift * size
    if is_lost or pivot * sign < max(added.positive, added.negative):
        pivot = sign * (abs(pivot) + (_REPLACED * size if is_lost else 0.0))
        floor, largest, i = added.positive if sign > 0 else added.negative, 0.0, 1
        while i < length and abs(pivot) < floor:
            if factor.signs[pattern[rows + i]] != sign:
                largest = max(largest, abs(factor.values[at + i]))
            i += 1
        pivot = sign * max(abs(pivot), floor * min(largest * largest, 1.0))
    factor.pivots[own], factor.values[unsigned(at)] = pivot, 1.0 / pivot
    return is_lost


@one_signature
@kernel
def _factorise_narrow(nodes: Supernodes, factor: Factor, added: Regularisation) -> int:
    """Its loops are uncounted, since the compiler would vectorise counted ones."""
    pattern, targets, values, terms = nodes.pattern, nodes.targets, factor.values, factor.terms
    replaced, at, cursor, one = 0, unsigned(0), unsigned(0), unsigned(1)
    for node in range(nodes.narrow):
        stop = unsigned(nodes.starts[unsigned(node + 1)])
        terms[unsigned(node)] += abs(values[at])
        replaced += _set_pivot(
            pattern, factor, added, np.int64(at), np.int64(at), np.int64(stop - at)
        )
        inverse, at = values[at], at + one
        while at < stop:
            share, i = values[at] * inverse, at
            terms[unsigned(pattern[at])] += abs(share * values[at])
            while i < stop:
                values[targets[cursor]] -= share * values[i]
                cursor, i = cursor + one, i + one
            values[at], at = share, at + one
    return replaced


@one_signature
@kernel
def _factorise(nodes: Supernodes, factor: Factor, added: Regularisation, gemm: int) -> int:
    narrow, firsts, starts, offsets, pattern, owners, relative, _ = nodes
    values, pivots, _, terms, scaled, product = factor
    replaced = cursor = 0
    for node in range(narrow, firsts.size - 1):
        first, rows, base = firsts[node], starts[node], offsets[node]
        width, length = firsts[node + 1] - first, starts[node + 1] - rows
        for j in range(width):
            terms[unsigned(first + j)] += abs(values[unsigned(base + j * length + j)])
        for j in range(width):
            column = base + j * length
            if j and j % _LEAF == 0:
                # Recursive halving, unrolled: the last `span` columns update the next `span`.
                span = j & -j
                for low in range(j, min(j + span, width), _CHUNK):
                    count = min(_CHUNK, min(j + span, width) - low)
                    at = base + (j - span) * length + low
                    _scale_rows(factor, at, length, count, first + j - span, span)
                    target = values, base + low * length + low, length
                    shape, left = (length - low, count, span), (values, at, length)
                    add_product(gemm, shape, -1.0, left, (scaled, 0, count), 1.0, target)
            for k in range(j - j % _LEAF, j):
                earlier = base + k * length
                share = values[unsigned(earlier + j)] * pivots[unsigned(first + k)]
                for i in range(j, length):
                    values[unsigned(column + i)] -= share * values[unsigned(earlier + i)]
            replaced += _set_pivot(pattern, factor, added, column + j, rows + j, length - j)
            inverse = values[unsigned(column + j)]
            for i in range(j + 1, length):
                value = values[unsigned(column + i)]
                values[unsigned(column + i)] = value * inverse
                terms[unsigned(pattern[unsigned(rows + i)])] += abs(value * value * inverse)

        by_blas = width > 1 and width * (length - width) ** 2 > _LEAST_PRODUCT
        end = places = owner = stride = top = 0
        for j in range(width, length):
            row = pattern[unsigned(rows + j)]
            if row >= end:
                owner = int(owners[unsigned(row)])
                end, stride = firsts[owner + 1], starts[owner + 1] - starts[owner]
                places, cursor = cursor - j, cursor + length - j
            out = offsets[unsigned(owner)] + (row - firsts[unsigned(owner)]) * stride
            if by_blas and (j - width) % _CHUNK == 0:
                top, count = j, min(_CHUNK, length - j)
                _scale_rows(factor, base + j, length, count, first, width)
                shape, left = (length - j, count, width), (values, base + j, length)
                target = product, 0, length - j
                add_product(gemm, shape, 1.0, left, (scaled, 0, count), 0.0, target)
            if by_blas:
                at = (j - top) * (length - top) - top
                for i in range(j, length):
                    place = unsigned(out + relative[unsigned(places + i)])
                    values[place] -= product[unsigned(at + i)]
                continue
            for k in range(width):
                at = base + k * length
                share = values[unsigned(at + j)] * pivots[unsigned(first + k)]
                for i in range(j, length):
                    place = unsigned(out + relative[unsigned(places + i)])
                    values[place] -= share * values[unsigned(at + i)]
    return replaced


def factorise(nodes: Supernodes, factor: Factor, added: Regularisation) -> int:
    """Overwrite the lower triangle in `factor.values` with L; count the pivots replaced."""
    factor.terms.fill(0.0)
    return _factorise_narrow(nodes, factor, added) + _factorise(nodes, factor, added, GEMM)


@one_signature
@kernel
def scatter(values: Array, places: Indices, out: Array) -> None:
    """Add each value to its place. A negative place takes none."""
    for at in range(places.size):
        if places[at] >= 0:
            out[unsigned(places[at])] += values[at]


@inline
def _forward(names: Indices, values: Array, first: Any, base: Any, stop: Any, x: Array) -> None:
    """Substitute with a column: its rows are `names[first:stop]`, and its values at `base`."""
    share, at = x[names[first]], first + unsigned(1)
    x[names[first]] = share * values[base]
    while at < stop:
        x[names[at]] -= share * values[at + base - first]
        at += unsigned(1)


@inline
def _backward(names: Indices, values: Array, first: Any, base: Any, stop: Any, x: Array) -> None:
    total, at = 0.0, stop - unsigned(1)
    while at > first:
        total += values[at + base - first] * x[names[at]]
        at -= unsigned(1)
    x[names[first]] -= total


@one_signature
@summing_kernel
def substitute(
    nodes: Supernodes, names: Indices, factor: Factor, x: Array, forward: bool, backward: bool
) -> None:
    """`x = D^-1 L^-1 x` going forward, then `x = L'^-1 x` going backward.

    `names` is the pattern as places in x, so x need not be in pivot order.
    """
    firsts, starts, offsets, count = (
        nodes.firsts,
        nodes.starts,
        nodes.offsets,
        nodes.firsts.size - 1,
    )
    values, part = factor.values, factor.product
    for node in range(unsigned(nodes.narrow if forward else 0)):
        first = unsigned(starts[node])
        _forward(names, values, first, first, unsigned(starts[node + unsigned(1)]), x)
    for node in range(nodes.narrow, count if forward else 0):
        rows, base = starts[node], offsets[node]
        width, length = firsts[node + 1] - firsts[node], starts[node + 1] - rows
        if width == 1:
            _forward(names, values, unsigned(rows), unsigned(base), unsigned(rows + length), x)
            continue
        for i in range(length):
            part[i] = x[names[unsigned(rows + i)]]
        for k in range(width):
            share = part[k]
            part[k] = share * values[unsigned(base + k * length + k)]
            for i in range(k + 1, length):
                part[unsigned(i)] -= share * values[unsigned(base + k * length + i)]
        for i in range(length):
            x[names[unsigned(rows + i)]] = part[i]
    for node in range(count - 1 if backward else -1, nodes.narrow - 1, -1):
        rows, base = starts[node], offsets[node]
        width, length = firsts[node + 1] - firsts[node], starts[node + 1] - rows
        if width == 1:
            _backward(names, values, unsigned(rows), unsigned(base), unsigned(rows + length), x)
            continue
        for i in range(length):
            part[i] = x[names[unsigned(rows + i)]]
        for k in range(width - 1, -1, -1):
            total = 0.0
            for i in range(k + 1, length):
                total += values[unsigned(base + k * length + i)] * part[unsigned(i)]
            part[k] -= total
            x[names[unsigned(rows + k)]] = part[k]
    for node in range(nodes.narrow - 1 if backward else -1, -1, -1):
        first = unsigned(starts[unsigned(node)])
        _backward(names, values, first, first, unsigned(starts[unsigned(node + 1)]), x)
