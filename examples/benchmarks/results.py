"""Times beside a peer's, as rows of a CSV file, and the figures that follow from them."""

import csv
import math
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from examples.benchmarks.report import number

FOLDER = Path(__file__).with_name("measured")


class Row(NamedTuple):
    """One model. A solver that gave no right answer has the time inf."""

    name: str
    peer_seconds: float
    our_seconds: float
    peer_stopped: bool
    """Whether the peer's time is only the limit at which it was stopped."""

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.our_seconds

    @property
    def is_compared(self) -> bool:
        return math.isfinite(self.peer_seconds + self.our_seconds)


def read(path: Path) -> list[Row]:
    _, *lines = csv.reader(path.read_text().splitlines())
    return [Row(name, float(peer), float(ours), flag == "1") for name, peer, ours, flag in lines]


def write(path: Path, rows: list[Row]) -> None:
    lines = [f"{name},{peer:.4g},{ours:.4g},{stopped:d}" for name, peer, ours, stopped in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([",".join(Row._fields), *lines, ""]))


def shown(ratio: float, is_bound: bool) -> str:
    """A ratio, marked if it is only a lower bound."""
    return f"{'≥ ' if is_bound else ''}{number(ratio)}"


def mean_ratio(rows: list[Row]) -> str:
    """The geometric mean over the models that have both times."""
    both = [row for row in rows if row.is_compared]
    if not both:
        return "-"
    return shown(geometric_mean(row.ratio for row in both), any(row.peer_stopped for row in both))
