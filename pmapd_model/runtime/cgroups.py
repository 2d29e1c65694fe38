"""The limits of a Linux container, from control groups v1 or v2. Where there is none, inf."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def memory_limit() -> float:
    """In bytes."""
    files = ("memory.max", "memory.limit_in_bytes")
    limits = [_numbers(folder / name) for folder in _folders("memory") for name in files]
    return min((each[0] for each in limits if each), default=math.inf)


def cpu_quota() -> float:
    """In cores, which may be a fraction."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    pairs = [[n for name in files for n in _numbers(folder / name)] for folder in _folders("cpu")]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and all above it, each of which limits it.

    A container may see its own group as the root, so not all of these need exist.
    """
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            path = PurePosixPath(group.lstrip("/"))
            yield from (mount / each for each in (path, *path.parents))


def _numbers(path: Path) -> list[int]:
    """The file's positive numbers. No limit is written as "max" or as -1."""
    return [int(word) for word in _read(path).split() if word.isdecimal() and int(word)]


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
