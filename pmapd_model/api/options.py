"""The options of `solve`, `compile` and `cross_check`, checked before any work."""

import difflib
import math
import numbers
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
from cvxpy.error import SolverError

from pmapd_model.distances.registry import resolve
from pmapd_model.distributed.session import checked_comm
from pmapd_model.solver.settings import Settings

_VARIANTS = ("auto", "newton", "accelerated", "paper")
_PAPER_ONLY = ("step", "mu")
# What other solvers call these options is too far off for a comparison of spellings to find.
_SYNONYMS = {
    **dict.fromkeys(("eps_abs", "eps_rel", "abstol", "reltol", "feastol", "tol"), "eps"),
    **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel", "tolerance", "epsilon"), "eps"),
    **dict.fromkeys(("timeout", "max_time", "time_limit_secs", "TimeLimit"), "time_limit"),
    **dict.fromkeys(("n_jobs", "workers", "max_threads"), "threads"),
}
# Other solvers' settings that have no counterpart, by a word of the name, and why they have none.
_FOREIGN = {
    "sets its own step sizes and scaling": "rho sigma alpha scale scaling normalize equilibrate",
    "chooses its own acceleration": "acceleration",
    "chooses its own linear algebra": "indirect direct linsys kktsolver refinement regularization",
    "has the one tolerance eps": "polish polishing infeas inf inacc reduced",
    "takes its options as plain keywords": "params options opts",
}


class UnknownOptionError(SolverError, TypeError):
    """CVXPY's error for a solve that cannot start, and Python's for an unknown keyword."""


def parse_options(options: Mapping[str, Any]) -> Settings:
    """Settings from the keywords that a user gave. None stands for an option's default."""
    options = {
        name: value
        for name, value in options.items()
        if not (name in ("method", "solver") and names_pmapd(value))
    }
    for name in options:
        if name not in _CHECKS:
            raise UnknownOptionError(_unknown(name))
    given = {
        name: _CHECKS[name](name, value) for name, value in options.items() if value is not None
    }
    for name in _PAPER_ONLY:
        if name in given and given.get("variant") != "paper":
            raise ValueError(f'The option {name} needs variant="paper"; the default sets its own.')
    return Settings(**given)


def names_pmapd(value: Any) -> bool:
    """Whether a `method` or a `solver` is this one, in capitals or not."""
    return isinstance(value, str) and value.lower() == "pmapd"


def _unknown(name: str) -> str:
    """What to do about an option that does not exist."""
    if name in ("method", "solver"):
        return (
            f"There is no option {name!r} here, since PMAPD is the solver: leave it out. "
            "For another solver, solve the CVXPY problem, which in the DSL is `to_cvxpy()`."
        )
    words = set(name.lower().split("_"))
    reasons = [reason for reason, known in _FOREIGN.items() if words & set(known.split())]
    nearest = _SYNONYMS.get(name) or "".join(difflib.get_close_matches(name.lower(), _CHECKS, 1))
    if reasons:
        mend = f"It is another solver's, and PMAPD {reasons[0]}: leave it out."
    else:
        mend = (
            f"Did you mean {nearest!r}?" if nearest else "If it is another solver's, leave it out."
        )
    return f"Unknown option {name!r}. {mend} The options are {', '.join(_CHECKS)}."


def _real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"The option {name} must be a number, not {value!r}.")
    return float(value)


def _positive(name: str, value: Any) -> float:
    number = _real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"The option {name} must be positive and finite, not {value!r}.")
    return number


def _tolerance(name: str, value: Any) -> float:
    number = _positive(name, value)
    if number >= 1:
        raise ValueError(f"The option {name} is relative, so it must be below 1, not {value!r}.")
    return number


def _seconds(name: str, value: Any) -> float:
    number = _real(name, value)
    if not number > 0:
        raise ValueError(f"The option {name} must be a positive number of seconds, not {value!r}.")
    return number


def _count(name: str, value: Any) -> int:
    number = _real(name, value)
    if not (number >= 1 and number.is_integer()):
        raise ValueError(f"The option {name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f"The option {name} must be True or False, not {value!r}.")
    return bool(value)


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"The option {name} must be a function of one argument, not {value!r}.")
    return value


def _by_variable(
    name: str, mapping: Mapping[Any, Any], checked: Callable[[Any], Any]
) -> dict[Any, Any]:
    values = {variable: checked(value) for variable, value in mapping.items()}
    for key in values:
        if isinstance(key, str):
            raise TypeError(f"The option {name} takes variables as keys, not the name {key!r}.")
    return values


def _distance(name: str, value: Any) -> Any:
    def checked(choice: Any) -> Any:
        if not (isinstance(choice, str) and choice == "auto"):
            try:
                resolve(choice)
            except (TypeError, ValueError) as error:
                raise type(error)(f"In the option {name}: {error}") from None
        return choice

    if isinstance(value, Mapping):
        return _by_variable(name, value, checked)
    return checked(value)


def _variant(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in _VARIANTS:
        raise ValueError(
            f'The option {name} must be "auto", "newton", "accelerated" or "paper", not {value!r}.'
        )
    return value


def _step(name: str, value: Any) -> Any:
    if callable(value):
        return value
    if isinstance(value, str | Mapping) or not np.iterable(value):
        return _positive(name, value)
    if not isinstance(value, Sized) or not len(value):
        raise ValueError(f"The option {name} needs a sequence that has a length and is not empty.")
    return tuple(_positive(name, step) for step in value)


def _mu(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return _by_variable(name, value, lambda mu: _positive(name, mu))
    return _positive(name, value)


def _distinct(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise TypeError(f"The option {name} must be a list, not {value!r}.")
    if len(set(map(id, value))) < len(value):
        raise ValueError(f"The option {name} lists an item twice.")
    return tuple(value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "eps": _tolerance,
    "max_iters": _count,
    "time_limit": _seconds,
    "verbose": _flag,
    "warm_start": _flag,
    "threads": _count,
    "callback": _function,
    "distance": _distance,
    "variant": _variant,
    "step": _step,
    "mu": _mu,
    "comm": checked_comm,
    "shared": _distinct,
    "consensus": _distinct,
}
