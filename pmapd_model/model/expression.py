"""Expressions and variables, with the operators that users write."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.domains import Domain, Free, Orthant, PSDCone, Simplex
from pmapd_model.distances.registry import DISTANCES, resolve
from pmapd_model.functions.spectral.svec import smat, svec, svec_size
from pmapd_model.linear.maps import identity
from pmapd_model.model import data, shapes
from pmapd_model.model import text as texts
from pmapd_model.model.affine import Affine
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.pickling import plain, rebuilt
from pmapd_model.model.shapes import Axis, Shape
from pmapd_model.model.symmetric import unpacked
from pmapd_model.model.text import Text, pruned, render
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import VERSION, Stored, readable

Order = Literal["F", "C"]

OPERATORS: dict[str, Any] = {}
"""What `**` and `>>` build, and what defers a product. The modules built on this one fill it."""

_FREE = Free()
# What users of CVXPY write for a domain, and what to write here.
_ATTRIBUTES = {
    **dict.fromkeys(("nonneg", "pos"), "Write domain=Orthant()."),
    **dict.fromkeys(("nonpos", "neg"), "Write domain=HalfLine(upper=0)."),
    **dict.fromkeys(("bounds", "lower", "upper"), "Write domain=Box(lower, upper)."),
    "PSD": "Write domain=PSDCone().",
    "NSD": "Use the negative of a variable with domain=PSDCone().",
    "symmetric": "Write domain=PSDCone() if it is semidefinite, or else constrain X == X.T.",
    "value": "Set its `value` after making it.",
    **dict.fromkeys(("boolean", "integer"), "PMAPD solves continuous problems only."),
    **dict.fromkeys(
        ("complex", "imag", "hermitian", "diag", "sparsity"),
        'Write this model in CVXPY, and solve it with method="pmapd".',
    ),
}


class Expression(Stored, Affine["Expression"]):
    """An array that is affine in variables and atoms. Operators and functions build it.

    `+`, `-`, `*`, `/`, `@`, `**`, indexing and broadcasting follow NumPy, so `*` is always entry
    by entry. `==`, `<=` and `>=` give a `Constraint`, and so do `>>` and `<<`, which say that the
    symmetric part of the difference is semidefinite. It has a `shape`, a `size` and an `ndim`.
    """

    __slots__ = ()
    # With these, NumPy and pandas hand `array + expression` to the expression.
    __array_ufunc__ = None
    __array_priority__ = 100
    __pandas_priority__ = 5000
    __hash__ = object.__hash__

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        return object.__new__(_Composite if cls is Expression else cls)

    @property
    def value(self) -> Any:
        """An array of its shape, or a float for a scalar; None if a variable has no value."""
        total = self.offset.copy()
        values = {leaf: leaf.value for leaf in dict(self.parts)}
        for leaf, each in self.parts:
            if values[leaf] is None:
                return None
            total += each.apply(np.ravel(values[leaf], order="F"))
        return total.reshape(self.shape, order="F") if self.shape else float(total[0])

    def is_affine(self) -> bool:
        """Whether it holds no atom of a variable."""
        return all(leaf.affine for leaf, _ in self.parts)

    def is_variable_free(self) -> bool:
        """Whether it holds only data and parameters."""
        return all(leaf.variable_free for leaf, _ in self.parts)

    def _state(self) -> dict[str, Any]:
        parts = [(leaf, plain(each)) for leaf, each in self.parts]
        return {"shape": self.shape, "parts": parts, "shift": self.shift, "text": pruned(self.text)}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        if not version:
            return super()._restore(state, version)
        parts = tuple((leaf, rebuilt(each)) for leaf, each in state["parts"])
        Affine.__init__(self, state["shape"], parts, state["shift"], state["text"])

    @classmethod
    def _leaf(
        cls, version: int, call: Any, operands: Sequence[Any], shape: Shape, text: Text
    ) -> Any:
        """The leaf that a stored call makes. Pickles hold the name of this method."""
        readable(version)
        leaf = call(*operands).parts[0][0]
        leaf.shape, leaf.text = shape, text
        return leaf

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self}, shape={self.shape})"

    def __add__(self, other: Any) -> "Expression":
        return _add(self, operand(other, texts.ADD, self), 1.0, texts.ADD)

    def __radd__(self, other: Any) -> "Expression":
        if type(other) is int and other == 0:  # the start of Python's own sum()
            return self
        return _add(operand(other, texts.ADD, self, first=True), self, 1.0, texts.ADD)

    def __sub__(self, other: Any) -> "Expression":
        return _add(self, operand(other, texts.SUBTRACT, self), -1.0, texts.SUBTRACT)

    def __rsub__(self, other: Any) -> "Expression":
        return _add(operand(other, texts.SUBTRACT, self, first=True), self, -1.0, texts.SUBTRACT)

    def __neg__(self) -> "Expression":
        return self.scaled(-1.0, (texts.NEGATE, self.text))

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        factor = operand(other, texts.MULTIPLY, self)
        return _multiply(self, factor, (texts.MULTIPLY, self.text, factor.text))

    def __rmul__(self, other: Any) -> "Expression":
        factor = operand(other, texts.MULTIPLY, self, first=True)
        return _multiply(self, factor, (texts.MULTIPLY, factor.text, self.text))

    def __truediv__(self, other: Any) -> "Expression":
        divisor = operand(other, texts.DIVIDE, self)
        text = (texts.DIVIDE, self.text, divisor.text)
        if not divisor.is_constant():
            if divisor.is_variable_free():
                return OPERATORS["defer"](operator.truediv, (self, divisor), text)
            raise ValueError(
                f"{render(text)}: the divisor must be constant. For 1 / x use inv_pos."
            )
        if not np.all(divisor.shift):
            raise ZeroDivisionError(f"{render(text)}: the divisor contains a zero.")
        return _multiply(self, Expression(divisor.shape, (), 1 / divisor.shift, ""), text)

    def __rtruediv__(self, other: Any) -> "Expression":
        return operand(other, texts.DIVIDE, self, first=True) / self

    def __pow__(self, exponent: Any) -> "Expression":
        return OPERATORS["**"](self, exponent)

    def __matmul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression) and not other.is_constant():
            if self.is_constant():
                return _matmul(other, self.value, first=True)
            return _deferred(operator.matmul, self, other, (texts.MATMUL, self.text, other.text))
        return _matmul(self, other.value if isinstance(other, Expression) else other, first=False)

    def __rmatmul__(self, other: Any) -> "Expression":
        return _matmul(self, other, first=True)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        right = operand(other, "{} == {}", self)
        return Constraint(self, right, True, ("{} == {}", self.text, right.text))

    def __le__(self, other: Any) -> Constraint:
        right = operand(other, "{} <= {}", self, infinite=True)
        return Constraint(self, right, False, ("{} <= {}", self.text, right.text))

    def __ge__(self, other: Any) -> Constraint:
        right = operand(other, "{} >= {}", self, infinite=True)
        return Constraint(right, self, False, ("{} >= {}", self.text, right.text))

    def __rshift__(self, other: Any) -> Constraint:
        right = operand(other, "{} >> {}", self)
        return OPERATORS[">>"](self - right, ("{} >> {}", self.text, right.text))

    def __lshift__(self, other: Any) -> Constraint:
        right = operand(other, "{} << {}", self)
        return OPERATORS[">>"](right - self, ("{} << {}", self.text, right.text))

    __rrshift__, __rlshift__ = __lshift__, __rshift__

    def __lt__(self, other: Any) -> Constraint:
        raise TypeError(f"{self}: a strict inequality is not a constraint. Use <= or >=.")

    __gt__ = __lt__

    def __getitem__(self, key: Any) -> "Expression":
        text = (texts.INDEX, self.text, key)
        position = shapes.single_position(key, self.shape)
        if position is not None:
            return self.entry(position, text)
        try:
            index = shapes.selected(key, self.shape)
        except IndexError as error:
            raise IndexError(f"{render(text)}: {error}") from None
        return self.gathered(index).named(text)

    def __iter__(self) -> Iterator["Expression"]:
        if not self.shape:
            raise TypeError(f"{self} is a scalar, so there is nothing to iterate over.")
        return (self[index] for index in range(self.shape[0]))

    @property
    def T(self) -> "Expression":
        """The expression with its axes reversed."""
        if self.ndim < 2:
            return self
        return self.gathered(shapes.grid(self.shape).T).named((texts.TRANSPOSE, self.text))

    def reshape(self, shape: int | Sequence[int], order: Order = "F") -> "Expression":
        """The entries in another shape. The default order is column-major, as in CVXPY."""
        text = ("reshape({})", self.text)
        if order not in ("F", "C"):
            raise ValueError(f'{render(text)}: order must be "F" or "C", not {order!r}.')
        sides = shapes.resized(shape, self.size, text)
        if order == "F":
            return self.shaped(sides).named(text)
        return self.gathered(shapes.grid(self.shape).reshape(sides, order="C")).named(text)

    def flatten(self, order: Order = "F") -> "Expression":
        """The entries as a vector."""
        return self.reshape(self.size, order).named(("vec({})", self.text))

    def sum(self, axis: Axis = None, keepdims: bool = False) -> "Expression":
        """The sum of all entries, or along one or more axes."""
        text = ("sum({})" if axis is None else f"sum({{}}, axis={axis})", self.text)
        return self.summed(shapes.axes_of(axis, self.shape, text), keepdims).named(text)


class _Composite(Expression):
    """Any expression but a leaf.

    Python swaps the sides of == if the right one's class derives from the left one's, which would
    flip the dual of `A @ x == z`. So no expression's class is a base of `Variable`.
    """

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, ((), (), 0.0, ""), self.__getstate__()


_Composite.__name__ = "Expression"
Affine._build = _Composite


class Leaf(Expression):
    """What the parts of an expression act on: a variable, a parameter or `call(*operands)`.

    The call is a public function, so that a pickle can name it and make it again.
    """

    affine = parametric = variable_free = False
    call: Any = None
    operands: Sequence[Any] = ()

    def __init__(self, shape: Shape, text: Text) -> None:
        super().__init__(shape, ((self, identity(math.prod(shape))),), 0.0, text)

    @property
    def arguments(self) -> list[Expression]:
        """The operands that are expressions."""
        return [each for each in self.operands if isinstance(each, Expression)]

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.call is None:
            return super().__reduce_ex__(2)
        return Expression._leaf, (VERSION, self.call, self.operands, self.shape, pruned(self.text))


def leaves_in(expressions: Iterable[Expression]) -> list[Leaf]:
    """The leaves at any depth, in order of appearance, each after those in its own arguments."""
    found: dict[Leaf, None] = {}
    stack: list[Any] = [(None, (leaf for each in expressions for leaf, _ in each.parts))]
    while stack:
        for leaf in stack[-1][1]:
            if leaf.operands and leaf not in found:
                stack.append((leaf, (inner for x in leaf.arguments for inner, _ in x.parts)))
                break
            found[leaf] = None
        else:
            found[stack.pop()[0]] = None
    return list(found)[:-1]


class Variable(Leaf):
    """An array of unknowns that stays within a domain.

    Args:
        shape: Any number of axes; by default it is a scalar.
        domain: `Orthant()`, `HalfLine(...)`, `Box(...)`, `Simplex()` or `PSDCone()`; by default
            `Free()`. It takes the place of CVXPY's attributes, such as `nonneg`.
        distance: The proximal distance of its steps, by name or as a `PhiDivergence`; by default
            the compiler chooses.
        name: What messages and the plan call it.
    """

    _numbers = itertools.count(1)
    _is_users = affine = True
    is_guessed = False
    """Whether the user has set its value since a solve did."""

    def __init__(
        self,
        shape: int | Sequence[int] = (),
        domain: Domain | None = None,
        distance: str | Distance | None = None,
        name: str | None = None,
        **unknown: Any,
    ) -> None:
        for keyword in unknown:
            mend = _ATTRIBUTES.get(keyword, "It takes shape, domain, distance and name.")
            raise TypeError(f"pmapd_model's Variable has no argument {keyword!r}. {mend}")
        self.name = f"var{next(self._numbers)}" if name is None else str(name)
        super().__init__(shapes.declared(shape, self.name), self.name)
        self.domain = _FREE if domain is None else self._checked(domain)
        self.distance = None if distance in (None, "auto") else resolve(distance)
        self._value: Array | None = None
        # The variable that the compiler sees in its place, and the one that the user made.
        self.carrier = self.owner = self
        if isinstance(domain, PSDCone):
            # On the svec of the matrix, the cone needs no coupling rows.
            self.carrier = Variable(svec_size(self.shape[0]), None, self.distance, self.name)
            self.carrier.domain, self.carrier.owner = domain, self
            self._parts = unpacked(self.carrier).parts
        elif isinstance(domain, Simplex) and domain.axis is not None:
            (axis,) = shapes.axes_of(domain.axis, self.shape, self.name)
            if self.shape[axis] < self.size:
                # Many simplices are bounds and rows, which leaves room for other functions.
                self.carrier = Variable(self.shape, Orthant(), self.distance, self.name)
                self.carrier.owner, self._parts = self, self.carrier.parts
        if self._is_users:
            data.meet_other_libraries(Expression)

    def _checked(self, domain: Domain) -> Domain:
        if not isinstance(domain, Domain):
            raise TypeError(f"{self.name}: domain must be one such as Orthant(), not {domain!r}.")
        if isinstance(domain, PSDCone) and not (self.ndim == 2 and self.shape[0] == self.shape[1]):
            raise ValueError(f"{self.name}: PSDCone needs a square matrix, not {self.shape}.")
        if isinstance(domain, PSDCone | Simplex) and not self.size:
            raise ValueError(f"{self.name}: {domain!r} needs at least one entry.")
        for bound in (domain.lower, domain.upper):
            if (
                bound.ndim
                and shapes.common_shape([bound.shape, self.shape], self.name) != self.shape
            ):
                raise ValueError(
                    f"{self.name}: a bound of shape {bound.shape} exceeds {self.shape}."
                )
        return domain

    @property
    def value(self) -> Any:
        """Its value after a solve, or as set for a first guess; None before either."""
        held = self.carrier._value
        return None if held is None else self._from_carrier(held)

    @value.setter
    def value(self, value: Any) -> None:
        if value is not None:
            value = data.shaped_copy(value, self.shape, f"{self.name}.value")
            value = value if self.carrier.shape == self.shape else svec((value + value.T) / 2)
        self.carrier._value, self.carrier.is_guessed = value, True

    def _from_carrier(self, value: Array) -> Array:
        return value if self.carrier.shape == self.shape else smat(value)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.owner is not self:
            return getattr, (self.owner, "carrier")
        return super().__reduce_ex__(protocol)

    def _state(self) -> dict[str, Any]:
        state = {**vars(self), "shape": self.shape, "value": self.carrier._value}
        if self.distance and type(DISTANCES.get(self.distance.name)) is type(self.distance):
            state["distance"] = self.distance.name
        return {key: state[key] for key in state if key not in ("carrier", "owner", "_value")}

    def _restore(self, state: dict[str, Any], version: int) -> None:
        if version:
            Variable.__init__(self, *map(state.pop, ("shape", "domain", "distance", "name")))
            self.carrier._value = state.pop("value")
        Stored._restore(self, state, version)


class InnerVariable(Variable):
    """A variable that no user writes `A @ x` with, so that making it wraps no library's `@`."""

    _is_users = False


