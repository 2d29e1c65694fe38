"""Linear maps around a dense, Kronecker or matrix-free core, and products of any two maps."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.linear.maps import (
    LinearMap,
    Selection,
    SparseMap,
    Triplets,
    identity,
    index_type,
    positions,
)
from pmapd_model.linear.panel import Core, Kronecker, Panel, core_times
from pmapd_model.runtime.arrays import Array, Indices

# Up to this many entries, a sparse product is quicker than the call that reaches BLAS.
SMALL_DENSE = 10_000
# A sparse product costs some five times a dense one per entry, and more once threads help BLAS.
SPARSE_SHARE = 0.1
# The share of nonzeros is first judged on this many rows and columns, to spare a pass.
SAMPLE_SIDE = 64
# Two dense cores are multiplied out only if that takes about a second or less.
PRODUCT_FLOPS = 2e10


def core_transposed(core: Core) -> Core:
    """The adjoint of a core, sharing its storage."""
    if isinstance(core, Kronecker):
        return Kronecker(core.matrix.T, core.before, core.after)
    return core.T


class Chain(LinearOperator):
    """A product of maps that is applied factor by factor, the last one first."""

    def __init__(self, factors: Sequence[LinearMap]) -> None:
        super().__init__(np.dtype(float), (factors[0].shape[0], factors[-1].shape[1]))
        self.factors = list(factors)
        self._adjoints: list[LinearMap] = []

    def _matvec(self, x: Array) -> Array:
        for factor in reversed(self.factors):
            x = factor.apply(x.ravel())
        return x

    def _rmatvec(self, y: Array) -> Array:
        self._adjoints = self._adjoints or [factor.transposed() for factor in self.factors]
        for adjoint in self._adjoints:
            y = adjoint.apply(y.ravel())
        return y


class PanelMap(LinearMap):
    """`left @ core @ right`. Operations on its rows act on `left` and leave the core alone."""

    __slots__ = ("core", "left", "right", "shape")

    def __init__(self, left: SparseMap, core: Core, right: SparseMap) -> None:
        self.left = left
        self.core = core
        self.right = right
        self.shape = (left.shape[0], right.shape[1])

    @classmethod
    def around(cls, core: Core) -> "PanelMap":
        """The core by itself."""
        return cls(identity(core.shape[0]), core, identity(core.shape[1]))

    def scaled(self, factor: float) -> LinearMap:
        return PanelMap(self.left.scaled(factor), self.core, self.right)

    def weighted(self, weights: Array) -> LinearMap:
        return PanelMap(self.left.weighted(weights), self.core, self.right)

    def row(self, index: int) -> LinearMap:
        return panel_map(self.left.row(index), self.core, self.right)

    def gathered(self, index: Indices) -> LinearMap:
        return panel_map(self.left.gathered(index), self.core, self.right)

    def scattered(self, targets: Indices, rows: int) -> LinearMap:
        return panel_map(self.left.scattered(targets, rows), self.core, self.right)

    def transposed(self) -> "PanelMap":
        return PanelMap(self.right.transposed(), core_transposed(self.core), self.left.transposed())

    def apply(self, x: Array) -> Array:
        return self.left.apply(core_times(self.core, self.right.apply(x)))

    def split(self) -> tuple[Indices, Indices, Array, list[Panel]]:
        panel = Panel(self.left.to_csr(), self.core, self.right.to_csr())
        return positions(0), positions(0), np.zeros(0), [panel]


def panel_map(left: SparseMap, core: Core, right: SparseMap) -> LinearMap:
    """`left @ core @ right`, written out if it is one row, one column or a sliver of the core."""
    whole = PanelMap(left, core, right)
    if not isinstance(core, LinearOperator):
        dense = core if isinstance(core, Kronecker) else Kronecker(core, 1, 1)
        rows, columns = dense.matrix.shape
        if left.stored * columns <= max(columns, SMALL_DENSE):
            return _written_out(left, dense).after(right)
        if right.stored * rows <= max(rows, SMALL_DENSE):
            flipped = Kronecker(dense.matrix.T, dense.before, dense.after)
            return left.after(_written_out(right.transposed(), flipped).transposed())
    if whole.shape[0] == 1:
        return Triplets.of(whole.transposed().apply(np.ones(1))[None, :])
    if whole.shape[1] == 1:
        return Triplets.of(whole.apply(np.ones(1))[:, None])
    return whole


def _written_out(left: SparseMap, core: Kronecker) -> Triplets:
    """The entries of `left @ core`."""
    rows, chosen, weights = left.entries()
    height, width = core.matrix.shape
    copy, inside = np.divmod(chosen.astype(np.int64), height * core.before)
    line, first = np.divmod(inside, core.before)
    columns = (first + copy * width * core.before)[:, None] + core.before * np.arange(width)
    values = weights[:, None] * core.matrix[line]
    shape = left.shape[0], core.shape[1]
    narrow = columns.ravel().astype(index_type(shape[1]))
    return Triplets(np.repeat(rows, width), narrow, values.ravel(), shape)


def product(outer: LinearMap, inner: LinearMap) -> LinearMap:
    """The map `outer @ inner`."""
    if isinstance(outer, SparseMap):
        if isinstance(inner, SparseMap):
            return outer.after(inner)
        assert isinstance(inner, PanelMap)
        return panel_map(outer.after(inner.left), inner.core, inner.right)
    assert isinstance(outer, PanelMap)
    if isinstance(inner, SparseMap):
        return panel_map(outer.left, outer.core, outer.right.after(inner))
    assert isinstance(inner, PanelMap)
    core = _core_product(outer.core, outer.right.after(inner.left), inner.core)
    return panel_map(outer.left, core, inner.right)


def _core_product(first: Core, between: SparseMap, second: Core) -> Core:
    """One dense matrix if it is no larger than its factors and quick to form, else a chain."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        entries = first.shape[0] * second.shape[1]
        if entries <= first.size + second.size and entries * first.shape[1] <= PRODUCT_FLOPS:
            return first @ (between.to_csr() @ second)
    if (
        isinstance(first, Kronecker)
        and isinstance(second, Kronecker)
        and (first.before, first.after) == (second.before, second.after)
        and isinstance(between, Selection)
        and between.columns is None
        and isinstance(between.weights, float)
    ):
        scaling = identity(second.matrix.shape[0]).scaled(between.weights)
        inner = _core_product(first.matrix, scaling, second.matrix)
        if isinstance(inner, np.ndarray):
            return Kronecker(inner, first.before, first.after)
    ends = [c.factors if isinstance(c, Chain) else [PanelMap.around(c)] for c in (first, second)]
    return Chain([*ends[0], between, *ends[1]])


