"""The steps on the semidefinite cone that a log-det term keeps in its interior."""

import numpy as np

from pmapd_model.functions.groups import Prox
from pmapd_model.functions.spectral.symmetric import Symmetric
from pmapd_model.runtime.arrays import Array

# Inverting a centre's eigenvalue below this many sqrt(weight) would swamp v in rounding error.
_LEAST_EIGENVALUE = 1e-8
# An eigenvalue's inverse falls only linearly under a steady push, so a floor that lets it return
# must be far higher than an entropy's.
_LEAST_FLOOR = 1e-3


def barrier_prox(space: Symmetric, v: Array, strength: Array) -> Array:
    """For each row, the minimiser of `|U - V|^2 / 2 - strength log det U`."""
    values, vectors = space.decompose(v)
    return space.rebuild(barrier_values(values, strength), vectors)


def barrier_values(values: Array, strength: Array) -> Array:
    """The minimiser's eigenvalues: each is the positive root of `u^2 - value u = strength`."""
    root = np.sqrt(strength)[:, None]
    larger = np.hypot(values / 2, root) + abs(values) / 2
    smaller = root * (root / np.maximum(larger, np.finfo(float).tiny))
    return np.where(values > 0, larger, smaller)


def log_det_prox(space: Symmetric, strength: Array, floor: float) -> Prox:
    """The step of `-strength_g log det X_g` under the log-det distance."""
    width = space.width

    def prox(groups: slice, v: Array, tau: Array, weight: Array, x: Array) -> None:
        v, centre = v.reshape(-1, width), x.reshape(-1, width)
        pushes = strength[groups] * tau[::width]
        x[:] = _log_det_step(space, v, pushes, weight[::width], centre, floor).ravel()

    return prox


def _log_det_step(
    space: Symmetric, v: Array, strength: Array, weight: Array, centre: Array, floor: float
) -> Array:
    """`barrier_prox` with `weight d0(U, centre)` added, for the log-det distance.

    That adds `weight (<centre^-1, U> - log det U)`. The weight has the units of U squared, so the
    centre's eigenvalues are raised to at least `floor sqrt(weight)`.
    """
    values, vectors = space.decompose(centre)
    share = max(floor, _LEAST_FLOOR) if floor else _LEAST_EIGENVALUE
    least = share * np.sqrt(weight) + np.finfo(float).tiny
    pull = space.rebuild(weight[:, None] / np.maximum(values, least[:, None]), vectors)
    return barrier_prox(space, v - pull, strength + weight)
