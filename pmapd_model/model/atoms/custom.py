"""Functions that users supply, called on an affine expression like any atom."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmapd_model.distances.checker import CheckReport
from pmapd_model.distances.domains import Domain
from pmapd_model.functions.custom import checker, prox_function, smooth_function
from pmapd_model.functions.custom.base import UserFunction, require_callable
from pmapd_model.model.atoms.base import CONVEX, Piece, Rule, affine_arguments, atom
from pmapd_model.model.expression import Expression
from pmapd_model.model.parameters import Deferred
from pmapd_model.model.pickling import ByValue, by_value
from pmapd_model.model.program import Label, Term
from pmapd_model.model.shapes import Shape, as_shape
from pmapd_model.model.text import render
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import Stored


class CustomFunction(Stored, ABC):
    """A convex function with a scalar value, defined by the user's callables."""

    _check = True

    def __init__(
        self,
        value: Callable[[Array], Any],
        name: str,
        cvxpy: Callable[[Any], Any] | None,
        check: bool,
    ) -> None:
        self._check = bool(check)
        self._value = require_callable(value, "value")
        self._cvxpy = None if cvxpy is None else require_callable(cvxpy, "cvxpy")
        self.name = str(name)

    @abstractmethod
    def _on(self, shape: Shape, weight: float = 1.0) -> UserFunction:
        """What the solver steps, for an argument of that shape."""

    def __call__(self, x: Any) -> Expression:
        """The function at an affine expression. The callables get arrays of its shape."""
        (argument,), text = affine_arguments(self.name.replace("{", "{{").replace("}", "}}"), x)
        if any(leaf.parametric for leaf, _ in argument.parts):
            return Deferred(self, [argument], text)

        def lower(weights: Array, label: Label) -> list[Piece]:
            if not (weights[0] and argument.size):
                return []
            function = self._on(argument.shape, float(weights[0]))
            function.given_name, function.spot_checked = self.name, self._check
            return [Term(function, argument, label)]

        def to_cvxpy(converted: Any) -> Any:
            if self._cvxpy is None:
                raise ValueError(
                    f"{render(text)} has no CVXPY form. Give {type(self).__name__} one as "
                    "cvxpy=, a function from a CVXPY expression to a CVXPY expression."
                )
            return self._cvxpy(converted).sum()

        rule = Rule(CONVEX, lambda value: np.sum(self._value(value)), lower, to_cvxpy)
        return atom(self, [argument], (), text, rule)

    def _state(self) -> dict[str, Any]:
        return {"by_value": by_value(vars(self))}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        vars(self).update(ByValue(*state["by_value"]).load() if version else state)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r})"


class ProxFunction(CustomFunction):
    """A closed convex function f, given by its value and its proximal map.

    Call it on an affine expression, like any atom. The callables get arrays of that shape.

    Args:
        value: f at an array, or inf outside its domain.
        prox: `prox(v, step)` returns the minimiser of `step f(u) + |u - v|^2 / 2`.
        separable: Whether f is a sum of functions of one entry each. Then `step` is an array like
            v, and f can stay on a variable that has bounds.
        name: What messages and the plan call it.
        cvxpy: f on CVXPY expressions, for `to_cvxpy` and `cross_check`.
        check: Whether a problem's first solve tries the prox against the value at a few points.
    """

    def __init__(
        self,
        *,
        value: Callable[[Array], Any],
        prox: Callable[[Array, Any], Any],
        separable: bool = False,
        name: str = "f",
        cvxpy: Callable[[Any], Any] | None = None,
        check: bool = True,
    ) -> None:
        super().__init__(value, name, cvxpy, check)
        self._prox = require_callable(prox, "prox")
        self._separable = separable

    def _on(self, shape: Shape, weight: float = 1.0) -> UserFunction:
        return prox_function.ProxFunction(self._prox, self._value, shape, self._separable, weight)


class SmoothFunction(CustomFunction):
    """A differentiable convex function, given by its value and its gradient.

    Call it on an affine expression, like any atom. The callables get arrays of that shape.

    Args:
        value: The function at an array.
        gradient: Its gradient, as an array of the same shape.
        name: What messages and the plan call it.
        cvxpy: The function on CVXPY expressions, for `to_cvxpy` and `cross_check`.
        check: Whether a problem's first solve tries the gradient against the value at a few points.
    """

    def __init__(
        self,
        *,
        value: Callable[[Array], Any],
        gradient: Callable[[Array], Any],
        name: str = "f",
        cvxpy: Callable[[Any], Any] | None = None,
        check: bool = True,
    ) -> None:
        super().__init__(value, name, cvxpy, check)
        self._gradient = require_callable(gradient, "gradient")

    def _on(self, shape: Shape, weight: float = 1.0) -> UserFunction:
        return smooth_function.SmoothFunction(self._value, self._gradient, shape, weight)


def check_function(
    function: ProxFunction | SmoothFunction,
    shape: int | Sequence[int],
    *,
    domain: Domain | None = None,
    points: int = 100,
    seed: int = 0,
) -> CheckReport:
    """Test a prox against its optimality condition, or a gradient against its value.

    The points are random arrays of `shape`, for a smooth function within the bounds of `domain`.
    The report names each property that fails.
    """
    if not isinstance(function, CustomFunction):
        raise TypeError(f"check_function takes a ProxFunction or SmoothFunction, not {function!r}.")
    return checker.check_function(
        function._on(as_shape(shape)), name=function.name, domain=domain, points=points, seed=seed
    )
