"""Control, energy and circuits."""

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from examples.benchmarks.applications.data import (
    incidence,
    length,
    planar_network,
    sunshine,
    wander,
)
from examples.benchmarks.models import side


def linear_mpc(size, rng):
    """A chain of masses and springs brought to rest, one constraint for each time step."""
    masses, T = 30, length(80, size)
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    pushes = np.eye(masses)[:, ::3]
    n, m = 2 * masses, pushes.shape[1]
    flow = np.zeros((n + m, n + m))
    flow[:masses, masses:n] = np.eye(masses)
    flow[masses:n] = np.c_[-springs, -0.02 * springs, pushes]
    A, B = np.split(scipy.linalg.expm(0.25 * flow)[:n], [n], axis=1)
    Q, R = np.diag(np.r_[np.full(masses, 10.0), np.ones(masses)]), 0.1 * np.eye(m)
    x, u = cp.Variable((n, T + 1)), cp.Variable((m, T))
    cost, constraints = 0, [x[:, 0] == np.r_[rng.uniform(-1.5, 1.5, masses), np.zeros(masses)]]
    for t in range(T):
        cost += cp.quad_form(x[:, t], Q) + cp.quad_form(u[:, t], R)
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t]]
        constraints += [cp.norm(u[:, t], "inf") <= 0.5, cp.abs(x[:masses, t + 1]) <= 3]
    cost += cp.quad_form(x[:, T], cp.psd_wrap(scipy.linalg.solve_discrete_are(A, B, Q, R)))
    return cp.Problem(cp.Minimize(cost), constraints)


def powered_descent(size, rng):
    """A minimum-fuel landing in SI units, with limits on thrust, tilt and glide slope."""
    T, mass, gravity = length(400, size, 20), 1900.0, np.array([0, 0, -3.71])
    h = 60 / T
    p, v, f = cp.Variable((T + 1, 3)), cp.Variable((T + 1, 3)), cp.Variable((T, 3))
    start = np.array([1200, 400, 1500]) + 50 * rng.randn(3)
    constraints = [p[0] == start, v[0] == np.array([-10, 25, -60]), p[T] == 0, v[T] == 0]
    fuel = 0
    for t in range(T):
        constraints += [
            v[t + 1] == v[t] + h * (f[t] / mass + gravity),
            p[t + 1] == p[t] + h / 2 * (v[t] + v[t + 1]),
            cp.norm(f[t]) <= 13000,
            cp.norm(f[t, :2]) <= f[t, 2],
            p[t, 2] >= 0.5 * cp.norm(p[t, :2]),
        ]
        fuel += 5e-4 * h * cp.norm(f[t])
    return cp.Problem(cp.Minimize(fuel), constraints)


def lyapunov_lmi(size, rng):
    """The tightest quadratic bound on the output energy of any plant in a polytope."""
    n, corners = side(40, size), 8
    nominal = rng.randn(n, n) / n**0.5 - 1.3 * np.eye(n)
    nominal -= max(0, np.linalg.eigvals(nominal).real.max() + 0.35) * np.eye(n)
    C = rng.randn(3, n)
    P = cp.Variable((n, n), symmetric=True)
    constraints = [P >> 1e-3 * np.eye(n)]
    for _ in range(corners):
        A = nominal + 0.1 * rng.randn(n, n) / n**0.5
        constraints.append(A.T @ P + P @ A + C.T @ C << 0)
    return cp.Problem(cp.Minimize(cp.trace(P)), constraints)


