"""CVXPY's cone constraints as indicator functions, and their duals in CVXPY's layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import as_value, dense
from pmapd_model.functions.base import Function
from pmapd_model.functions.cones.exponential import ExponentialCone
from pmapd_model.functions.cones.power import PowerCone
from pmapd_model.functions.cones.second_order import SecondOrderCone
from pmapd_model.functions.cones.semidefinite import SemidefiniteCone
from pmapd_model.functions.spectral.svec import smat
from pmapd_model.model.atoms.base import as_columns
from pmapd_model.model.expression import Expression
from pmapd_model.model.symmetric import packed
from pmapd_model.runtime.arrays import Array


@dataclass(eq=False)
class Cones:
    """Each column of `columns` lies in one cone of `function`."""

    function: Function
    columns: Expression
    layout: Callable[[Array], Array] = np.ravel
    """From a point of the dual cone in each row to what `save_dual_value` takes."""


def _row(expression: Expression) -> Expression:
    return expression.shaped((1, expression.size))


def _columns(matrix: Expression, axis: int) -> Expression:
    return as_columns(matrix, [axis]) if matrix.ndim == 2 else matrix.shaped((matrix.size, 1))


def _exponents(constraint: Node) -> Array:
    return dense(as_value(constraint.alpha.value, constraint.alpha.shape))


def _second_order(constraint: Node, t: Expression, x: Expression) -> Cones:
    columns = Expression.concatenated([_row(t), _columns(x, constraint.axis)], 0)
    return Cones(SecondOrderCone(t.size, columns.shape[0]), columns)


def _exponential(constraint: Node, *xyz: Expression) -> Cones:
    return Cones(ExponentialCone(xyz[0].size), Expression.concatenated([*map(_row, xyz)], 0))


def _power(constraint: Node, *xyz: Expression) -> Cones:
    alpha = _exponents(constraint).ravel(order="F")
    cone = PowerCone(np.column_stack([alpha, 1 - alpha]))
    columns, shape = Expression.concatenated([*map(_row, xyz)], 0), (3, *xyz[0].shape)
    return Cones(cone, columns, lambda rows: rows.T.reshape(shape, order="F"))


def _mean(constraint: Node, w: Expression, z: Expression) -> Cones:
    alpha = _exponents(constraint)
    cone = PowerCone(alpha.T if constraint.axis == 0 else alpha)
    columns = Expression.concatenated([_columns(w, constraint.axis), _row(z)], 0)
    return Cones(cone, columns, np.transpose)


def _semidefinite(constraint: Node, matrices: Expression) -> Cones:
    columns, shape = packed(matrices), matrices.shape
    cone = SemidefiniteCone(columns.shape[1], shape[-1])
    return Cones(cone, columns, lambda rows: smat(rows).reshape(shape, order="F"))


_CONES: dict[type, Callable[..., Cones]] = {
    cp.SOC: _second_order,
    cp.ExpCone: _exponential,
    cp.PowCone3D: _power,
    cp.PowConeND: _mean,
    cp.PSD: _semidefinite,
}


def read_cones(constraint: Node, arguments: Sequence[Expression]) -> Cones | None:
    """The constraint's cones, or None if it is of no class that has a projection."""
    for kind in type(constraint).__mro__:
        if kind in _CONES:
            return _CONES[kind](constraint, *arguments)
    return None
