"""Ten models from yet other fields. No change to the solver has been tried on them."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from examples.benchmarks.applications.data import incidence, length
from examples.benchmarks.models import side, sparse_rows


def chemical_equilibrium(size, rng):
    """The amounts of gases, in mol, with the least free energy in each of many mixtures."""
    mixtures, species, elements = length(500, size, 2), 40, 6
    atoms = np.c_[np.eye(elements), rng.poisson(0.8, (elements, species - elements))]
    atoms[0, ~atoms.any(axis=0)] = 1
    potentials = -rng.gamma(2, 1, (mixtures, 1)) * atoms.sum(axis=0) + rng.randn(species)
    amounts = cp.Variable((mixtures, species))
    totals = cp.sum(amounts, axis=1, keepdims=True) @ np.ones((1, species))
    energy = cp.sum(cp.multiply(potentials, amounts) + cp.rel_entr(amounts, totals))
    fed = rng.lognormal(0, 1, (mixtures, elements))
    return cp.Problem(cp.Minimize(energy), [amounts @ atoms.T == fed])


def reserve_design(size, rng):
    """The cheapest compact shares of land parcels that hold 30% of each species' habitat."""
    parcels, species = length(8000, size, 30), side(150, size)
    places = rng.rand(parcels, 2)
    apart = np.linalg.norm(rng.rand(species, 1, 2) - places, axis=2)
    habitat = sp.csr_array(np.maximum(rng.uniform(0.1, 0.25, (species, 1)) - apart, 0))
    tails, heads = KDTree(places).query_pairs(1.2 / parcels**0.5, output_type="ndarray").T
    kept = cp.Variable(parcels, bounds=[0, 1])
    cost = rng.lognormal(3, 0.6, parcels) @ kept + 8 * cp.norm1(kept[tails] - kept[heads])
    return cp.Problem(cp.Minimize(cost), [habitat @ kept >= 0.3 * habitat.sum(axis=1)])


def time_optimal_path(size, rng):
    """The quickest pace of a robot's six joints along a path, within limits on their torques."""
    steps = length(4000, size, 10)
    along = np.linspace(0, 1, steps)[:, None]
    inertia, bend = (np.sin(along * rng.uniform(3, 12, 6) + rng.rand(6)) * k for k in (2.0, 9.0))
    squared_speed, speed = cp.Variable(steps + 1), cp.Variable(steps + 1)
    push = cp.diff(squared_speed) * steps / 2
    middle = (squared_speed[1:] + squared_speed[:-1]) / 2
    torque = cp.multiply(inertia, push[:, None]) + cp.multiply(bend, middle[:, None])
    constraints = [speed <= cp.sqrt(squared_speed), squared_speed[[0, -1]] == 0.01]
    duration = 2 * cp.sum(cp.inv_pos(speed[1:] + speed[:-1])) / steps
    return cp.Problem(cp.Minimize(duration), [*constraints, cp.abs(torque) <= 40])


def spectral_unmixing(size, rng):
    """The shares of minerals in each pixel of a hyperspectral image."""
    pixels, bands, minerals = length(600, size, 4), 100, 12
    spectra = 0.5 + 0.04 * rng.randn(bands, minerals).cumsum(axis=0)
    seen = spectra @ rng.dirichlet(np.full(minerals, 0.3), pixels).T
    shares = cp.Variable((minerals, pixels), nonneg=True)
    misfit = cp.sum_squares(spectra @ shares - seen - 0.01 * rng.randn(bands, pixels))
    return cp.Problem(cp.Minimize(misfit), [cp.sum(shares, axis=0) == 1])


def markov_decisions(size, rng):
    """The best discounted visits of a machine's states and repairs, within a budget."""
    states, actions = length(4000, size, 10), 5
    own = np.repeat(np.arange(states), actions)
    reached = (own[:, None] + rng.randint(-15, 16, (own.size, 4))).clip(0, states - 1)
    chances = rng.dirichlet(np.ones(4), own.size)
    moves = sp.csr_array((chances.ravel(), (reached.ravel(), np.arange(own.size).repeat(4))))
    moves.resize(states, own.size)
    leaves = sp.eye_array(states, format="csc")[:, own]
    visits, effort = cp.Variable(own.size, nonneg=True), np.tile(np.arange(actions), states)
    constraints = [(leaves - 0.98 * moves) @ visits == 1, effort @ visits <= 60 * states]
    return cp.Problem(cp.Maximize((rng.rand(own.size) + 0.2 * effort) @ visits), constraints)


