"""Lets a child solve, though it was forked while another thread was solving.

Only the forking thread lives on in the child, so whatever another one held is never given back.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable

# A fork waits for this lock. It is held around work that takes other libraries' locks.
no_fork = threading.RLock()


def in_each_child(repair: Callable[[], None]) -> None:
    """Have a function called in the child after every fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=repair)


def _unlock_cached_properties() -> None:
    """In Python 3.11 each `cached_property` has one lock for all instances."""
    package = __name__.partition(".")[0]
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(package)]
    values = [value for module in modules for value in getattr(module, "__dict__", {}).values()]
    for owner in {value for value in values if isinstance(value, type)}:
        for attribute in vars(owner).values():
            if isinstance(attribute, functools.cached_property):
                vars(attribute)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=no_fork.release
    )
if sys.version_info < (3, 12):
    in_each_child(_unlock_cached_properties)
