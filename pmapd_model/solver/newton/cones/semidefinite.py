"""Semidefinite cones under the log-det barrier with Nesterov-Todd scaling, a stack at a time.

With `R' Z R = R^-1 S R^-T = diag(lambda)` and `W = R R'`, the scaling is `H U = W U W`. That has
the square of a block's entries, so a block leaves the KKT matrix, and its Schur complement enters.
"""

import numpy as np

from pmapd_model.functions.spectral.svec import svec_indices, svec_order
from pmapd_model.functions.spectral.symmetric import Symmetric
from pmapd_model.linear.ldl.symbolic import MULTIPLY_WORK
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.newton.cones import matrices
from pmapd_model.solver.newton.cones.base import Barrier, Pair, Stencil
from pmapd_model.solver.newton.cones.schur import Schur
from pmapd_model.solver.newton.matrix import Entries, add_times

# A step takes about as long as this many products of its matrices, and these passes over them.
_PRODUCTS, _PASSES, _CALLS_WORK = 30, 130, 1e5
# More digits may make a step this many times dearer, and these nanoseconds longer.
_DEAREST, _SHORT_WORK = 3.0, 2e7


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
        self.order, self.weights, self._own = svec_order(width), weights, own
        self.span, self._room = slice(first, first + self.size), matrices.room_for(self.order)
        root, inverse, slack, dual = np.empty((4, self.count * self.order**2))
        self._scaling = matrices.Scaling(
            root, inverse, np.empty(self.count * self.order), slack, dual
        )
        self.degree, self.schur = self.count * self.order, Schur(*self._joined())
        self.work = semidefinite_work(self.count, self.order) + min(
            self.schur.work, self.schur.gram_work
        )
        self._is_precise = False

    def centre(self) -> Array:
        return np.tile(np.equal(*svec_indices(self.order)).astype(float), self.count)

    def stencil(self, free: int) -> Stencil:
        return Stencil(*self.schur.places())

    def scale(self, point: Pair, values: Array) -> bool:
        if is_inside := bool(matrices.scale(self._room, *point, self._scaling)):
            self._fill(values)
        return is_inside

    def aim(self, point: Pair, mu: float, change: Pair, target: Array) -> None:
        """`longest` has seen this change last, unless it is zero."""
        matrices.aim(self._room, self._scaling, self.weights + mu, bool(change.s.any()), target)
        target -= point.s

    def longest(self, point: Pair, change: Pair, most: float) -> float:
        root, inverse, values, slack, dual = self._scaling
        most = matrices.longest(self._room, inverse, values, change.s, slack, float(most))
        return float(matrices.longest(self._room, root, values, change.z, dual, most))

    def slack_step(self, solution: Array, residual: Array) -> None:
        """Turn the rows' residual into the slacks' step, which rounds less than a congruence."""
        add_times(self._own, -1.0, solution, residual)

    def sharpen(self, values: Array) -> bool:
        """From now on keep more digits, if that is affordable; True if `values` were renewed."""
        if self._is_precise or self.schur.gram_work > _DEAREST * self.work + _SHORT_WORK:
            return False
        self._is_precise = True
        self._fill(values)
        return True

    def value_and_gap(self, point: Pair) -> tuple[float, float]:
        """The value of the log-determinants, and the gap in Fenchel's inequality."""
        spectra = Symmetric(self.order).eigenvalues(
            np.concatenate(point).reshape(2 * self.count, -1)
        )
        (own, dual), weights = np.log(abs(spectra)).sum(axis=1).reshape(2, -1), self.weights
        least = own + dual + self.order * (1 - np.log(np.where(weights > 0, weights, 1.0)))
        return float(-weights @ own), abs(float(point.s @ point.z - weights @ least))

    def _joined(self) -> tuple[Entries, int, int]:
        """The matrix whose Schur complement enters, and the shape of the stack."""
        rows = np.arange(self.size)
        return Entries(rows, self.first + rows, np.ones(self.size)), self.count, self.order

    def _fill(self, values: Array) -> None:
        self._complement(self._scaling.root, values)
        np.negative(values, out=values)

    def _complement(self, half: Array, values: Array) -> None:
        stack = half.reshape(self.count, self.order, -1)
        self._half, self._middle = half, (stack @ stack.mT).ravel()
        if self._is_precise or self.schur.gram_work < self.schur.work:
            self.schur.fill_by_gram(half, values)
        else:
            self.schur.fill(self._middle, values)

    def _congruent(self, x: Array, out: Array) -> Array:
        """`H^-1 x` or `H x`, whichever is in the Schur complement. `out` may be x."""
        if self._is_precise:
            matrices.congruent(self._room, self._half, False, x, out)
            matrices.congruent(self._room, self._half, True, out, out)
        else:
            matrices.congruent(self._room, self._middle, False, x, out)
        return out


class MatrixInequality(Semidefinite):
    """Blocks that are affine in a few columns. Their rows leave, and add `G' H^-1 G`."""

    def __init__(self, first: int, width: int, weights: Array, own: Entries) -> None:
        super().__init__(first, width, weights, own)
        self.eliminated = np.arange(first, first + self.size)

    def condense(self, right: Array) -> None:
        """Move the eliminated nodes' part of a right-hand side onto the others."""
        pull = self._congruent(right[self.span], np.empty(self.size))
        add_times(self._own.transposed(), 1.0, pull, right)

    def recover(self, right: Array, solution: Array) -> None:
        """Work out the eliminated nodes' part of a solution."""
        own = np.negative(right[self.span], out=solution[self.span])
        add_times(self._own, 1.0, solution, own)
        self._congruent(own, own)

    def _joined(self) -> tuple[Entries, int, int]:
        return self._own, self.count, self.order

    def _fill(self, values: Array) -> None:
        self._complement(self._scaling.inverse, values)


class MatrixVariable(Semidefinite):
    """Blocks that copy columns of their own. Both leave, and add `-B H B'` to the other rows."""

    def __init__(
        self, first: int, width: int, weights: Array, own: Entries, others: Entries
    ) -> None:
        """`own` has one entry a row, in order. `others` has B', from nodes to those rows."""
        self._others = others._replace(values=others.values / own.values[others.rows])
        super().__init__(first, width, weights, own)
        self._columns = own.columns.astype(np.intp)
        self.eliminated = np.append(own.columns, np.arange(first, first + self.size))

    def condense(self, right: Array) -> None:
        """Move the eliminated nodes' part of a right-hand side onto the others."""
        moved = right.take(self._columns) / self._own.values
        self._congruent(moved, moved)
        add_times(self._others.transposed(), -1.0, moved + right[self.span], right)

    def recover(self, right: Array, solution: Array) -> None:
        """Work out the eliminated nodes' part of a solution."""
        dual = np.divide(right.take(self._columns), self._own.values, out=solution[self.span])
        add_times(self._others, -1.0, solution, dual)
        moved = self._congruent(dual, np.empty(self.size)) + right[self.span]
        solution[self._columns] = moved / self._own.values

    def _joined(self) -> tuple[Entries, int, int]:
        return self._others, self.count, self.order
