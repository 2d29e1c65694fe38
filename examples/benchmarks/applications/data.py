"""Made-up data that is like real data: correlated, in raw units, with heavy tails."""

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay


def length(full: int, size: float, least: int = 8) -> int:
    """A count that scales with `size`."""
    return max(least, round(full * size))


def correlated(rng: np.random.RandomState, m: int, n: int, rho: float) -> np.ndarray:
    """Standard normal columns, of which neighbours have correlation `rho`."""
    shocks = rng.randn(m, n)
    shocks[:, 1:] *= (1 - rho**2) ** 0.5
    return lfilter([1], [1, -rho], shocks, axis=1)


def table(rng: np.random.RandomState, m: int, n: int) -> np.ndarray:
    """A raw data table: correlated measurements, skewed amounts and 0/1 flags, not centred."""
    X = 0.8 * correlated(rng, m, n, 0.6) + 0.6 * rng.randn(m, 1)
    units = 10 ** rng.uniform(-1, 3, n)
    X[:, 0::3] = (X[:, 0::3] + 4) * units[0::3]
    X[:, 1::3] = np.exp(X[:, 1::3]) * units[1::3]
    X[:, 2::3] = X[:, 2::3] > rng.uniform(-0.5, 1.5, n)[2::3]
    return X


def standardised(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12)


def few(rng: np.random.RandomState, n: int, count: int) -> np.ndarray:
    """A vector with `count` normal entries, and zeros elsewhere."""
    x = np.zeros(n)
    x[rng.choice(n, max(count, 1), replace=False)] = rng.randn(max(count, 1))
    return x


def picture(rng: np.random.RandomState, n: int) -> np.ndarray:
    """An n by n grey picture in [0, 255], with edges, shading and texture."""
    u, v = np.mgrid[:n, :n] / n
    image = 60 + 80 * u
    for cu, cv, high, wide, level in rng.rand(15, 5):
        inside = ((u - cu) / (0.04 + 0.2 * high)) ** 2 + ((v - cv) / (0.04 + 0.2 * wide)) ** 2 < 1
        image = np.where(inside, 20 + 180 * level + 40 * v, image)
    return np.clip(image + 20 * gaussian_filter(rng.randn(n, n), 1.5), 0, 255)


def blobs(rng: np.random.RandomState, m: int, n: int, k: int, apart: float) -> tuple:
    """Points in k overlapping clusters of unequal sizes, and their labels."""
    labels = rng.choice(k, m, p=rng.dirichlet(np.full(k, 5.0)))
    return apart * rng.randn(k, n)[labels] + correlated(rng, m, n, 0.6), labels


def daily_returns(rng: np.random.RandomState, days: int, assets: int) -> np.ndarray:
    """Fat-tailed stock returns, from a market factor, ten sectors and each firm's own noise."""
    market = 0.009 * rng.standard_t(5, (days, 1)) * (0.5 + rng.rand(assets))
    sectors = 0.005 * rng.standard_t(5, (days, 10))[:, rng.randint(10, size=assets)]
    own = rng.uniform(0.006, 0.02, assets) * rng.standard_t(5, (days, assets))
    return 4e-4 + 2e-4 * rng.randn(assets) + market + sectors + own


def planar_network(rng: np.random.RandomState, nodes: int, degree: float) -> tuple[np.ndarray, ...]:
    """Tails, heads and lengths of a connected planar graph on the unit square."""
    places = rng.rand(nodes, 2)
    corners = Delaunay(places).simplices
    sides = np.r_[corners[:, :2], corners[:, 1:], corners[:, ::2]]
    tails, heads = np.unique(np.sort(sides, axis=1), axis=0).T
    lengths = np.linalg.norm(places[tails] - places[heads], axis=1)
    tree = sp.csr_array(
        minimum_spanning_tree(sp.csr_matrix((lengths, (tails, heads)), shape=(nodes, nodes)))
    )
    needed = (tree + tree.T)[tails, heads] > 0
    keep = needed | (rng.rand(len(tails)) < (degree - 2) / 4)
    return tails[keep], heads[keep], lengths[keep]


def incidence(nodes: int, tails: np.ndarray, heads: np.ndarray) -> sp.csr_array:
    """Nodes by edges: 1 where an edge leaves, -1 where it enters."""
    identity = sp.eye_array(nodes, format="csc")
    return sp.csr_array(identity[:, tails] - identity[:, heads])


def wander(rng: np.random.RandomState, steps: int, memory: float) -> np.ndarray:
    """An autoregressive series of unit variance."""
    series = rng.randn(steps)
    for t in range(1, steps):
        series[t] = memory * series[t - 1] + (1 - memory**2) ** 0.5 * series[t]
    return series


def sunshine(rng: np.random.RandomState, hours: np.ndarray) -> np.ndarray:
    """A solar farm's output, as a share of its rating."""
    season = 0.8 - 0.2 * np.cos(2 * np.pi * hours / 8760)
    clouds = np.clip(0.8 + 0.25 * wander(rng, len(hours), 0.95), 0.1, 1)
    return np.round(np.maximum(-np.cos(np.pi * hours / 12), 0) * season * clouds, 3)
