"""The options of a solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Settings:
    """Checked options; docs/options.md says when to change each."""

    eps: float = 1e-4
    max_iters: int = 1_000_000
    time_limit: float = float("inf")
    verbose: bool = False
    warm_start: bool = True
    threads: int | None = None
    callback: Callable[[Any], object] | None = None
    distance: Any = "auto"
    variant: str = "auto"
    step: float | Sequence[float] | Callable[[int], float] | None = None
    mu: float | Mapping[Any, float] = 1.0
    comm: Any = None
    shared: Sequence[Any] = ()
    consensus: Sequence[Any] = ()
