"""What a Newton step asks of a family of cones."""

import functools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pmapd_model.runtime.arrays import Array, Indices


class Pair(NamedTuple):
    """Slacks and their duals, or a change in both. Each cone's entries are consecutive."""

    s: Array
    z: Array


class Stencil(NamedTuple):
    """A family's places in the KKT matrix."""

    rows: Indices
    columns: Indices
    signs: Array = np.empty(0)
    """Those of the pivots of the nodes that it adds."""


class Barrier(ABC):
    """Cones of one kind, whose rows are the nodes from `first` on."""

    degree: float
    """The sum of the barriers' parameters."""
    work: float
    """Modelled nanoseconds of its part in a step."""

    def __init__(self, first: int, widths: Indices) -> None:
        self.first, self.widths, self.count = first, widths, widths.size
        self.size = int(widths.sum())

    @abstractmethod
    def centre(self) -> Array:
        """The point that is on the path, at mu = 1, as both the slack and the dual."""

    @abstractmethod
    def stencil(self, free: int) -> Stencil:
        """Its places; any nodes that it adds are numbered from `free`."""

    @abstractmethod
    def scale(self, point: Pair, values: Array) -> bool:
        """Write -H to the stencil's places. False if rounding has put the point outside."""

    @abstractmethod
    def aim(self, point: Pair, mu: float, change: Pair, target: Array) -> None:
        """The target for the path's point at mu, corrected for the curvature along `change`."""

    @abstractmethod
    def longest(self, point: Pair, change: Pair, most: float) -> float:
        """The share of a change, up to `most`, at which the point leaves the cones."""


def triangles(first: int, count: int, width: int) -> Stencil:
    """The lower triangle of each cone's own block, row by row."""
    firsts = first + width * np.arange(count, dtype=np.int32)[:, None]
    return Stencil(*((firsts + places).ravel() for places in _triangle(width)))


@functools.cache
def _triangle(width: int) -> Indices:
    return np.array(np.tril_indices(width), np.int32)
