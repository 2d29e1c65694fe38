"""The KKT system of a step, `[[P + D, G'], [G, -H]]`: its pattern, its factor and its solves.

The proximal terms of the method are in the factor alone. Refinement is against the system without
them, by a Krylov method, which needs only a step for each direction that they dominate.
"""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from pmapd_model.linear.ldl.bordered import (
    DENSE_WORK,
    STEADY_SHARE,
    Border,
    BorderedLDL,
    Pattern,
    SparseLDL,
)
from pmapd_model.linear.ldl.numeric import SHIFT, Regularisation
from pmapd_model.linear.products.base import unsigned
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.jit import kernel, one_signature, summing_kernel
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.newton.cones.base import Barrier
from pmapd_model.solver.newton.cones.semidefinite import MatrixInequality, MatrixVariable
from pmapd_model.solver.newton.matrix import Entries
from pmapd_model.solver.newton.program import Program

# The proximal terms, beside the ratio of the sizes of duals and variables. A pivot gets the first
# only where a small one would swamp others, and every pivot gets the second.
_FLOOR, _LEAST = 1e-9, 1e-18
# A Schur complement this wide is left to the dense tail of the factor, without being ordered.
_WIDE_CLIQUE = 60
# Refinement ends after so many steps, or one that leaves this share of the squared residual.
_MOST_REFINEMENTS, _STALLED = 20, 0.98
# The pivots' shift grows by the first factor after a failure, up to a limit, and then eases.
_STIFFENING, _LARGEST_SHIFT, _EASING = 8.0, 1e-10, 2.0
# After a solve with this share of the error allowed, the next go unchecked. The error is taken to
# grow by the second number with each new factor.
_TRUSTED, _GROWTH = 0.03, 100.0
_NO_SIZES = np.empty(0)


@one_signature
@kernel
def _multiply(entries: Entries, x: Array, out: Array, sizes: Array) -> float:
    """Add a symmetric matrix's product, and the sizes of its terms if asked; return `x'K x / 2`."""
    (rows, columns, values), total, at = entries, 0.0, unsigned(0)
    while at < unsigned(values.size):
        row, i = rows[at], unsigned(rows[at])
        own, image, size = x[i], 0.0, 0.0
        while at < unsigned(values.size) and rows[at] == row:
            j, value = unsigned(columns[at]), values[at] * (0.5 if columns[at] == row else 1.0)
            down, across, at = value * x[j], value * own, at + unsigned(1)
            image, size = image + down, size + abs(down)
            out[j] += across
            if sizes.size:
                sizes[j] += abs(across)
        out[i] += image
        if sizes.size:
            sizes[i] += size
            total += image * own
    return total


@one_signature
@summing_kernel
def _weigh(
    image: Array, diagonal: Array, x: Array, right: Array, weights: Array, gone: Indices
) -> float:
    """Turn the product off the diagonal into the weighted residual, and return its square."""
    for i in range(image.size):
        image[i] = weights[i] * (right[i] - image[i] - diagonal[i] * x[i])
    for i in gone:
        image[i] = 0.0
    square = 0.0
    for i in range(image.size):
        square += image[i] * image[i]
    return square


@one_signature
@summing_kernel
def _minimise(x: Array, residual: Array, move: Array, change: Array) -> float:
    """Go along a move, which makes this change, to the least residual; return its square."""
    along = size = square = 0.0
    for i in range(x.size):
        along += residual[i] * change[i]
        size += change[i] * change[i]
    share = along / size
    if not -math.inf < share < math.inf:
        return math.nan
    for i in range(x.size):
        x[i] -= share * move[i]
        residual[i] -= share * change[i]
        square += residual[i] * residual[i]
    return square


@one_signature
@kernel
def _add_rows(entries: Entries, x: Array, first: int, start: Array, out: Array) -> None:
    """Set `out` to `start` plus some rows, from `first` on, of a symmetric matrix's product."""
    rows, columns, values = entries
    for i in range(out.size):
        out[i] = start[i]
    for at in range(values.size):
        i, j = unsigned(rows[at] - first), unsigned(columns[at] - first)
        if i < unsigned(out.size):
            out[i] += values[at] * x[unsigned(columns[at])]
        if j < unsigned(out.size) and i != j:
            out[j] += values[at] * x[unsigned(rows[at])]


@one_signature
@kernel
def _pad(diagonal: Array, columns: int, first: float, second: float, out: Array) -> None:
    """Add the first number on the columns, and the second on the other nodes."""
    for i in range(out.size):
        out[i] = diagonal[i] + (first if i < columns else second)


