"""Semidefinite cones under the log-det barrier with Nesterov-Todd scaling, a stack at a time.

With `R' Z R = R^-1 S R^-T = diag(lambda)` and `W = R R'`, the scaling is `H U = W U W`. That has
the square of a block's entries, so a block leaves the KKT matrix, and its Schur complement enters.
"""

import functools
from typing import NamedTuple

import numpy as np

from pmapd_model.functions.spectral.svec import svec_indices, svec_order, svec_scale
from pmapd_model.linear.ldl.symbolic import MULTIPLY_WORK
from pmapd_model.runtime.arrays import Array, Indices
from pmapd_model.solver.newton.cones.base import Barrier, Pair, Stencil
from pmapd_model.solver.newton.cones.congruence import congruent
from pmapd_model.solver.newton.cones.schur import Schur
from pmapd_model.solver.newton.matrix import Entries

# A step takes about as long as this many products of its matrices, and these passes over them.
_PRODUCTS, _PASSES, _CALLS_WORK = 60, 250, 3e5
# More digits may make a step this many times dearer, and these nanoseconds longer.
_DEAREST, _SHORT_WORK = 3.0, 2e7


class _Packing(NamedTuple):
    places: Indices
    lower: Indices
    scale: Array


@functools.lru_cache(maxsize=8)
def _packing(order: int) -> _Packing:
    rows, columns = svec_indices(order)
    places = np.empty((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    return _Packing(places, rows * order + columns, svec_scale(order))


def semidefinite_work(count: int, order: int) -> float:
    """Modelled nanoseconds of a step, without the Schur complement."""
    return _CALLS_WORK + count * (3e3 + order**2 * (_PASSES + _PRODUCTS * MULTIPLY_WORK * order))


class Semidefinite(Barrier):
    """Blocks of one order whose rows stay in the KKT matrix, with H written out.

    With `weights`, the slacks have the cost `-weight log det S`, so the path ends at
    `S Z = weight I`, and the pairs are no part of the gap.
    """

    def __init__(self, first: int, width: int, weights: Array, own: Entries) -> None:
        """`own` has the blocks' rows of G, numbered from zero."""
        super().__init__(first, np.full(weights.size, width))
        self.order, self.weights, self._own = svec_order(width), weights[:, None], own
        self._packing, self.span = _packing(self.order), slice(first, first + self.size)
        self._identity = np.eye(self.order)
        self.degree, self.schur = self.count * self.order, Schur(*self._joined())
        self.work = semidefinite_work(self.count, self.order) + min(
            self.schur.work, self.schur.gram_work
        )
        self._is_precise = False

    def centre(self) -> Array:
        return np.tile(self._packed(self._identity[None]), self.count)

    def stencil(self, free: int) -> Stencil:
        return Stencil(*self.schur.places())

    def scale(self, point: Pair, values: Array) -> bool:
        try:
            S, Z = np.linalg.cholesky(np.array([*map(self._unpacked, point)]))
            between = Z.mT @ S
            squares, vectors = np.linalg.eigh(between.mT @ between)
        except np.linalg.LinAlgError:
            return False
        if not squares.min() > 0:
            return False
        self.eigenvalues = np.sqrt(squares)
        vectors /= np.sqrt(self.eigenvalues)[:, None]
        self._root = S @ vectors
        self._inverse = Z @ (between @ vectors) / self.eigenvalues[:, None]
        self._fill(values)
        return True

    def aim(self, point: Pair, mu: float, change: Pair, target: Array) -> None:
        """`longest` has seen this change last, unless it is zero."""
        values, wanted = self.eigenvalues, (self.weights + mu)[:, :, None] * self._identity
        if change.s.any():
            product = self._scaled[0] @ self._scaled[1]
            wanted = wanted - (product + product.mT) / 2
        wanted = 2 * wanted / (values[:, None] + values[:, :, None])
        target[:] = self._packed(self._root @ wanted @ self._root.mT) - point.s

    def longest(self, point: Pair, change: Pair, most: float) -> float:
        sides = np.array([self._inverse, self._root])
        self._scaled = sides.mT @ np.array([*map(self._unpacked, change)]) @ sides
        roots = np.sqrt(self.eigenvalues)
        relative = self._scaled / (roots[:, None] * roots[:, :, None])
        if not np.isfinite(relative).all():
            return 0.0
        return 1 / max(1 / most, -np.linalg.eigvalsh(relative).min())

    def sharpen(self, values: Array) -> bool:
        """From now on keep more digits, if that is affordable; True if `values` were renewed."""
        if self._is_precise or self.schur.gram_work > _DEAREST * self.work + _SHORT_WORK:
            return False
        self._is_precise = True
        self._fill(values)
        return True

    def value_and_gap(self, point: Pair) -> tuple[float, float]:
        """The value of the log-determinants, and the gap in Fenchel's inequality."""
        own, dual = np.linalg.slogdet(np.array([*map(self._unpacked, point)]))[1]
        weights = self.weights[:, 0]
        least = own + dual + self.order * (1 - np.log(np.where(weights > 0, weights, 1.0)))
        return float(-weights @ own), abs(float(point.s @ point.z - weights @ least))

    def _joined(self) -> tuple[Entries, int, int]:
        """The matrix whose Schur complement enters, and the shape of the stack."""
        rows = np.arange(self.size)
        return Entries(rows, self.first + rows, np.ones(self.size)), self.count, self.order

    def _fill(self, values: Array) -> None:
        self._complement(self._root, values)
        np.negative(values, out=values)

    def _complement(self, half: Array, values: Array) -> None:
        self._half, self._middle = half, half @ half.mT
        if self._is_precise or self.schur.gram_work < self.schur.work:
            self.schur.fill_by_gram(half, values)
        else:
            self.schur.fill(self._middle, values)

    def _congruent(self, x: Array) -> Array:
        if self._is_precise:
            return congruent(np.ascontiguousarray(self._half.mT), congruent(self._half, x))
        return congruent(self._middle, x)

    def _unpacked(self, x: Array) -> Array:
        return (x.reshape(self.count, -1) / self._packing.scale).take(self._packing.places, axis=1)

    def _packed(self, matrices: Array) -> Array:
        both = (matrices + matrices.mT).reshape(len(matrices), -1)
        return (both.take(self._packing.lower, axis=1) * (self._packing.scale / 2)).ravel()


class MatrixInequality(Semidefinite):
    """Blocks that are affine in a few columns. Their rows leave, and add `G' H^-1 G`."""

    def __init__(self, first: int, width: int, weights: Array, own: Entries) -> None:
        super().__init__(first, width, weights, own)
        self.eliminated = np.arange(first, first + self.size)

    def condense(self, right: Array) -> None:
        """Move the eliminated nodes' part of a right-hand side onto the others."""
        rows, columns, values = self._own
        pull = values * self._congruent(right[self.span])[rows]
        right += np.bincount(columns, pull, right.size)

    def recover(self, right: Array, solution: Array) -> None:
        """Work out the eliminated nodes' part of a solution."""
        solution[self.span] = self._congruent(self._image(solution) - right[self.span])

    def slack_step(self, residual: Array, solution: Array) -> Array:
        """The slacks' step from their rows, which rounds less than a second congruence."""
        return residual - self._image(solution)

    def _image(self, solution: Array) -> Array:
        rows, columns, values = self._own
        return np.asarray(np.bincount(rows, values * solution[columns], self.size), float)

    def _joined(self) -> tuple[Entries, int, int]:
        return self._own, self.count, self.order

    def _fill(self, values: Array) -> None:
        self._complement(self._inverse, values)


class MatrixVariable(Semidefinite):
    """Blocks that copy columns of their own. Both leave, and add `-B H B'` to the other rows."""

    def __init__(
        self, first: int, width: int, weights: Array, own: Entries, others: Entries
    ) -> None:
        """`own` has one entry a row, in order. `others` has B', from nodes to those rows."""
        self._others = others._replace(values=others.values / own.values[others.rows])
        super().__init__(first, width, weights, own)
        self.eliminated = np.append(own.columns, np.arange(first, first + self.size))

    def condense(self, right: Array) -> None:
        """Move the eliminated nodes' part of a right-hand side onto the others."""
        (_, columns, scale), (rows, nodes, values) = self._own, self._others
        moved = right[self.span] + self._congruent(right[columns] / scale)
        right -= np.bincount(nodes, values * moved[rows], right.size)

    def recover(self, right: Array, solution: Array) -> None:
        """Work out the eliminated nodes' part of a solution."""
        (_, columns, scale), (rows, nodes, values) = self._own, self._others
        dual = right[columns] / scale - np.bincount(rows, values * solution[nodes], self.size)
        solution[self.span] = dual
        solution[columns] = (right[self.span] + self._congruent(dual)) / scale

    def slack_step(self, residual: Array, solution: Array) -> Array:
        """The slacks' step from their rows, which spares a congruence."""
        return residual - self._own.values * solution[self._own.columns]

    def _joined(self) -> tuple[Entries, int, int]:
        return self._others, self.count, self.order
