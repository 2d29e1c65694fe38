"""Solves the planted models, whole and cut short, and lists each one that is not right.

python -m tests.planted [--variant newton] [--seeds 0-239,500] [--unpolished] [--unfactored]
"""

import argparse
import collections
import math
import sys

import numpy as np

from pmapd_model.solver.accelerated import run, schedule
from tests.planted.generator import planted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variant", default="accelerated")
    parser.add_argument("--seeds", default="0-239")
    parser.add_argument("--max-iters", type=int, default=5000)
    parser.add_argument("--unpolished", action="store_true", help="stop at eps, as large runs do")
    parser.add_argument("--unfactored", action="store_true", help="keep to the diagonal step")
    options = parser.parse_args()
    if options.unpolished:
        run._CHEAP_ITERATION = 0.0
    if options.unfactored:
        schedule.plan_factor = lambda *_: None
    ranges = [[int(end) for end in part.split("-")] for part in options.seeds.split(",")]
    counts, logs = collections.Counter(), []
    for seed in (seed for ends in ranges for seed in range(ends[0], ends[-1] + 1)):
        case, settings = planted(seed), {"variant": options.variant, "warm_start": False}
        verdict = case.verdict(max_iters=options.max_iters, **settings)
        iterations = case.problem.solver_stats.num_iters
        limit = int(np.random.default_rng(seed).integers(1, max(min(iterations, 500), 2)))
        if (early := case.verdict(max_iters=limit, **settings)).startswith("FALSE"):
            verdict = f"{early} when cut short at {limit}"
        counts[verdict.split(":")[0]] += 1
        logs.append(math.log(max(iterations, 1)))
        if verdict != "right":
            print(f"{seed}: {verdict}, {iterations} iterations ({case.title})", flush=True)
    summary = ", ".join(f"{counts[name]} {name}" for name in ("right", "short", "FALSE"))
    print(f"{summary}; geometric mean of {math.exp(np.mean(logs)):.0f} iterations")
    return counts["FALSE"] > 0


if __name__ == "__main__":
    sys.exit(main())
