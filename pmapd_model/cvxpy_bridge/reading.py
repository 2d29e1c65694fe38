"""A user's problem, checked and read into a model, and the way to store an answer in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.registration import NAME
from pmapd_model.cvxpy_bridge.rereading import Journal
from pmapd_model.cvxpy_bridge.rewriting import Answer, Rewriting
from pmapd_model.cvxpy_bridge.translation import Translation
from pmapd_model.linear.serial import serial_blas
from pmapd_model.model.expression import Variable
from pmapd_model.model.lowering import not_shareable, share_of, two_sided
from pmapd_model.model.program import Common, Share, Solution
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.garbage import without_collection


class ProblemCache:
    """What is kept with a problem between solves. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self.rewritings: dict[tuple[bool, bool], Rewriting] = {}
        """By the values of `gp` and `reroll` under which the problem has been accepted."""
        self.solves: dict[tuple[bool, bool], Any] = {}
        """What the pipeline reuses, likewise."""
        self.journal: Journal | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A plain dict, so that a pickled problem can be loaded where this package is missing.
        return dict, ()


class Reading:
    """Building one refuses what cannot be solved, and changes nothing that the user can see."""

    @without_collection()
    def __init__(self, problem: cp.Problem, gp: bool = False, reroll: bool = True) -> None:
        """Without `reroll`, each of the user's constraints has rows of its own."""
        self._problem, self.key = problem, (gp, reroll)
        kept = cv.solver_cache(problem).get(NAME)
        self.cache = cache = kept if isinstance(kept, ProblemCache) else ProblemCache()
        refused = False
        try:
            self._read(cache.rewritings.get(self.key), gp, reroll)
        except (ValueError, cp.SolverError, cp.DCPError, cp.DGPError):
            refused = True
        if refused:
            # Stacking can hide a sign that the rules need, and an error must name what was written.
            self._read(None, gp, reroll=False)
            cache.solves.pop(self.key, None)
        cache.rewritings[self.key] = self._rewriting
        cv.solver_cache(problem)[NAME] = cache

    def _read(self, rewriting: Rewriting | None, gp: bool, reroll: bool) -> None:
        if rewriting is None:
            rewriting = Rewriting(self._problem, gp, reroll)
        else:
            rewriting.refresh()
        self._rewriting, self._found = rewriting, rewriting.given
        journal = self.cache.journal
        if journal is None or journal.found is not rewriting.found:
            journal = self.cache.journal = Journal(rewriting.found)
        self._translation = Translation(rewriting.problem, journal, rewriting.members())
        self.model = self._translation.model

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
            if not self._is_own(variable):
                raise ValueError(f"consensus[{place}] is not one of the problem's variables.")
            for number in self._rewriting.stand_ins(variable):
                commons.append(Common(unknowns[number].variable, unknowns[number].layout))
        return commons

    def value_of(self, variable: Node, values: list[Array]) -> Any:
        """The value of one of the user's variables, from those of the model's."""
        self._require_own(variable, "A callback asked for")
        point = Answer(cp.OPTIMAL, None, self._translation.values(values), [])
        return self._rewriting.invert(point).values[variable.id]

    def answer(self, status: str, solution: Solution, estimate: float) -> Answer:
        """The solution in the user's terms. `estimate` is the solver's value of the objective."""
        with serial_blas(self.model.wakes_blas):
            return self._rewriting.invert(self._translation.answer(status, solution, estimate))

    def store(self, answer: Answer) -> None:
        """Put an answer in the problem, its variables and its constraints."""
        solution = cv.Solution(answer.status, answer.opt_val, answer.values, {}, {})
        copies = [leaf for leaf in self._found.copies if isinstance(leaf, cp.Variable)]
        cv.store(self._problem, self._found.variables + copies, solution, answer.duals)

    def _is_own(self, variable: Any) -> bool:
        own = (each.id for each in self._found.variables)
        return isinstance(variable, cp.Variable) and variable.id in own

    def _require_own(self, variable: Any, who: str) -> None:
        if not self._is_own(variable):
            raise ValueError(f"{who} {variable}, which is not a variable of the problem.")
