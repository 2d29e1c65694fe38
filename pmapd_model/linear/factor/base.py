"""What the solver asks of a factorisation, and the check that every one must pass."""

import abc
import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.clock import Deadline
from pmapd_model.runtime.workers import Workers

# R as a share of each row's diagonal, tried in turn. Rounding errors reach 1e-16 over this share.
_REGULARISATIONS = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-4, 1e-2)
# A failure costs a whole factorisation, so a smaller R is tried again only after this many updates.
_PATIENCE = 3
# The iteration tolerates a multiplier step that is this much too long.
TOLERANCE = 1e-3
# Keeps 1 / tau and its products finite.
_LEAST_TAU = 1e-150
# A method is judged by one factorisation and this many solves, a typical spell between restarts.
_SOLVES_PER_UPDATE = 40
# No factor may hold more numbers than this, which is 1.2 GB of them.
MOST_ENTRIES = 150_000_000
# A long job returns to Python, and so can be interrupted, after about this many nanoseconds.
SLICE_WORK = 5e7
# Rounding errors that grow by this factor stay far below the tolerance, and need no check.
HARMLESS_GROWTH = 1e8


class System(NamedTuple):
    """The diagonals of one attempt to factor."""

    primal: Array
    """T^-1, with P's share of the regularisation."""
    dual: Array
    """D + R."""
    steps: Array
    """The inverse of the diagonal of T^-1 + P."""
    slack_tau: Array
    """D."""
    diagonal: Array
    """That of `A diag(steps) A' + D`."""


class Factor(abc.ABC):
    """Solves `(T^-1 + P) move + A' out = force` and `A move - (D + R) out = -residual`.

    T and D are the diagonal steps of the variables and of the slacks, and P is the hessian.
    R is a small share of each row's diagonal; P's diagonal grows by the same share.
    """

    name: str
    update_work: float
    """Modelled nanoseconds for `update`."""
    solve_work: float
    """Modelled nanoseconds for `solve`."""
    _tolerance = TOLERANCE

    def __init__(self, coupling: Coupling, hessian: sp.csr_array | None) -> None:
        self._coupling, self._hessian = coupling, hessian
        self._rung = self._successes = 0
        self.padding = np.zeros(coupling.shape[0])
        """R, as of the last update."""
        self.workers = Workers()
        """The threads that share its work."""

    @property
    def regularisation(self) -> float:
        """The share of each row's diagonal that R is now."""
        return _REGULARISATIONS[self._rung]

    @property
    def spell_work(self) -> float:
        """Modelled nanoseconds from one update to the next."""
        return self.update_work + _SOLVES_PER_UPDATE * self.solve_work

    def update(self, tau: Array, slack_tau: Array, deadline: Deadline | None = None) -> bool:
        """Factor for T = diag(tau) and D = diag(slack_tau).

        False if no regularisation gives an accurate factor, or if the work runs past
        the deadline. `solve` must not be called then, until another update succeeds.
        """
        with np.errstate(all="ignore"):
            steps = tau if tau.min(initial=1.0) >= _LEAST_TAU else np.maximum(tau, _LEAST_TAU)
            primal = inverse = 1 / steps
            if self._hessian is not None:
                steps = 1 / (inverse + self._curvature)
            diagonal = self._coupling.abs_matvec(steps, 2, self.workers)
            diagonal += slack_tau
            if not np.isfinite(diagonal.sum() + steps.sum()):
                return False
            if self._rung and self._successes >= _PATIENCE:
                self._rung, self._successes = self._rung - 1, 0
            for rung in range(self._rung, len(_REGULARISATIONS)):
                if expired(deadline):
                    break
                share = _REGULARISATIONS[rung]
                if self._hessian is not None:
                    primal = inverse + share * self._curvature
                padding = share * diagonal
                dual = slack_tau + padding
                dual[diagonal <= 0] = 1.0
                system = System(primal, dual, steps, slack_tau, diagonal)
                if self._factor(system, deadline) and self._is_accurate(system):
                    self._successes = self._successes + 1 if rung == self._rung else 0
                    self._rung, self.padding = rung, padding
                    return True
        return False

    @abc.abstractmethod
    def solve(
        self, residual: Array, out: Array, force: Array | None = None, move: Array | None = None
    ) -> None:
        """Overwrite `out`. `force` and `move` are given exactly when there is a hessian."""

    @abc.abstractmethod
    def _factor(self, system: System, deadline: Deadline | None) -> bool:
        """Factor `[[diag(primal) + P, A'], [A, -diag(dual)]]`; False on a pivot of wrong sign."""

    def _set_work(self, factor_work: float, solve_work: float) -> None:
        """Record the method's own costs, and add those of the check."""
        check = 50_000 + 8 * sum(self._coupling.shape) + 2 * self._coupling.work + solve_work
        self.update_work, self.solve_work = float(factor_work + check), float(solve_work)

    @functools.cached_property
    def _curvature(self) -> Array | float:
        return 0.0 if self._hessian is None else np.maximum(self._hessian.diagonal(), 0.0)

    @functools.cached_property
    def _noise(self) -> list[Array]:
        rows, columns = self._coupling.shape
        sizes = (rows, columns) if self._hessian is None else (rows, columns, columns)
        return noise(*sizes)

    def _is_accurate(self, system: System) -> bool:
        """Whether iterative refinement contracts by the tolerance, in the system's energy norm.

        The first residual has covariance A T A' + D, so each direction holds an equal part of the
        first energy, and the second energy sums their squared errors. If that sum is too large
        to vouch for each of them, one more step measures the worst. The diagonal alone bounds
        an energy from above, which most often spares the second solve.
        """
        coupling, hessian = self._coupling, self._hessian
        primal, dual, steps, slack_tau, diagonal = system
        # In any order of elimination, rounding errors grow by no more than this sum.
        if hessian is None and (diagonal / slack_tau).sum() < HARMLESS_GROWTH:
            return True
        out, move = np.sqrt(slack_tau), np.sqrt(steps)
        out *= self._noise[0]
        move *= self._noise[1]
        residual = coupling.matvec(move, None, self.workers)
        residual += out
        force = None if hessian is None else np.sqrt(primal) * self._noise[2]
        allowed = -1.0
        for step in range(3):
            self.solve(residual, out, force, None if force is None else move)
            energy = float(residual @ out + (0.0 if force is None else force @ move))
            if energy == 0 or abs(energy) <= allowed:
                return True
            if step == 2 or not energy > 0:
                break
            directions = dual.size + (0 if force is None else primal.size)
            allowed = self._tolerance**2 * energy / (1 if step else directions)
            pull = coupling.rmatvec(out, move if hessian is None else None, self.workers)
            if hessian is None or force is None:
                residual -= coupling.matvec(np.divide(pull, primal, out=pull), None, self.workers)
            else:
                force = force - pull - primal * move - hessian @ move
                residual += coupling.matvec(move, None, self.workers)
            residual -= np.multiply(dual, out, out=out)
            bound = residual @ np.divide(residual, dual, out=out)
            if bound + (0.0 if force is None else force @ (force / primal)) <= allowed:
                return True
        return False


def noise(*sizes: int) -> list[Array]:
    """Seeded vectors of independent numbers, of mean 0 and variance 1."""
    random = np.random.default_rng(0)
    return [random.uniform(-(3**0.5), 3**0.5, size) for size in sizes]


def expired(deadline: Deadline | None) -> bool:
    """Whether there is a deadline, and it has passed."""
    return deadline is not None and deadline.passed()
