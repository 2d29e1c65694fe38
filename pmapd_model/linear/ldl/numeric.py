"""The numeric factorisation, right-looking by supernodes, and its triangular solves."""

from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.ldl.gemm import GEMM, add_product
from pmapd_model.linear.ldl.symbolic import Supernodes
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel, one_signature, summing_kernel

# A pivot of the wrong sign is lost, and is replaced by this share of its terms.
_REPLACED = 1e-8
# Columns that are factored without BLAS, and those that one call of it updates.
_LEAF, _CHUNK = 8, 96
# An update with fewer multiplications than this is not worth a call of BLAS.
_LEAST_PRODUCT = 250


class Regularisation(NamedTuple):
    """What keeps a factorisation stable."""

    shift: float = 2e-15
    """Each pivot grows by this share of its terms, which should just exceed their rounding."""
    positive: float = 0.0
    negative: float = 0.0
    """How small a pivot of either sign may be, beside the square of an entry in a row of the other
    sign. This bounds the growth of the other pivots' terms."""


class Factor(NamedTuple):
    """The numbers of `L D L'`, and what working them out needs."""

    values: Array
    """The lower triangle before the factorisation, and L after it."""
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


@one_signature
@kernel
def _factorise(nodes: Supernodes, factor: Factor, added: Regularisation, gemm: int) -> int:
    shift, positive, negative = added
    firsts, starts, offsets, pattern, owners, relative = nodes
    values, pivots, signs, terms, scaled, product = factor
    replaced = cursor = 0
    for node in range(firsts.size - 1):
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
            own = unsigned(first + j)
            pivot = values[unsigned(column + j)] + signs[own] * shift * terms[own]
            if not pivot * signs[own] > 0.5 * shift * terms[own]:
                pivot, replaced = signs[own] * (abs(pivot) + _REPLACED * terms[own]), replaced + 1
            floor, largest = positive if signs[own] > 0 else negative, 0.0
            if abs(pivot) < floor:
                for i in range(j + 1, length):
                    if signs[pattern[rows + i]] != signs[own]:
                        largest = max(largest, abs(values[column + i]))
                pivot = signs[own] * max(abs(pivot), floor * min(largest * largest, 1.0))
            pivots[own], inverse = pivot, 1.0 / pivot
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
    return _factorise(nodes, factor, added, GEMM)


@kernel
def scatter(values: Array, places: Indices, out: Array) -> None:
    """Add each value to its place. A negative place takes none."""
    for at in range(places.size):
        if places[at] >= 0:
            out[unsigned(places[at])] += values[at]


@one_signature
@summing_kernel
def substitute(nodes: Supernodes, factor: Factor, x: Array, forward: bool, backward: bool) -> None:
    """`x = D^-1 L^-1 x` going forward, then `x = L'^-1 x` going backward."""
    firsts, starts, offsets, pattern = nodes.firsts, nodes.starts, nodes.offsets, nodes.pattern
    values, pivots, part = factor.values, factor.pivots, factor.product
    count = firsts.size - 1
    for node in range(count if forward else 0):
        first, rows, base = firsts[node], starts[node], offsets[node]
        width, length = firsts[node + 1] - first, starts[node + 1] - rows
        if width == 1:
            share = x[unsigned(first)]
            x[unsigned(first)] = share / pivots[unsigned(first)]
            for i in range(1, length):
                x[unsigned(pattern[unsigned(rows + i)])] -= share * values[unsigned(base + i)]
            continue
        for i in range(length):
            part[i] = x[unsigned(pattern[unsigned(rows + i)])]
        for k in range(width):
            share = part[k]
            part[k] = share / pivots[unsigned(first + k)]
            for i in range(k + 1, length):
                part[unsigned(i)] -= share * values[unsigned(base + k * length + i)]
        for i in range(length):
            x[unsigned(pattern[unsigned(rows + i)])] = part[i]
    for back in range(count if backward else 0):
        node = unsigned(count - 1 - back)
        first, rows, base = firsts[node], starts[node], offsets[node]
        width, length = firsts[count - back] - first, starts[count - back] - rows
        if width == 1:
            total, i = 0.0, length - 1
            while i > 0:  # a counted loop would be vectorised, which short ones do not repay
                total += values[unsigned(base + i)] * x[unsigned(pattern[unsigned(rows + i)])]
                i -= 1
            x[unsigned(first)] -= total
            continue
        for i in range(length):
            part[i] = x[unsigned(pattern[unsigned(rows + i)])]
        for k in range(width - 1, -1, -1):
            total = 0.0
            for i in range(k + 1, length):
                total += values[unsigned(base + k * length + i)] * part[unsigned(i)]
            part[k] -= total
            x[unsigned(first + k)] = part[k]
