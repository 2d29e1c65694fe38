"""Time and memory as the data grow tenfold."""

from argparse import Namespace

from examples.benchmarks.report import header, number, row
from examples.benchmarks.timing import PMAPD, Run, measure

_LIMIT = 120.0


def run(options: Namespace) -> None:
    sizes = options.size, 10 * options.size
    print(
        f"Size {sizes[0]:g}, then size {sizes[1]:g}. Memory includes the model's data, and not "
        "the interpreter's own.\n"
    )
    header("model", "solve, s", "MB", "growth of memory", "iterations")
    for name, builder in options.models.items():
        runs = [measure(builder, size, PMAPD, _LIMIT, 1) for size in sizes]
        before, after = (run.megabytes - run.idle_megabytes for run in runs)
        memory = f"{number(before)} → {number(after)}", number(after / before) if before else "-"
        iterations = " → ".join(f"{run.iterations:,}" for run in runs)
        row(name, " → ".join(map(_seconds, runs)), *memory, iterations)


def _seconds(run: Run) -> str:
    return number(run.seconds) if run.solved else run.status
