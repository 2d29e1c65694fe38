"""Ten models from yet other fields. No change to the solver has been tried on them."""

import cvxpy as cp
import numpy as np
import scipy.fft
import scipy.sparse as sp

from examples.benchmarks.applications.data import length
from examples.benchmarks.models import side


def epidemic_growth(size, rng):
    """Each region's reproduction number from its daily cases, smooth in time and place."""
    regions, days = side(40, size), side(400, size)
    infectious = 500 * np.exp(np.cumsum(0.03 * rng.randn(regions, days), axis=1))
    cases = rng.poisson(
        infectious * (1 + 0.3 * np.sin(np.arange(days) / 30 + rng.rand(regions, 1)))
    )
    number = cp.Variable((regions, days), nonneg=True)
    misfit = cp.sum(cp.kl_div(cases, cp.multiply(infectious, number)))
    bends, jumps = cp.diff(number, 2, axis=1), cp.diff(number, axis=0)
    return cp.Problem(cp.Minimize(misfit + 300 * cp.sum(cp.abs(bends)) + 5 * cp.sum(cp.abs(jumps))))


def skinning_weights(size, rng):
    """Bounded biharmonic weights, by which six handles deform a mesh."""
    n, handles = side(60, size), 6
    steps = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    laplacian = sp.kronsum(steps.T @ steps, steps.T @ steps)
    weights, held = cp.Variable((n * n, handles)), rng.choice(n * n, handles, replace=False)
    shares = [weights >= 0, weights <= 1, cp.sum(weights, axis=1) == 1]
    energy = cp.sum_squares(laplacian @ weights)
    return cp.Problem(cp.Minimize(energy), [*shares, weights[held] == np.eye(handles)])


def cell_deconvolution(size, rng):
    """The shares of cell types in samples of tissue, from the expression of their genes."""
    genes, types, samples = side(600, size), 20, side(60, size)
    signatures = np.exp(1.5 * rng.randn(genes, 1) + 0.7 * rng.randn(genes, types))
    seen = signatures @ rng.dirichlet(np.full(types, 0.4), samples).T
    seen *= np.exp(0.2 * rng.randn(genes, samples))
    shares = cp.Variable((types, samples), nonneg=True)
    misfit = cp.sum(cp.huber(cp.multiply(1 / seen, signatures @ shares - seen), 0.3))
    return cp.Problem(cp.Minimize(misfit), [cp.sum(shares, axis=0) == 1])


def input_output_table(size, rng):
    """Last year's flows between industries, brought to this year's totals."""
    n = side(200, size)
    old = np.exp(3 + 2 * rng.randn(n, n))
    new, flows = old * np.exp(0.3 * rng.randn(n, n)), cp.Variable((n, n))
    totals = [cp.sum(flows, axis=axis) == new.sum(axis=axis) for axis in (0, 1)]
    within = cp.trace(flows) <= 0.8 * np.trace(new)
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(flows, old))), [*totals, within])


def synthetic_control(size, rng):
    """For each of ten treated units, the blend of untreated ones that tracks its past."""
    periods, donors, treated = side(300, size), side(400, size), 10
    trends = np.cumsum(rng.randn(periods, 5), axis=0) @ rng.randn(5, donors + treated)
    pool, targets = np.hsplit(100 + trends + rng.randn(periods, donors + treated), [donors])
    weights, shifts = cp.Variable((donors, treated), nonneg=True), cp.Variable((1, treated))
    misfit = cp.sum_squares(pool @ weights + np.ones((periods, 1)) @ shifts - targets)
    cost = misfit + 10 * cp.sum_squares(weights)
    return cp.Problem(cp.Minimize(cost), [cp.sum(weights, axis=0) == 1])


def forest_harvest(size, rng):
    """The hectares of each stand to fell in each period, for an even flow of timber."""
    stands, years = length(1500, size), 5.0 * np.arange(15)
    areas, ages = 10 + 90 * rng.rand(stands), 60 * rng.rand(stands, 1) + years
    yields = 400 * (1 - np.exp(-0.03 * ages)) ** 3 * (0.6 + rng.rand(stands, 1))
    felled = cp.Variable(ages.shape, nonneg=True)
    timber = cp.sum(cp.multiply(yields, felled), axis=0)
    profit = (45 * timber - 1200 * cp.sum(felled, axis=0)) @ 1.04**-years
    even = [timber[1:] <= 1.1 * timber[:-1], timber[1:] >= 0.9 * timber[:-1]]
    land = [cp.sum(felled, axis=1) <= areas, cp.sum(felled) <= 0.85 * areas.sum()]
    return cp.Problem(cp.Maximize(profit), even + land)


