"""How a public object is pickled: by its public name, with a state that is plain and versioned."""

import pickle
from typing import Any

VERSION = 1
"""Raise it with any change to a state, and go on reading the earlier ones. 0.1.0 wrote none."""


class Stored:
    """Its state holds numbers, text, arrays, containers and other public objects, and no code."""

    __slots__ = ()

    def _state(self) -> dict[str, Any]:
        """What is stored, by default the attributes."""
        return dict(vars(self))

    def _restore(self, state: dict[str, Any], version: int) -> None:
        """Set up an empty object. At version 0, the state is the attributes it had in 0.1.0."""
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> tuple[int, dict[str, Any]]:
        return VERSION, self._state()

    def __setstate__(self, stored: Any) -> None:
        first, state = stored if isinstance(stored, tuple) else (None, stored)
        if isinstance(first, int):
            self._restore(state, readable(first))
        else:
            self._restore({**(first or {}), **state}, 0)


def readable(version: int) -> int:
    """The version of a state, unless it is one that this release does not know."""
    if version > VERSION:
        raise pickle.UnpicklingError("A newer pmapd_model wrote this pickle. Upgrade to load it.")
    return version
