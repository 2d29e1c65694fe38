"""The names in pickles that release 0.1.0 wrote, and what stands for each now.

Those pickles name private modules. They also hold each atom's rule as closures, which are never
run: they only show which atom it was, and that atom is built anew.
"""

import sys
import types
from collections.abc import Callable
from functools import partial
from typing import Any

from pmapd_model.api.answer import Answer
from pmapd_model.api.cross_check import Report
from pmapd_model.api.options import UnknownOptionError
from pmapd_model.api.problem import Maximize, Minimize, Problem
from pmapd_model.api.result import Result
from pmapd_model.model.atoms import elementwise, matrices, norms, quadratic, reductions
from pmapd_model.model.expression import Expression
from pmapd_model.model.pickling import ByValue


class _Rule(ByValue):
    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            if not module.startswith("pmapd_model."):
                raise
            return type(name, (), {})  # only the closures use it


def _call_of(kind: type, data: bytes, shared: list[Any]) -> Callable[..., Expression]:
    """The call that builds an atom from the arguments that it stored."""
    rule = _Rule(data, shared).load()
    to_cvxpy = rule["to_cvxpy"]
    atoms = {**vars(elementwise), **vars(matrices), **vars(norms), **vars(reductions)}
    if isinstance(to_cvxpy, partial):
        return partial(elementwise.huber, **to_cvxpy.keywords)
    if "." not in to_cvxpy.__qualname__:  # it is CVXPY's atom of the same name
        return atoms[to_cvxpy.__name__]
    maker, held = _closure(to_cvxpy)
    if maker == "reduction":
        if held["sign"] < 0:
            return lambda negated: reductions.min(-negated, axis=0)
        maker, held = _closure(held["to_cvxpy"])
        return partial(reductions.max if maker == "_extreme" else atoms[maker], axis=0, **held)
    if maker == "power_on":
        return partial(elementwise.power, p=held["p"])
    if maker == "_sparse_form":
        return partial(quadratic.quad_form, P=held["matrix"], assume_PSD=True)
    return held["self"]  # a user's function


def _closure(function: Any) -> tuple[str, dict[str, Any]]:
    """The name of the function that made it, and the values that it holds."""
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    held = dict(zip(function.__code__.co_freevars, cells, strict=True))
    return function.__qualname__.partition(".")[0], held


MOVED: dict[str, dict[str, Any]] = {
    "answer": {"Answer": Answer},
    "cross_check": {"Report": Report},
    "model.pickling": {"_restore": _call_of},
    "options": {"UnknownOptionError": UnknownOptionError},
    "problem": {"Maximize": Maximize, "Minimize": Minimize, "Problem": Problem},
    "result": {"Result": Result},
}
"""By old module, the names that it has lost. Any later move of what 0.1.0 stored goes here."""

for _old, _names in MOVED.items():
    _path = f"pmapd_model.{_old}"
    vars(sys.modules.setdefault(_path, types.ModuleType(_path))).update(_names)
