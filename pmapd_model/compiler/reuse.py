"""What the passes keep for the next solve of a problem whose data may have changed."""

from collections.abc import Callable, Sequence
from operator import is_
from typing import Any, TypeVar

import numpy as np

from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array, probe

_Result = TypeVar("_Result")


class Reuse:
    """Results by name, each with what it was worked out from, and the solver's last coupling."""

    def __init__(self) -> None:
        self._results: dict[str, tuple[Sequence[Any], Sequence[Any], Any]] = {}
        self._last: tuple[Coupling, Array, Coupling] | None = None

    def result(
        self, name: str, objects: Sequence[Any], arrays: Sequence[Any], work: Callable[[], _Result]
    ) -> _Result:
        """`work()`, or its last result if that came from these very objects and equal arrays.

        Nothing is kept from a first solve, since most problems have no second.
        """
        if self._last is None:
            return work()
        if name in self._results:
            old_objects, old_arrays, result = self._results.pop(name)
            same = len(objects) == len(old_objects) and all(map(is_, objects, old_objects))
            if same and all(map(_equal, arrays, old_arrays)):
                self._results[name] = old_objects, old_arrays, result
                return result
        result = work()
        self._results[name] = objects, arrays, result
        return result

    def coupling_of(self, matrix: Coupling) -> Coupling:
        """The matrix for the solver: the last one, with all that it has learnt, if it is equal."""
        # A product shows a change that the user has since made inside a shared core.
        mark = matrix.times(probe(matrix.shape[1])) if matrix.panels else np.empty(0)
        if self._last is not None:
            old, old_mark, coupling = self._last
            if (old is matrix or old.equals(matrix)) and _equal(old_mark, mark):
                self._last = matrix, mark, coupling
                return coupling
        coupling = Coupling(matrix.sparse, matrix.panels) if matrix.panels else matrix
        self._last = matrix, mark, coupling
        return coupling


def _equal(first: Array, second: Array) -> bool:
    return first.shape == second.shape and not np.count_nonzero(first != second)
