"""A user's problem, checked and read into a model, and the way to store an answer in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.refusals import check_parameters, check_structure
from pmapd_model.cvxpy_bridge.registration import NAME
from pmapd_model.cvxpy_bridge.rewriting import rewrite, too_deep
from pmapd_model.cvxpy_bridge.translation import Translation
from pmapd_model.cvxpy_bridge.tree import Survey, survey
from pmapd_model.linear.serial import serial_blas
from pmapd_model.model.expression import Variable
from pmapd_model.model.lowering import not_shareable, share_of, two_sided
from pmapd_model.model.program import Common, Share, Solution
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.garbage import without_collection


class Memory:
    """What is kept with a problem between solves. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self.found: Survey | None = None
        self.checked: set[bool] = set()
        """The values of `gp` under which the problem has been accepted."""
        self.caches: dict[bool, Any] = {}
        """What the pipeline reuses, by the value of `gp`."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A plain dict, so that a pickled problem can be loaded where this package is missing.
        return dict, ()


class Reading:
    """Building one refuses what cannot be solved, and changes nothing that the user can see."""

    @without_collection()
    def __init__(self, problem: cp.Problem, gp: bool = False) -> None:
        self._problem = problem
        kept = cv.solver_cache(problem).get(NAME)
        self.memory = memory = kept if isinstance(kept, Memory) else Memory()
        self._found = found = memory.found = memory.found or survey(problem)
        check_parameters(found)
        try:
            if gp not in memory.checked:
                check_structure(problem, found, gp)
            self._rewriting = rewrite(problem, found, gp)
        except RecursionError:
            raise too_deep(found) from None
        self._translation = Translation(self._rewriting.problem, self._rewriting.found)
        self.model = self._translation.model
        memory.checked.add(gp)
        cv.solver_cache(problem)[NAME] = memory

    def guess(self) -> None:
        """Take the values that the user's variables hold as a first guess."""
        for unknown in self._translation.unknowns:
            unknown.guess()

    def by_model_variable(self, mapping: Mapping[Any, Any], option: str) -> dict[Variable, Any]:
        """An option that the user gave by CVXPY variable."""
        unknowns = {unknown.source.id: unknown for unknown in self._translation.unknowns}
        translated = {}
        for variable, choice in mapping.items():
            self._require_own(variable, f"The option {option} names")
            for number in self._rewriting.stand_ins(variable):
                translated[unknowns[number].variable] = choice
        return translated

    def shares(self, constraints: Sequence[Node]) -> list[Share]:
        """The ranges of the constraints that the user listed as shared."""
        if not constraints:
            return []
        own = set(map(id, self._problem.constraints))
        written = {rows.constraint.id: rows for rows in self._translation.written}
        shares = []
        for place, each in enumerate(constraints):
            if id(each) not in own:
                raise ValueError(f"shared[{place}] is not one of the problem's constraints.")
            rows = written.get(each.id)
            plain = all(side.is_affine() and side.is_real() for side in each.args)
            if not (plain and rows and rows.lowered and len(rows.lowered.ranges) == 1):
                raise not_shareable(place)
            if isinstance(each, cv.Equality) and not any(side.is_constant() for side in each.args):
                raise two_sided(place)
            is_equality = isinstance(each, cv.Equality | cp.Zero)
            shares.append(share_of(rows.lowered, rows.first_range, each.shape, is_equality))
        return shares

    def commons(self, variables: Sequence[Node]) -> list[Common]:
        """The model's variables for those that the user listed under consensus."""
        if not variables:
            return []
        unknowns = {unknown.source.id: unknown for unknown in self._translation.unknowns}
        commons = []
        for place, variable in enumerate(variables):
            if not any(variable is each for each in self._found.variables):
                raise ValueError(f"consensus[{place}] is not one of the problem's variables.")
            for number in self._rewriting.stand_ins(variable):
                commons.append(Common(unknowns[number].variable, unknowns[number].layout))
        return commons

    def value_of(self, variable: Node, values: list[Array]) -> Any:
        """The value of one of the user's variables, from those of the model's."""
        self._require_own(variable, "A callback asked for")
        point = cv.Solution(cp.OPTIMAL, None, self._translation.values(values), {}, {})
        return self._rewriting.invert(point).primal_vars[variable.id]

    def answer(self, status: str, solution: Solution, estimate: float) -> cv.Solution:
        """The solution in the user's terms. `estimate` is the solver's value of the objective."""
        with serial_blas(self.model.extent):
            return self._rewriting.invert(self._translation.answer(status, solution, estimate))

    def store(self, answer: cv.Solution) -> None:
        """Put an answer in the problem, its variables and its constraints."""
        cv.store(self._problem, self._found.variables, answer)

    def _require_own(self, variable: Any, who: str) -> None:
        if not any(variable is each for each in self._found.variables):
            raise ValueError(f"{who} {variable}, which is not a variable of the problem.")
