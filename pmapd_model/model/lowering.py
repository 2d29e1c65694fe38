"""From expressions and constraints to the plain data that the compiler takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pmapd_model.distances.domains import PSDCone, Simplex
from pmapd_model.distances.registry import EUCLIDEAN
from pmapd_model.functions.base import Function
from pmapd_model.functions.cones.semidefinite import SemidefiniteCone
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.grouped.simplex_set import SimplexSet
from pmapd_model.functions.spectral.neg_log_det import NegLogDet
from pmapd_model.functions.spectral.svec import svec_order
from pmapd_model.linear.maps import LinearMap
from pmapd_model.model.atoms.base import CONVEX, USE_CVXPY, Atom
from pmapd_model.model.balls import Lowered, lower_ball
from pmapd_model.model.cones import ConeConstraint
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import Expression, Variable, leaves_in
from pmapd_model.model.parameters import Binding
from pmapd_model.model.program import Label, Model, Quadratic, Range, Share, Solution, Term
from pmapd_model.model.running_sum import RunningSum, drift
from pmapd_model.model.symmetric import mirror_sign
from pmapd_model.runtime.arrays import Array

# The relative error that some dozens of roundings can leave in a coefficient.
_ROUNDING = 1e-14
# A proximal step that moves a point by about this share of its length gives the slope there.
_SHORT_STEP = 1e-6


@dataclass(eq=False)
class Objective:
    """A cost to minimise, in parts. The ranges are constraints that its atoms imply."""

    linear: Expression
    terms: list[Term] = field(default_factory=list)
    quadratics: list[Quadratic] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)


def atom_weights(cost: Expression, maximize: bool = False) -> dict[Atom, Array]:
    """The weights, all nonnegative, of each atom in a scalar cost. A wrong sign is refused.

    `maximize` only words the error: the user maximises the negative of `cost`.
    """
    maps: dict[Atom, list[LinearMap]] = {}
    leaf: Expression
    for leaf, each in cost.parts:
        if isinstance(leaf, Atom):
            maps.setdefault(leaf, []).append(each)
    found = {}
    for atom, group in maps.items():
        rows = np.array([each.transposed().apply(np.ones(1)) for each in group])
        weights = atom.rule.curvature * rows.sum(axis=0)
        if not np.isfinite(weights).all():
            raise ValueError(f"The weight of {atom} is not finite.")
        if (weights < -_ROUNDING * np.abs(rows).sum(axis=0)).any():
            convex = atom.rule.curvature == CONVEX
            raise ValueError(
                f"The problem is not convex: {atom} is {'convex' if convex else 'concave'}, and is "
                f"{'maximised' if maximize else 'minimised'} with a "
                f"{'positive' if convex == maximize else 'negative'} weight."
            )
        found[atom] = np.maximum(weights, 0.0)
    return found


def lower_objective(cost: Expression, maximize: bool = False) -> Objective:
    """A scalar cost to minimise, with each atom turned into its function."""
    affine = tuple(part for part in cost.parts if isinstance(part[0], Variable))
    result = Objective(Expression((), affine, cost.shift, cost.text))
    linear = [result.linear]
    for atom, weights in atom_weights(cost, maximize).items():
        for piece in atom.rule.lower(weights, atom.__str__) if atom.size else ():
            if isinstance(piece, Term):
                result.terms.append(piece)
            elif isinstance(piece, Quadratic):
                result.quadratics.append(piece)
            elif isinstance(piece, Range):
                result.ranges.append(piece)
            else:
                linear.append(piece)
    result.linear = Expression.total(linear).named(cost.text)
    return result


def lower_constraint(constraint: Constraint, label: Label | None = None) -> Lowered | None:
    """An affine constraint or a norm ball; None for any other."""
    left, right, label = constraint.left, constraint.right, label or constraint.__str__
    if left.shape != right.shape:
        left, right = left.broadcast(constraint.shape), right.broadcast(constraint.shape)
    if not (left.is_affine() and right.is_affine()):
        return None if constraint.is_equality else lower_ball(left, right, label)
    if right.is_constant():
        argument, bound, sign = left, right.shift, 1.0
    elif left.is_constant():
        argument, bound, sign = right, left.shift, -1.0
    else:
        argument, bound, sign = left.plus(right, -1.0), 0.0, 1.0
    lower = bound if constraint.is_equality or sign < 0 else -np.inf
    upper = bound if constraint.is_equality or sign > 0 else np.inf
    if isinstance(bound, float):
        magnitude = abs(bound) if abs(bound) < np.inf else 0.0
    else:
        magnitude = float(np.abs(bound).max(initial=0.0, where=np.isfinite(bound)))
    lowered = Lowered([Range(argument, lower, upper, label, magnitude)], [], *_DUALS[sign])
    if constraint.is_equality and argument.ndim == 2 and argument.shape[0] == argument.shape[1] > 1:
        lowered.dual = partial(_mirrored_dual, lowered.dual, argument, bound)
    return lowered


def _mirrored_dual(
    plain: Any, matrix: Expression, bound: Array | float, *multipliers: Any
) -> Array:
    """A symmetric or skew equality has each row twice. Its dual is given the same symmetry."""
    dual, sign = plain(*multipliers), mirror_sign(matrix, bound)
    return (dual + sign * dual.reshape(matrix.shape).T.ravel()) / 2 if sign else dual


_DUALS: dict[float, tuple[Any, Any]] = {
    1.0: (lambda ranges, terms: ranges[0], lambda dual: [dual]),
    -1.0: (lambda ranges, terms: 0.0 - ranges[0], lambda dual: [-dual]),
}


def _lower(constraint: Constraint, bind: Binding) -> Lowered:
    """Any constraint of the DSL, at the parameters' values."""
    arguments = [bind(each) for each in constraint.arguments]
    if isinstance(constraint, ConeConstraint):
        if not constraint._function.size:
            return Lowered([], [], lambda ranges, terms: np.zeros(0), lambda dual: [])
        term = Term(constraint._function, constraint._columns(*arguments), constraint.__str__)
        # An indicator's multiplier is in the polar cone, the negative of the dual cone.
        return Lowered([], [term], lambda _, terms: 0.0 - terms[0], lambda dual: [-dual])
    left, right = arguments
    if left is not constraint.left or right is not constraint.right:
        constraint = Constraint(left, right, constraint.is_equality, constraint.text)
    lowered = lower_constraint(constraint)
    if lowered is None:
        raise ValueError(_refusal(constraint))
    return lowered


