"""What a solve leaves in `solver_stats`, in a form whose pickle does not need this package."""

import importlib.util
import operator
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import cvxpy as cp

from pmapd_model.cvxpy_bridge import internals as cv

_EXTRA = cp.settings.EXTRA_STATS
_PLAIN_FIELDS = ("status", "message", "value", "iterations")


class Statistics(dict[str, Any]):
    """The `attr` of a Solution. Its pickle is a dict."""

    def __init__(self, result: Any) -> None:
        keys = cp.settings
        self[keys.SETUP_TIME], self[keys.SOLVE_TIME] = result.setup_time, result.solve_time
        self[keys.NUM_ITERS], self[_EXTRA] = result.iterations, result

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (_portable(self, _EXTRA),)


class SolverStats(cv.SolverStats):
    """Its pickle is CVXPY's own class."""

    def __reduce__(self) -> tuple[Any, ...]:
        return cv.SolverStats, (self.solver_name,), _portable(vars(self), "extra_stats")


class _Call:
    """Unpickles as the value of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _portable(fields: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The result under `key` loads whole where this package is installed, and else as a dict."""
    result = fields.get(key)
    plain = {name: getattr(result, name, None) for name in _PLAIN_FIELDS}
    loaders: Any = partial(dict, plain), partial(pickle.loads, pickle.dumps(result))
    installed = _Call(bool, _Call(importlib.util.find_spec, __name__.partition(".")[0]))
    return {**fields, key: _Call(operator.call, _Call(operator.getitem, loaders, installed))}
