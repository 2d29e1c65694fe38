"""Functions whose groups are matrices."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from pmapd_model.functions.expansion import Forms, beside
from pmapd_model.functions.groups import Grouped, dimension
from pmapd_model.functions.kinds import Cost, Homogeneous
from pmapd_model.functions.spectral.svec import svec, svec_indices
from pmapd_model.functions.spectral.symmetric import SMALL_ORDER, Symmetric
from pmapd_model.runtime.arrays import Array


class OnSymmetric(Grouped):
    """A function whose groups are the svec of symmetric matrices."""

    _space: Symmetric

    @property
    def work(self) -> float:
        return self.count * self._space.work

    @property
    def splittable(self) -> bool:
        return self.count > 1 and self._space.small


class SymmetricCost(OnSymmetric, Cost):
    """A cost on the svec of symmetric matrices with `order` rows."""

    def __init__(self, weight: ArrayLike, order: int) -> None:
        self.order = dimension(order, f"the order of {self.name}")
        self._space = Symmetric(self.order)
        super().__init__(weight, self._space.width)


class MatrixNorm(Homogeneous):
    """A norm of column-major matrices that depends only on their singular values."""

    _even = True

    def __init__(self, weight: ArrayLike, rows: int, columns: int) -> None:
        self.rows = dimension(rows, f"the row count of {self.name}")
        self.columns = dimension(columns, f"the column count of {self.name}")
        super().__init__(weight, self.rows * self.columns)
        self._small = self.width <= SMALL_ORDER**2

    @property
    def work(self) -> float:
        short = min(self.rows, self.columns)
        return self.count * (2000.0 + 30.0 * short**2 + (2.0 + 0.05 * short) * self.width)

    @property
    def splittable(self) -> bool:
        return self.count > 1 and self._small

    def _signature(self) -> Hashable:
        return self.rows

    def _matrices(self, x: Array) -> Array:
        """A view of the groups as matrices, each in Fortran order."""
        return x.reshape(-1, self.columns, self.rows).transpose(0, 2, 1)

    def _bordered(self, x: Forms, corners: Forms) -> Forms:
        """The svec of `[[U, X], [X', V]]`, given the entries of U and V in that svec's order."""
        rows, columns = svec_indices(self.rows + self.columns)
        crossing = (columns < self.rows) & (rows >= self.rows)
        entries = (rows - self.rows) * self.rows + columns
        places = np.where(crossing, entries, self.width + np.cumsum(~crossing) - 1)
        return beside(x * np.sqrt(2), corners)[:, places]

    def _identity(self) -> Array:
        """The `corners` of the identity."""
        return np.append(svec(np.eye(self.rows)), svec(np.eye(self.columns)))
