"""What people and callbacks see while a solve runs."""

import functools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from pmapd_model.model.expression import Expression, Variable
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.outcome import Record

Reader = Callable[[Any, list[Array]], Any]
"""The value of one of the user's own variables, from those of the model's."""

# A live line is redrawn about as often as the eye can follow.
_REDRAW_SECONDS = 0.1
# Lasting lines come at each tenfold gain, and otherwise ever more rarely, up to this far apart.
_LONGEST_SILENCE = 60.0
_SHORTEST_SILENCE = 1.0
_BAR_WIDTH = 16
_HEADER = f"{'iteration':>9} {'objective':>14} {'primal':>8} {'dual':>8} {'gap':>8} {'seconds':>8}"


@dataclass(frozen=True)
class Progress:
    """What a callback is given. The residuals and the gap are relative."""

    iteration: int
    seconds: float
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    _values: Callable[[], list[Array]] = field(repr=False)
    _reader: Reader = field(repr=False)

    def value(self, variable: Any) -> Any:
        """A variable's value at this iteration, in its own shape. It is worked out on demand."""
        return self._reader(variable, self._values())


def progress_of(record: Record, values: Callable[[], list[Array]], reader: Reader) -> Progress:
    """A check of the stopping test, as a callback sees it."""
    measures = record.objective, record.primal_residual, record.dual_residual, record.gap
    return Progress(record.iteration, record.seconds, *measures, functools.cache(values), reader)


def model_reader(variables: list[Variable]) -> Reader:
    """The reader for a model whose variables are the user's own."""
    numbers = {id(variable): number for number, variable in enumerate(variables)}

    def read(variable: Any, values: list[Array]) -> Any:
        if id(variable) not in numbers:
            shown = variable if isinstance(variable, Expression) else repr(variable)
            raise ValueError(f"{shown} is not a variable of the problem being solved.")
        return np.array(values[numbers[id(variable)]]).reshape(variable.shape, order="F")

    return read


class ProgressTable:
    """Lines that last, and on a terminal or in a notebook a last line that is redrawn."""

    def __init__(self, eps: float, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stdout
        self._eps, self._live = eps, _is_live(self._stream)
        self._first_error = self._best_error = math.inf
        self._kept: Record | None = None
        self._latest: Record | None = None
        self._drawn_at, self._drawn_width = -math.inf, 0

    def show(self, record: Record) -> None:
        """Take note of one check."""
        kept, self._latest = self._kept, record
        if kept is None:
            self._write(_HEADER + "\n")
        if math.isinf(self._first_error) and record.error < math.inf:
            self._first_error = record.error
        gained = record.error < self._best_error / 10
        if kept is None or gained or record.seconds - kept.seconds >= _silence(kept.seconds):
            self._keep(record)
        elif self._live and record.seconds - self._drawn_at >= _REDRAW_SECONDS:
            line = f"{_line(record)} {self._bar(record)}"
            self._write("\r" + line.ljust(self._drawn_width))
            self._drawn_at, self._drawn_width = record.seconds, len(line)

    def close(self) -> None:
        """End the table on the last check, whatever ended the run."""
        if self._latest is not None and self._latest is not self._kept:
            self._keep(self._latest)

    def _keep(self, record: Record) -> None:
        start = "\r" if self._drawn_width else ""
        self._write(f"{start}{_line(record).ljust(self._drawn_width)}\n")
        self._kept, self._drawn_width = record, 0
        self._best_error = min(self._best_error, record.error)

    def _bar(self, record: Record) -> str:
        """The share of the way from the first error to the tolerance, in digits."""
        share = 1.0 if record.error <= self._eps else 0.0
        if self._eps < record.error < self._first_error < math.inf:
            share = math.log(self._first_error / record.error, self._first_error / self._eps)
        return f"[{'#' * int(share * _BAR_WIDTH):.<{_BAR_WIDTH}}]"

    def _write(self, text: str) -> None:
        print(text, end="", file=self._stream, flush=True)


def say(text: object, end: str = "\n") -> None:
    """Print, escaping any of the user's names that the stream cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding), end=end, flush=True)


def _silence(seconds: float) -> float:
    return min(max(seconds / 2, _SHORTEST_SILENCE), _LONGEST_SILENCE)


def _line(record: Record) -> str:
    return (
        f"{record.iteration:>9} {record.objective:>14.6e} {record.primal_residual:>8.1e} "
        f"{record.dual_residual:>8.1e} {record.gap:>8.1e} {record.seconds:>8.2f}"
    )


def _is_live(stream: Any) -> bool:
    """Terminals and notebooks both go back to the start of the line at a carriage return."""
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or bool(getattr(stream, "isatty", bool)())
