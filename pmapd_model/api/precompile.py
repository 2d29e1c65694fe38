"""Fills the kernel cache, by starting to solve models of each kind."""

import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pmapd_model.runtime import cache

# Enough for a few restarts, for screening and for a change of preconditioner.
_ITERATIONS = 400
# The variant that large models get, the one that is chosen, and a warm start.
_RUNS: list[dict[str, Any]] = [
    {"variant": "accelerated", "warm_start": False},
    {"warm_start": False},
    {},
]
_ATOMS: list[Callable[[Any], Any]] = [
    *(cp.sum_squares, cp.abs, cp.pos, cp.huber, cp.exp, cp.logistic, cp.inv_pos),
    *(cp.norm2, cp.norm_inf, cp.max, cp.log_sum_exp),
    lambda x: -cp.entr(x),
    lambda x: -cp.log(x),
    lambda x: -cp.sqrt(x),
    lambda x: -cp.geo_mean(x),
    lambda x: cp.power(x, 1.5),
    lambda x: cp.kl_div(1, x),
    lambda x: cp.kl_div(x, 1),
    lambda x: cp.rel_entr(x[:3], x[3:]),
    lambda x: cp.sum_largest(x, 2),
    lambda x: cp.norm(cp.reshape(x, (2, 3), "F"), axis=0),
    lambda x: cp.normNuc(cp.reshape(x, (2, 3), "F")),
    lambda x: cp.lambda_max(cp.diag(x) + 0.1),
    lambda x: -cp.log_det(cp.diag(x) + 0.1),
]


def precompile() -> None:
    """Compile the kernels of the built-in atoms and default distances, and say where they are."""
    folder = cache.folders()[-1]
    if not os.access(folder, os.W_OK):
        raise OSError("No folder for the kernel cache is writable. Name one in NUMBA_CACHE_DIR.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        for title, problems in {"atoms": _of_atoms(), "matrices": _of_matrices()}.items():
            print(f"Compiling the kernels for {title}.", flush=True)
            for problem in problems:
                for options in _RUNS:
                    problem.solve(method="pmapd", max_iters=_ITERATIONS, threads=2, **options)
    print(f"{len(list(folder.glob('*.nbc')))} kernels are in {folder}.")


def _of_atoms() -> Iterator[cp.Problem]:
    """Each atom on a variable in each domain, on an affine argument and in a constraint."""
    A = 0.5 + np.random.default_rng(0).random((6, 6))
    for atom in _ATOMS:
        for bounds in (None, [0, np.inf], [0, 2]):
            x = cp.Variable(6, bounds=bounds)
            yield cp.Problem(cp.Minimize(cp.sum(atom(x))), [A[:4] @ x == A[:4].sum(axis=1)])
        yield cp.Problem(cp.Minimize(cp.sum(atom(A @ x / 6))), [A[0] @ x >= 6, cp.sum(x) <= 7])
        yield cp.Problem(cp.Minimize(-A[0] @ x), [cp.sum(atom(x)) <= cp.sum(atom(A[1])).value])
    for width in range(1, 6):  # many cones of one small width have builds of their own
        X = cp.Variable((width, 200))
        yield cp.Problem(cp.Minimize(cp.sum(X)), [cp.SOC(np.ones(200), X)])


def _of_matrices() -> Iterator[cp.Problem]:
    """Matrices of each structure, large enough for their own products and factorisations."""
    rng, side = np.random.default_rng(0), 250
    line = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side)
    one, eye = np.ones((1, side)), sp.eye_array(side)
    for A in (
        rng.random((side, 4 * side)),
        rng.random((4 * side, side)),
        sp.random_array((2 * side, 40 * side), density=0.02, rng=rng),
        sp.random_array((40 * side, 2 * side), density=0.02, rng=rng),
        sp.vstack([sp.kron(one, eye), sp.kron(eye, one)]),
        sp.vstack([sp.kron(line, eye), sp.kron(eye, line)]),
    ):
        x, inside = cp.Variable(A.shape[1]), rng.random(A.shape[1])
        yield cp.Problem(cp.Minimize(rng.random(x.size) @ x), [A @ x >= A @ inside, x >= 0])
        yield cp.Problem(cp.Minimize(cp.sum_squares(A @ (x - inside)) + cp.norm1(x)))
