"""Points that lie in every atom's domain, however the user's expression is evaluated.

The solver keeps a slack z in a function's domain, but `A x + c` only meets z to the tolerance.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pmapd_model.compiler.indexing import places_of, some, span_of
from pmapd_model.compiler.postsolve import measures
from pmapd_model.compiler.presolve.bound_propagation import Intervals
from pmapd_model.compiler.split.standard_form import Compiled, domain_under
from pmapd_model.distances.domains import Free
from pmapd_model.functions.cones.second_order import SecondOrderCone
from pmapd_model.functions.grouped.rel_entr import JointRelEntr
from pmapd_model.functions.kinds import Ball
from pmapd_model.linear import csr
from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.solver.form import Audit

# Another order of evaluation changes a sum by less than this share of its terms' sizes.
_MARGIN = 16 * np.finfo(float).eps
# A move aims this share of the violation past the margin, to outlast an inexact solve.
_OVERSHOOT = 1e-3
_MOST_MOVES = 30
_MOST_PRODUCTS = 30
# The sets that an entry may leave, by the tolerance, to meet its bound exactly.
_PLAIN_SETS = Ball, SecondOrderCone


class Repair:
    """Turns the solver's x into values for all the assembly's columns, and audits them."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        assembly = compiled.assembly
        first = assembly.first_explicit
        lower, upper = assembly.row_lower[:first].copy(), assembly.row_upper[:first]
        for piece in assembly.pieces:
            if isinstance(piece.function, JointRelEntr):
                lower[piece.rows] = -assembly.offset[piece.rows]
        rows = places_of(np.isfinite(lower) | np.isfinite(upper))
        if rows.size:  # a multiple of one bounded entry has its sign exactly
            span, matrix = span_of(rows), assembly.matrix
            exact = (csr.lengths(matrix.sparse)[span] == 1) & ~matrix.in_panel[span]
            exact &= (assembly.row_lower[span] == 0) & (upper[span] == np.inf)
            rows = rows[~exact | (assembly.offset[span] != 0) | compiled.presolved.active[span]]
        self._rows, self._bounds = rows, _simple_bounds(compiled)
        if rows.size:
            self._matrix = assembly.matrix.take_rows(rows)
        self._lower, self._upper = lower[rows], upper[rows]
        self._offset = np.abs(assembly.offset[rows])
        # No move is made for a domain that is not a box, but the objective shows a point off it.
        self._has_domains = bool(rows.size) or self._bounds is not None
        self._has_domains |= any(
            not piece.function.is_indicator and not isinstance(domain_under(piece.function), Free)
            for piece in compiled.placement.slacks
        )

    @property
    def bounds(self) -> Intervals:
        """The bounds on the assembly's columns that a repaired point keeps to."""
        return self._compiled.presolved.bounds if self._bounds is None else self._bounds

    @property
    def needs_audit(self) -> bool:
        """Whether the user's model can say anything of a point that the form does not."""
        return self._has_domains or self._compiled.assembly.model.audit is not None

    def point(self, x: Array) -> Array:
        """The assembly's columns, moved as little as will put them in every domain."""
        return self._repaired(self._expanded(x))

    def audit(self, x: Array) -> Audit:
        """What the user's model says of the repaired point."""
        assembly = self._compiled.assembly
        before = self._expanded(x)
        after = self._repaired(before)
        objective, violation = None, 0.0
        if assembly.model.audit is not None:
            objective, violation = assembly.model.audit(assembly.values_of(after))
        if self._has_domains and (objective is None or after is not before):
            products = assembly.matrix.times(after)
            if objective is None:
                objective = self._objective(after, products)
            if after is not before:
                violation = max(violation, self._harm(before, after, products))
        return Audit(objective, violation)

    def objective(self, x: Array) -> float:
        """The model's objective at the repaired point."""
        whole = self.point(x)
        return self._objective(whole, self._compiled.assembly.matrix.times(whole))

    def rows_off_domain(self, x: Array) -> Indices:
        """The assembly's rows that would need a move at this point of its columns."""
        if not self._rows.size:
            return self._rows
        return self._rows[self._shortfall(x, _MARGIN * (self._lower < self._upper))[0] != 0]

    def _expanded(self, x: Array) -> Array:
        compiled = self._compiled
        whole = compiled.presolved.values.copy()
        whole[span_of(compiled.columns)] = x[: compiled.columns.size]
        np.maximum(whole, compiled.presolved.bounds.lower, out=whole)
        return np.minimum(whole, compiled.presolved.bounds.upper, out=whole)

    def _repaired(self, x: Array) -> Array:
        """`x` itself if it needs no move. Bounds from constraints yield only as a last resort."""
        assembly, bounds = self._compiled.assembly, self._compiled.presolved.bounds
        if self._bounds is not None:
            bounds = self._bounds
            if some(x < bounds.lower) or some(x > bounds.upper):
                x = x.clip(bounds.lower, bounds.upper)
        if not self._rows.size or not np.isfinite(x).all():
            return x
        folded, declared = (bounds.lower, bounds.upper), (assembly.lower, assembly.upper)
        margin = _MARGIN * (self._lower < self._upper)
        moved, inside = self._moved(x, *folded, margin)
        if not inside:  # a row that nothing can move can have no margin
            can_move = self._matrix.counts(assembly.lower < assembly.upper) > 0
            moved, inside = self._moved(x, *declared, margin * can_move)
        return moved if inside else self._moved(x, *folded, 0.0)[0]

    def _moved(
        self, x: Array, lower: Array, upper: Array, margin: Array | float
    ) -> tuple[Array, bool]:
        """Least-norm moves on a growing set of rows, dropping the columns that meet a bound."""
        movable, watched = lower < upper, np.zeros(self._lower.size, dtype=bool)
        for attempt in range(_MOST_MOVES):
            short, room = self._shortfall(x, margin)
            if not some(short):
                return x, True
            watched |= short != 0
            rows = np.flatnonzero(watched)
            growth = 2.0**attempt
            wanted = short * (1 + min(_OVERSHOOT * growth, 1.0)) + np.sign(short) * room * growth
            move = _least_move(self._matrix, rows, wanted[rows], movable)
            if not move.any():
                break
            target = x + move
            x = np.clip(target, lower, upper)
            movable = movable & (x == target)
        return x, False

    def _shortfall(self, x: Array, margin: Array | float) -> tuple[Array, Array]:
        """What each row lacks of being inside its domain by the margin, and that margin's size."""
        values, room = self._matrix.times(x), margin * (self._matrix.sizes(x) + self._offset)
        least, most = self._lower + room, self._upper - room
        return np.maximum(least - values, 0.0) - np.maximum(values - most, 0.0), room

    def _objective(self, x: Array, products: Array) -> float:
        """The model's objective, or nan off its domain."""
        if self._lower.size:
            values = self._matrix.times(x)
            if some((values < self._lower) | (values > self._upper)):
                return np.nan
        with np.errstate(all="ignore"):
            return measures.objective(self._compiled.assembly, x, products)

    def _harm(self, before: Array, after: Array, products: Array) -> float:
        """The worst relative violation among the constraints that the move made worse."""
        assembly = self._compiled.assembly
        broken = measures.violations(assembly, products)
        worse = places_of(broken > measures.violations(assembly, assembly.matrix.times(before)))
        if not worse.size:
            return 0.0
        scale = np.maximum(measures.scales(assembly, after, worse), broken[worse])
        return float((broken[worse] / scale).max())


