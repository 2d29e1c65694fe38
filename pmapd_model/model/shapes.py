"""Where entries go under indexing, broadcasting and reshaping, in column-major positions.

Each function costs in proportion to its result, not to the array it selects from.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from pmapd_model.linear.maps import index_type, positions
from pmapd_model.model.text import Text, render
from pmapd_model.runtime.arrays import Indices

Shape = tuple[int, ...]
Axis = int | Sequence[int] | None

# Up to this many positions, writing all of them out is the quickest way to select some.
_SMALL_GRID = 10_000


def as_shape(shape: int | Sequence[int]) -> Shape:
    """A tuple of Python integers."""
    sides = shape if isinstance(shape, Sequence | np.ndarray) else (shape,)
    return tuple(map(operator.index, sides))


def declared(shape: int | Sequence[int], name: str) -> Shape:
    """The shape that a user gave a variable or a parameter."""
    sides = as_shape(shape)
    if min(sides, default=0) < 0:
        raise ValueError(f"{name}: the shape {sides} has a negative side.")
    return sides


def common_shape(shapes: Sequence[Shape], where: Text) -> Shape:
    """The shape that all these broadcast to."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise ValueError(f"{render(where)}: the shapes {listed} do not match.") from None


def axes_of(axis: Axis, shape: Shape, where: Text) -> tuple[int, ...]:
    """The axes that `axis` names, counted from the front; None names them all."""
    if axis is None:
        return tuple(range(len(shape)))
    try:
        return normalize_axis_tuple(as_shape(axis), len(shape))
    except ValueError:
        raise ValueError(f"{render(where)}: axis={axis} does not fit the shape {shape}.") from None


def reduced_shape(shape: Shape, axes: Sequence[int], keepdims: bool) -> Shape:
    """What is left of `shape` after a reduction over `axes`."""
    if keepdims:
        return tuple(1 if k in axes else side for k, side in enumerate(shape))
    return tuple(side for k, side in enumerate(shape) if k not in axes)


def resized(shape: int | Sequence[int], size: int, where: Text) -> Shape:
    """`shape` with a side of -1 worked out, once it is known to hold `size` entries."""
    sides = asked = as_shape(shape)
    if sides.count(-1) == 1 and (known := -math.prod(sides)) > 0:
        sides = tuple(size // known if side == -1 else side for side in sides)
    if math.prod(sides) != size or min(sides, default=0) < 0:
        raise ValueError(f"{render(where)}: {size} entries do not fill the shape {asked}.")
    return sides


def grid(shape: Shape) -> Indices:
    """An array of that shape holding each entry's own position."""
    return positions(math.prod(shape)).reshape(shape, order="F")


def spread(shape: Shape, target: Shape) -> Indices:
    """For each entry of `target`, the position in `shape` that broadcasts to it."""
    places = np.empty(target, index_type(math.prod(shape)), order="F")
    places[...] = grid(shape)
    return places.ravel(order="F")


def single_position(key: Any, shape: Shape) -> int | None:
    """The position that a key of one integer for each axis names; None for any other key."""
    indices = key if type(key) is tuple else (key,)
    if len(indices) != len(shape):
        return None
    position, stride = 0, 1
    for index, side in zip(indices, shape, strict=False):
        if not (type(index) is int or isinstance(index, np.integer)) or not -side <= index < side:
            return None
        position += int(index) % side * stride
        stride *= side
    return position


def selected(key: Any, shape: Shape) -> Indices:
    """`grid(shape)[key]`."""
    indices = key if isinstance(key, tuple) else (key,)
    kind = index_type(math.prod(shape))
    if len(shape) == 1 and type(key) is slice:
        return np.arange(*key.indices(shape[0])).astype(kind)
    if math.prod(shape) <= _SMALL_GRID:
        return np.asarray(grid(shape)[key])
    # NumPy checks the key, on an array that takes no memory.
    result = np.broadcast_to(np.False_, shape)[key].shape
    strides = [math.prod(shape[:k]) for k in range(len(shape))]
    if all(type(index) in (int, slice) for index in indices):
        flat: Indices = np.zeros(1, kind)
        padded = indices + (slice(None),) * (len(shape) - len(indices))
        for index, side, stride in zip(padded, shape, strides, strict=True):
            if isinstance(index, slice):
                chosen = np.arange(*index.indices(side)).astype(kind)
                flat = (chosen[:, None] * stride + flat).ravel()
            else:
                flat = flat + index % side * stride
        return flat.reshape(result, order="F")
    if len(shape) == 1 and len(indices) == 1 and np.asarray(indices[0]).dtype.kind in "iu":
        return (np.asarray(indices[0], np.int64) % max(shape[0], 1)).astype(kind)
    total = np.zeros(result, kind, order="F")
    for k, stride in enumerate(strides):
        line = np.arange(shape[k], dtype=kind) * stride
        total += np.broadcast_to(line.reshape([-1] + [1] * (len(shape) - 1 - k)), shape)[key]
    return total
