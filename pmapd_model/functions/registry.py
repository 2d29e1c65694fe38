"""Every function with a step of its own, found in this package. The tests are driven from here."""

import importlib
import inspect
import pkgutil
from typing import Any

from pmapd_model import functions
from pmapd_model.functions.base import Function
from pmapd_model.functions.custom.base import UserFunction
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.groups import Grouped

_FOUND: dict[str, Any] = {
    name: member
    for module in pkgutil.walk_packages(functions.__path__, f"{functions.__name__}.")
    for name, member in vars(importlib.import_module(module.name)).items()
    if inspect.isclass(member) and issubclass(member, Function) and hasattr(member, "name")
}
ELEMENTWISE, GROUPED, CUSTOM = (
    tuple(member for member in _FOUND.values() if issubclass(member, kind))
    for kind in (Elementwise, Grouped, UserFunction)
)
FUNCTIONS = (*ELEMENTWISE, *GROUPED, *CUSTOM)
globals().update(_FOUND)