def _simple_bounds(compiled: Compiled) -> Intervals | None:
    """The bounds with those that presolve left as rows, or None if it left none that can be met.

    A matrix in a cone, or a point of a simplex, keeps to its set instead.
    """
    presolved, assembly = compiled.presolved, compiled.assembly
    if not (some(presolved.reserved) or presolved.choices.any_named):
        return None
    chosen = presolved.active & (presolved.counts == 1)
    chosen[: assembly.first_range_row] = False
    rows = places_of(chosen)
    columns, coefficients = presolved.lone_entries(rows)
    in_set = np.zeros(presolved.live.size, dtype=bool)
    for held in compiled.placement.held:
        function = held.function
        in_set[held.columns] = not (
            function.takes_bounds or function.is_finite or isinstance(function, _PLAIN_SETS)
        )
    if not some(kept := ~in_set[columns]):
        return None
    bounds = Intervals.exact(presolved.bounds.lower, presolved.bounds.upper)
    limits = Intervals.solving(*presolved.limits_of(rows[kept]), coefficients[kept])
    bounds.narrow(columns[kept], limits)
    return bounds


def _least_move(matrix: Coupling, rows: Indices, wanted: Array, movable: Mask) -> Array:
    """The shortest move of the movable columns that changes these rows by `wanted`."""
    part = matrix.take_rows(rows)
    lengths = part.sizes(movable.astype(float))
    weights = np.divide(1.0, lengths, out=np.zeros(rows.size), where=lengths > 0)
    unit = np.abs(weights * wanted).max()
    if not unit > 0:
        return np.zeros(movable.size)
    operator = LinearOperator(
        part.shape,
        matvec=lambda move: weights * part.times(move * movable),
        rmatvec=lambda residual: part.times(weights * residual, transposed=True) * movable,
        dtype=float,
    )
    return unit * lsqr(operator, weights * wanted / unit, iter_lim=_MOST_PRODUCTS)[0]
