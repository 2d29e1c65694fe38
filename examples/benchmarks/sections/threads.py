"""One thread against two, on the large sparse and elementwise models and on a small one."""

from argparse import Namespace
from statistics import median

from examples.benchmarks.isolation import isolated
from examples.benchmarks.models import Builder, build
from examples.benchmarks.report import header, number, row
from examples.benchmarks.timing import Run, solve

_LARGE = [
    "sparse_logistic",
    "tv_denoising",
    "poisson_deblurring",
    "transport",
    "entropic_transport",
    "delay_routing",
    "network_utility",
    "power_dispatch",
    "fisher_market",
]
_SMALL = "transport"
# A large model is solved this many times at most with each number of threads.
_MOST_REPEATS = 2


def run(options: Namespace) -> None:
    repeats = min(options.repeats, _MOST_REPEATS)
    print("The whole `solve()` call: medians of runs in turn. The last column omits the set-up.\n")
    header("model", "size", "1 thread, s", "2 threads, s", "ratio", "an iteration's ratio")
    cases = [(name, 10 * options.size, repeats) for name in _LARGE]
    for name, size, count in [*cases, (_SMALL, 0.01 * options.size, 20 * options.repeats)]:
        if name in options.models:
            pairs = isolated(_pairs, options.models[name], size, count)
            times = [median(each.seconds for each in runs) for runs in zip(*pairs, strict=True)]
            whole = median(one.seconds / two.seconds for one, two in pairs)
            iteration = median(one.per_iteration / two.per_iteration for one, two in pairs)
            row(name, f"{size:g}", *map(number, times), f"{whole:.2f}", f"{iteration:.2f}")


def _pairs(builder: Builder, size: float, repeats: int) -> list[tuple[Run, Run]]:
    """Runs on one thread and on two, each going first in turn, so that a drift cancels."""
    problem, pairs = build(builder, size), []
    solve(problem, max_iters=10)
    for repeat in range(repeats):
        order = (2, 1) if repeat % 2 else (1, 2)
        runs = {threads: solve(problem, threads=threads, warm_start=False) for threads in order}
        pairs.append((runs[1], runs[2]))
    return pairs
