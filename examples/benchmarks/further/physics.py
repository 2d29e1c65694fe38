"""Models of physical systems, and of their design."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from examples.benchmarks.applications.data import incidence, length
from examples.benchmarks.models import side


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


BUILDERS = [
    radiotherapy, truss_layout, seismic_tomography, filter_design, quantum_tomography,
    membrane_contact, chemical_equilibrium, time_optimal_path, water_network, shape_from_normals,
]  # fmt: skip
