"""Ten models from further fields, on which the choice of a variant was tried."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from examples.benchmarks.applications.data import incidence, length
from examples.benchmarks.models import side, sparse_rows


def _grid_laplacian(n):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    return sp.csr_array(sp.kronsum(line, line))


def radiotherapy(size, rng):
    """Beamlet intensities that give a tumour 60 Gy, and spare an organ beside it."""
    n = side(70, size) + 8
    u, v = np.mgrid[:n, :n].reshape(2, -1) / n - 0.5
    beams, offsets = [], np.linspace(-0.25, 0.25, side(40, size))
    for angle in np.linspace(0, 2 * np.pi, 9, endpoint=False):
        depth, across = np.cos(angle) * u + np.sin(angle) * v, np.cos(angle) * v - np.sin(angle) * u
        spread = np.exp(-(((across[:, None] - offsets) / (offsets[1] - offsets[0])) ** 2))
        beams.append(np.exp(-1.2 * depth)[:, None] * spread * (spread > 1e-3))
    D = sp.csr_array(np.hstack(beams))
    organ = np.hypot(u - 0.12, v) < 0.08
    tumour = (np.hypot(u, v) < 0.18) & ~organ
    x = cp.Variable(D.shape[1], nonneg=True)
    harm = cp.sum_squares(cp.pos(D[~tumour] @ x - 20)) + 10 * cp.sum(D[organ] @ x)
    return cp.Problem(cp.Minimize(harm / n**2), [D[tumour] @ x >= 60, D[tumour] @ x <= 69])


def truss_layout(size, rng):
    """The lightest cantilever among all short bars on a grid, under three loads, in kN."""
    high = side(11, size)
    nodes = np.mgrid[: 2 * high, :high].reshape(2, -1).T.astype(float)
    tails, heads = KDTree(nodes).query_pairs(2.9, output_type="ndarray").T
    spans = nodes[heads] - nodes[tails]
    lengths = np.linalg.norm(spans, axis=1)
    N = incidence(len(nodes), tails, heads)[high:]  # the first column of nodes is the wall
    B = sp.vstack([N @ sp.diags_array(spans[:, k] / lengths) for k in range(2)])
    loads = np.zeros((B.shape[0], 3))
    loads[-1 - rng.choice(3 * high, 3, replace=False), range(3)] = -100
    area, force = cp.Variable((len(tails), 1)), cp.Variable((len(tails), 3))
    stress = [force <= 250 * area, -force <= 150 * area]
    return cp.Problem(cp.Minimize(lengths @ area), [B @ force == loads, *stress])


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


def seismic_tomography(size, rng):
    """The ground's slowness, in s/km, from the travel times of straight rays, some misread."""
    n, rays = side(45, size), length(3000, size, 30)
    along = np.linspace(0, 1, 2 * n, endpoint=False)
    sources, receivers = rng.rand(2, rays, 1)
    cells = (n * (sources + (receivers - sources) * along)).astype(int) * n + (n * along).astype(
        int
    )
    steps = np.repeat(np.hypot(1, receivers - sources) * 5 / n, 2 * n)
    G = sp.csr_array((steps, (np.repeat(np.arange(rays), 2 * n), cells.ravel())), (rays, n * n))
    u, v = np.mgrid[:n, :n] / n
    truth = 0.4 - 0.15 * u + 0.05 * (np.hypot(u - 0.5, v - 0.4) < 0.2)
    times = G @ truth.ravel() + 0.01 * rng.standard_t(2, rays)
    s = cp.Variable(n * n, bounds=[0.15, 0.6])
    roughness = cp.sum_squares(_grid_laplacian(n) @ (s - 0.33))
    return cp.Problem(cp.Minimize(cp.norm1(G @ s - times) + 20 * roughness))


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


def filter_design(size, rng):
    """A linear-phase low-pass filter with the least ripple in its stop band."""
    taps = side(160, size)
    frequencies = np.linspace(0, np.pi, 15 * taps)
    response = np.cos(np.outer(frequencies, np.arange(taps)))
    passed, stopped = frequencies <= 1, frequencies >= 1 + 5 / taps
    h = cp.Variable(taps)
    ripple = cp.max(cp.abs(response[stopped] @ h))
    return cp.Problem(cp.Minimize(ripple), [cp.abs(response[passed] @ h - 1) <= 0.02])


def quantum_tomography(size, rng):
    """The density matrix that best explains the counts of random measurements."""
    n = side(20, size)
    probes = rng.randn(3 * n * n, n) + 1j * rng.randn(3 * n * n, n)
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    chances = 0.7 * abs(probes[:, 0]) ** 2 + 0.3 * abs(probes[:, 1]) ** 2
    seen = rng.binomial(2000, chances) / 2000
    effects = (probes.conj()[:, :, None] * probes[:, None, :]).reshape(len(probes), -1)
    rho = cp.Variable((n, n), hermitian=True)
    misfit = cp.sum_squares(cp.real(effects @ cp.vec(rho, order="C")) - seen)
    return cp.Problem(cp.Minimize(misfit), [rho >> 0, cp.real(cp.trace(rho)) == 1])


def player_ratings(size, rng):
    """Bradley-Terry strengths from games between players of about the same rank."""
    players, games = length(2000, size, 10), length(25000, size, 100)
    skill, first = np.sort(rng.randn(players)), rng.randint(players, size=games)
    second = (first + rng.geometric(10 / (players + 10), games)) % players
    outcome = np.sign(skill[first] - skill[second] + rng.logistic(size=games))
    rating = cp.Variable(players)
    loss = cp.sum(cp.logistic(cp.multiply(outcome, rating[second] - rating[first])))
    return cp.Problem(cp.Minimize(loss + 0.1 * cp.sum_squares(rating)))


def membrane_contact(size, rng):
    """An elastic membrane that sags onto a bumpy floor."""
    n = side(200, size)
    u, v = np.mgrid[:n, :n].reshape(2, -1) / n
    floor = -0.2 + sum(
        0.15 * np.exp(-60 * ((u - a) ** 2 + (v - b) ** 2)) for a, b in rng.rand(6, 2)
    )
    height = cp.Variable(n * n)
    energy = cp.quad_form(height, _grid_laplacian(n), assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(energy + 6 * cp.sum(height) / n**2), [height >= floor])


def airline_seats(size, rng):
    """The seats to sell on each itinerary of a network, as fares fall with the number sold."""
    legs, trips = length(1500, size, 6), length(30000, size, 40)
    uses = sparse_rows(rng, trips, legs, 2).T
    fare = rng.lognormal(5.5, 0.5, trips)
    sold = cp.Variable(trips, nonneg=True)
    revenue = fare @ cp.sqrt(sold) - 15 * cp.sum(sold)
    return cp.Problem(cp.Maximize(revenue), [uses @ sold <= rng.choice([120, 180, 300], legs)])


_BUILDERS = [
    *(radiotherapy, truss_layout, metabolic_adjustment, seismic_tomography, survey_raking),
    *(filter_design, quantum_tomography, player_ratings, membrane_contact, airline_seats),
]
FURTHER = {builder.__name__: builder for builder in _BUILDERS}
