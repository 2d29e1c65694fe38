"""Compiles, during a first run, the kernels that only large models use.

People try a small model first. Without this, their first large one would pause again, for many
times as long as its solve. The work is done only after a small solve that had to compile anyway.
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pmapd_model.distances.registry import EUCLIDEAN
from pmapd_model.functions.base import Function
from pmapd_model.functions.elementwise.abs import Abs
from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import Factor, plan_factor
from pmapd_model.linear.factor.search import plan_sparse
from pmapd_model.linear.merging import merged
from pmapd_model.linear.panel import Panel
from pmapd_model.runtime import spin
from pmapd_model.runtime.jit import compilations
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.accelerated.kernels import ascend
from pmapd_model.solver.accelerated.reduced_costs import ReducedCosts
from pmapd_model.solver.form import Block, StandardForm

# No more is begun once a solve has compiled this many kernels, a few seconds' worth.
_PATIENCE = 17
# The seconds that the longest task may take, which must fit before a time limit.
_LONGEST_TASK = 3.0
# Sides of a matrix with enough entries for every product and factorisation to use its kernels.
_SIDE = 400


def rehearse(since: int, deadline: float) -> None:
    """Do the remaining tasks while patience lasts; `since` counts the kernels before the solve."""
    while compilations.count - since < _PATIENCE and time.perf_counter() + _LONGEST_TASK < deadline:
        try:
            task = _remaining.pop(0)
        except IndexError:
            return
        task()


def _multiply(coupling: Coupling) -> None:
    coupling.rmatvec(coupling.matvec(np.ones(coupling.shape[1])))


def _factor(factor: Factor | None, coupling: Coupling) -> None:
    rows, columns = coupling.shape
    if factor is not None and factor.update(np.ones(columns), np.ones(rows)):
        factor.solve(np.ones(rows), np.empty(rows))


def _margins(side: int) -> Coupling:
    """The row sums and the column sums of a square matrix."""
    one, eye = np.ones((1, side)), sp.eye_array(side)
    return Coupling(sp.vstack([sp.kron(one, eye), sp.kron(eye, one)], format="csr"))


def _dense_fit() -> None:
    eye = sp.eye_array(_SIDE, format="csr")
    _multiply(Coupling(sp.csr_array(eye.shape), [Panel(eye, np.ones(eye.shape), eye)]))
    spin.wait(spin.counter(), 0, spin.counter(), 1)
    _screen(Abs(np.ones(2)))


def _stack() -> None:
    ascend(0, 1, 0.5, True, *np.ones((6, 1)))
    merged([(np.zeros(1, int), np.zeros(1, int), np.ones(1))], [(0, 0)], (1, 1))


def _screen(function: Function | None) -> None:
    size, none = 2, np.zeros(0)
    zero, one = np.zeros(size), np.ones(size)
    blocks, coupling = [Block(0, size, function, EUCLIDEAN)], Coupling(sp.csr_array((0, size)))
    form = StandardForm(coupling, none, 0, one, zero, zero, zero, one, blocks, none > 0, none)
    ReducedCosts(form, one, Workers()).update(zero, none, one)


def _gram() -> None:
    coupling = _margins(_SIDE)
    _factor(plan_factor(coupling, None, np.ones(2 * _SIDE, dtype=bool), 5e7), coupling)


def _sparse() -> None:
    coupling = Coupling(
        sp.csr_array(np.random.default_rng(0).random((_SIDE // 2, 5 * _SIDE)).round())
    )
    _factor(plan_sparse(coupling, None, 1e9), coupling)


_TASKS: list[Callable[[], object]] = [
    _dense_fit,
    lambda: _multiply(_margins(_SIDE)),
    _stack,
    lambda: _screen(None),
    _gram,
    lambda: plan_sparse(_margins(_SIDE // 4), None, 1e9),
    _sparse,
]
_remaining = list(_TASKS)