class KKT:
    """The nodes are the columns, the rows, and those that cones add."""

    factor: SparseLDL | BorderedLDL
    """Set once the pattern has been ordered."""
    team: Workers

    def __init__(self, program: Program, barriers: list[Barrier]) -> None:
        self.columns, nodes = program.columns, program.columns + program.rows
        self._equalities = slice(program.columns, program.columns + program.equalities)
        self._first_cone = program.columns + program.equalities + program.slacks
        self._eliminating = [
            b for b in barriers if isinstance(b, MatrixInequality | MatrixVariable)
        ]
        signs, stencils = [np.ones(program.columns), np.full(program.rows, -1.0)], {}
        for barrier in sorted(barriers, key=self._eliminating.__contains__):
            stencils[barrier] = barrier.stencil(nodes)
            signs.append(stencils[barrier].signs)
            nodes += signs[-1].size
        self._signs, G = np.concatenate(signs), program.matrix.entries
        G = Entries(G.rows + program.columns, G.columns, G.values)
        self._eliminated, left_out = np.empty(0, np.intp), 0
        if self._eliminating:
            self._eliminated = np.concatenate(
                [b.eliminated for b in self._eliminating], dtype=np.intp
            )
            gone = np.zeros(nodes, bool)
            gone[self._eliminated] = True
            gone = gone[G.rows] | gone[G.columns]
            G, left_out = G.taken(np.argsort(~gone, kind="stable")), int(gone.sum())

        # Products use the entries up to the Schur complements. The factor uses those from
        # `left_out` on, which end with its diagonal.
        own = np.arange(nodes, dtype=np.int32)
        parts: list[Any] = [G, program.hessian, *stencils.values(), (own, own)]
        rows, columns = (
            np.concatenate([part[axis] for part in parts], dtype=np.int32) for axis in (0, 1)
        )
        edges = [0, *accumulate(part[0].size for part in parts)]
        entries = Entries(rows, columns, np.zeros(rows.size))
        entries.values[: edges[1]], entries.values[edges[1] : edges[2]] = G[2], program.hessian[2]
        self.values = {
            b: entries.values[edges[k] : edges[k + 1]] for k, b in enumerate(stencils, 2)
        }
        """By barrier, the numbers of its stencil."""
        self._G, self._P = (entries.taken(slice(*edges[k : k + 2])) for k in (0, 1))
        complements = edges[-2 - len(self._eliminating)]
        self._unreduced, self._H = (entries.taken(slice(k, complements)) for k in (0, edges[2]))
        self._factored = entries.taken(slice(left_out, None))
        self._padded, (self.diagonal, self._zero) = (
            entries.values[edges[-2] :],
            np.zeros((2, nodes)),
        )
        hollow, steady = np.zeros((2, nodes), bool)
        hollow[: self.columns], hollow[self._equalities] = program.flat_columns(), True
        self._border = None
        self._exposed: Indices = np.empty(0, np.intp)
        if program.matrix.dense is not None:
            is_square = program.is_quadratic & (program.scalars.quadratic > 0)
            steady[: self.columns] = is_square[: self.columns]
            steady[self._equalities.stop : self._first_cone] = is_square[self.columns :][
                : program.slacks
            ]
            self._border = _border_of(program, steady)
            self._exposed = _exposed(self._border, self._factored, nodes)
        self.pattern = Pattern(
            *self._factored[:2], self._signs, self._last(), hollow, steady, self._border
        )
        self.product_work = self._unreduced.rows.size + DENSE_WORK * (
            0 if self._border is None else self._border.matrix.rows.values.size
        )
        self._shift, self.error = 0.0, math.inf
        """That to expect of a solve, before any refinement."""
        self.miss = math.inf
        """That of the last solve that was checked, after its refinement."""
        self._is_lacking = False
        """Whether the last solve that was checked with this factor missed its accuracy."""

    def products(self, x: Array, out: Array, sizes: Array) -> float:
        """Write `(P x + G'v, G x)` and the sizes of their terms; return `x'P x / 2`."""
        out.fill(0.0)
        sizes.fill(0.0)
        _multiply(self._G, x, out, sizes)
        if self._border is not None:
            self._border.add_product(self.team, x, out, sizes)
        return _multiply(self._P, x, out, sizes) if self._P.values.size else 0.0

    def factorise(self, primal_weight: float, is_far: bool = False) -> None:
        """Factor for the present `diagonal` and `values`, at a point that may be far out."""
        padded, columns, exposed = self._padded, self.columns, self._exposed
        floors = float(_FLOOR * primal_weight), float(_FLOOR / primal_weight)
        _pad(self.diagonal, columns, _LEAST * primal_weight, -_LEAST / primal_weight, padded)
        if is_far:  # rounding makes dependent equalities disagree, and their duals would run away
            padded[self._equalities] = -floors[1]
        if exposed.size:
            least = np.where(exposed < columns, *floors)
            padded[exposed] = self._signs[exposed] * np.maximum(abs(padded[exposed]), least)
        if self._is_lacking:
            self._sharpen()
        self.error, self._is_lacking = _GROWTH * self.error, False
        if self._eliminating:
            padded[self._eliminated] = self._signs[self._eliminated]
        # One lost pivot spoils those after it, so the shift grows until it covers the rounding.
        self._shift = max(self._shift / _EASING, SHIFT)
        while self.factor.factorise(
            self._factored.values, Regularisation(self._shift, *floors), self.team
        ):
            self.error = math.inf
            if self._shift > _LARGEST_SHIFT:
                break
            self._shift *= 1.0 if self._sharpen() else _STIFFENING

    def solve(self, right: Array, weights: Array, limit: float = 1.0) -> Array:
        """A solution whose residual, times the weights, is within the limit if that can be had."""
        condensed = right.copy() if self._eliminating else right
        for barrier in self._eliminating:
            barrier.condense(condensed)
        solution = self._substituted(condensed, right)
        if self.error < _TRUSTED * limit:
            return solution
        residual, square = self._residual(solution, right, weights)
        self.error, self._is_lacking = max(math.sqrt(square), 1e-12), 1 < square < math.inf
        found: list[tuple[Array, Array]] = []
        while limit**2 < square < math.inf and len(found) < _MOST_REFINEMENTS:
            # Generalised conjugate residuals, with the factor as the preconditioner.
            rest = residual / weights
            move = self._substituted(rest, rest)
            change, _ = self._residual(move, self._zero, weights)
            for old in found:
                _minimise(move, change, *old)
            found.append((move, change))
            square, before = _minimise(solution, residual, move, change), square
            if square > _STALLED * before and len(found) > 1:
                break
        self.miss = math.sqrt(square)
        return solution

    def cone_steps(self, x: Array, target: Array, out: Array) -> None:
        """Write `target - H x`, which is the slacks' step in the cones whose rows are factored."""
        _add_rows(self._H, x, self._first_cone, target, out)

    def _sharpen(self) -> bool:
        renewed = [barrier.sharpen(self.values[barrier]) for barrier in self._eliminating]
        return any(renewed)

    def _substituted(self, condensed: Array, right: Array) -> Array:
        solution = self.factor.solve(condensed, self.team)
        for barrier in self._eliminating:
            barrier.recover(right, solution)
        return solution

    def _residual(self, x: Array, right: Array, weights: Array) -> tuple[Array, float]:
        out = np.zeros(x.size)
        _multiply(self._unreduced, x, out, _NO_SIZES)
        if self._border is not None:
            self._border.add_product(self.team, x, out)
        return out, _weigh(out, self.diagonal, x, right, weights, self._eliminated)

    def _last(self) -> Indices:
        """The nodes of the wide Schur complements, if they overlap enough to fill in anyway."""
        wide = [each.schur for each in self._eliminating if each.schur.counts.max() >= _WIDE_CLIQUE]
        if not wide:
            return np.empty(0, np.int32)
        nodes = [each.nodes[np.repeat(each.counts >= _WIDE_CLIQUE, each.counts)] for each in wide]
        union = np.unique(np.concatenate(nodes))
        return union[: union.size * (union.size <= 2 * max(s.counts.max() for s in wide))]


