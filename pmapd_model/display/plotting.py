"""The picture of a run's convergence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmapd_model.solver.outcome import Record

_MEASURES = {"primal_residual": "-", "dual_residual": "--", "gap": ":"}
_KEY_COLOUR = "0.35"
_RESTART: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4,
    "fillstyle": "none",
}
# Marks the lines that only explain the styles, so that each later run can replace them.
_KEY = "pmapd-key"


class Tail(NamedTuple):
    """The line `error = at_start * rate ** (iteration - start)`, fitted up to `stop`."""

    start: int
    stop: int
    at_start: float
    rate: float


def plot_history(history: Sequence[Record], tail: Tail | None, ax: Any, label: str | None) -> Any:
    """Draw one run in one colour, with a style for each measure, so that runs can share axes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plotting needs Matplotlib, from the extra "plot": pip install "pmapd_model[plot]"'
        ) from error
    if ax is None:
        ax = plt.subplots(figsize=(8.0, 4.2), layout="constrained")[1]
    restarts = [record for record in history if record.restarted]
    keys = [line for line in ax.get_lines() if line.get_gid() == _KEY]
    for line in keys:
        line.remove()

    iterations, colour = [record.iteration for record in history], None
    for name, style in _MEASURES.items():
        values = np.array([getattr(record, name) for record in history], dtype=float)
        values[~(np.isfinite(values) & (values > 0))] = np.nan
        marker = "." if len(history) == 1 else None
        (line,) = ax.plot(iterations, values, linestyle=style, color=colour, lw=1.3, marker=marker)
        colour = line.get_color()
    ax.plot([r.iteration for r in restarts], [r.error for r in restarts], color=colour, **_RESTART)
    rate = "no linear rate seen"
    if tail is not None:
        ends = [tail.at_start, tail.at_start * tail.rate ** (tail.stop - tail.start)]
        ax.plot([tail.start, tail.stop], ends, color=colour, lw=7, alpha=0.2)
        rate = f"rate {tail.rate:.5g}"
    name = rate if label is None else f"{label}: {rate}"
    ax.plot([], [], color=colour, lw=7, alpha=0.6, label=name)

    for name, style in _MEASURES.items():
        ax.plot([], [], linestyle=style, color=_KEY_COLOUR, label=name.replace("_", " "), gid=_KEY)
    if restarts or any(line.get_label() == "restart" for line in keys):
        ax.plot([], [], color=_KEY_COLOUR, label="restart", gid=_KEY, **_RESTART)
    ax.set(yscale="log", xlabel="iteration", ylabel="relative error")
    ax.grid(True, alpha=0.25)
    ax.legend(fontsize="small", loc="best")
    return ax
