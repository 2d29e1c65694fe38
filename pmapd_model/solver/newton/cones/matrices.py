"""The arithmetic of a stack of semidefinite blocks, block by block, with no Python between calls.

A stack is flat, and each of its matrices is stored by rows. A symmetric argument is an svec.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.linear.ldl.blas import ROUTINES, add_image, add_transposed, cholesky, eigenpairs
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.runtime.jit import inline, kernel, one_signature, summing_kernel

_HALF_ROOT = math.sqrt(0.5)
# So many steps of Lanczos's method estimate the least eigenvalue, above twice that order. It is
# lowered by this share, and a Cholesky factorisation must then confirm it.
_LANCZOS_STEPS, _LANCZOS_MARGIN = 24, 1e-3


class Room(NamedTuple):
    """Scratch space for blocks of one order."""

    order: int
    routines: tuple[int, ...]
    first: Array
    second: Array
    third: Array
    work: Array
    integers: Indices


def room_for(order: int) -> Room:
    """With what LAPACK's `dsyevd` asks for."""
    first, second, third = np.empty((3, order * order))
    work, integers = np.empty(2 * order * (order + 40) + 1), np.empty(5 * order + 4, np.int64)
    return Room(order, ROUTINES, first, second, third, work, integers)


class Scaling(NamedTuple):
    """By block, `R' Z R = R^-1 S R^-T = diag(eigenvalues)`, and the last changes scaled so."""

    root: Array
    inverse: Array
    """`R^-T`."""
    eigenvalues: Array
    slack_change: Array
    dual_change: Array