def _border_of(program: Program, steady: Mask) -> Border:
    """The side of the dense block with the cheaper Gram matrix, which its other entries deepen."""
    dense = program.matrix.dense
    assert dense is not None
    rows, (height, width) = program.columns + dense.rows, dense.values.shape
    sparse, sizes = program.matrix.entries, program.matrix.shape
    down = _neighbours(sparse.transposed(), dense.columns, sizes[1])
    across = _neighbours(sparse, dense.rows, sizes[0])
    down -= (1 - STEADY_SHARE) * np.count_nonzero(steady[rows])
    across -= (1 - STEADY_SHARE) * np.count_nonzero(steady[dense.columns])
    if width**2 * (height + down + width / 3) <= height**2 * (width + across + height / 3):
        return Border.of(dense.values, rows, dense.columns)
    return Border.of(dense.values.T, dense.columns, rows)


def _neighbours(entries: Entries, rows: Indices, height: int) -> float:
    """How many columns have two entries or more in these rows."""
    chosen = np.zeros(height, bool)
    chosen[rows] = True
    return float(np.count_nonzero(np.bincount(entries.columns[chosen.take(entries.rows)]) > 1))


def _exposed(border: Border, entries: Entries, nodes: int) -> Indices:
    """The inner nodes with entries in the border."""
    in_border, exposed = np.zeros((2, nodes), bool)
    in_border[border.nodes] = exposed[border.matrix.rows.nodes] = True
    exposed[entries.rows[in_border[entries.columns]]] = True
    exposed[entries.columns[in_border[entries.rows]]] = True
    return np.flatnonzero(exposed & ~in_border)