def audio_declipping(size, rng):
    """The sparsest tones that agree with a recording whose peaks were cut off."""
    n = max(side(700, size), 60)
    tones = scipy.fft.idct(np.eye(2 * n), axis=0, norm="ortho")[:n]
    sound = tones @ (5 * rng.randn(2 * n) * (rng.rand(2 * n) < 0.03))
    limit, amplitudes = np.quantile(abs(sound), 0.7), cp.Variable(2 * n)
    restored, intact = tones @ amplitudes, abs(sound) < limit
    clipped = [restored[sound >= limit] >= limit, restored[sound <= -limit] <= -limit]
    near = cp.norm(restored[intact] - sound[intact]) <= 0.05
    return cp.Problem(cp.Minimize(cp.norm1(amplitudes)), [near, *clipped])


def bearing_capacity(size, rng):
    """The most pressure, in kPa, that a footing can put on soil of Mohr and Coulomb's kind."""
    n = side(60, size)
    footing, cohesion = max(n // 6, 1), 20 + 10 * rng.rand(n, n)
    (xx, yy, xy), pressure = (cp.Variable((n, n)) for _ in range(3)), cp.Variable()
    balance = [
        cp.diff(xx, axis=1)[1:] + cp.diff(xy, axis=0)[:, 1:] == 0,
        cp.diff(xy, axis=1)[1:] + cp.diff(yy, axis=0)[:, 1:] == -0.5,
    ]
    edges = [yy[0, :footing] == -pressure, yy[0, footing:] == 0, xy[0] == 0, xy[:, 0] == 0]
    shear = cp.vstack([cp.vec(xx - yy, order="F"), 2 * cp.vec(xy, order="F")])
    holds = cp.norm(shear, axis=0) <= cp.vec(1.88 * cohesion - 0.34 * (xx + yy), order="F")
    return cp.Problem(cp.Maximize(pressure), [*balance, *edges, holds])


def radio_power(size, rng):
    """Each user's power on each carrier, within limits on interference at eight receivers."""
    users, carriers = side(200, size), side(64, size)
    gains = rng.exponential(size=(users, carriers)) * 10 ** (2 * rng.rand(users, 1))
    leaks, power = 0.01 * rng.exponential(size=(8, users)), cp.Variable(gains.shape, nonneg=True)
    rates = cp.sum(cp.log(1 + cp.multiply(gains, power)), axis=1)
    limits = [cp.sum(power, axis=1) <= 1, leaks @ power <= 0.01, rates >= 0.3]
    return cp.Problem(cp.Maximize(cp.sum(rates)), limits)


def grasp_forces(size, rng):
    """The gentlest forces of six fingers that carry a ball without slipping, step by step."""
    places = rng.randn(3, 3)
    places = np.r_[places, -places] / np.tile(np.linalg.norm(places, axis=1), 2)[:, None]
    cost, constraints, last = 0, [], None
    for step in range(length(150, size, 2)):
        forces = cp.Variable(places.shape)
        torque = sum(np.cross(place, np.eye(3)).T @ forces[i] for i, place in enumerate(places))
        load = np.array([np.sin(step / 9), 0, 9.8])
        constraints += [cp.sum(forces, axis=0) == load, torque == 0.1 * rng.randn(3)]
        for i, place in enumerate(places):
            friction = (np.eye(3) - np.outer(place, place)) @ forces[i]
            constraints.append(cp.norm(friction) <= -0.6 * place @ forces[i])
        cost += cp.max(cp.norm(forces, axis=1))
        if last is not None:
            cost += cp.sum_squares(forces - last)
        last = forces
    return cp.Problem(cp.Minimize(cost), constraints)


_BUILDERS = [
    epidemic_growth, skinning_weights, cell_deconvolution, input_output_table, synthetic_control,
    forest_harvest, audio_declipping, bearing_capacity, radio_power, grasp_forces,
]  # fmt: skip
UNTUNED = {builder.__name__: builder for builder in _BUILDERS}
