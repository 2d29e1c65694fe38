"""Public problems beside Clarabel. `--data` names a folder with one folder for each set."""

import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from examples.benchmarks import public, public_conic, results
from examples.benchmarks.models import build, transport
from examples.benchmarks.report import header, row
from examples.benchmarks.timing import PMAPD, TOLERANCE, measure

_LIMIT = 20.0
# By the ending of a file's name: the readers, each under the ending that it gives to the set's.
_READERS = {
    ".mps.gz": {"": public.read},
    ".mat": {"": public.read},
    ".cbf.gz": {"": public_conic.cblib},
    ".dat-s.gz": {"": public_conic.sdplib, "_dual": public_conic.sdplib_dual},
}


def run(options: Namespace) -> None:
    if options.data is None:
        print("This needs --data.")
        return
    sets: dict[str, list[results.Row]] = {}
    for ending, readers in _READERS.items():
        for path in sorted(options.data.rglob(f"*{ending}")):
            for form, reader in readers.items():
                rows = sets.setdefault(path.resolve().parent.name + form, [])
                rows.append(_compared(path, reader, options.repeats))
    header("set", "problems", "Clarabel solves", "PMAPD solves", "ratio")
    for name, rows in sets.items():
        theirs = sum(each.peer_seconds < _LIMIT for each in rows)
        ours = sum(each.our_seconds < _LIMIT for each in rows)
        row(name, len(rows), theirs, ours, results.mean_ratio(rows))
        if options.save:
            results.write(results.FOLDER / f"{name}.csv", rows)


def _compared(path: Path, reader: Callable, repeats: int) -> results.Row:
    builder = partial(_built, reader, path)
    peer, ours = (measure(builder, 1, solver, _LIMIT, repeats) for solver in ("CLARABEL", PMAPD))
    differs = abs(ours.objective - peer.objective) > TOLERANCE * max(abs(peer.objective), 1)
    is_right = ours.solved and not (peer.solved and differs)
    stopped = peer.ran_past(_LIMIT)
    theirs = _LIMIT if stopped else peer.seconds if peer.solved else math.inf
    return results.Row(path.name, theirs, ours.seconds if is_right else math.inf, stopped)


def _built(reader: Callable, path: Path, size: float, rng: object):
    """The warm-up, which asks for a small size, gets a problem that takes no time."""
    return reader(path) if size == 1 else build(transport, size)
