"""Costs and constraints, each with an argument and a subgradient that belong together.

A part takes a random generator and a size, and returns a `Part`. Setting the sum of the parts'
pulls to zero then makes any chosen point optimal.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Part(NamedTuple):
    """`write` turns an affine argument into a cost, or into a list of constraints."""

    write: Callable
    argument: np.ndarray
    multiplier: np.ndarray


def squares(rng, m):
    z = rng.normal(size=m)
    return Part(cp.sum_squares, z, 2 * z)


def absolute(rng, m):
    z = rng.normal(size=m) * (rng.random(m) < 0.6)
    return Part(cp.norm1, z, np.where(z == 0, rng.uniform(-1, 1, m), np.sign(z)))


def huber(rng, m):
    z = rng.standard_t(3, m)
    return Part(lambda u: cp.sum(cp.huber(u)), z, 2 * np.clip(z, -1, 1))


def logistic(rng, m):
    z = rng.normal(0, 2, m)
    return Part(lambda u: cp.sum(cp.logistic(u)), z, 1 / (1 + np.exp(-z)))


def length(rng, m):
    z = rng.normal(size=m)
    return Part(lambda u: m**0.5 * cp.norm(u), z, m**0.5 * z / np.linalg.norm(z))


def entropy(rng, m):
    z = rng.lognormal(1, 1, m)
    return Part(lambda u: -cp.sum(cp.entr(u)), z, np.log(z) + 1)


def equalities(rng, m):
    z = rng.normal(size=m // 6)
    return Part(lambda u: [u == z], z, rng.normal(size=z.size))


def inequalities(rng, m):
    """A third are active, and a few of those have a multiplier of zero."""
    z, active = rng.normal(size=m), rng.random(m) < 0.3
    limit = z + ~active * rng.lognormal(0, 1, m)
    return Part(lambda u: [u <= limit], z, active * (rng.random(m) < 0.9) * rng.lognormal(0, 1, m))


def dependent_equalities(rng, m):
    _, z, y = equalities(rng, m)
    return Part(lambda u: [u == z, u[1:] + u[:-1] == z[1:] + z[:-1]], z, y)


def opposed_inequalities(rng, m):
    """Equalities in disguise, which leave no strictly feasible point."""
    _, z, y = equalities(rng, m)
    return Part(lambda u: [u[:-1] <= z[:-1], cp.sum(u) >= z.sum(), u[-1] <= z[-1]], z, y)


def second_order(rng, m):
    """Cones of 4 entries: on the boundary, inside or at the apex."""
    tail = rng.normal(size=(3, m // 8))
    norm, state = np.linalg.norm(tail, axis=0), rng.choice(3, m // 8, p=[0.5, 0.4, 0.1])
    z = np.vstack([norm + (state == 1), tail]) * (state < 2)
    y = np.vstack([-norm - (state == 2), tail]) * (state != 1) * rng.lognormal(0, 1, m // 8)

    def write(u):
        u = cp.reshape(u, z.shape, order="C")
        return [cp.SOC(u[0], u[1:])]

    return Part(write, z.ravel(), y.ravel())


def ball(rng, m):
    z = rng.normal(size=m // 2)
    return Part(lambda u: [cp.sum_squares(u) <= z @ z], z, z)


def exponential(rng, m):
    count = m // 6
    ratio, scale, active = rng.normal(size=count), rng.uniform(1, 2, count), rng.random(count) < 0.6
    z = np.r_[ratio * scale, scale, scale * np.exp(ratio) + ~active]
    y = np.r_[np.exp(ratio), (1 - ratio) * np.exp(ratio), -np.ones(count)] * np.tile(active, 3)
    return Part(lambda u: [cp.ExpCone(u[:count], u[count:-count], u[-count:])], z, y)


def power(rng, m):
    count = m // 6
    (a, b), active = rng.uniform(0.5, 3, (2, count)), rng.random(count) < 0.6
    mean = a**0.3 * b**0.7
    z = np.r_[a, b, mean * np.where(active, 1, 0.5)]
    y = np.r_[-0.3 * mean / a, -0.7 * mean / b, np.ones(count)] * np.tile(active, 3)
    return Part(lambda u: [cp.PowCone3D(u[:count], u[count:-count], u[-count:], 0.3)], z, y)


def semidefinite(rng, m, on_a_face=False):
    """A matrix of half rank; `on_a_face`, one that cannot be definite."""
    side = min(int(m**0.5), 9)
    basis, half = np.linalg.qr(rng.normal(size=(side, side)))[0], side // 2
    Z = basis[:, :half] * rng.uniform(1, 3, half) @ basis[:, :half].T
    Y = basis[:, half:] * rng.uniform(1, 3, side - half) @ basis[:, half:].T

    def write(u):
        U = cp.reshape(u, (side, side), order="C")
        return [U + U.T >> 0] + [basis[:, -1] @ U @ basis[:, -1] + 1 == 1] * on_a_face

    return Part(write, Z.ravel(), -Y.ravel())


def semidefinite_face(rng, m):
    return semidefinite(rng, m, on_a_face=True)


COSTS = [squares, absolute, huber, logistic, length, entropy]
ROWS = [equalities, inequalities, dependent_equalities, opposed_inequalities]
CONES = [second_order, ball, exponential, power, semidefinite, semidefinite_face]
