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
from pmapd_model.distances.domains import PSDCone
from pmapd_model.distributed.part import Part
from pmapd_model.distributed.session import together
from pmapd_model.functions.custom.base import UserFunction
from pmapd_model.functions.custom.checker import spot_check
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.conversion import Conversion
from pmapd_model.model.data import ONE_LIBRARY
from pmapd_model.model.expression import Expression, Variable, as_expression, leaves_in
from pmapd_model.model.lowering import Lowering
from pmapd_model.model.parameters import Parameter
from pmapd_model.model.program import Common
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.stored import Stored
from pmapd_model.solver.settings import Settings

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World


class Objective(Stored):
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


class Problem(Stored):
    """An objective and constraints, which do not change once it is built.

    One that is not convex is refused here, naming the term; with parameters, at each solve.

    Args:
        objective: `Minimize(...)` or `Maximize(...)`.
        constraints: Comparisons of expressions, and cones.

    Attributes:
        status: That of the last solve's `Result`, or None.
        value: Its objective, or None.
    """

    def __init__(
        self, objective: Minimize | Maximize, constraints: Iterable[Constraint] | None = None
    ) -> None:
        if not isinstance(objective, Objective):
            raise TypeError(
                f"The objective must be pmapd_model's Minimize or Maximize, not {objective!r}."
                + _mixed(objective)
            )
        if isinstance(constraints, Constraint):
            raise TypeError(f"The constraints must come in a list: [{constraints}].")
        self._objective = objective
        self._constraints = [_constraint(each) for each in constraints or ()]
        sides = (side for each in self._constraints for side in each.arguments)
        self._leaves = leaves_in([objective.expression, *sides])
        self._fixed: Lowering | None = None
        if not self.parameters():
            self._fixed = self._lowering()
        self._spot_checked = False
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
        return [x.owner for x in self._leaves if isinstance(x, Variable) and x.call is None]

    def parameters(self) -> list[Parameter]:
        """The parameters, in order of appearance."""
        return [leaf for leaf in self._leaves if isinstance(leaf, Parameter)]

    def _lowering(self) -> Lowering:
        goal = self._objective
        return self._fixed or Lowering(goal.expression, goal.maximize, self._constraints)

    def solve(self, **options: Any) -> Result:
        """Solve it, and store each variable's `value` and each constraint's `dual_value`.

        It starts from the last answer, or from the values and duals that were set since. The
        options, such as `eps`, `time_limit` and `verbose`, are those of `method="pmapd"` in CVXPY.
        Ctrl-C stores the best point so far, and then raises KeyboardInterrupt.
        """
        started = time.perf_counter()
        with together(options.get("comm")) as world:
            return self._solve(_settings(options), started, world)

    def _solve(self, settings: Settings, started: float, world: "World | None") -> Result:
        lowering = self._lowering()
        model = lowering.model
        deadline = Deadline(started, settings.time_limit)
        for term in () if self._spot_checked else model.terms:
            if isinstance(term.function, UserFunction) and term.function.spot_checked:
                spot_check(term.function, deadline)
        self._spot_checked |= not deadline.passed()
        if settings.warm_start and world is None:
            last = self._cache.solution
            self._cache.solution = lowering.guess(last is None) or last
        shares, commons = lowering.shares(settings.shared), self._commons(settings.consensus)
        part = None if world is None else Part(world, model, settings, shares, commons)
        read = model_reader(model.variables)

        def reader(variable: Any, values: list[Array]) -> Array:
            value = read(_carrier(variable), values)
            return variable._from_carrier(value)

        result, solution = solve_model(model, settings, started, self._cache, reader, part)
        lowering.store(solution)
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
            kind = "a symmetric variable" if isinstance(variable.domain, PSDCone) else "a variable"
            commons.append(Common(variable.carrier, f"{kind} of shape {variable.shape}"))
        return commons

    def to_cvxpy(self) -> cp.Problem:
        """The same problem in CVXPY, on new variables of the same names.

        Its constraints start with these, in order. Operators are written out as sparse matrices,
        and parameters become constants at their present values.
        """
        return conversion_of(self).problem

    def _state(self) -> dict[str, Any]:
        # With the leaves first, each finds its arguments stored already, however deeply they nest.
        parts = {"objective": self._objective, "constraints": self._constraints}
        return {"leaves": self._leaves, **parts, "status": self.status, "value": self.value}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        if version:  # 0.1.0 stored a call of the class
            Problem.__init__(self, state["objective"], state["constraints"])
        self.status, self.value = state["status"], state["value"]

    def __repr__(self) -> str:
        return f"Problem({self._objective!r}, {len(self._constraints)} constraints)"


def plan_of(problem: Problem, options: Mapping[str, Any]) -> Plan:
    """The plan that `problem.solve(**options)` would follow."""
    return plan_model(problem._lowering().model, _settings(options))


def conversion_of(problem: Problem) -> Conversion:
    """The problem in CVXPY, with the variables that correspond."""
    objective = problem.objective
    return Conversion(objective.expression, objective.maximize, problem.constraints)


def _constraint(given: Any) -> Constraint:
    if isinstance(given, bool | np.bool_):  # what is left when both sides are numbers
        return Expression.constant(0.0) == float(not given)
    if not isinstance(given, Constraint):
        raise TypeError(
            f"A constraint compares pmapd_model expressions, and {given!r} does not."
            + _mixed(given)
        )
    return given


def _mixed(given: Any) -> str:
    return f" {ONE_LIBRARY}" if type(given).__module__.startswith("cvxpy.") else ""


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
