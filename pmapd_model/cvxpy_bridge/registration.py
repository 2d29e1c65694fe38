"""PMAPD among CVXPY's solvers. This is all that importing the package changes in CVXPY.

CVXPY hands a solver object nothing but cones, so the name is caught before its compiler runs.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NoReturn

import cvxpy as cp
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

NAME = "PMAPD"

_STOCK_PARAMETERS = list(inspect.signature(cp.Problem._solve).parameters)[1:-1]
"""What `solve` takes by position."""


def is_named(solver: object) -> bool:
    """Whether a `solver` argument names PMAPD. CVXPY takes a name in either case."""
    return isinstance(solver, str) and solver.upper() == NAME


def by_keyword(positional: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a call of `solve`, all under their names."""
    if len(positional) > len(_STOCK_PARAMETERS):
        raise TypeError(f"solve() takes at most {len(_STOCK_PARAMETERS)} positional arguments.")
    return dict(**dict(zip(_STOCK_PARAMETERS, positional, strict=False)), **keywords)


def register(solve: Callable[..., Any]) -> None:
    """Send `method="pmapd"` and `solver="PMAPD"` to `solve`, and every other call where it went."""
    stock = cp.Problem._solve

    @functools.wraps(stock)
    def dispatch(problem: cp.Problem, *positional: Any, **keywords: Any) -> Any:
        named = is_named(positional[0] if positional else keywords.get("solver"))
        return (solve if named else stock)(problem, *positional, **keywords)

    cp.Problem._solve = dispatch
    for method in (NAME, NAME.lower()):
        cp.Problem.register_solve(method, solve)
    defines.SOLVER_MAP_CONIC[NAME] = _Listing()
    if NAME not in defines.INSTALLED_SOLVERS:
        defines.INSTALLED_SOLVERS.append(NAME)


class _Listing(ConicSolver):
    """The entry that `installed_solvers` finds. CVXPY never picks it for a problem by itself."""

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return ""

    def can_solve(self, problem_form: Any) -> bool:
        return False

    def solve_via_data(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise cp.SolverError(f'{NAME} takes no cone data. Call solve(solver="{NAME}").')