def share_of(lowered: Lowered, number: int, shape: tuple[int, ...], is_equality: bool) -> Share:
    """An affine constraint, whose range has this number, as a rank's share of a sum."""
    if isinstance(lowered.dual, partial):  # one rank's share may be symmetric where the sum is not
        lowered.dual = lowered.dual.args[0]
    sign = 1.0 if is_equality else float(lowered.dual([np.ones(1)], [])[0])
    return Share(number, sign, tuple(shape), is_equality)


def not_shareable(place: int) -> ValueError:
    """The error for a shared constraint that is not affine."""
    return ValueError(
        f"shared[{place}] must be a real, affine equality or inequality. To share a convex "
        "amount, bound it by a new variable in a private constraint, and share that variable."
    )


def two_sided(place: int) -> ValueError:
    """Python may swap the sides of ==, and on one rank alone that would change the sum."""
    return ValueError(
        f"shared[{place}] is an equality with variables on both sides. Move them all to one "
        "side, the same on every rank, as in `load - total == 0`."
    )


def kept_definite(costs: Iterable[Term]) -> set[Variable]:
    """The svec variables of which a cost takes the log_det, and which therefore need no cone."""
    found = set()
    for term in costs:
        argument = term.argument
        if not isinstance(term.function, NegLogDet) or len(argument.parts) != 1:
            continue
        ((variable, each),) = argument.parts
        rows, columns, scales, _ = each.split()
        if (
            term.function.count == 1
            and scales.size == variable.size == argument.size
            and np.array_equal(rows, np.arange(rows.size))
            and np.array_equal(rows, columns)
            and np.ptp(scales) < _ROUNDING * scales.min()
            and not argument.offset.any()
        ):
            found.add(variable)
    return found


def domain_terms(variables: Iterable[Variable], costs: Iterable[Term] = ()) -> list[Term]:
    """The indicators of the domains that are more than bounds, unless a cost implies them."""
    terms, definite = [], kept_definite(costs)
    for variable in variables:
        if isinstance(variable.domain, Simplex):
            terms.append(Term(SimplexSet(1, variable.size), variable, variable.__str__))
        elif isinstance(variable.domain, PSDCone) and variable not in definite:
            cone = SemidefiniteCone(1, svec_order(variable.size))
            terms.append(Term(cone, variable, variable.__str__))
    return terms


def _simplex_axis(variable: Variable) -> int | None:
    """The axis along which it sums to 1, if it carries a variable of several simplices."""
    if variable.owner is variable or not isinstance(variable.owner.domain, Simplex):
        return None
    return variable.owner.domain.axis


def _unit_sums(variable: Variable) -> Range:
    return Range(variable.sum(_simplex_axis(variable)), 1.0, 1.0, variable.__str__, 1.0)