def capacity_expansion(size, rng):
    """What wind, solar, gas and storage to build, in MW and dollars, under a carbon cap."""
    T = length(2920, size, 48)
    hours, share = np.arange(T), T / 8760
    demand = 1e4 * (1 + 0.2 * np.sin(np.pi * (hours - 9) / 12) + 0.08 * wander(rng, T, 0.98))
    weather = {
        "wind": np.clip(0.35 + 0.28 * wander(rng, T, 0.96), 0, 1),
        "solar": sunshine(rng, hours),
        "combined cycle": np.ones(T),
        "peaker": np.ones(T),
    }
    yearly, running, carbon = [125e3, 55e3, 95e3, 55e3], [0, 0, 45, 85], [0, 0, 0.36, 0.55]
    built, output = cp.Variable(4, nonneg=True), cp.Variable((4, T), nonneg=True)
    power, energy = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    charge, discharge, stored, shed = (cp.Variable(T, nonneg=True) for _ in range(4))
    constraints = [
        output[i] <= built[i] * available for i, available in enumerate(weather.values())
    ]
    constraints += [
        cp.sum(output, axis=0) + discharge - charge + shed == demand,
        stored == stored[hours - 1] + 0.93 * charge - discharge / 0.93,
        charge <= power,
        discharge <= power,
        stored <= energy,
        cp.sum(np.array(carbon) @ output) <= 0.06 * demand.sum(),
    ]
    capital = share * (np.array(yearly) @ built + 20e3 * power + 18e3 * energy)
    return cp.Problem(
        cp.Minimize(capital + cp.sum(np.array(running) @ output) + 5e3 * cp.sum(shed)), constraints
    )


def dc_power_flow(size, rng):
    """Least-cost generation on a meshed grid, with bus angles and line ratings, in MW."""
    buses = length(20000, size, 30)
    tails, heads, lengths = planar_network(rng, buses, 2.9)
    N = incidence(buses, tails, heads)
    susceptance = 100 / (0.002 + 0.04 * lengths * buses**0.5 * rng.lognormal(0, 0.5, len(tails)))
    load = rng.lognormal(2.5, 1, buses) * (rng.rand(buses) < 0.7)
    sites = rng.choice(buses, buses // 6, replace=False)
    G = sp.eye_array(buses, format="csc")[:, sites]
    most = rng.lognormal(0, 0.8, len(sites))
    most *= 1.6 * load.sum() / most.sum()
    laplacian = sp.csc_array(N @ sp.diags_array(susceptance) @ N.T)
    usual = susceptance * (N.T @ np.r_[0, spsolve(laplacian[1:, 1:], (G @ most / 1.6 - load)[1:])])
    rating = 50 * np.ceil(1.3 * abs(usual) / 50 + 0.5)
    linear, quadratic = rng.uniform(10, 60, len(sites)), rng.uniform(1, 8, len(sites)) / most
    g, angle = cp.Variable(len(sites)), cp.Variable(buses)
    flow = cp.multiply(susceptance, N.T @ angle)
    constraints = [
        G @ g - load == N @ flow,
        cp.abs(flow) <= rating,
        angle[0] == 0,
        g >= 0.1 * most,
        g <= most,
    ]
    return cp.Problem(cp.Minimize(linear @ g + quadratic @ cp.square(g)), constraints)


def gate_sizing(size, rng):
    """The least delay through a layered circuit, within budgets of area and power."""
    layers, width = side(16, size), side(25, size)
    n = layers * width
    feeds = [[] for _ in range(n)]
    for gate in range(width, n):
        for source in (gate // width - 1) * width + rng.choice(width, 2, replace=False):
            feeds[source].append(gate)
    effort, wire, activity = rng.uniform(1, 2, n), rng.uniform(0.5, 4, n), rng.uniform(0.05, 0.5, n)
    x, arrival, worst = cp.Variable(n, pos=True), cp.Variable(n, pos=True), cp.Variable(pos=True)
    constraints = [
        x >= 1,
        arrival[:width] >= 1,
        effort @ x <= 3 * effort.sum(),
        activity @ x <= 2.5 * activity.sum(),
    ]
    for gate, sinks in enumerate(feeds):
        load = sum((effort[sink] * x[sink] for sink in sinks), wire[gate] + (0 if sinks else 10))
        done = arrival[gate] + 4 * load / x[gate]
        constraints.append(done <= (arrival[sinks] if sinks else worst))
    problem = cp.Problem(cp.Minimize(worst), constraints)
    problem.is_geometric = True  # the benchmark then passes gp=True
    return problem


BUILDERS = [
    linear_mpc,
    powered_descent,
    lyapunov_lmi,
    capacity_expansion,
    dc_power_flow,
    gate_sizing,
]
