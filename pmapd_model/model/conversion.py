"""A model as a CVXPY problem, built from CVXPY's public interface."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.distances.domains import Free, Orthant, PSDCone, Simplex
from pmapd_model.functions.spectral.svec import svec_matrix
from pmapd_model.linear.maps import SparseMap, added
from pmapd_model.linear.maps_panel import Core, PanelMap, matrix_map
from pmapd_model.linear.panel import Kronecker
from pmapd_model.model.atoms.base import Atom
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import Expression, Variable, leaves_in
from pmapd_model.model.parameters import Binding
from pmapd_model.model.parts import by_kind
from pmapd_model.model.running_sum import RunningSum

# An operator is written out only up to this many nonzeros, about 300 MB, and this many products.
OPERATOR_ENTRIES, OPERATOR_PRODUCTS = 25_000_000, 100_000


class Conversion:
    """The CVXPY `problem` for an objective and constraints, and the `variables` that match.

    Its constraints are the model's, in order, then one for each variable on a simplex.
    Parameters become constants, at the values that they have now.
    """

    def __init__(
        self, objective: Expression, maximize: bool, constraints: Sequence[Constraint]
    ) -> None:
        self.variables: dict[Variable, cp.Variable] = {}
        self._flat: dict[Expression, Any] = {}
        self._implied: list[cp.Constraint] = []
        sides = (side for each in constraints for side in each.arguments)
        self._bind = Binding(leaves_in([objective, *sides]))
        sense = cp.Maximize if maximize else cp.Minimize
        goal = sense(self._expression(objective))
        converted = {each: self._constraint(each) for each in dict.fromkeys(constraints)}
        self.problem = cp.Problem(goal, [converted[each] for each in constraints] + self._implied)

    def _constraint(self, constraint: Constraint) -> cp.Constraint:
        return constraint._in_cvxpy(*map(self._expression, constraint.arguments))

    def _expression(self, expression: Expression) -> Any:
        expression = self._bind(expression)
        if expression.is_constant() or not expression.size:
            return cp.Constant(expression.offset.reshape(expression.shape, order="F"))
        sparse, panels = by_kind(expression.parts)
        terms = [
            _times(added(maps), self._leaf(leaf)) for leaf, maps in sparse.items() if leaf.size
        ]
        for leaf, panel in panels:
            assert isinstance(panel, PanelMap)
            inner = _core_times(panel.core, _times(panel.right, self._leaf(leaf)), expression)
            terms.append(_times(panel.left, inner))
        if np.any(expression.shift) or not terms:
            terms.append(cp.Constant(expression.offset))
        # CVXPY copies the terms of a sum whenever it adds one, so they are added in pairs.
        while len(terms) > 1:
            terms = [cp.sum(terms[k : k + 2]) for k in range(0, len(terms), 2)]
        return cp.reshape(terms[0], expression.shape, order="F")

    def _leaf(self, leaf: Any) -> Any:
        if leaf in self._flat:
            return self._flat[leaf]
        if isinstance(leaf, Atom):
            whole = leaf.rule.to_cvxpy(*map(self._expression, leaf.arguments))
        elif isinstance(leaf, RunningSum):
            whole = cp.cumsum(self._expression(leaf.arguments[0]), leaf.axis)
        elif isinstance(leaf.domain, PSDCone):
            matrix = leaf.owner
            self.variables[matrix] = cp.Variable(matrix.shape, matrix.name, PSD=True)
            whole = svec_matrix(matrix.shape[0]) @ cp.vec(self.variables[matrix], order="F")
        else:
            whole = self.variables[leaf.owner] = self._variable(leaf.owner)
        self._flat[leaf] = cp.vec(whole, order="F")
        return self._flat[leaf]

    def _variable(self, variable: Variable) -> cp.Variable:
        domain, shape = variable.domain, variable.shape
        if isinstance(domain, Free | Orthant | Simplex):
            result = cp.Variable(shape, variable.name, nonneg=not isinstance(domain, Free))
            if isinstance(domain, Simplex):
                self._implied.append(cp.sum(result, domain.axis if shape else None) == 1)
            return result
        lower, upper = (bound.reshape(shape, order="F") for bound in domain.bounds(shape))
        if (lower <= upper).all():
            return cp.Variable(shape, variable.name, bounds=[lower, upper])
        # CVXPY refuses crossed bounds as an attribute, where the answer is `infeasible`.
        result = cp.Variable(shape, variable.name)
        self._implied += [result >= lower, result <= upper]
        return result


def _times(matrix: SparseMap, vector: Any) -> Any:
    return vector if getattr(matrix, "is_identity", False) else matrix.to_csr() @ vector


def _core_times(core: Core, vector: Any, whole: Expression) -> Any:
    if isinstance(core, LinearOperator):
        return _written_out(core, whole) @ vector
    if not isinstance(core, Kronecker):
        return core @ vector
    width = core.matrix.shape[1]
    if core.before == 1:
        return cp.vec(core.matrix @ cp.reshape(vector, (width, -1), order="F"), order="F")
    if core.after == 1:
        return cp.vec(cp.reshape(vector, (-1, width), order="F") @ core.matrix.T, order="F")
    repeated = matrix_map(sp.coo_array(core.matrix), core.before, core.after)
    assert isinstance(repeated, SparseMap)
    return _times(repeated, vector)


def _written_out(operator: LinearOperator, whole: Expression) -> sp.sparray:
    """The operator's matrix, found along its shorter side."""
    by_rows = operator.shape[0] < operator.shape[1]
    count, times = min(operator.shape), operator.rmatvec if by_rows else operator.matvec
    indices, values, starts = [], [], [0]
    for k in range(count):
        if count > OPERATOR_PRODUCTS or starts[-1] > OPERATOR_ENTRIES:
            raise ValueError(
                f"{whole}: CVXPY needs the operator's matrix, and this one, of shape "
                f"{operator.shape}, is beyond the limit of {OPERATOR_ENTRIES:,} nonzeros and "
                f"{OPERATOR_PRODUCTS:,} on its shorter side. Try a smaller instance."
            )
        line = np.asarray(times(np.eye(1, count, k)[0]), dtype=float)
        indices.append(np.flatnonzero(line).astype(np.int32))
        values.append(line[indices[-1]])
        starts.append(starts[-1] + len(values[-1]))
    kind = sp.csr_array if by_rows else sp.csc_array
    return kind((np.concatenate(values), np.concatenate(indices), starts), shape=operator.shape)
