"""One thread against two, on the large sparse and elementwise models and on a small one."""

from argparse import Namespace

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
    print(f"The whole `solve()` call, best of {repeats}. The last column leaves out the set-up.\n")
    header("model", "size", "1 thread, s", "2 threads, s", "ratio", "an iteration's ratio")
    cases = [(name, 10 * options.size, repeats) for name in _LARGE]
    for name, size, count in [*cases, (_SMALL, 0.01 * options.size, 5 * options.repeats)]:
        if name in options.models:
            one, two = isolated(_both, options.models[name], size, count)
            ratios = one.seconds / two.seconds, one.per_iteration / two.per_iteration
            times = number(one.seconds), number(two.seconds)
            row(name, f"{size:g}", *times, *(f"{ratio:.2f}" for ratio in ratios))


def _both(builder: Builder, size: float, repeats: int) -> list[Run]:
    problem = build(builder, size)
    solve(problem, max_iters=10)
    pairs = [
        [solve(problem, threads=threads, warm_start=False) for threads in (1, 2)]
        for _ in range(repeats)
    ]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True)]
