"""The coupling matrix A and its products."""

import functools
from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.linear import csr
from pmapd_model.linear.panel import Kronecker, Panel, core_sizes, core_times
from pmapd_model.linear.placement import count_entries, panel_entries, stacked, trimmed
from pmapd_model.linear.products.base import SIGNED, Product
from pmapd_model.linear.products.panels import PanelProduct
from pmapd_model.linear.products.sparse import sparse_product
from pmapd_model.runtime.arrays import Array, Indices, Mask
from pmapd_model.runtime.workers import Workers

# Calling on a panel costs as much as this many sparse entries. Smaller panels join the sparse
# part, unless there are so few that converting them would take longer than the calls saved.
_SMALL_PANEL, _FEW_PANELS = 4000, 4
# The plan names this many kinds of panel, and counts the others.
_NAMED_PANELS = 3


class Coupling:
    """The matrix `sparse + sum(panels)`.

    `matvec` and its kin are for iterating: they analyse the matrix and compile kernels when first
    called, and their scratch space serves one product at a time. `times` and its kin prepare
    nothing, and are for a product that is needed once or twice.
    """

    def __init__(
        self, sparse: sp.csr_array, panels: Sequence[Panel] = (), trim: bool = True
    ) -> None:
        """With `trim`, a dense core that is mostly unused gives way to a copy of the rest."""
        ready = type(sparse) is sp.csr_array and sparse.data.dtype.char == "d"
        self.sparse = sparse if ready else sp.csr_array(sparse, dtype=float)
        if not self.sparse.has_canonical_format:
            self.sparse = self.sparse.copy()
            self.sparse.sum_duplicates()
        self.shape: tuple[int, int] = (int(sparse.shape[0]), int(sparse.shape[1]))
        for panel in panels:
            shapes = panel.left.shape, panel.core.shape, panel.right.shape
            rows, columns = panel.core.shape
            if shapes[::2] != ((self.shape[0], rows), (columns, self.shape[1])):
                raise ValueError(f"A panel of shapes {shapes} does not fit a {self.shape} matrix.")
        self.panels = tuple(trimmed(p) if trim else p for p in panels if count_entries(p))
        self.is_explicit = not any(_is_operator(panel) for panel in self.panels)

    @functools.cached_property
    def work(self) -> float:
        """Modelled nanoseconds for one `matvec` and one `rmatvec` on one core."""
        return 2 * sum(product.work for product in self._products)

    def describe(self) -> str:
        """What the matrix is made of, in a few words for the plan."""
        kinds = Counter(_name(panel) for panel in self.panels).most_common()
        parts = [name if count == 1 else f"{count} of {name}" for name, count in kinds]
        if others := sum(count for _, count in kinds[_NAMED_PANELS:]):
            parts[_NAMED_PANELS:] = [f"{others} more"]
        if self.sparse.nnz or not parts:
            parts.append(f"{self.sparse.nnz:,} nonzero{'' if self.sparse.nnz == 1 else 's'}")
        return " + ".join(parts)

    def matvec(self, x: Array, out: Array | None = None, workers: Workers | None = None) -> Array:
        """`A x`, written over `out` if that is given."""
        return self._multiply(x, out, False, SIGNED, workers)

    def rmatvec(self, y: Array, out: Array | None = None, workers: Workers | None = None) -> Array:
        """`A' y`, written over `out` if that is given."""
        return self._multiply(y, out, True, SIGNED, workers)

    def abs_matvec(self, v: Array, power: int = 1, workers: Workers | None = None) -> Array:
        """`|A|^power v` for v >= 0, the power, 1 or 2, taken entry by entry.

        An entry that is a sum of several pieces counts as the sum of their powers: an upper bound
        for power 1. An operator's share is a seeded estimate.
        """
        return self._multiply(v, None, False, _checked(power), workers)

    def abs_rmatvec(self, v: Array, power: int = 1, workers: Workers | None = None) -> Array:
        """As `abs_matvec`, for the transpose."""
        return self._multiply(v, None, True, _checked(power), workers)

    def times(self, x: Array, transposed: bool = False) -> Array:
        """`A x`, or `A' x`, as a new array."""
        product = csr.times(self.sparse, x, transposed)
        for panel in self.panels:
            first, last = (panel.left, panel.right) if transposed else (panel.right, panel.left)
            inner = csr.times(first, x, transposed)
            if inner.any():
                product += csr.times(last, core_times(panel.core, inner, transposed), transposed)
        return product

    def sizes(self, x: Array) -> Array:
        """By row, the sum of its terms' sizes at `x`, which rounding is relative to."""
        x = np.abs(x)
        total = csr.times(csr.absolute(self.sparse), x)
        for panel in self.panels:
            inner = csr.times(csr.absolute(panel.right), x)
            if inner.any():
                total += csr.times(csr.absolute(panel.left), core_sizes(panel.core, inner))
        return total

    @functools.cached_property
    def in_panel(self) -> Mask:
        """By row: a panel adds to it."""
        touched = np.zeros(self.shape[0], dtype=bool)
        for panel in self.panels:
            touched |= csr.lengths(panel.left) > 0
        return touched

    def counts(self, columns: Mask | None = None) -> Indices:
        """By row, its entries in some columns or in all. A panel that reaches one counts as two."""
        pointers = self.sparse.indptr
        if columns is not None:
            left_out = (~columns).take(self.sparse.indices).nonzero()[0]
            pointers = pointers - left_out.searchsorted(pointers)
        counts = pointers[1:] - pointers[:-1]
        for panel in self.panels:
            if columns is None or columns[panel.right.indices].any():
                counts[csr.lengths(panel.left) > 0] += 2
        return counts

    def take_rows(self, rows: Indices) -> "Coupling":
        """These rows, in this order, on the same cores."""
        if rows.size == self.shape[0] and csr.increasing(rows):
            return self
        panels = [Panel(csr.rows_of(p.left, rows), p.core, p.right) for p in self.panels]
        return _part(csr.rows_of(self.sparse, rows), panels)

    def take_columns(self, columns: Indices) -> "Coupling":
        """These distinct columns, in this order, on the same cores."""
        if columns.size == self.shape[1] and csr.increasing(columns):
            return self
        panels = [Panel(p.left, p.core, csr.columns_of(p.right, columns)) for p in self.panels]
        return _part(csr.columns_of(self.sparse, columns), panels)

    def equals(self, other: "Coupling") -> bool:
        """Whether both store the same entries and the same panels."""
        return (
            len(self.panels) == len(other.panels)
            and csr.same_sparse(self.sparse, other.sparse)
            and all(
                csr.same_sparse(own.left, theirs.left) and own.shares_product(theirs)
                for own, theirs in zip(self.panels, other.panels, strict=True)
            )
        )

    def to_sparse(self) -> sp.csr_array:
        """Every entry. The result may be `sparse` itself, and must not be written to."""
        return with_panels(self.sparse, self.panels)

    @functools.cached_property
    def _products(self) -> list[Product]:
        small = [p for p in self.panels if count_entries(p) < _SMALL_PANEL and not _is_operator(p)]
        joined = dict.fromkeys(small if len(small) > _FEW_PANELS else ())
        sparse = with_panels(self.sparse, list(joined))
        panels = stacked([panel for panel in self.panels if panel not in joined])
        products: list[Product] = [*map(PanelProduct, panels)]
        return [sparse_product(sparse), *products] if sparse.nnz else products

    def _multiply(
        self, x: Array, out: Array | None, transposed: bool, power: int, workers: Workers | None
    ) -> Array:
        rows, columns = self.shape[transposed], self.shape[not transposed]
        x = np.ascontiguousarray(x, float)
        out = np.empty(rows) if out is None else out
        # The kernels check no bounds, and BLAS would write to a copy of any other kind of array.
        if x.shape != (columns,) or out.shape != (rows,):
            raise ValueError(f"A {rows} by {columns} matrix cannot map {x.shape} to {out.shape}.")
        if not out.flags.carray or out.dtype.char != "d":
            raise ValueError("A product needs a contiguous, writable float64 array as `out`.")
        add = False
        for product in self._products:
            product.apply(x, out, transposed, power, add, workers)
            add = True
        if not add:
            out.fill(0.0)
        return out


def with_panels(sparse: sp.csr_array, panels: Sequence[Panel]) -> sp.csr_array:
    """The sum of a sparse matrix and some panels, entry by entry."""
    if not panels:
        return sparse
    parts = [sparse.tocoo(), *(panel_entries(panel).tocoo() for panel in panels)]
    rows, columns = (np.concatenate([part.coords[axis] for part in parts]) for axis in (0, 1))
    values = np.concatenate([part.data for part in parts])
    return sp.csr_array((values, (rows, columns)), shape=sparse.shape)


def _part(sparse: sp.csr_array, panels: list[Panel]) -> Coupling:
    sparse.has_canonical_format = True
    return Coupling(sparse, panels, trim=False)


def _checked(power: int) -> int:
    if power not in (1, 2):
        raise ValueError(f"The power must be 1 or 2, not {power}.")
    return int(power)


def _is_operator(panel: Panel) -> bool:
    return isinstance(panel.core, LinearOperator)


def _name(panel: Panel) -> str:
    core = panel.core
    if isinstance(core, Kronecker):
        return "dense {:,} x {:,} along an axis".format(*core.matrix.shape)
    return "{} {:,} x {:,}".format("operator" if _is_operator(panel) else "dense", *core.shape)
