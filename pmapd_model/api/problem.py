"""A problem written in the DSL."""

import dataclasses
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import cvxpy as cp
import numpy as np

from pmapd_model.api.options import parse_options
from pmapd_model.api.pipeline import SolveCache, plan_model, solve_model
from pmapd_model.api.result import Result
from pmapd_model.display.plan import Plan
from pmapd_model.display.progress import model_reader
from pmapd_model.distributed.part import Part
from pmapd_model.distributed.session import together
from pmapd_model.functions.spectral.svec import smat
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.conversion import Conversion
from pmapd_model.model.expression import Expression, Variable, as_expression
from pmapd_model.model.lowering import Lowering
from pmapd_model.model.program import Common
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.settings import Settings

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World


class Objective:
    """A scalar expression and the direction in which it is better."""

    maximize: ClassVar[bool]

    def __init__(self, expression: Any) -> None:
        name = type(self).__name__
        given = as_expression(expression, name)
        if given.size != 1:
            raise ValueError(f"{name} needs a scalar, but {given} has the shape {given.shape}.")
        self.expression = given.shaped(())

    @property
    def value(self) -> float | None:
        """The expression at the variables' values; None if one has no value."""
        return self.expression.value

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expression})"


class Minimize(Objective):
    """Minimise a convex scalar expression."""

    maximize = False


class Maximize(Objective):
    """Maximise a concave scalar expression."""

    maximize = True


class Problem:
    """An objective and constraints. One that is not convex is refused here, naming the term.

    After `solve`, `status` and `value` are the result's.
    """

    def __init__(
        self, objective: Minimize | Maximize, constraints: Iterable[Constraint] | None = None
    ) -> None:
        if not isinstance(objective, Objective):
            raise TypeError(
                f"The objective must be pmapd_model's Minimize or Maximize, not {objective!r}."
            )
        if isinstance(constraints, Constraint):
            raise TypeError(f"The constraints must come in a list: [{constraints}].")
        self._objective = objective
        self._constraints = [_constraint(each) for each in constraints or ()]
        self._lowering = Lowering(objective.expression, objective.maximize, self._constraints)
        self._cache = SolveCache()
        self.status: str | None = None
        self.value: float | None = None

    @property
    def objective(self) -> Objective:
        """The objective. To change it, build a new problem."""
        return self._objective

    @property
    def constraints(self) -> list[Constraint]:
        """A copy of the list of constraints."""
        return list(self._constraints)

    def variables(self) -> list[Variable]:
        """The variables, in order of appearance."""
        return [variable.owner for variable in self._lowering.model.variables]

    def solve(self, **options: Any) -> Result:
        """Solve it, and store each variable's `value` and each constraint's `dual_value`.

        Ctrl-C stores the best point so far, and then raises KeyboardInterrupt.
        """
        started = time.perf_counter()
        with together(options.get("comm")) as world:
            return self._solve(_settings(options), started, world)

    def _solve(self, settings: Settings, started: float, world: "World | None") -> Result:
        model = self._lowering.model
        shares, commons = self._lowering.shares(settings.shared), self._commons(settings.consensus)
        part = None if world is None else Part(world, model, settings, shares, commons)
        read = model_reader(model.variables)

        def reader(variable: Any, values: list[Array]) -> Array:
            value = read(_carrier(variable), values)
            return value if _carrier(variable) is variable else smat(value)

        result, solution = solve_model(model, settings, started, self._cache, reader, part)
        self._lowering.store(solution)
        self.status, self.value = result.status, result.value
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    def _commons(self, variables: Sequence[Any]) -> list[Common]:
        own = set(map(id, self.variables())) if variables else ()
        commons = []
        for place, variable in enumerate(variables):
            if id(variable) not in own:
                raise ValueError(f"consensus[{place}] is not one of the problem's variables.")
            kind = "a variable" if variable.carrier is variable else "a symmetric variable"
            commons.append(Common(variable.carrier, f"{kind} of shape {variable.shape}"))
        return commons

    def to_cvxpy(self) -> cp.Problem:
        """The same problem in CVXPY, on new variables of the same names.

        Its constraints start with these, in order. Operators are written out as sparse matrices.
        """
        return conversion_of(self).problem

    def __reduce__(self) -> tuple[Any, ...]:
        outcome = {"status": self.status, "value": self.value}
        return type(self), (self._objective, self._constraints), outcome

    def __repr__(self) -> str:
        return f"Problem({self._objective!r}, {len(self._constraints)} constraints)"


def plan_of(problem: Problem, options: Mapping[str, Any]) -> Plan:
    """The plan that `problem.solve(**options)` would follow."""
    return plan_model(problem._lowering.model, _settings(options))


def conversion_of(problem: Problem) -> Conversion:
    """The problem in CVXPY, with the variables that correspond."""
    objective = problem.objective
    return Conversion(objective.expression, objective.maximize, problem.constraints)


def _constraint(given: Any) -> Constraint:
    if isinstance(given, bool | np.bool_):  # what is left when both sides are numbers
        return Expression.constant(0.0) == float(not given)
    if not isinstance(given, Constraint):
        raise TypeError(f"A constraint compares pmapd_model expressions, and {given!r} does not.")
    return given


def _carrier(variable: Any) -> Any:
    return variable.carrier if isinstance(variable, Variable) else variable


def _settings(options: Mapping[str, Any]) -> Settings:
    """The options, keyed by the variables that the compiler sees."""
    settings = parse_options(options)
    changes: dict[str, Any] = {
        name: {_carrier(variable): choice for variable, choice in mapping.items()}
        for name in ("distance", "mu")
        if isinstance(mapping := getattr(settings, name), Mapping)
    }
    return dataclasses.replace(settings, **changes)
