"""Equations (3) to (6) in plain NumPy, sharing nothing with the package, and a problem for them."""

from dataclasses import dataclass

import numpy as np

import pmapd_model as pm

ITERATIONS = 25

# The derivative of d0(., centre) on the orthant, from each distance's definition.
D0_SLOPES = {
    "reverse_kl": lambda x, centre: 1 - centre / x,
    "kl": lambda x, centre: np.log(x / centre),
    "hellinger": lambda x, centre: 2 * (1 - np.sqrt(centre / x)),
    "log_quadratic": lambda x, centre: centre - centre**2 / x + 2 * (x - centre),
    "euclidean": lambda x, centre: 0 * x,
}


def on_unit_box(slope):
    return lambda x, centre: slope(x, centre) - slope(1 - x, 1 - centre)


BOX_SLOPES = {
    "reverse_kl": on_unit_box(D0_SLOPES["reverse_kl"]),
    "fermi_dirac": on_unit_box(D0_SLOPES["kl"]),
    "euclidean": D0_SLOPES["euclidean"],
}


@dataclass
class Side:
    """One block: f', d0', mu, and an interval that holds every iterate."""

    slope: object
    d0_slope: object
    mu: float = 1.0
    interval: tuple = (0.0, 100.0)

    def step(self, centre, linear, step):
        """Equation (4) or (5), by bisection on its increasing left side."""
        low, high = (np.full(centre.size, end) for end in self.interval)
        for _ in range(200):
            x = (low + high) / 2
            pull = self.d0_slope(x, centre) + self.mu * (x - centre)
            above = self.slope(x) + linear + pull / step > 0
            low, high = np.where(above, low, x), np.where(above, x, high)
        return x


class Data:
    """A, B and b, a start, and data for objectives. The start is interior and not feasible."""

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        self.A, self.B = rng.standard_normal((3, 5)), rng.standard_normal((3, 4))
        self.b = self.A @ rng.uniform(0.5, 1.5, 5) + self.B @ rng.uniform(0.3, 0.7, 4)
        self.c, self.d = rng.random(5), rng.random(4)
        self.x0, self.z0 = rng.uniform(0.5, 1.5, 5), rng.uniform(0.3, 0.7, 4)
        self.norms = np.linalg.norm(self.A, 2), np.linalg.norm(self.B, 2)
        self.bound = 1 / (2 * max(self.norms))

    def iterates(self, x_step, z_step, steps):
        """Rows of (x, z, y), one for each step."""
        A, B, b = self.A, self.B, self.b
        x, z, y, rows = self.x0, self.z0, np.zeros(b.size), []
        for step in steps:
            p = y + step * (A @ x + B @ z - b)
            x, z = x_step(x, A.T @ p, step), z_step(z, B.T @ p, step)
            y = y + step * (A @ x + B @ z - b)
            rows.append(np.r_[x, z, y])
        return np.array(rows)


class Model:
    """The same data in the DSL. `objective` takes x and z."""

    def __init__(self, data, objective=None, x_domain=None, z_domain=None):
        self.data = data
        self.x = x = pm.Variable(5, domain=x_domain or pm.Orthant(), name="x")
        self.z = z = pm.Variable(4, domain=z_domain or pm.Box(0, 1), name="z")
        self.coupling = data.A @ x + data.B @ z == data.b
        cost = objective(x, z) if objective else data.c @ x + pm.sum_squares(z - data.d) / 2
        self.problem = pm.Problem(pm.Minimize(cost), [self.coupling])

    def iterates(self, **options):
        """Rows of (x, z), one for each iteration."""
        self.x.value, self.z.value, rows = self.data.x0, self.data.z0, []

        def record(progress):
            assert progress.iteration == len(rows) + 1
            rows.append(np.r_[progress.value(self.x), progress.value(self.z)])

        options = {"max_iters": ITERATIONS, "eps": 1e-14} | options
        self.result = self.problem.solve(variant="paper", callback=record, **options)
        return np.array(rows)

    def check(self, expected, **options):
        """The points match, and the duals returned are the y of the point returned."""
        points = self.iterates(**options)
        np.testing.assert_allclose(points, expected[:, :9], rtol=1e-9, atol=1e-12)
        returned = np.r_[self.x.value, self.z.value, self.coupling.dual_value]
        assert abs(expected - returned).max(axis=1).min() < 1e-9
