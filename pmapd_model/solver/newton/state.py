"""The running state of the Newton variant, and the linear algebra of one step."""

import math
import operator

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.newton import kernels
from pmapd_model.solver.newton.cones.base import Barrier, Pair
from pmapd_model.solver.newton.cones.semidefinite import (
    MatrixInequality,
    MatrixVariable,
    Semidefinite,
)
from pmapd_model.solver.newton.equilibration import Factors
from pmapd_model.solver.newton.kkt import KKT
from pmapd_model.solver.newton.program import Program
from pmapd_model.solver.newton.residuals import Sums, Terms, measure
from pmapd_model.solver.newton.smooth import SmoothTerms
from pmapd_model.solver.newton.vectors import Vector, layout_of, new_vector

# The primal weight follows the point and the duals once they are this share of their usual sizes.
_UNDER_WAY = 1e-3
# A point that tends to zero throughout is measured against this share of the first one's size.
_VANISHED = 1e-10
# A first point this many times its usual miss from the origin loses digits that matter.
_FAR = 100.0
# A slack without curvature gets this much, beside the primal weight.
_FLAT = 1e-30


class State:
    """Every array of the iteration, allocated once."""

    def __init__(
        self, program: Program, factors: Factors, barriers: list[Barrier], kkt: KKT
    ) -> None:
        self.program, self.factors, self.barriers, self.kkt = program, factors, barriers, kkt
        self.layout = layout = layout_of(program)
        self.point, self.residual = new_vector(program, layout), new_vector(program, layout)
        self.smooth = SmoothTerms(program.smooth, factors.scalars)
        count, nodes = self.point.scalars.size, kkt.diagonal.size
        self.curvature, self.carry, origin, gradient, noise = np.zeros((5, count))
        self._nodes, self._right, self._weights, product, sizes = np.zeros((5, nodes))
        data = program.h, program.magnitude, self.smooth.slope
        self.terms = Terms(product, sizes, *data, origin, gradient, noise, np.zeros(program.rows))
        self.target = np.zeros(self.point.slacks.size + layout.sides.size)
        """For the cones' rows, then the pairs."""
        self._equations = kernels.Equations(
            layout, self.point, self.residual, self.target, self.curvature
        )
        first = program.columns + program.equalities + program.slacks
        self.spans = [slice(b.first - first, b.first - first + b.size) for b in barriers]
        self.priced = [b for b in barriers if isinstance(b, Semidefinite) and b.weights.any()]
        """Those with a log-determinant. They come first, and are left out of `paired`."""
        self.paired = slice(sum(each.size for each in self.priced), None)
        self.degree = layout.sides.size + sum(b.degree for b in barriers if b not in self.priced)
        self.complementary = self.pair_of(self.point, self.paired)
        self.cones = self.cones_of(self.point)
        self._eliminated = [
            (k, barrier, self.pair_of(self.residual, self.spans[k]).z)
            for k, barrier in enumerate(barriers)
            if isinstance(barrier, MatrixInequality | MatrixVariable)
        ]
        """Those whose rows are not in the factor, each with its number and its rows' residual."""
        self._bends = program.scalars.quadratic, self.smooth.curvature
        self._has_factored_cones = len(self._eliminated) < len(barriers)
        self.paired_target = self.target[self.paired]
        self._residuals = self.residual.whole[: -self.target.size or None]
        columns, stop = program.columns, program.columns + program.rows
        self._nodes_by_kind, self._weights_by_kind = (
            (each[:columns], each[columns:stop], each[stop:])
            for each in (self._nodes, self._weights)
        )
        self.size = self.steepness = self.primal_weight = 1.0
        """The usual distance of a variable from its solution, that of a slope, and their ratio."""
        self.kappa = self.gap = self.smooth_gap = self.objective = 0.0
        self._is_factored = self.is_far = False
        """Whether the point is much farther from the origin than from its solution."""
        curved = program.hessian.values.size or program.smooth or program.kinked.size or self.priced
        self.has_objective = bool(curved or program.scalars[0].any() or program.scalars[1].any())

    def set_origin(self, origin: Array, size: float, steepness: float) -> None:
        """Take the scalars from which moves are measured, and the usual sizes."""
        self.terms.origin[:], self.size, self.steepness = origin, size, steepness
        self.kappa, self.primal_weight = size * steepness, steepness / size
        self.is_far = bool(abs(origin[: self.program.columns]).max(initial=0.0) > _FAR * size)

    def pair_of(self, vector: Vector, span: slice) -> Pair:
        """A part of the slacks and rooms, and the same part of their duals and multipliers."""
        size, whole = self.target.size, vector.whole
        edge = whole.size - size
        return Pair(whole[edge:][span], whole[edge - size : edge][span])

    def cones_of(self, vector: Vector) -> list[Pair]:
        """Each barrier's part of a vector."""
        return [self.pair_of(vector, span) for span in self.spans]

    def gradient(self) -> Array:
        """That of the scalars' linear, quadratic and smooth terms, and of the hessian."""
        (cost, quadratic, centre, _, _), x = self.program.scalars, self.point.scalars
        gradient = cost + quadratic * (x - centre) + self.smooth.slope
        if self.program.hessian.values.size:
            self._products(self.point)
            gradient[: self.program.columns] += self.terms.product[: self.program.columns]
        return gradient

    def measure(self, left: float, is_going_on: bool = False) -> Sums:
        """Renew the residuals, the objective and the gap, after a step that left this share.

        If the run `is_going_on`, a second thread may make the next factorisation meanwhile.
        """
        self.smooth.linearise(self.point.scalars)
        self._is_factored, team = False, self.kkt.team
        if (
            is_going_on
            and self.kkt.pattern.border is None
            and team.shares(self.point.whole.size) > 1
        ):
            team.each(operator.call, [(self.factorise,), (self._measure, left)])
        else:
            self._measure(left)
        far, steep = self._lengths()
        if far > _UNDER_WAY * self.size and steep > _UNDER_WAY * self.steepness:
            self.primal_weight = steep / far * math.sqrt(self.program.columns / self.program.rows)
        return self.sums

    def _measure(self, left: float) -> None:
        value, smooth, point = self._products(self.point), self.smooth, self.point
        numbers = (
            left,
            1.0 if left and self.is_far else left,
            _VANISHED * self.size,
            _VANISHED * self.steepness,
        )
        data = self.layout, self.program.scalars, point, self.terms, self.residual, numbers
        self.sums = sums = Sums._make(measure(*data))
        self.gap = float(self.complementary.s.dot(self.complementary.z))
        self.objective = self.program.constant + value + sums.value + smooth.value
        self.smooth_gap = smooth.gap
        for k, barrier in enumerate(self.priced):
            value, gap = barrier.value_and_gap(self.cones[k])
            self.objective, self.smooth_gap = self.objective + value, self.smooth_gap + gap

    def factorise(self) -> bool:
        """Factor the KKT matrix at the point. False if rounding has put that outside a cone."""
        if self._is_factored:
            return True
        kkt = self.kkt
        for k, barrier in enumerate(self.barriers):
            if not barrier.scale(self.cones[k], kkt.values[barrier]):
                return False
        flat = _FLAT * self.primal_weight
        kernels.add_curvature(
            self.layout, self.point, flat, self._bends, self.curvature, kkt.diagonal
        )
        kkt.factorise(self.primal_weight, self.is_far)
        self._is_factored = True
        return True

    def forget_factor(self) -> None:
        """Note that the KKT system has been factored for another purpose."""
        self._is_factored, self.kkt.error = False, math.inf

    def set_accuracy(self, accuracy: float, gap: float) -> None:
        """Let the next solves miss by this share of the residuals, and of what is worth the gap."""
        (far, steep), (columns, rows, others) = self._lengths(), self._weights_by_kind
        dual = math.sqrt(self.sums.dual_squares) + gap / far + _VANISHED**3 * self.steepness
        primal = math.sqrt(self.sums.primal_squares) + gap / steep + 1e-16 * far
        columns.fill(1 / (accuracy * dual))
        rows.fill(1 / (accuracy * primal))
        others.fill(1 / (accuracy * math.sqrt(primal * dual)))

    def solve(
        self, share: float, further: Array, step: Vector, cones: list[Pair], limit: float = 1.0
    ) -> None:
        """The step that meets the `target`, and removes a share of the residuals.

        It removes a further gradient too, unless that is empty.
        """
        kernels.condense(self._equations, share, further, step.scalars, self._right)
        solution = self.kkt.solve(self._right, self._weights, limit)
        kernels.expand(self._equations, share, step, solution)
        if self._has_factored_cones:
            self.kkt.cone_steps(solution, self.target, step.slacks)
        for k, barrier, residual in self._eliminated:
            barrier.slack_step(solution, np.multiply(residual, share, out=cones[k].s))

    def worth(self, step: Vector) -> float:
        """The last step's product with the residuals, plus the change that it makes in the gap."""
        total = float(self._residuals.dot(step.whole[: self._residuals.size]))
        return total + float(self.complementary.z.dot(self.paired_target))

    def advance(self, step: Vector, length: float) -> None:
        """Move the point."""
        if self.is_far:  # rounding would hide a solve's error, so the rows follow the step itself
            program, rows = self.program, self.residual.duals
            self._products(step)
            rows -= length * self.terms.product[program.columns :][: program.rows]
            slacks = step.scalars[program.columns :][: program.slacks], step.slacks
            rows[program.equalities :] -= length * np.concatenate(slacks)
        self.smooth.advance(step.scalars, length)
        kernels.advance(self.point.whole, step.whole, length, self.carry)

    def _products(self, vector: Vector) -> float:
        columns, rows, _ = self._nodes_by_kind
        columns[:], rows[:] = vector.scalars[: columns.size], vector.duals
        return self.kkt.products(self._nodes, self.terms.product, self.terms.sizes)

    def _lengths(self) -> tuple[float, float]:
        """How far x has come, and the length of the duals."""
        far, steep = math.sqrt(self.sums.moved_squares), math.sqrt(self.sums.price_squares)
        return far + _VANISHED * self.size, steep + _VANISHED * self.steepness