def operand(
    value: Any, template: str, beside: Expression, first: bool = False, infinite: bool = False
) -> Expression:
    """`value` as an expression. Errors show it in `template`, after `beside` unless `first`."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, float | int) and math.isfinite(value):
        return Expression((), (), float(value), float(value))
    pair = ("<data>", beside.text) if first else (beside.text, "<data>")
    return as_expression(value, (template, *pair), infinite)


def as_expression(value: Any, where: Text, infinite: bool = False) -> Expression:
    """An expression as it is, or checked data as a constant one."""
    if isinstance(value, Expression):
        return value
    array = data.real_array(value, where)
    data.check_finite(array, where, infinite)
    return Expression.constant(array)


def _add(left: Expression, right: Expression, sign: float, template: str) -> Expression:
    text = (template, left.text, right.text)
    if left.shape != right.shape:
        shape = shapes.common_shape([left.shape, right.shape], text)
        left, right = left.broadcast(shape), right.broadcast(shape)
    return left.plus(right, sign, text)


def _deferred(
    product: Callable[..., Expression], left: Expression, right: Expression, text: Text
) -> Expression:
    """A product of which neither factor is constant yet."""
    if left.is_variable_free() or right.is_variable_free():
        return OPERATORS["defer"](product, (left, right), text)
    raise ValueError(
        f"{render(text)} is not convex as written: one factor of a product must be constant. "
        "For a quadratic use square, sum_squares or quad_form."
    )


def _multiply(expression: Expression, factor: Expression, text: Text) -> Expression:
    if not factor.is_constant():
        if not expression.is_constant():
            return _deferred(operator.mul, expression, factor, text)
        expression, factor = factor, expression
    if factor.shape and factor.shape != expression.shape:
        shape = shapes.common_shape([expression.shape, factor.shape], text)
        expression, factor = expression.broadcast(shape), factor.broadcast(shape)
    if isinstance(factor.shift, float):
        return expression.scaled(factor.shift, text)
    return expression.weighted(factor.shift).named(text)


def _matmul(expression: Expression, other: Any, first: bool) -> Expression:
    """`other @ expression` if `first`, else `expression @ other`, by NumPy's rules."""

    def written(factor: Text) -> Text:
        pair = (factor, expression.text) if first else (expression.text, factor)
        return (texts.MATMUL, *pair)

    matrix = data.real_matrix(other, written("<data>"))
    rank, shape = len(matrix.shape), expression.shape
    text = written(texts.data_text(matrix.shape))
    if not rank or not shape:
        raise ValueError(f"{render(text)}: @ does not take a scalar. Use *.")
    axis = max(len(shape) - 2, 0) if first else len(shape) - 1
    if matrix.shape[-1 if first else max(rank - 2, 0)] != shape[axis]:
        left, right = (matrix.shape, shape) if first else (shape, matrix.shape)
        raise ValueError(f"{render(text)}: the shapes {left} and {right} do not match.")
    data.check_matrix(matrix, text)
    if rank == 2:
        return expression.along(matrix if first else matrix.T, axis).named(text)
    # A vector or a stack of matrices: broadcast the factors against each other, then sum.
    if rank == 1:
        matrix = matrix[:, None] if axis < len(shape) - 1 else matrix
        inner = axis - len(shape)
    elif len(shape) == 1:
        matrix, inner = matrix if first else matrix.swapaxes(-1, -2), -1
    elif first:
        matrix, inner = matrix[..., None], -2
        expression = expression.shaped((*shape[:-2], 1, *shape[-2:]))
    else:
        matrix, inner, expression = matrix[..., None, :, :], -2, expression.shaped((*shape, 1))
    terms = _multiply(expression, Expression.constant(matrix), text)
    return terms.summed([terms.ndim + inner]).named(text)
