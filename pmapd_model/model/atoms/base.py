"""The atom: a leaf that stands for a function of affine arguments until the model is lowered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.linear.maps import SparseMap, added
from pmapd_model.model import data, shapes
from pmapd_model.model.expression import Expression, Leaf, as_expression
from pmapd_model.model.parameters import deferrable
from pmapd_model.model.program import Label, Quadratic, Range, Term
from pmapd_model.model.shapes import Shape
from pmapd_model.model.text import Text, listed, render
from pmapd_model.runtime.arrays import Array, Indices

CONVEX, CONCAVE = 1.0, -1.0
USE_CVXPY = 'Write this model in CVXPY and solve it with method="pmapd", which takes any DCP model.'

Piece = Term | Quadratic | Range | Expression
"""A part of a model. An expression is affine and scalar, and is added to the cost."""


@dataclass(frozen=True)
class Norm:
    """Says that entry i of an atom is the p-norm, to `power`, of column i of `columns`."""

    columns: Expression
    p: float
    power: int = 1


@dataclass(frozen=True)
class Rule:
    """All that is known of one use of a function."""

    curvature: float
    evaluate: Callable[..., Any]
    """From the arguments' values to the atom's."""
    lower: Callable[[Array, Label], Sequence[Piece]]
    """From weights w >= 0, one for each entry, to the pieces of `curvature * w'atom`."""
    to_cvxpy: Callable[..., Any]
    """From the arguments as CVXPY expressions to the atom as one."""
    norm: Norm | None = None


@dataclass(frozen=True)
class Counterpart:
    """How an atom of CVXPY is read as a function here. Its `axis`, if it has one, is passed on."""

    function: Callable[..., Expression]
    options: Callable[[Any], dict[str, Any]] = lambda node: {}
    """From CVXPY's node to the function's other keywords."""
    applies: Callable[..., bool] = lambda node, *operands: True
    """Whether the two mean the same, for this node and its operands, which may be arrays."""
    ball: bool = False
    """Whether it needs no cone form either when a constant bounds it from above."""


COUNTERPARTS: dict[type, Counterpart] = {}
"""By CVXPY's exact class: a subclass may mean something else, as `log1p` does."""

_Function = TypeVar("_Function", bound=Callable[..., Expression])


def stands_for(*kinds: type, **reading: Any) -> Callable[[_Function], _Function]:
    """Decorate an atom's function with CVXPY's classes for it, and the rest of a `Counterpart`.

    The function then takes parameters too.
    """

    def decorate(function: _Function) -> _Function:
        COUNTERPARTS.update(dict.fromkeys(kinds, Counterpart(function, **reading)))
        return deferrable(function)

    return decorate


class Atom(Leaf):
    """A function of affine arguments. Its coefficients in the objective become its weights."""

    def __init__(
        self, call: Any, arguments: Sequence[Expression], shape: Shape, text: Text, rule: Rule
    ) -> None:
        super().__init__(shape, text)
        self.call, self.operands, self.rule = call, arguments, rule

    def _restore(self, state: dict[str, Any], version: int) -> None:
        # Only 0.1.0 stored an atom's state, whose rule is loaded as the call.
        built = state["rule"](*state["arguments"]).parts[0][0]
        Atom.__init__(self, built.call, built.operands, state["shape"], state["text"], built.rule)

    @property
    def value(self) -> Any:
        """Its value at the variables' values; None if one has none."""
        values = [argument.value for argument in self.arguments]
        if any(value is None for value in values):
            return None
        with np.errstate(all="ignore"):
            result = self.rule.evaluate(*map(np.asarray, values))
        array = np.asarray(result, dtype=float).reshape(self.shape, order="F")
        return array if self.shape else float(array)


def atom(
    call: Any, arguments: Sequence[Expression], shape: Shape, text: Text, rule: Rule
) -> Expression:
    """The atom that `call(*arguments)` makes, or its value if they are all constant."""
    built = Atom(call, arguments, shape, text, rule)
    if all(argument.is_constant() for argument in arguments):
        value = np.asarray(built.value)
        if not np.isfinite(value).all():
            raise ValueError(f"{built} has no finite value at its constant argument.")
        return Expression.constant(value, text)
    return built


def multiple_of_norm(x: Expression) -> tuple[Norm, Indices, Array] | None:
    """The norm, groups and weights, if x less its constant is `weights * norm[groups]`."""
    leaves = list(dict(x.parts))
    if len(leaves) != 1 or not isinstance(leaves[0], Atom) or leaves[0].rule.norm is None:
        return None
    maps = [each for _, each in x.parts if isinstance(each, SparseMap)]
    if len(maps) != len(x.parts):
        return None
    rows, groups, weights = added(maps).entries()
    order = np.argsort(rows)
    if not np.array_equal(rows[order], np.arange(x.size)):
        return None
    return leaves[0].rule.norm, groups[order], weights[order]


def affine_arguments(name: str, *given: Any) -> tuple[list[Expression], Text]:
    """The arguments of a call, broadcast together, and the call's text."""
    arguments = [as_expression(each, name) for each in given]
    text = (name + "({})", listed([each.text for each in arguments]))
    if not all(each.is_affine() for each in arguments):
        raise ValueError(f"{render(text)}: the argument of an atom must be affine. {USE_CVXPY}")
    if len(arguments) > 1:
        shape = shapes.common_shape([each.shape for each in arguments], text)
        arguments = [each.broadcast(shape) for each in arguments]
    return arguments, text


def name_of(call: Any) -> str:
    """The name of a function, which may have some keywords bound."""
    return (call.func if isinstance(call, partial) else call).__name__


def number(given: Any, name: str) -> float:
    """An option that is one number, or nan. A parameter's value comes as a constant expression."""
    if isinstance(given, Expression):
        given = given.value if given.is_constant() else np.nan
    array = data.real_array(given, name)
    return array.item() if array.size == 1 else np.nan


def weighted_terms(function: Elementwise, argument: Expression, label: Label) -> list[Piece]:
    """The term, less the entries of weight zero unless they bound the argument, as in CVXPY."""
    if function.one_sided or function.weight.all():
        return [Term(function, argument, label)]
    used = np.flatnonzero(function.weight)
    return [Term(function.taken(used), argument.gathered(used), label)] if used.size else []


def as_rows(arguments: Sequence[Expression]) -> Expression:
    """A matrix with the entries of each argument in one row."""
    return Expression.concatenated([each.shaped((1, each.size)) for each in arguments], 0)


def as_columns(x: Expression, axes: Sequence[int]) -> Expression:
    """A matrix with one column for each entry that a reduction over `axes` leaves."""
    order = [*sorted(axes), *(k for k in range(x.ndim) if k not in axes)]
    width = int(np.prod([x.shape[k] for k in axes]))
    count = int(np.prod(shapes.reduced_shape(x.shape, axes, keepdims=False)))
    if order != sorted(order):
        x = x.gathered(shapes.grid(x.shape).transpose(order))
    return x.shaped((width, count))
