"""The value of the user's expressions at a point, without touching the user's variables."""

from collections.abc import Callable, Mapping, Sequence

import cvxpy as cp
import numpy as np
from scipy.special import entr

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import Value, as_value, dense, floors, numeric
from pmapd_model.cvxpy_bridge.tree import postorder
from pmapd_model.linear.thin import thin_product
from pmapd_model.runtime.arrays import Array

LEAST_PERSPECTIVE_SCALE = 1e-8
"""CVXPY takes a smaller scale for zero, where only the cone form knows the limit."""
_IMPLICIT = frozenset([cv.SuppFuncAtom, cp.quantum_rel_entr, cp.von_neumann_entr])


class Evaluation:
    """Values at one point. An argument just off an atom's domain is moved onto it."""

    def __init__(
        self,
        known: Mapping[int, Value],
        shortcuts: Mapping[int, Node],
        cone_value: Callable[[Node], Array],
        exact: bool,
    ) -> None:
        """`known` holds the variables and constants, by `id`.

        Unless `exact`, an atom that is solved by a quadrature has the quadrature's value.
        """
        self._shortcuts = shortcuts
        self._exact = exact
        self._known = known
        self._values = dict(known)
        self._cone_value = cone_value
        self.excursions: list[tuple[Node, float]] = []
        """The arguments that were moved, and how far."""
        self.is_stand_in = False
        """Whether a cone form's value has replaced an infinite one."""

    def __call__(self, root: Node) -> Array:
        """The value of an expression."""
        values = self._values
        with np.errstate(all="ignore"):
            for node in postorder([root], self._children, values):
                values[id(node)] = self._value(node)
        return dense(values[id(root)])

    def _is_implicit(self, node: Node) -> bool:
        """Whether it takes its cone form's value. CVXPY calls a solver for a support function."""
        if type(node) is cv.SuppFuncAtom:
            return True
        return not self._exact and bool(getattr(node, "quad_approx", False))

    def _children(self, node: Node) -> Sequence[Node]:
        if id(node) in self._shortcuts:
            return (self._shortcuts[id(node)],)
        kind = type(node)
        if kind is cv.PartialProblem:
            return [node.args[0].objective.expr]
        is_leaf = kind is cv.indicator or (kind in _IMPLICIT and self._is_implicit(node))
        return () if is_leaf else node.args

    def _value(self, node: Node) -> Value:
        kind = type(node)
        if kind in _IMPLICIT and self._is_implicit(node):
            return self._cone_value(node)
        arguments = [self._values[id(argument)] for argument in self._children(node)]
        if id(node) in self._shortcuts:
            return as_value(arguments[0], node.shape)
        if kind in (cv.PartialProblem, cv.indicator):
            # Their constraints are checked with the problem's own.
            return np.reshape(arguments[0] if arguments else 0.0, ())
        if not node.args:
            return as_value(cv.leaf_value(node), node.shape)
        if kind is cp.perspective:
            return self._perspective(node, arguments)
        for position, floor in floors(node):
            argument = dense(arguments[position])
            if (distance := (floor - argument).max(initial=0.0)) > 0:
                # CVXPY lets a convex argument rise to the domain, so there it is no constraint.
                if node.args[position].is_concave():
                    self.excursions.append((node.args[position], distance))
                arguments[position] = np.asarray(np.maximum(argument, floor))
        if kind in _SPECTRAL:
            return np.asarray(_SPECTRAL[kind](*map(dense, arguments)))
        if kind is cv.MulExpression and _is_matrix_by_vector(*arguments) and node.ndim == 1:
            return thin_product(*arguments)
        value = numeric(node, arguments)
        if kind in (cp.kl_div, cp.rel_entr, cp.quad_over_lin) and not np.isfinite(value).all():
            # At the corner x = y = 0, rounding can leave y at 0 under an x that is not.
            self.is_stand_in |= bool(np.isinf(value).any())
            return np.where(np.isfinite(value), value, self._cone_value(node))
        return value

    def _perspective(self, node: Node, arguments: Sequence[Value]) -> Value:
        scale = arguments[0].item()
        if scale > LEAST_PERSPECTIVE_SCALE:
            shrunk = {
                id(self._shortcuts.get(id(x), x)): np.asarray(value / scale)
                for x, value in zip(node.args[1:], arguments[1:], strict=True)
            }
            inner = Evaluation(
                {**self._known, **shrunk},
                self._shortcuts,
                lambda n: self._cone_value(n) / scale,
                self._exact,
            )
            if np.isfinite(value := scale * inner(node.f)).all():
                return np.asarray(value)
        return self._cone_value(node)


def _is_matrix_by_vector(left: Value, right: Value) -> bool:
    return type(left) is type(right) is np.ndarray and (left.ndim, right.ndim) == (2, 1)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def _eigenvalues(matrix: Array) -> Array:
    return np.asarray(np.linalg.eigvalsh(_symmetric(matrix)), dtype=float)


def _matrix_frac(x: Array, matrix: Array) -> float:
    """At a singular optimum the least eigenvalues are rounding errors, of either sign."""
    values, vectors = np.linalg.eigh(_symmetric(matrix))
    least = max(-values[0], np.finfo(float).eps * values[-1], np.finfo(float).tiny)
    return float(np.sum((vectors.T @ x).T ** 2 / np.maximum(values, least)))


_SPECTRAL: dict[type, Callable[..., Array | float]] = {
    cp.lambda_max: lambda matrix: _eigenvalues(matrix)[..., -1],
    cp.tr_inv: lambda matrix: np.sum(1 / np.maximum(_eigenvalues(matrix), 0.0)),
    cp.von_neumann_entr: lambda matrix: np.sum(entr(np.maximum(_eigenvalues(matrix), 0.0))),
    cv.MatrixFrac: _matrix_frac,
}
"""CVXPY's own formulas for these fail on a matrix that is a rounding error off the domain."""