class Lowering:
    """The `model` of an objective and constraints, and the way to store its solution in them.

    Parameters are taken at the values that they have now.
    """

    def __init__(
        self, objective: Expression, maximize: bool, constraints: Sequence[Constraint]
    ) -> None:
        distinct = list(dict.fromkeys(constraints))
        leaves = leaves_in([objective, *(x for each in distinct for x in each.arguments)])
        bind = Binding(leaves)
        cost = lower_objective(bind(objective).scaled(-1.0 if maximize else 1.0), maximize)
        variables = [x for x in dict.fromkeys(leaves + bind.leaves()) if isinstance(x, Variable)]
        sums = [each.definition() for each in variables if isinstance(each, RunningSum)]
        terms, ranges = [*domain_terms(variables, cost.terms), *cost.terms], cost.ranges + sums
        ranges += [_unit_sums(each) for each in variables if _simplex_axis(each) is not None]
        self._constraints = []
        for constraint in distinct:
            lowered = _lower(constraint, bind)
            self._constraints.append((constraint, lowered, len(ranges), len(terms)))
            ranges += lowered.ranges
            terms += lowered.terms
        self.model = Model(variables, cost.linear, terms, ranges, cost.quadratics, maximize)
        if sums:
            self.model.audit = partial(drift, variables)

    def shares(self, constraints: Sequence[Constraint]) -> list[Share]:
        """The ranges of some of its constraints."""
        found = {id(each): (lowered, number) for each, lowered, number, _ in self._constraints}
        shares = []
        for place, each in enumerate(constraints):
            if id(each) not in found:
                raise ValueError(f"shared[{place}] is not one of the problem's constraints.")
            if isinstance(each, ConeConstraint) or not all(x.is_affine() for x in each.arguments):
                raise not_shareable(place)
            if each.is_equality and not any(x.is_variable_free() for x in each.arguments):
                raise two_sided(place)
            shares.append(share_of(*found[id(each)], each.shape, each.is_equality))
        return shares

    def guess(self, is_first: bool) -> Solution | None:
        """The values and duals that the model holds, if they are a better start than the solver's.

        That is so if the user has set one since the last solve. A first solve reads the values
        itself, so then it takes a dual.
        """
        model = self.model
        # Duals that a solve left without a point are a certificate, and no guess.
        has_point = all(each.value is not None for each in model.variables)
        duals = {
            each: each.dual_value
            for each, *_ in self._constraints
            if each.dual_value is not None and (each.is_guessed or has_point)
        }
        is_set = any(x.is_guessed for x in model.variables) or any(x.is_guessed for x in duals)
        if not (duals if is_first else is_set):
            return None
        terms = [_slope(each.function, each.argument) for each in model.terms]
        ranges = [np.zeros(each.argument.size) for each in model.ranges]
        for constraint, lowered, first_range, first_term in self._constraints:
            if constraint in duals and lowered.multipliers is not None:
                found = lowered.multipliers(constraint._flat(duals[constraint]))
                count = len(lowered.ranges)
                ranges[first_range : first_range + count] = found[:count]
                terms[first_term : first_term + len(lowered.terms)] = found[count:]
        return Solution([*map(_flat_value, model.variables)], terms, ranges)

    def store(self, solution: Solution) -> None:
        """Set every variable's value and every constraint's dual, to None if there is none."""
        values = solution.values
        for k, variable in enumerate(self.model.variables):
            value = None if values is None else values[k].reshape(variable.shape, order="F")
            if value is not None and (axis := _simplex_axis(variable)) is not None:
                # The rows hold to the tolerance, but a domain holds to rounding.
                sums = value.sum(axis, keepdims=True)
                value = value / np.where(sums > 0, sums, 1.0)
            variable.value, variable.is_guessed = value, False
        ranges, terms = solution.range_multipliers, solution.term_multipliers
        for constraint, lowered, first_range, first_term in self._constraints:
            constraint._dual, constraint.is_guessed = None, False
            if ranges is not None and terms is not None:
                dual = lowered.dual(
                    ranges[first_range : first_range + len(lowered.ranges)],
                    terms[first_term : first_term + len(lowered.terms)],
                )
                constraint._dual = constraint._laid_out(dual)


def _flat_value(expression: Expression) -> Array:
    value = expression.value
    return np.full(expression.size, np.nan) if value is None else np.ravel(value, order="F")


def _slope(function: Function, argument: Expression) -> Array:
    """About the least subgradient of a cost at its argument's value, or else zeros."""
    x, slope = _flat_value(argument), np.zeros(argument.size)
    if function.is_indicator or not np.isfinite(x).all():
        return slope
    with np.errstate(all="ignore"):
        if isinstance(function, Elementwise):
            slope = np.clip(0.0, *function.slopes(x))
        elif 0 < (length := _SHORT_STEP * (x @ x) / abs(function.value(x))) < np.inf:
            moved, tau = x.copy(), np.full(x.size, length)
            step = function.stepper(EUCLIDEAN, *function.bounds(), 0.0)
            step(0, function.count, x, tau, slope, moved)
            slope = (x - moved) / length
    return np.where(np.isfinite(slope), slope, 0.0)


def _refusal(constraint: Constraint) -> str:
    """Why a constraint with an atom is not taken."""
    atom: Expression
    for atom, each in constraint.left.plus(constraint.right, -1.0).parts:
        if isinstance(atom, Atom):
            weights = atom.rule.curvature * each.transposed().apply(np.ones(each.shape[0]))
            if constraint.is_equality or (weights < 0).any():
                return f"The problem is not convex, because of {atom} in {constraint}."
    return (
        f"{constraint}: here a constraint is affine or a cone, or holds abs or a 2-norm below an "
        "affine expression, or square, sum_squares or a 1- or infinity-norm below a constant. "
        f"{USE_CVXPY}"
    )
