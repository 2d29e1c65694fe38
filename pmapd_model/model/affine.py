"""Affine arrays and the primitives that all operations reduce to.

The primitives check nothing and keep the operand's text. Entries are in column-major order.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from pmapd_model.linear.maps import LinearMap, SparseMap, added, index_type
from pmapd_model.linear.maps_panel import matrix_map, product
from pmapd_model.model import shapes
from pmapd_model.model.data import Matrix
from pmapd_model.model.parts import FEW_PARTS, Parts, Pending, SideBySide, by_kind, merged, scaled
from pmapd_model.model.shapes import Shape
from pmapd_model.model.text import ADD, Text, data_text, listed, render
from pmapd_model.runtime.arrays import Array, Indices

E = TypeVar("E", bound="Affine[Any]")


class Affine(Generic[E]):
    """An array `sum(map @ leaf for leaf, map in parts) + offset`, which never changes.

    `shift` is the offset as it is stored: one float if all entries have the same.
    """

    __slots__ = ("_parts", "_side_by_side", "shape", "shift", "size", "text")
    _build: ClassVar[Any]
    """E, the class of every result."""

    def __init__(
        self, shape: Shape, parts: Parts | Pending, shift: Array | float, text: Text
    ) -> None:
        self.shape = shape
        self.size = size = math.prod(shape)
        self._parts = parts
        self.shift = shift if size != 1 or isinstance(shift, float) else float(shift[0])
        self.text = text

    @classmethod
    def constant(cls, value: Array | float, text: Text | None = None) -> E:
        """A copy of a float or a real array, as an expression."""
        if isinstance(value, float) or value.ndim == 0:
            return cls._build((), (), float(value), float(value) if text is None else text)
        flat = value.astype(float, order="F").ravel(order="F")
        return cls._build(value.shape, (), flat, data_text(value.shape) if text is None else text)

    @property
    def parts(self) -> Parts:
        """Pairs of a variable, or an atom, and its map. One may appear in several pairs."""
        if isinstance(self._parts, Pending):
            self._parts = self._parts.resolve()
        return self._parts

    @property
    def offset(self) -> Array:
        """The constant part, flat. It must not be written to."""
        return np.full(self.size, self.shift) if isinstance(self.shift, float) else self.shift

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def is_constant(self) -> bool:
        """Whether it holds no variable."""
        return not self._parts

    def __str__(self) -> str:
        return render(self.text)

    def named(self, text: Text) -> E:
        """The same expression under another text."""
        return self._build(self.shape, self._parts, self.shift, text)

    def shaped(self, shape: Shape) -> E:
        """The same entries in another shape, in column-major order."""
        return self._build(shape, self._parts, self.shift, self.text)

    def scaled(self, factor: float, text: Text | None = None) -> E:
        """Every entry times a number."""
        parts = self._parts
        if isinstance(parts, Pending) or len(parts) > FEW_PARTS:
            parts = Pending([(factor, parts)])
        else:
            parts = scaled(parts, factor)
        return self._build(self.shape, parts, self.shift * factor, text or self.text)

    def plus(self, other: "Affine[E]", factor: float = 1.0, text: Text | None = None) -> E:
        """`self + factor * other`, for two expressions of one size."""
        mine, theirs = self._parts, other._parts
        parts: Parts | Pending
        if not theirs:
            parts = mine
        elif type(mine) is tuple and type(theirs) is tuple and len(mine) + len(theirs) <= FEW_PARTS:
            parts = mine + scaled(theirs, factor)
        else:
            parts = Pending([(1.0, mine), (factor, theirs)])
        shift = self.shift + (other.shift if factor == 1 else factor * other.shift)
        return self._build(self.shape, parts, shift, text or (ADD, self.text, other.text))

    def weighted(self, weights: Array) -> E:
        """Entry i times `weights[i]`."""
        parts = tuple([(leaf, each.weighted(weights)) for leaf, each in self.parts])
        return self._build(
            self.shape, parts, self.shift * weights if self._moved else 0.0, self.text
        )

    def entry(self, position: int, text: Text | None = None) -> E:
        """The scalar at that position."""
        shift = self.shift if isinstance(self.shift, float) else float(self.shift[position])
        parts = self._mapped(lambda each: each.row(position))
        return self._build((), parts, shift, text or self.text)

    def gathered(self, index: Indices, fill: bool = False) -> E:
        """An array shaped like `index` of the entries at those positions.

        With `fill`, a negative position gives zero.
        """
        flat = index.ravel(order="F").astype(index_type(self.size), copy=False)
        if fill:
            kept = np.flatnonzero(flat >= 0).astype(index_type(flat.size))
            return self.gathered(flat[kept]).scattered(kept, index.shape)
        if flat.size == 1:
            return self.entry(int(flat[0])).shaped(index.shape)
        shift = self.shift if isinstance(self.shift, float) else self.shift[flat]
        parts = self._mapped(lambda each: each.gathered(flat))
        return self._build(index.shape, parts, shift, self.text)

    def scattered(self, targets: Indices, shape: Shape) -> E:
        """An array of that shape in which entry i is added at position `targets[i]`."""
        size = math.prod(shape)
        shift: Any = 0.0
        if self._moved:
            shift = np.bincount(targets, self.offset, size).astype(float, copy=False)
        parts = tuple([(leaf, each.scattered(targets, size)) for leaf, each in self.parts])
        return self._build(shape, parts, shift, self.text)

    def summed(self, axes: Sequence[int], keepdims: bool = False) -> E:
        """The sum over these axes, counted from the front."""
        shape = shapes.reduced_shape(self.shape, axes, keepdims)
        if math.prod(shape) == self.size:
            return self.shaped(shape)
        if math.prod(shape) == 1:
            return self.scattered(np.zeros(self.size, np.int32), shape)
        kept = shapes.reduced_shape(self.shape, axes, keepdims=True)
        return self.scattered(shapes.spread(kept, self.shape), shape)

    def broadcast(self, shape: Shape) -> E:
        """The expression repeated to that shape, by NumPy's rules."""
        if math.prod(shape) == self.size or (not self._parts and isinstance(self.shift, float)):
            return self.shaped(shape)
        return self.gathered(shapes.spread(self.shape, shape)).shaped(shape)

    def transformed(self, outer: LinearMap, shape: Shape) -> E:
        """A linear map of the flat entries, in that shape."""
        if isinstance(outer, SparseMap):
            parts = self._mapped(lambda each: product(outer, each))
        else:
            # A panel costs a product in every iteration, so each leaf gets as few as it can.
            sparse, others = by_kind(self.parts)
            inner = [*((leaf, added(maps)) for leaf, maps in sparse.items()), *others]
            parts = tuple([(leaf, product(outer, each)) for leaf, each in inner])
        return self._build(
            shape, parts, outer.apply(self.offset) if self._moved else 0.0, self.text
        )

    def along(self, matrix: Matrix, axis: int = 0) -> E:
        """A 2-D array, sparse matrix or operator applied to every line along `axis`."""
        before, after = self.shape[:axis], self.shape[axis + 1 :]
        outer = matrix_map(matrix, math.prod(before), math.prod(after))
        return self.transformed(outer, (*before, matrix.shape[0], *after))

    @classmethod
    def total(cls, operands: Sequence["Affine[E]"]) -> E:
        """The sum of one or more expressions, broadcast to a common shape."""
        text = ("sum({})", listed([each.text for each in operands]))
        distinct = list({each.shape for each in operands})
        shape = distinct[0] if len(distinct) == 1 else shapes.common_shape(distinct, text)
        full = [each if each.shape == shape else each.broadcast(shape) for each in operands]
        pending = Pending([(1.0, each._parts) for each in full if each._parts])
        shift = sum((each.shift for each in full if each._moved), 0.0)
        return cls._build(shape, pending if pending.operands else (), shift, text)

    @classmethod
    def concatenated(cls, operands: Sequence["Affine[E]"], axis: int) -> E:
        """Expressions joined along an axis, counted from the front. Their other sides agree."""
        first = operands[0].shape
        length = sum(each.shape[axis] for each in operands)
        shape = (*first[:axis], length, *first[axis + 1 :])
        size, start = math.prod(shape), 0
        places = shapes.grid((math.prod(first[:axis]), length, math.prod(first[axis + 1 :])))
        offset = np.zeros(size)
        parts = []
        for each in operands:
            targets = places[:, start : start + each.shape[axis]].ravel(order="F")
            start += each.shape[axis]
            parts += [(leaf, inner.scattered(targets, size)) for leaf, inner in each.parts]
            if each._moved:
                offset[targets] = each.shift
        text = ("concatenate({})", listed([each.text for each in operands]))
        return cls._build(shape, merged(parts), offset if offset.any() else 0.0, text)

    @property
    def _moved(self) -> bool:
        return not isinstance(self.shift, float) or self.shift != 0

    def _mapped(self, operation: Callable[[LinearMap], LinearMap]) -> Parts:
        parts = self.parts
        if len(parts) <= FEW_PARTS:
            return tuple([(leaf, operation(each)) for leaf, each in parts])
        if not hasattr(self, "_side_by_side"):
            self._side_by_side = SideBySide(parts)
        return self._side_by_side.mapped(operation)
