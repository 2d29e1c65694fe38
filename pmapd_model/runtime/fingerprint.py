"""A name for machine code: a hash of all that it is made from, and of nothing else.

Paths, line numbers, comments and docstrings are left out, so moving code recompiles nothing.
"""

import hashlib
import types
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, np.dtype)


class Fingerprint:
    """Hashes values, following functions into the globals, closures and defaults that they use."""

    def __init__(self, *values: Any) -> None:
        self._parts: list[Any] = []
        self._seen: dict[int, int] = {}
        self._add(values)
        self.text = hashlib.sha1(repr(self._parts).encode(), usedforsecurity=False).hexdigest()[:16]

    def _add(self, value: Any) -> None:
        add = self._parts.append
        if isinstance(value, _PLAIN):
            add(value)
        elif isinstance(value, tuple | list):
            add((len(value), getattr(value, "_fields", None)))
            for each in value:
                self._add(each)
        elif isinstance(value, set | frozenset):
            add(sorted(map(repr, value)))
        elif isinstance(value, dict):
            self._add(list(value.items()))
        elif isinstance(value, np.ndarray):
            add((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, types.ModuleType):
            add(value.__name__)
        elif (function := _source_of(value)) is not None:
            self._add_function(function)
        elif hasattr(value, "__name__"):  # a class, or a library's function
            fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
            add((getattr(value, "__module__", None), value.__name__, *fields))
        elif hasattr(value, "instance_class"):  # Numba's type of a named tuple
            self._add((value.instance_class, tuple(value)))
        elif isinstance(getattr(value, "types", None), tuple):  # Numba's type of a tuple
            self._add(value.types)
        else:
            add(str(value))

    def _add_function(self, function: Any) -> None:
        if id(function) in self._seen:
            self._parts.append(("again", self._seen[id(function)]))
            return
        self._seen[id(function)] = len(self._seen)
        names = self._add_code(function.__code__, function.__doc__)
        values = [function.__globals__.get(name) for name in names]
        for module in [value for value in values if isinstance(value, types.ModuleType)]:
            if module.__name__.startswith(_PACKAGE):
                values += [vars(module).get(name) for name in names]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        self._add((values, cells, function.__defaults__, function.__kwdefaults__))

    def _add_code(self, code: types.CodeType, doc: str | None) -> list[str]:
        """Hash code and the functions nested in it, and return the names that they use."""
        names, arguments = list(code.co_names), code.co_varnames[: code.co_argcount]
        self._parts.append((code.co_code, code.co_exceptiontable, code.co_names, arguments))
        for value in code.co_consts:
            if isinstance(value, types.CodeType):
                names += self._add_code(value, None)
            else:
                self._add(None if value is doc else value)
        return names


def _source_of(value: Any) -> Any:
    """The Python function behind an `inline` function, an intrinsic or a helper of ours."""
    if isinstance(value, types.FunctionType):
        return value if (value.__module__ or "").startswith(_PACKAGE) else None
    if type(value).__module__.startswith((_PACKAGE, "numba")):
        return getattr(value, "__wrapped__", None)
    return None
