"""Data as users have it, turned into checked float64."""

import functools
import sys
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.model.text import Text, render
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.stored import Stored

Matrix: TypeAlias = Array | sp.coo_array | LinearOperator

# Loose enough for an operator that computes in single precision; a wrong adjoint errs by about 1.
ADJOINT_TOLERANCE = 1e-4
ONE_LIBRARY = (
    "One model cannot mix the two: write it all with pmapd_model's Variable, Parameter and atoms, "
    'or all with CVXPY\'s and solve it with method="pmapd".'
)


def real_array(data: Any, where: Text) -> Array:
    """`data` as a dense float64 array, not copied if it is one already."""
    if sp.issparse(data):
        data = _real_sparse(data, where).toarray()
    elif isinstance(data, cp.Expression):
        raise TypeError(f"{render(where)}: {data} is an expression of CVXPY. {ONE_LIBRARY}")
    try:
        array = np.asarray(data)
        if array.dtype.kind in "biufO" and data is not None:
            return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(_not_numbers(data, where)) from error
    if array.dtype.kind == "c":
        raise ValueError(_complex_data(where))
    raise TypeError(_not_numbers(data, where))


def shaped_copy(data: Any, shape: tuple[int, ...], where: Text, spread: bool = False) -> Array:
    """A copy of data of that shape. With `spread`, a number or a flat form of it will do."""
    array = real_array(data, where)
    if spread and not array.ndim:
        return np.full(shape, array)
    if array.shape != shape and not (spread and array.squeeze().shape == _squeezed(shape)):
        raise ValueError(f"{render(where)} must have shape {shape}, not {array.shape}.")
    return np.array(array).reshape(shape)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(side for side in shape if side != 1)


def _not_numbers(data: Any, where: Text) -> str:
    return (
        f"{render(where)}: expected real numbers, got {type(data).__name__}. Join pmapd_model "
        "expressions with hstack or vstack, and do not mix them with CVXPY's."
    )


def _complex_data(where: Text) -> str:
    return (
        f"{render(where)}: the data is complex. Write a complex model in CVXPY, and solve it "
        'with method="pmapd".'
    )


def _real_sparse(data: Any, where: Text) -> sp.coo_array:
    if data.dtype.kind == "c":
        raise ValueError(_complex_data(where))
    # The values are widened before repeated entries are added, which could overflow int8.
    stored = data.tocoo(copy=True)
    return sp.coo_array((stored.data.astype(float, copy=False), stored.coords), shape=data.shape)


def check_finite(values: Array | float, where: Text, infinite: bool = False) -> None:
    """Refuse NaN, and infinities unless `infinite`."""
    if np.isfinite(values).all():
        return
    if np.isnan(values).any():
        raise ValueError(f"{render(where)}: the data contains NaN.")
    if not infinite:
        raise ValueError(
            f"{render(where)}: the data contains inf, which only a bound or one whole side of "
            "an inequality may."
        )


def real_matrix(data: Any, where: Text) -> Matrix:
    """A factor of a matrix product, in its own kind. `check_matrix` looks at its values."""
    if isinstance(data, LinearOperator):
        return data
    if sp.issparse(data) and data.ndim == 2:
        return _real_sparse(data, where)
    return real_array(data, where)


def check_matrix(matrix: Matrix, where: Text) -> None:
    """Refuse entries that are not finite, and an operator that fails the dot test."""
    if isinstance(matrix, LinearOperator):
        _check_operator(matrix, where)
    else:
        check_finite(matrix if isinstance(matrix, np.ndarray) else matrix.data, where)


def _check_operator(operator: LinearOperator, where: Text) -> None:
    random = np.random.default_rng(0)
    rows, columns = operator.shape
    x, y = random.standard_normal(columns), random.standard_normal(rows)
    forward = real_array(operator.matvec(x.copy()), where)
    try:
        backward = real_array(operator.rmatvec(y.copy()), where)
    except NotImplementedError as error:
        raise ValueError(
            f"{render(where)}: the operator has no adjoint. Give the LinearOperator an rmatvec."
        ) from error
    if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
        raise ValueError(f"{render(where)}: the operator returns NaN or inf.")
    # With standard normal x and y, each inner product is about as large as these norms.
    scale = np.linalg.norm(forward) + np.linalg.norm(backward)
    if abs(forward @ y - x @ backward) > ADJOINT_TOLERANCE * scale:
        raise ValueError(
            f"{render(where)}: the operator's rmatvec is not the adjoint of its matvec. For "
            f"random x and y, y'(A x) = {forward @ y:.6g} but x'(A'y) = {x @ backward:.6g}."
        )


_wrapped: set[type] = set()


def meet_other_libraries(expression: type) -> None:
    """Wrap the methods of other libraries that fail obscurely on an expression of that class.

    The `@` of a LinearOperator and of pandas raises on an operand that it does not know, where
    Python expects NotImplemented. CVXPY tries to make a constant of it. The wrappers change
    nothing for any other operand, and pandas is never imported for this.
    """
    pandas = sys.modules.get("pandas")
    for owner in (LinearOperator, getattr(pandas, "Series", 0), getattr(pandas, "DataFrame", 0)):
        if owner and owner not in _wrapped:
            _wrap(owner, "__matmul__", expression, lambda given: NotImplemented)
    for owner in (cp.Constant, cp.Problem):
        if owner not in _wrapped:
            _wrap(owner, "__init__", Stored, _refuse)


def _refuse(given: Any) -> NoReturn:
    raise TypeError(f"CVXPY was given {given}, which is of pmapd_model. {ONE_LIBRARY}")


def _wrap(owner: Any, method: str, kind: type, instead: Callable[[Any], Any]) -> None:
    _wrapped.add(owner)
    original = getattr(owner, method)

    @functools.wraps(original)
    def wrapper(self: Any, *given: Any, **named: Any) -> Any:
        if given and isinstance(given[0], kind):
            return instead(given[0])
        return original(self, *given, **named)

    setattr(owner, method, wrapper)
