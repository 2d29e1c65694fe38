"""What the accelerated variant's matched distances are worth, with their two effects apart.

A matched distance gives each bounded entry a step size of its own, and a step that stays inside the
bounds. `distance="euclidean"` takes both away. No option takes away only the second, so this
section replaces the step with a projection by a patch.
"""

import contextlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import cvxpy as cp

import pmapd_model as pm
from examples.benchmarks import public
from examples.benchmarks.isolation import isolated
from examples.benchmarks.models import build
from examples.benchmarks.report import header, number, row
from examples.benchmarks.timing import solve
from pmapd_model.distances.registry import EUCLIDEAN
from pmapd_model.solver.accelerated import primal_steps, state

_MOST_ITERATIONS = 5_000


def run(options: Namespace) -> None:
    print(
        "Iterations of the accelerated variant, in geometric mean, on the problems with an orthant "
        f"or a box.\nA run that is unsolved at {_MOST_ITERATIONS:,} counts as that, and the "
        "brackets count those solved.\n"
    )
    header("set", "problems", "matched", "own step sizes, but a projection", "neither")
    sets = {"models": list(options.models.values())}
    sets |= public.problem_sets(options.data) if options.data else {}
    for name, sources in sets.items():
        if counts := isolated(_counts, sources, options.size):
            row(name, len(counts), *map(_cell, zip(*counts, strict=True)))


def projecting() -> contextlib.AbstractContextManager:
    """While this holds, every block takes a Euclidean step, with the step sizes that it had."""

    def primal_step_of(form, block, point):
        return primal_steps.primal_step_of(form, replace(block, distance=EUCLIDEAN), point)

    return mock.patch.object(state, "primal_step_of", primal_step_of)


def _counts(sources: list, size: float) -> list[tuple[int, int, int]]:
    counts = []
    for source in sources:
        problem = public.read(source) if isinstance(source, Path) else build(source, size)
        if any(block.distance.name != "euclidean" for block in pm.compile(problem).blocks):
            with projecting():
                projected = _iterations(problem)
            counts.append((_iterations(problem), projected, _iterations(problem, "euclidean")))
    return counts


def _iterations(problem: cp.Problem, distance: str = "auto") -> int:
    options = {"variant": "accelerated", "max_iters": _MOST_ITERATIONS, "warm_start": False}
    ended = solve(problem, distance=distance, **options)
    return max(ended.iterations, 1) if ended.solved else _MOST_ITERATIONS


def _cell(counts: tuple[int, ...]) -> str:
    solved = sum(count < _MOST_ITERATIONS for count in counts)
    return f"{number(geometric_mean(counts))} ({solved})"
