"""Linear maps that keep their kind: the interface, and the kinds stored entry by entry.

A map never changes once built and never writes to the arrays it was given, so maps share them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.cancellation import ROUNDING, summed
from pmapd_model.linear.csr import index_type
from pmapd_model.linear.panel import Panel
from pmapd_model.runtime.arrays import Array, Indices

Coordinates = tuple[Indices, Indices, Array]

# Below this many entries, sorting them is quicker than building a SciPy matrix.
SORTED_ENTRIES = 2000
# Up to this many entries, zeros included, a dense product is quicker than a SciPy one.
DENSE_ENTRIES = 10_000


def positions(size: int) -> Indices:
    """0, 1, ..., size - 1."""
    return np.arange(size, dtype=index_type(size))


def _repeated(number: float, count: int) -> Array:
    """A long array of one number is a view, which takes no memory but longer to make."""
    return np.broadcast_to(number, count) if count > SORTED_ENTRIES else np.full(count, number)


class LinearMap(ABC):
    """A matrix, with the operations on its rows that affine expressions need."""

    __slots__ = ()
    shape: tuple[int, int]

    @abstractmethod
    def scaled(self, factor: float) -> "LinearMap":
        """Every row times `factor`."""

    @abstractmethod
    def weighted(self, weights: Array) -> "LinearMap":
        """Row i times `weights[i]`."""

    @abstractmethod
    def row(self, index: int) -> "LinearMap":
        """That row alone."""

    @abstractmethod
    def gathered(self, index: Indices) -> "LinearMap":
        """The map whose row i is row `index[i]` of this one."""

    @abstractmethod
    def scattered(self, targets: Indices, rows: int) -> "LinearMap":
        """The map of `rows` rows in which row i of this one is added to row `targets[i]`."""

    @abstractmethod
    def transposed(self) -> "LinearMap":
        """The adjoint."""

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """The product with a vector, as a new array."""

    @abstractmethod
    def split(self) -> tuple[Indices, Indices, Array, list[Panel]]:
        """Rows, columns and values of entries, which may repeat, and panels to add to them."""


class SparseMap(LinearMap):
    """A map stored entry by entry. A kind overrides the operations that it can do faster."""

    __slots__ = ()

    @property
    @abstractmethod
    def stored(self) -> int:
        """The number of entries."""

    @abstractmethod
    def entries(self) -> Coordinates:
        """Rows, columns and values. Repeated entries add up."""

    def scaled(self, factor: float) -> "SparseMap":
        rows, columns, values = self.entries()
        return Triplets(rows, columns, values * factor, self.shape)

    def weighted(self, weights: Array) -> "SparseMap":
        rows, columns, values = self.entries()
        return Triplets(rows, columns, values * weights[rows], self.shape)

    @abstractmethod
    def row(self, index: int) -> "SparseMap": ...

    @abstractmethod
    def gathered(self, index: Indices) -> "SparseMap": ...

    def scattered(self, targets: Indices, rows: int) -> "SparseMap":
        own, columns, values = self.entries()
        return Triplets(targets[own], columns, values, (rows, self.shape[1]))

    def transposed(self) -> "SparseMap":
        rows, columns, values = self.entries()
        return Triplets(columns, rows, values, (self.shape[1], self.shape[0]))

    def apply(self, x: Array) -> Array:
        rows, columns, values = self.entries()
        return np.bincount(rows, values * x[columns], self.shape[0]).astype(float, copy=False)

    def split(self) -> tuple[Indices, Indices, Array, list[Panel]]:
        return *self.entries(), []

    def to_csr(self) -> sp.csr_array:
        """The matrix with repeated entries added up, in arrays of its own."""
        rows, columns, values = self.entries()
        return summed(values, (rows, columns), self.shape)

    def after(self, inner: "SparseMap") -> "SparseMap":
        """The product `self @ inner`."""
        shape = self.shape[0], inner.shape[1]
        if isinstance(inner, Selection):
            if inner.is_identity:
                return self
            rows, columns, values = self.entries()
            weights = inner.weights if isinstance(inner.weights, float) else inner.weights[columns]
            chosen = columns if inner.columns is None else inner.columns[columns]
            return Triplets(rows, chosen, values * weights, shape)
        if isinstance(inner, Entry):
            rows, columns, values = self.entries()
            hit = columns == inner.at
            chosen = np.full(np.count_nonzero(hit), inner.column, index_type(shape[1]))
            return Triplets(rows[hit], chosen, values[hit] * inner.weight, shape)
        if max(self.shape[0], shape[1]) * self.shape[1] <= DENSE_ENTRIES >= shape[0] * shape[1]:
            return Triplets.of(self._to_array() @ inner._to_array())
        if self.stored * inner.stored <= SORTED_ENTRIES * inner.shape[0]:
            rows, columns, values = self.entries()
            return inner.gathered(columns).weighted(values).scattered(rows, shape[0])
        return Triplets.of(self.to_csr() @ inner.to_csr())

    def _to_array(self) -> Array:
        (rows, columns, values), (height, width) = self.entries(), self.shape
        flat = np.bincount(rows * width + columns, values, height * width)
        return flat.astype(float, copy=False).reshape(height, width)


class Entry(SparseMap):
    """A single entry, `weight` in row `at` of `column`. Scalar models need no arrays."""

    __slots__ = ("at", "column", "shape", "weight")

    def __init__(self, at: int, column: int, weight: float, shape: tuple[int, int]) -> None:
        self.at = at
        self.column = column
        self.weight = weight
        self.shape = shape

    @property
    def stored(self) -> int:
        return 1

    def entries(self) -> Coordinates:
        kind = index_type(max(self.shape))
        return np.array([self.at], kind), np.array([self.column], kind), np.array([self.weight])

    def scaled(self, factor: float) -> "Entry":
        return Entry(self.at, self.column, self.weight * factor, self.shape)

    def weighted(self, weights: Array) -> "Entry":
        return self.scaled(float(weights[self.at]))

    def row(self, index: int) -> "Entry":
        return Entry(0, self.column, self.weight * (index == self.at), (1, self.shape[1]))

    def gathered(self, index: Indices) -> SparseMap:
        columns = np.full(len(index), self.column, index_type(self.shape[1]))
        if self.shape[0] == 1:
            return Selection(columns, self.weight, self.shape[1])
        rows = positions(len(index))[index == self.at]
        values = np.full(len(rows), self.weight)
        return Triplets(rows, columns[: len(rows)], values, (len(index), self.shape[1]))

    def scattered(self, targets: Indices, rows: int) -> "Entry":
        return Entry(int(targets[self.at]), self.column, self.weight, (rows, self.shape[1]))


class Selection(SparseMap):
    """One weighted entry a row. Without `columns` it is diagonal; one weight may serve all rows."""

    __slots__ = ("columns", "shape", "weights")

    def __init__(self, columns: Indices | None, weights: Array | float, width: int) -> None:
        self.columns = columns
        self.weights = weights
        self.shape = (width if columns is None else len(columns), width)

    @property
    def is_identity(self) -> bool:
        """Whether it is known to be the identity without a look at its entries."""
        return self.columns is None and isinstance(self.weights, float) and self.weights == 1

    @property
    def stored(self) -> int:
        return self.shape[0]

    def entries(self) -> Coordinates:
        rows, weights = positions(self.shape[0]), self.weights
        values = _repeated(weights, len(rows)) if isinstance(weights, float) else weights
        return rows, rows if self.columns is None else self.columns, values

    def scaled(self, factor: float) -> "Selection":
        return Selection(self.columns, self.weights * factor, self.shape[1])

    def weighted(self, weights: Array) -> "Selection":
        return Selection(self.columns, self.weights * weights, self.shape[1])

    def row(self, index: int) -> Entry:
        column = index if self.columns is None else int(self.columns[index])
        weight = self.weights if isinstance(self.weights, float) else float(self.weights[index])
        return Entry(0, column, weight, (1, self.shape[1]))

    def gathered(self, index: Indices) -> "Selection":
        weights = self.weights if isinstance(self.weights, float) else self.weights[index]
        columns = index if self.columns is None else self.columns[index]
        return Selection(columns, weights, self.shape[1])

    def scattered(self, targets: Indices, rows: int) -> "Triplets":
        _, columns, values = self.entries()
        return Triplets(targets, columns, values, (rows, self.shape[1]))

    def transposed(self) -> SparseMap:
        return self if self.columns is None else super().transposed()

    def apply(self, x: Array) -> Array:
        return self.weights * (x if self.columns is None else x[self.columns])

    def after(self, inner: SparseMap) -> SparseMap:
        chosen = inner if self.columns is None else inner.gathered(self.columns)
        if isinstance(self.weights, float):
            return chosen if self.weights == 1 else chosen.scaled(self.weights)
        return chosen.weighted(self.weights)


class Triplets(SparseMap):
    """Any entries, in any order."""

    def __init__(
        self, rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]
    ) -> None:
        self.rows = rows
        self.columns = columns
        self.values = values
        self.shape = shape

    @classmethod
    def of(cls, matrix: Array | sp.sparray) -> "Triplets":
        """The nonzeros of a dense float64 matrix, or the stored entries of a sparse one."""
        if isinstance(matrix, np.ndarray):
            kind = index_type(max(matrix.shape))
            height, width = shape = matrix.shape[0], matrix.shape[1]
            if np.count_nonzero(matrix) == matrix.size:
                columns = np.empty(shape, kind)
                columns[:] = positions(width)
                return cls(
                    positions(height).repeat(width), columns.ravel(), matrix.flatten(), shape
                )
            rows, columns = np.nonzero(matrix)
            return cls(rows.astype(kind), columns.astype(kind), matrix[rows, columns], shape)
        if matrix.format in ("csr", "csc") and matrix.ndim == 2:
            by_rows, count = matrix.format == "csr", int(matrix.indptr[-1])
            lines = positions(matrix.indptr.size - 1).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
            places, values = matrix.indices[:count], matrix.data[:count].astype(float, copy=False)
            first, second = (lines, places) if by_rows else (places, lines)
            return cls(first, second, values, matrix.shape)
        stored = matrix.tocoo(copy=False)
        return cls(stored.row, stored.col, stored.data.astype(float, copy=False), stored.shape)

    @property
    def stored(self) -> int:
        return len(self.values)

    def entries(self) -> Coordinates:
        return self.rows, self.columns, self.values

    @cached_property
    def _by_row(self) -> Coordinates:
        """Where each row starts, and the columns and values row after row."""
        if self.stored > SORTED_ENTRIES:
            matrix = self.to_csr()
            return matrix.indptr, matrix.indices, matrix.data
        order = np.argsort(self.rows, kind="stable")
        starts = np.searchsorted(self.rows[order], np.arange(self.shape[0] + 1))
        return starts, self.columns[order], self.values[order]

    def row(self, index: int) -> SparseMap:
        starts, columns, values = self._by_row
        first, last = starts[index : index + 2].tolist()
        shape = 1, self.shape[1]
        if last - first == 1:
            return Entry(0, int(columns[first]), float(values[first]), shape)
        rows = np.zeros(last - first, np.int32)
        return Triplets(rows, columns[first:last], values[first:last], shape)

    def gathered(self, index: Indices) -> SparseMap:
        starts, columns, values = self._by_row
        first = starts[index]
        counts = starts[1:][index] - first
        if (counts == 1).all():
            return Selection(columns[first], values[first], self.shape[1])
        rows = np.repeat(positions(len(index)), counts)
        source = (first - (np.cumsum(counts) - counts))[rows] + np.arange(len(rows))
        return Triplets(rows, columns[source], values[source], (len(index), self.shape[1]))


def identity(size: int) -> SparseMap:
    """The identity on vectors of that length."""
    return Entry(0, 0, 1.0, (1, 1)) if size == 1 else Selection(None, 1.0, size)


def pooled(maps: Sequence[SparseMap], shifts: Sequence[int]) -> Coordinates:
    """The entries of all these maps, the columns of each moved right by its shift."""
    singles, blocks = [], []
    for each, shift in zip(maps, shifts, strict=True):
        if isinstance(each, Entry):
            singles.append((each.at, each.column + shift, each.weight))
        else:
            rows, columns, values = each.entries()
            blocks.append((rows, columns + np.int64(shift) if shift else columns, values))
    if singles:
        at, column, weight = zip(*singles, strict=True)
        blocks.append((np.array(at), np.array(column), np.array(weight)))
    all_rows, all_columns, all_values = zip(*blocks, strict=True)
    return np.concatenate(all_rows), np.concatenate(all_columns), np.concatenate(all_values)


def added(maps: Sequence[SparseMap]) -> SparseMap:
    """The sum of maps of one shape, with no entry repeated."""
    if len(maps) == 1:
        return maps[0]
    shape = maps[0].shape
    rows, columns, values = pooled(maps, [0] * len(maps))
    if len(values) > SORTED_ENTRIES:
        return Triplets.of(Triplets(rows, columns, values, shape).to_csr())
    keys, where = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
    rows, columns = np.divmod(keys, shape[1])
    kind = index_type(max(shape))
    sums = np.bincount(where, values).astype(float, copy=False)
    if len(sums) < len(values):
        sums[abs(sums) < np.bincount(where, ROUNDING * abs(values))] = 0.0
    return Triplets(rows.astype(kind), columns.astype(kind), sums, shape)
