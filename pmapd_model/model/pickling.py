"""Linear maps as plain data, and users' own callables by value, for pickles."""

import io
import pickle
from typing import Any

from numba import cloudpickle

from pmapd_model.linear.maps import Entry, Selection, SparseMap, Triplets
from pmapd_model.linear.maps_panel import Chain, PanelMap
from pmapd_model.linear.panel import Kronecker
from pmapd_model.model.convolution import Convolution
from pmapd_model.runtime.stored import Stored


def plain(linear: Any) -> Any:
    """A map, or a panel's core, as nested tuples. An array or a user's operator stays as it is."""
    match linear:
        case Entry():
            return "entry", linear.at, linear.column, linear.weight, linear.shape
        case Selection():
            return "selection", linear.columns, linear.weights, linear.shape[1]
        case SparseMap():
            return "entries", *linear.entries(), linear.shape
        case PanelMap():
            return "panel", plain(linear.left), plain(linear.core), plain(linear.right)
        case Kronecker():
            return "kronecker", linear.matrix, linear.before, linear.after
        case Chain():
            return "chain", *map(plain, linear.factors)
        case Convolution():
            return "convolution", linear.taps, linear.shape[1]
    return linear


_KINDS: dict[str, Any] = {
    "entry": Entry,
    "selection": Selection,
    "entries": Triplets,
    "panel": lambda *factors: PanelMap(*map(rebuilt, factors)),
    "kronecker": Kronecker,
    "chain": lambda *factors: Chain([*map(rebuilt, factors)]),
    "convolution": Convolution,
}


def rebuilt(stored: Any) -> Any:
    """The inverse of `plain`."""
    return _KINDS[stored[0]](*stored[1:]) if isinstance(stored, tuple) else stored


def by_value(state: Any) -> tuple[bytes, list[Stored]]:
    """A state that may hold lambdas, which the standard pickler refuses.

    The public objects in it are left to the enclosing pickle, so that they keep their identity.
    """
    shared: list[Stored] = []

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, Stored):
                return None
            shared.append(value)
            return len(shared) - 1

    stream = io.BytesIO()
    Pickler(stream).dump(state)
    return stream.getvalue(), shared


class ByValue(pickle.Unpickler):
    """Loads what `by_value` returns."""

    def __init__(self, data: bytes, shared: list[Stored]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, place: int) -> Stored:
        return self._shared[place]