@inline
def _unpack(x: Array, block: int, order: int, out: Array) -> None:
    at = block * (order * (order + 1) // 2)
    for j in range(order):
        for i in range(j, order):
            value = x[unsigned(at + i - j)] * (1.0 if i == j else _HALF_ROOT)
            out[unsigned(j * order + i)] = out[unsigned(i * order + j)] = value
        at += order - j


@inline
def pack(matrix: Array, order: int, out: Array, block: int) -> None:
    """Write the svec of a matrix's symmetric part, as the given one of those in `out`."""
    at = block * (order * (order + 1) // 2)
    for j in range(order):
        for i in range(j, order):
            both = matrix[unsigned(j * order + i)] + matrix[unsigned(i * order + j)]
            out[unsigned(at + i - j)] = both * (0.5 if i == j else _HALF_ROOT)
        at += order - j


@inline
def _times(room: Room, a: Any, b: Any, transposed: tuple[bool, bool], out: Any) -> None:
    """`out = A B`, with either transposed. Each is a flat array and the place of a matrix in it."""
    n, (gemm, _, _, _, _) = room.order, room.routines
    flags, shape = (transposed[1], transposed[0]), (n, n, n)
    add_transposed(gemm, flags, shape, 1.0, (*b, n), (*a, n), 0.0, (*out, n))


@inline
def _congruence(room: Room, matrix: Any, transposed: bool, out: Any) -> None:
    """`M' X M`, or `M X M'` if transposed, for the X in `room.first`."""
    _times(room, (room.first, 0), matrix, (False, transposed), (room.second, 0))
    _times(room, matrix, (room.second, 0), (not transposed, False), out)


@one_signature
@kernel
def congruent(room: Room, stack: Array, transposed: bool, x: Array, out: Array) -> None:
    """Write the svec of each `M' X M`, or of `M X M'` if transposed."""
    order = room.order
    for block in range(stack.size // (order * order)):
        _unpack(x, block, order, room.first)
        _congruence(room, (stack, block * order * order), transposed, (room.first, 0))
        pack(room.first, order, out, block)


@inline
def _factor(room: Room, x: Array, block: int, out: Array) -> bool:
    """Write the lower Cholesky factor of a block, if it has one."""
    _unpack(x, block, room.order, out)
    for i in range(room.order):
        for j in range(i + 1, room.order):
            out[unsigned(i * room.order + j)] = 0.0
    return cholesky(room.routines[3], room.order, out, room.integers)


@one_signature
@kernel
def scale(room: Room, s: Array, z: Array, scaling: Scaling) -> bool:
    """Set the Nesterov-Todd scaling. False if a block is not positive definite."""
    n, routines, first, second, third, work, integers = room
    root, inverse, eigenvalues, between, _ = scaling
    for block in range(eigenvalues.size // n):
        if not (_factor(room, s, block, first) and _factor(room, z, block, second)):
            return False
        base, low = block * n * n, block * n
        _times(room, (second, 0), (first, 0), (True, False), (between, 0))
        _times(room, (between, 0), (between, 0), (True, False), (third, 0))
        if not eigenpairs(routines[4], n, True, third, (eigenvalues, low), work, integers):
            return False
        for k in range(n):
            if not eigenvalues[low + k] > 0:
                return False
            eigenvalues[low + k] = math.sqrt(eigenvalues[low + k])
            share = 1 / math.sqrt(eigenvalues[low + k])
            for i in range(n):
                third[unsigned(k * n + i)] *= share
        _times(room, (first, 0), (third, 0), (False, True), (root, base))
        _times(room, (third, 0), (between, 0), (False, True), (first, 0))
        for k in range(n):
            share = 1 / eigenvalues[low + k]
            for i in range(n):
                first[unsigned(k * n + i)] *= share
        _times(room, (second, 0), (first, 0), (False, True), (inverse, base))
    return True


@one_signature
@kernel
def aim(room: Room, scaling: Scaling, mus: Array, corrects: bool, out: Array) -> None:
    """Write the slacks that give `S Z = mu I`, corrected for the last changes if asked."""
    n, wanted, product, values = room.order, room.first, room.third, scaling.eigenvalues
    for block in range(mus.size):
        base, low = block * n * n, block * n
        if corrects:
            changes = (scaling.slack_change, base), (scaling.dual_change, base)
            _times(room, *changes, (False, False), (product, 0))
        for i in range(n):
            for j in range(n):  # the congruence keeps the symmetric part apart from the rest
                own = -product[unsigned(i * n + j)] if corrects else 0.0
                own += mus[block] if i == j else 0.0
                wanted[unsigned(i * n + j)] = (
                    2 * own / (values[low + i] + values[unsigned(low + j)])
                )
        _congruence(room, (scaling.root, base), True, (wanted, 0))
        pack(wanted, n, out, block)


@inline
def _is_above(room: Room, floor: float) -> bool:
    """Whether every eigenvalue of `room.first` is above the floor."""
    for at in range(room.first.size):
        room.second[at] = room.first[at]
    for i in range(room.order):
        room.second[i * room.order + i] -= floor
    return cholesky(room.routines[3], room.order, room.second, room.integers)


@inline
def _ritz_value(room: Room) -> float:
    """An estimate from above of the least eigenvalue of `room.first`."""
    n, routines, matrix, vectors, small, work, integers = room
    steps, norm = _LANCZOS_STEPS, 0.0
    for i in range(n):
        vectors[i] = (i * 0.6180339887) % 1.0 - 0.4
        norm += vectors[i] * vectors[i]
    for at in range(steps * steps):
        small[at] = 0.0
    for k in range(steps):
        own, norm, along = k * n, math.sqrt(norm), 0.0
        for i in range(n):
            vectors[unsigned(own + i)] /= norm
            vectors[unsigned(own + n + i)] = -norm * vectors[unsigned(own - n + i)] if k else 0.0
        given, image = (vectors, own, 1), (vectors, own + n, 1)
        add_image(routines[1], (n, n), True, (matrix, 0, n), given, 1.0, image)
        for i in range(n):
            along += vectors[unsigned(own + i)] * vectors[unsigned(own + n + i)]
        small[max(k * steps + k - 1, 0)] = norm
        small[k * steps + k], norm = along, 1e-300
        for i in range(n):
            vectors[unsigned(own + n + i)] -= along * vectors[unsigned(own + i)]
            norm += vectors[unsigned(own + n + i)] ** 2
    is_found = eigenpairs(routines[4], steps, False, small, (vectors, 0), work, integers)
    return float(vectors[0]) if is_found else 0.0


@one_signature
@summing_kernel
def longest(
    room: Room, sides: Array, values: Array, change: Array, scaled: Array, most: float
) -> float:
    """The share of a change, up to `most`, at which a block leaves the cone.

    `sides` scale the blocks to `diag(values)`, and `scaled` gets the change scaled alike.
    """
    n, routines, relative, _, roots, work, integers = room
    for block in range(values.size // n):
        base, total = block * n * n, 0.0
        _unpack(change, block, n, relative)
        _congruence(room, (sides, base), False, (scaled, base))
        for i in range(n):
            roots[i] = 1 / math.sqrt(values[block * n + i])
        for i in range(n):
            for j in range(n):
                entry = scaled[unsigned(base + i * n + j)] * roots[i] * roots[j]
                relative[unsigned(i * n + j)], total = entry, total + entry * entry
        if not total < math.inf:
            return 0.0
        if total * most * most < 1 or _is_above(room, -1 / most):
            continue
        least = (1 + _LANCZOS_MARGIN) * _ritz_value(room) if n > 2 * _LANCZOS_STEPS else 0.0
        if not (least < 0 and _is_above(room, least)):
            if not eigenpairs(routines[4], n, False, relative, (roots, 0), work, integers):
                return 0.0
            least = roots[0]
        most = 1 / max(1 / most, -least)
    return most