def added_panels(panels: Sequence[PanelMap]) -> list[PanelMap]:
    """The same sum, with its dense cores added into one if that is no larger than they are."""
    dense = [each for each in panels if isinstance(each.core, np.ndarray)]
    stored = sum({id(each.core): math.prod(each.core.shape) for each in dense}.values())
    if len(dense) < 2 or math.prod(dense[0].shape) > stored:
        return list(panels)
    total = np.zeros(dense[0].shape)
    for each in dense:
        total += each.left.to_csr() @ each.core @ each.right.to_csr()
    others = [each for each in panels if not isinstance(each.core, np.ndarray)]
    return [PanelMap.around(total), *others]


def matrix_map(
    matrix: Array | sp.sparray | LinearOperator, before: int = 1, after: int = 1
) -> LinearMap:
    """`kron(eye(after), matrix, eye(before))`, in the kind that suits it.

    A dense matrix that is large, float64 and contiguous is used as it is, not copied.
    """
    copies = before * after
    if isinstance(matrix, LinearOperator):
        return PanelMap.around(matrix if copies == 1 else _repeated(matrix, before, after))
    if isinstance(matrix, np.ndarray):
        matrix = np.asarray(matrix, dtype=float)
        if min(matrix.shape) > 1 and matrix.size * copies > SMALL_DENSE and not _sparse(matrix):
            dense = matrix if matrix.flags.forc and matrix.flags.aligned else matrix.copy()
            return PanelMap.around(dense if copies == 1 else Kronecker(dense, before, after))
    block = Triplets.of(matrix)
    if copies == 1:
        return block
    height, width = block.shape
    shape = height * copies, width * copies
    kind = index_type(max(shape))
    copy, first = np.arange(after, dtype=kind)[:, None, None], np.arange(before, dtype=kind)
    rows = (copy * height + block.rows.astype(kind)[:, None]) * before + first
    columns = (copy * width + block.columns.astype(kind)[:, None]) * before + first
    values = np.broadcast_to(block.values[:, None], rows.shape).flatten()
    return Triplets(rows.ravel(), columns.ravel(), values, shape)


def _sparse(matrix: Array) -> bool:
    """Whether so few entries are nonzero that storing only those is quicker."""
    down, across = (max(1, side // SAMPLE_SIDE) for side in matrix.shape)
    sample = matrix[::down, ::across]
    if np.count_nonzero(sample) > 3 * SPARSE_SHARE * sample.size:
        return False
    return bool(np.count_nonzero(matrix) <= SPARSE_SHARE * matrix.size)


def _repeated(operator: LinearOperator, before: int, after: int) -> LinearOperator:
    """An operator along one axis of an array, applied to one vector at a time.

    SciPy's own `matmat` would hand columns of shape (n, 1) to code written for vectors.
    """

    def along(factor: LinearOperator, x: Array) -> Array:
        lines = x.reshape(after, factor.shape[1], before)
        result = np.empty((after, factor.shape[0], before))
        for copy, first in np.ndindex(after, before):
            result[copy, :, first] = factor.matvec(lines[copy, :, first].copy())
        return result.ravel()

    adjoint = operator.T
    return LinearOperator(
        (operator.shape[0] * before * after, operator.shape[1] * before * after),
        matvec=lambda x: along(operator, x),
        rmatvec=lambda y: along(adjoint, y),
        dtype=float,
    )
