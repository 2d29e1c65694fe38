"""A real DCP problem as a model, and a solution of the model as CVXPY's."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge.affine import as_expression, require_finite
from pmapd_model.cvxpy_bridge.audit import Auditor
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.labels import describe, label
from pmapd_model.cvxpy_bridge.lifting import Lifter
from pmapd_model.cvxpy_bridge.parts import Parts, Rows
from pmapd_model.cvxpy_bridge.reader import Reader
from pmapd_model.cvxpy_bridge.refusals import SHALLOW
from pmapd_model.cvxpy_bridge.rereading import Journal
from pmapd_model.cvxpy_bridge.rewriting import Answer
from pmapd_model.cvxpy_bridge.sites import Site, substitute
from pmapd_model.distances.domains import PSDCone
from pmapd_model.model.expression import Expression
from pmapd_model.model.lowering import Objective, kept_definite, lower_objective
from pmapd_model.model.program import Model, Solution, Term
from pmapd_model.runtime.arrays import Array


class Translation:
    """The `model` at the parameters' current values. Its lists always come in the same order."""

    def __init__(
        self, problem: cp.Problem, journal: Journal, members: dict[int, list[Node]]
    ) -> None:
        """`members` lists the user's constraints in each that holds several, by `id`."""
        parts, found = Parts(), journal.found
        reader = Reader(parts, found)
        if found.depth > SHALLOW:
            # The steps of a long fold grow, so keeping them all takes memory as its square.
            reader.fleeting = found.used_once()
        objective = problem.objective.expr
        maximize = isinstance(problem.objective, cp.Maximize)
        self._sign = -1.0 if maximize else 1.0
        # Bad data are reported by name, where they meet a variable.
        with np.errstate(all="ignore"):
            journal.begin(reader)
            for variable in found.variables:
                journal.step(variable, reader.read)
            self.unknowns = [parts.unknowns[id(variable)] for variable in found.variables]
            lowered = journal.step(objective, partial(_read_cost, reader, maximize))
            _drop_implied_cones(parts, lowered.terms)
            parts.terms += lowered.terms
            parts.ranges += lowered.ranges
            costed = bool(parts.forms) or parts.has_ties
            for constraint in problem.constraints:
                journal.step(constraint, reader.constrain)
            journal.end()
            reader.lifter.lift_unused()

        for key in members.keys() & parts.written.keys():
            if parts.written[key].count == 1:
                _tell_apart(parts.written[key], members[key])
        nonlinear = {id(each) for each in found.nonlinear}
        checked = [
            rows
            for key, rows in parts.written.items()
            if rows.lowered and (parts.has_ties or (key in nonlinear and not _is_box(rows)))
        ]
        self.written = [parts.written[id(constraint)] for constraint in problem.constraints]
        self._auditor = Auditor(reader, found, objective, self._sign, checked, costed)
        self.model = Model(
            parts.variables(),
            lowered.linear,
            parts.terms,
            parts.ranges,
            lowered.quadratics,
            maximize,
            parts.guards,
            self._auditor if costed or checked else None,
        )

    def values(self, flat: list[Array]) -> dict[int, Any]:
        """The values of the problem's variables, by CVXPY's id. They lead the model's list."""
        pairs = zip(self.unknowns, flat, strict=False)
        return {unknown.source.id: unknown.stored(entries) for unknown, entries in pairs}

    def answer(self, status: str, solution: Solution, estimate: float) -> Answer:
        """`estimate` is the solver's own value of the objective."""
        duals = [rows.dual(solution) for rows in self.written]
        if solution.values is None:
            infinity = -np.inf if status.startswith(cp.UNBOUNDED) else np.inf
            return Answer(status, self._sign * infinity, {}, duals)
        value = self._auditor.objective(solution.values, is_strict=status == cp.USER_LIMIT)
        if not np.isfinite(value):
            # An optimum can lie a rounding error outside the domain. Any other point is outside.
            value = estimate if status != cp.USER_LIMIT else self._sign * np.inf
        return Answer(status, value, self.values(solution.values), duals)


def _tell_apart(rows: Rows, members: list[Node]) -> None:
    """Constraints that share their rows keep their own names and scales."""
    rows.count = count = len(members)
    for each in rows.lowered.ranges if rows.lowered else ():
        size = each.argument.size
        if size % count == 0:
            each.members = partial(_member, members, size // count)
            bounds = [np.abs(side) for side in (each.lower, each.upper) if np.ndim(side)]
            if bounds:
                finite = np.where(np.isfinite(bounds[0]), bounds[0], 0.0)
                each.magnitude = np.repeat(finite.reshape(count, -1).max(axis=1), size // count)


def _member(members: list[Node], rows: int, row: int) -> str:
    return describe(members[row // rows])


def _drop_implied_cones(parts: Parts, costs: list[Term]) -> None:
    """A PSD variable whose log_det is a cost stays definite without its cone."""
    definite = kept_definite(costs)
    for unknown in parts.unknowns.values() if definite else ():
        if unknown.variable in definite and isinstance(unknown.variable.domain, PSDCone):
            (cone,) = unknown.terms
            place = next(k for k, term in enumerate(parts.terms) if term is cone)
            del parts.terms[place]
            for rows in parts.written.values():
                rows.first_term -= rows.first_term > place


def _read_cost(reader: Reader, maximize: bool, objective: Node) -> Objective:
    cost = as_expression(reader.read(objective)).shaped(())
    require_finite(cost.shift, objective)
    cost = substitute(cost, partial(_as_cost, reader.lifter))
    return lower_objective(cost.scaled(-1.0 if maximize else 1.0, label(objective)), maximize)


def _as_cost(lifter: Lifter, site: Site) -> Expression:
    if site.rule is None:
        return lifter.lift(site)
    site.in_model = True
    if site.cost is None:
        site.cost = site.proximal()
    return site.cost


def _is_box(rows: Rows) -> bool:
    """Whether it became plain bounds, of which the solver's own test is the user's."""
    atom, ranges = rows.constraint.args[0], rows.lowered.ranges if rows.lowered else []
    return (
        type(atom) in (cp.abs, cp.norm_inf)
        and all(np.isfinite(each.lower).all() and np.isfinite(each.upper).all() for each in ranges)
        and atom.args[0].is_affine()
    )
