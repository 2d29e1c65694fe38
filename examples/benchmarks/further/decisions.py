"""Models of estimation and of planning."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from examples.benchmarks.applications.data import length
from examples.benchmarks.models import side, sparse_rows


def metabolic_adjustment(size, rng):
    """The steady fluxes nearest to a cell's own, after some of its reactions are knocked out."""
    metabolites, reactions = length(2500, size, 12), length(4000, size, 20)
    S = sparse_rows(rng, reactions, metabolites, 3).T.tocsr()
    S.data = rng.choice([-2.0, -1, -1, 1, 1, 2], S.nnz)
    wild = rng.lognormal(0, 1.5, reactions)
    uptake, lower = S @ wild, np.where(rng.rand(reactions) < 0.4, -1000.0, 0.0)
    flux, exchange = cp.Variable(reactions), cp.Variable(metabolites)
    knocked = rng.choice(reactions, reactions // 20, replace=False)
    constraints = [S @ flux == exchange, flux >= lower, flux <= 1000, flux[knocked] == 0]
    change = cp.sum_squares(flux - wild) + 20 * cp.norm1(exchange - uptake)
    return cp.Problem(cp.Minimize(change), constraints)


def survey_raking(size, rng):
    """Respondents' weights, near the design's and within limits, that meet census totals."""
    people = length(30000, size, 300)
    answers = [rng.choice(k, people, p=rng.dirichlet(np.full(k, 8.0))) for k in (2, 5, 7, 12, 20)]
    members = sp.vstack([sp.csr_array((np.ones(people), (a, np.arange(people)))) for a in answers])
    design = 2000 * rng.lognormal(0, 0.4, people)
    totals = members @ (design * np.exp(0.25 * np.sin(sum(answers)) + 0.1 * answers[1] - 0.2))
    w = cp.Variable(people)
    constraints = [members @ w == totals, w >= 0.6 * design, w <= 1.6 * design]
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(w, design))), constraints)


def player_ratings(size, rng):
    """Bradley-Terry strengths from games between players of about the same rank."""
    players, games = length(2000, size, 10), length(25000, size, 100)
    skill, first = np.sort(rng.randn(players)), rng.randint(players, size=games)
    second = (first + rng.geometric(10 / (players + 10), games)) % players
    outcome = np.sign(skill[first] - skill[second] + rng.logistic(size=games))
    rating = cp.Variable(players)
    loss = cp.sum(cp.logistic(cp.multiply(outcome, rating[second] - rating[first])))
    return cp.Problem(cp.Minimize(loss + 0.1 * cp.sum_squares(rating)))


def airline_seats(size, rng):
    """The seats to sell on each itinerary of a network, as fares fall with the number sold."""
    legs, trips = length(1500, size, 6), length(30000, size, 40)
    uses = sparse_rows(rng, trips, legs, 2).T
    fare = rng.lognormal(5.5, 0.5, trips)
    sold = cp.Variable(trips, nonneg=True)
    revenue = fare @ cp.sqrt(sold) - 15 * cp.sum(sold)
    return cp.Problem(cp.Maximize(revenue), [uses @ sold <= rng.choice([120, 180, 300], legs)])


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


BUILDERS = [
    metabolic_adjustment, survey_raking, player_ratings, airline_seats, reserve_design,
    spectral_unmixing, markov_decisions, private_census, advertising, sensor_network,
]  # fmt: skip