def private_census(size, rng):
    """The nonnegative table nearest to noisy counts of its cells and of its margins."""
    areas, groups = side(600, size), side(80, size)
    truth = rng.poisson(rng.lognormal(1, 1, (areas, 1)) * rng.lognormal(0, 1, groups))
    counts = cp.Variable((areas, groups), nonneg=True)
    misfit = cp.norm1(cp.vec(counts - truth - rng.laplace(0, 4, truth.shape), order="F")) / 4
    for axis in (0, 1):
        noisy = truth.sum(axis=axis) + 2 * rng.randn(truth.shape[1 - axis])
        misfit += cp.sum_squares(cp.sum(counts, axis=axis) - noisy) / 8
    return cp.Problem(cp.Minimize(misfit), [cp.sum(counts) == truth.sum()])


def advertising(size, rng):
    """Impressions, in thousands, of campaigns with budgets and diminishing returns."""
    slots, campaigns = length(6000, size, 20), length(400, size, 4)
    bids = 8 * slots
    on_slot, of_campaign = (abs(sparse_rows(rng, bids, n, 1).T).sign() for n in (slots, campaigns))
    shown, price = cp.Variable(bids, nonneg=True), rng.lognormal(1, 0.5, bids)
    clicks = of_campaign @ cp.multiply(rng.beta(2, 100, bids) * 1000, shown)
    constraints = [
        on_slot @ shown <= rng.lognormal(3, 1, slots),
        of_campaign @ cp.multiply(price, shown) <= rng.lognormal(6, 0.8, campaigns),
    ]
    return cp.Problem(
        cp.Maximize(rng.lognormal(0, 1, campaigns) @ cp.sqrt(clicks + 1)), constraints
    )


def sensor_network(size, rng):
    """Sensors' places from noisy distances to neighbours and to anchors, by a relaxation."""
    sensors = side(70, size) + 4
    places = rng.rand(sensors, 2)
    tails, heads = KDTree(places).query_pairs(2 / sensors**0.5, output_type="ndarray").T
    squares = ((places[tails] - places[heads]) ** 2).sum(axis=1)
    Z = cp.Variable((sensors + 2, sensors + 2), PSD=True)
    fitted = Z[tails, tails] + Z[heads, heads] - 2 * Z[tails, heads]
    misfit = cp.norm1(fitted - squares * rng.lognormal(0, 0.1, squares.size))
    anchored = [Z[:4, -2:] == places[:4], cp.diag(Z)[:4] <= (places[:4] ** 2).sum(axis=1) + 1e-3]
    return cp.Problem(cp.Minimize(misfit), [Z[-2:, -2:] == np.eye(2), *anchored])


def water_network(size, rng):
    """The flows, in l/s, that lose the least energy under Hazen and Williams's law."""
    junctions = length(8000, size, 12)
    corners = Delaunay(rng.rand(junctions, 2)).simplices
    tails, heads = np.unique(np.sort(np.r_[corners[:, :2], corners[:, 1:]], axis=1), axis=0).T
    N, sources = incidence(junctions, tails, heads), max(junctions // 400, 2)
    flow, resistance = cp.Variable(tails.size), rng.lognormal(-4, 1, tails.size)
    loss = resistance @ cp.power(cp.abs(flow), 2.852) / 2.852
    energy = loss - rng.uniform(60, 80, sources) @ (N[:sources] @ flow)
    demand = rng.lognormal(-1, 0.7, junctions - sources)
    return cp.Problem(cp.Minimize(energy), [N[sources:] @ flow == -demand])


def shape_from_normals(size, rng):
    """A surface's heights from its noisy slopes, some of them shadowed, and a few soundings."""
    n = side(130, size)
    u, v = np.mgrid[:n, :n] / n
    truth = n / 8 * (np.sin(5 * u) * np.cos(4 * v) + (np.hypot(u - 0.5, v - 0.5) < 0.25))
    height = cp.Variable((n, n))
    misfits = [
        cp.vec(cp.diff(height, axis=axis) - np.diff(truth, axis=axis).clip(-1, 1), order="F")
        + 0.1 * rng.standard_t(2, n * (n - 1))
        for axis in (0, 1)
    ]
    sounded = rng.randint(n, size=(2, n))
    near = cp.abs(height[*sounded] - truth[*sounded]) <= 0.2
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(cp.hstack(misfits), 0.2))), [near])


UNTUNED = {
    builder.__name__: builder
    for builder in (
        chemical_equilibrium,
        reserve_design,
        time_optimal_path,
        spectral_unmixing,
        markov_decisions,
        private_census,
        advertising,
        sensor_network,
        water_network,
        shape_from_normals,
    )
}
