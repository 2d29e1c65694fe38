"""What a small script costs as a whole process, and a model written one row at a time."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace

import cvxpy as cp
import numpy as np

import pmapd_model as pm
from examples.benchmarks.isolation import isolated
from examples.benchmarks.report import header, number, row

_SCRIPT = """
import cvxpy as cp
import numpy as np
{}
rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 50)), rng.standard_normal(30)
x = cp.Variable(50, nonneg=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.sum(x) == 1])
problem.solve({})
assert problem.status == "optimal"
"""
_OURS = _SCRIPT.format("import pmapd_model", 'method="pmapd"')
_CLARABEL = _SCRIPT.format("", 'solver="CLARABEL"')


def run(options: Namespace) -> None:
    print(
        f"The scripts are timed as whole processes, best of {options.repeats}. "
        "The package has its bytecode, as after `pip install`.\n"
    )
    compileall.compile_dir(pm.__path__[0], quiet=2)
    header("case", "CVXPY with Clarabel, s", "PMAPD, s", "PMAPD's multiple")
    rounds = [_round() for _ in range(options.repeats)]
    peer, first, later = map(min, zip(*rounds, strict=True))
    _compare("a script with 50 variables", peer, later)
    _compare("the same on the very first run", peer, first)
    count = max(round(10_000 * options.size), 10)
    peer, _ = isolated(_compile, count, False)
    ours, blocks = isolated(_compile, count, True)
    _compare(f"compiling {count:,} scalar constraints (blocks: {blocks})", peer, ours)


def _round() -> tuple[float, float, float]:
    """Clarabel, a first run and a later one, in turn, so that a slow spell falls on all three."""
    with tempfile.TemporaryDirectory() as cache:
        return _process(_CLARABEL, cache), _process(_OURS, cache), _process(_OURS, cache)


def _compare(case: str, peer: float, ours: float) -> None:
    row(case, f"{peer:.2f}", f"{ours:.2f}", number(ours / peer))


def _process(script: str, cache: str) -> float:
    started = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    return time.perf_counter() - started


def _compile(count: int, ours: bool) -> tuple[float, int]:
    for rows in (10, count):  # the first is a warm-up
        rng, x = np.random.default_rng(0), cp.Variable(rows + 1)
        limits = [x[i] + rng.random() * x[i + 1] <= rng.random() for i in range(rows)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), limits)
        started = time.perf_counter()
        compiled = pm.compile(problem) if ours else problem.get_problem_data(cp.CLARABEL)
        seconds = time.perf_counter() - started
    return seconds, len(compiled.blocks) if ours else 0
