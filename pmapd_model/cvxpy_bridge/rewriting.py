"""The user's problem as a vectorised, real and convex one, and a solution's way back."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import SolverError

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.geometric import Logarithms
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.refusals import check_parameters, check_structure
from pmapd_model.cvxpy_bridge.rerolling import Rerolling, split
from pmapd_model.cvxpy_bridge.tree import Survey, survey


@dataclass(eq=False)
class Answer:
    """A solution of one of the problems on the way."""

    status: str
    opt_val: Any
    values: dict[int, Any]
    """By CVXPY's id of the variable."""
    duals: list[Any]
    """In the order of the constraints, whose ids can coincide if several processes made them."""


class Rewriting:
    """Building one refuses what cannot be solved. Its `problem` has its atoms still unlifted."""

    def __init__(self, problem: cp.Problem, gp: bool, reroll: bool) -> None:
        rolled = Rerolling(problem) if reroll else None
        self._constraints = problem.constraints
        self._members = rolled.members if rolled else [[each] for each in self._constraints]
        self._given = rolled.problem if rolled else problem
        found, originals = survey(self._given, as_convex=not gp), []
        if found.copies:
            originals = problem.parameters()  # the copies that the user can reach
            found = survey(self._given, originals, as_convex=not gp)
        self.given = found
        """The survey that has the user's own variables and Parameters."""
        self.problem, self.found = self._given, found
        self._logarithms: Logarithms | None = None
        self._complex: tuple[cv.Complex2Real, Any] | None = None
        check_parameters(found)
        try:
            check_structure(self._given, found, gp)
            if gp:
                self._logarithms = Logarithms(self._given, found)
                self.problem = self._logarithms.problem
                self.found = survey(self.problem, originals)
            elif found.is_complex:
                self._make_real()
        except RecursionError:
            raise _too_deep(found) from None

    def refresh(self) -> None:
        """Follow the Parameters to their current values."""
        check_parameters(self.given)
        if self._complex is not None and self.given.parameters:
            self._make_real()

    def members(self) -> dict[int, list[Node]]:
        """The user's constraints in each of `problem`'s that holds several, by `id`."""
        constraints = self._given.constraints
        if self._complex is not None:
            real = {each.id: each for each in self.problem.constraints}
            constraints = [real.get(each.id) for each in constraints]
        elif self._logarithms is not None:
            constraints = self.problem.constraints
        pairs = zip(constraints, self._members, strict=False)
        return {id(constraint): members for constraint, members in pairs if len(members) > 1}

    def stand_ins(self, variable: Node) -> list[int]:
        """The ids of the variables that took the place of one of the user's."""
        if self._logarithms is not None:
            return [self._logarithms.variables[variable.id].id]
        if self._complex is not None and variable.is_complex():
            return [part.id for part in cv.real_parts(self._complex[0], variable.id)]
        return [variable.id]

    def invert(self, answer: Answer) -> Answer:
        """An answer to `problem` as one to the user's. It may come without duals."""
        status, value, values, duals = answer.status, answer.opt_val, answer.values, answer.duals
        if self._logarithms is not None:
            logs = self._logarithms.variables if values else {}
            values = {number: np.exp(values[log.id]) for number, log in logs.items()}
            value = None if value is None else np.exp(value)
        elif self._complex is not None:
            values, duals = self._made_complex(answer)
        by_constraint = {
            id(member): each
            for dual, members in zip(duals, self._members, strict=False)
            for member, each in zip(members, split(dual, members), strict=True)
        }
        return Answer(status, value, values, [by_constraint.get(id(c)) for c in self._constraints])

    def _make_real(self) -> None:
        reduction = cv.Complex2Real()
        cv.reserve_ids([*self.given.variables, *self._given.constraints])
        problem, inverse = reduction.apply(self._given)
        if zeros := _zeros(reduction, self.given):
            problem = cp.Problem(problem.objective, problem.constraints + zeros)
        self.problem, self.found = problem, survey(problem)
        self._complex = reduction, inverse

    def _made_complex(self, answer: Answer) -> tuple[dict[int, Any], list[Any]]:
        assert self._complex is not None
        reduction, inverse = self._complex
        # CVXPY looks up every constraint, also those cones that it keeps no duals for.
        pairs = zip(self.problem.constraints, answer.duals, strict=False)
        duals = defaultdict(lambda: None, {each.id: dual for each, dual in pairs})
        for each in self._given.constraints:
            if type(each) is cp.PSD and each.is_complex() and np.ndim(duals.get(each.id, 0)) == 2:
                duals[each.id] = _of_hermitian_form(duals[each.id])
        real = cv.Solution(answer.status, answer.opt_val, answer.values, duals, {})
        solution = reduction.invert(real, inverse)
        return solution.primal_vars, [solution.dual_vars.get(c.id) for c in self._given.constraints]


def _zeros(reduction: cv.Complex2Real, found: Survey) -> list[Node]:
    """The zeros of diagonal and sparse complex variables, which the reduction forgets."""
    constraints = []
    for variable in found.variables:
        if variable.is_complex() and (variable.attributes["diag"] or variable.sparse_idx):
            outside = np.ones(variable.shape, dtype=bool)
            outside[variable.sparse_idx or (..., *np.diag_indices(variable.shape[-1]))] = False
            constraints += [part[outside] == 0 for part in cv.real_parts(reduction, variable.id)]
    return constraints


def _of_hermitian_form(dual: Any) -> Any:
    """The equivalent dual `[[A, -B], [B, A]]`. CVXPY reads A and B from the first columns alone."""
    (upper_left, upper_right), (lower_left, lower_right) = (
        np.hsplit(x, 2) for x in np.vsplit(dual, 2)
    )
    real, imaginary = (upper_left + lower_right) / 2, (lower_left - upper_right) / 2
    return np.block([[real, -imaginary], [imaginary, real]])


def _too_deep(found: Survey) -> SolverError:
    """The error for a tree that CVXPY's own rules and reductions, which recurse, cannot walk."""
    return SolverError(
        f"The problem is nested {found.depth:,} deep, which is too deep for CVXPY to rewrite a "
        "complex or geometric problem. Raise sys.setrecursionlimit, or name intermediate "
        "results with variables and constraints."
    )
