"""Parameters, and the calls that wait for their values.

An expression is linear in a parameter as in a variable. Any other use of one is a `Deferred` leaf,
whose call is made anew at each solve. So no other part of the package meets a parameter.
"""

import copy
import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from pmapd_model.model import data, shapes
from pmapd_model.model.expression import OPERATORS, Expression, InnerVariable, Leaf, leaves_in
from pmapd_model.model.text import Text, listed
from pmapd_model.runtime.arrays import Array

_Call = TypeVar("_Call", bound=Callable[..., Expression])


class Parameter(Leaf):
    """A constant whose `value` may change between solves of one problem.

    It may stand wherever data may, except in a domain's bounds or as a cone's exponent: as a term,
    a factor, a divisor, a weight, or an argument of an atom or of your own function. Convexity is
    checked at each solve, with the values of that moment.

    Args:
        shape: Its shape; by default it is a scalar.
        name: What messages and the plan call it.
        value: Its first value.
        nonneg: Whether to refuse a value with a negative entry.
    """

    _numbers = itertools.count(1)
    affine = parametric = variable_free = True

    def __init__(
        self,
        shape: int | Sequence[int] = (),
        name: str | None = None,
        value: Any = None,
        nonneg: bool = False,
    ) -> None:
        self.name = f"param{next(self._numbers)}" if name is None else str(name)
        super().__init__(shapes.declared(shape, self.name), self.name)
        self.nonneg = bool(nonneg)
        self.value = value
        data.meet_other_libraries(Expression)

    @property
    def value(self) -> Any:
        """A finite array of its shape, copied when it is set; None until then."""
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self._value = None if value is None else self._checked(value)

    def _checked(self, value: Any) -> Array:
        where = f"{self.name}.value"
        array = data.shaped_copy(value, self.shape, where)
        data.check_finite(array, where)
        if self.nonneg and (array < 0).any():
            raise ValueError(f"{where} must not be negative, since it has nonneg=True.")
        return array

    def _state(self) -> dict[str, Any]:
        return {**vars(self), "shape": self.shape}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        Leaf.__init__(self, state.pop("shape"), state["name"])
        vars(self).update(state)


class Deferred(Leaf):
    """`call(*operands)`, where some operands hold parameters. Stand-ins give it its shape."""

    parametric = True

    def __init__(
        self, call: Callable[..., Expression], operands: Sequence[Any], text: Text
    ) -> None:
        trial = call(*map(_stand_in, operands))
        super().__init__(trial.shape, text)
        self.call, self.operands = call, operands
        self.variable_free = trial.is_constant()
        self.affine = trial.is_affine() and all(each.is_affine() for each in self.arguments)

    @property
    def value(self) -> Any:
        """Its value; None if a parameter or a variable in it has none."""
        leaves = leaves_in([self])
        if any(isinstance(leaf, Parameter) and leaf.value is None for leaf in leaves):
            return None
        return Binding(leaves)(self).value


class Binding:
    """Calling it gives an expression with each parameter's present value in its place."""

    def __init__(self, leaves: Iterable[Leaf]) -> None:
        """The leaves are those of all the expressions to come, as `leaves_in` orders them."""
        self._bound: dict[Leaf, Expression] = {}
        for leaf in leaves:
            if isinstance(leaf, Parameter):
                if leaf.value is None:
                    raise ValueError(f"The Parameter {leaf} has no value. Set its `value` first.")
                self._bound[leaf] = Expression.constant(leaf._checked(leaf.value), leaf.text)
            elif isinstance(leaf, Deferred):
                given = [self(x) if isinstance(x, Expression) else x for x in leaf.operands]
                self._bound[leaf] = leaf.call(*given)

    def leaves(self) -> list[Leaf]:
        """The leaves of what the deferred calls have made."""
        return leaves_in(self._bound.values())

    def __call__(self, expression: Expression) -> Expression:
        if not (self._bound and _is_parametric(expression)):
            return expression
        shape, parts = expression.shape, expression.parts
        kept = tuple(part for part in parts if not part[0].parametric)
        terms = [self._bound[x].transformed(each, shape) for x, each in parts if x.parametric]
        rest = Expression(shape, kept, expression.shift, "")
        return Expression.total([rest, *terms]).named(expression.text)


def deferrable(function: _Call) -> _Call:
    """Decorate a function of expressions and data, so that it takes parameters for either."""

    @functools.wraps(function)
    def call(*given: Any, **named: Any) -> Expression:
        if not any(map(_is_parametric, (*given, *named.values()))):
            return function(*given, **named)
        bound = inspect.signature(function).bind(*given, **named)
        bound.apply_defaults()
        operands = [x if isinstance(x, Expression) else copy.deepcopy(x) for x in bound.args]
        texts = [x.text for x in operands if isinstance(x, Expression)]
        return Deferred(call, operands, (function.__name__ + "({})", listed(texts)))

    return cast(_Call, call)


def _is_parametric(operand: Any) -> bool:
    return isinstance(operand, Expression) and any(leaf.parametric for leaf, _ in operand.parts)


def _stand_in(operand: Any) -> Any:
    """An operand of the same shape and kind that every function accepts."""
    if not _is_parametric(operand):
        return operand
    if not operand.is_variable_free():
        return InnerVariable(operand.shape, name="").named(operand.text)
    ones = np.ones(operand.shape)
    return Expression.constant(ones + np.eye(*ones.shape) if ones.ndim == 2 else ones, operand.text)


OPERATORS["defer"] = Deferred
