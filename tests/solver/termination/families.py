"""Random models that can be written in any units, and bent to have no optimum."""

import cvxpy as cp
import numpy as np

FAMILIES = {}
RESCALINGS = ("objective", "row", "constraint", "entry", "block", "all_variables", "everything")


class Writer:
    """Hands out data, and variables and rows in units that `rescaling` chooses."""

    def __init__(self, seed, rescaling=None, size=1):
        self.rng, self._units = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.normal, self.uniform = self.rng.standard_normal, self.rng.uniform
        self.size, self._rescaling = size, rescaling
        self._common = self._factor("all_variables")
        self.objective_unit = self._factor("objective")
        self.variables = []

    def variable(self, count, **attributes):
        unit = self._common * self._factor("block") * self._one_of(count, "entry")
        self.variables.append(cp.multiply(unit, cp.Variable(count, **attributes)))
        return self.variables[-1]

    def equal(self, left, right):
        unit = self._row_unit(left)
        return cp.multiply(unit, left) == unit * right

    def below(self, left, right):
        unit = self._row_unit(left)
        return cp.multiply(unit, left) <= unit * right

    def cone_unit(self):
        return self._factor("constraint")

    def _row_unit(self, left):
        return self.cone_unit() * self._one_of(left.size, "row").reshape(left.shape)

    def _one_of(self, count, kind):
        unit = np.ones(count)
        unit[self._units.integers(count)] = self._factor(kind)
        return unit

    def _factor(self, kind):
        if self._rescaling == "everything":
            return 10 ** self._units.uniform(-4, 4)
        return 10.0 ** self._units.choice([-8, -6, -3, 3, 6, 8]) if kind == self._rescaling else 1.0


def model(name, writer):
    cost, constraints = FAMILIES[name](writer)
    return cp.Problem(cp.Minimize(writer.objective_unit * cost), constraints)


def beyond_optimum(name, writer, optimum, margin):
    """Asks for a cost below the optimum, by this share of it."""
    cost, constraints = FAMILIES[name](writer)
    cut = writer.below(cost, optimum - margin * abs(optimum))
    return cp.Problem(cp.Minimize(writer.objective_unit * cost), [*constraints, cut])


def contradicted(name, writer, margin, with_ray=False):
    """Adds three rows, of which the last denies the sum of the others."""
    cost, constraints = FAMILIES[name](writer)
    x = writer.variables[0]
    rows = writer.normal((2, x.size))
    constraints += [writer.below(rows @ x, 1), writer.below(-rows.sum(0) @ x, -2 - 2 * margin)]
    if with_ray:
        cost, constraints = _with_ray(writer, cost, constraints)
    return cp.Problem(cp.Minimize(writer.objective_unit * cost), constraints)


def with_ray(name, writer):
    cost, constraints = _with_ray(writer, *FAMILIES[name](writer))
    return cp.Problem(cp.Minimize(writer.objective_unit * cost), constraints)


def _with_ray(writer, cost, constraints):
    """Adds variables that are tied to the model, and can earn without end by growing together."""
    x, u = writer.variables[0], writer.variable(4, nonneg=True)
    ties = writer.normal((2, 4))
    ties -= ties.mean(axis=1, keepdims=True)
    ties[:, :2], ties[:, 2:] = ties[:, :2], -ties[:, :2]
    tie = writer.equal(ties @ u + writer.normal((2, x.size)) @ x, 1)
    return cost + np.array([1, 2, -1.5, -2]) @ u, [*constraints, tie]


def family(build):
    FAMILIES[build.__name__] = build
    return build


@family
def standard_lp(w):
    m, n = 8 * w.size, 20 * w.size
    A, x = w.normal((m, n)), w.variable(n, nonneg=True)
    return (A.T @ w.normal(m) + w.uniform(0, 1, n)) @ x, [w.equal(A @ x, A @ w.uniform(0, 1, n))]


@family
def inequality_lp(w):
    m, n = 25 * w.size, 8 * w.size
    A, x = w.normal((m, n)), w.variable(n)
    return -(A.T @ w.uniform(0, 1, m)) @ x, [w.below(A @ x, w.uniform(0.5, 2, m))]


@family
def boxed_qp(w):
    n = 12 * w.size
    F, x = w.normal((n // 2, n)), w.variable(n)
    rows = [w.below(x, 1), w.below(-x, 1), w.equal(w.normal((3, n)) @ x, w.normal(3) / 3)]
    return cp.quad_form(x, F.T @ F, assume_PSD=True) + w.normal(n) @ x, rows


@family
def least_squares(w):
    m, n = 30 * w.size, 10 * w.size
    return cp.sum_squares(w.normal((m, n)) @ w.variable(n) - w.normal(m)), []


@family
def lasso(w):
    m, n = 10 * w.size, 25 * w.size
    x = w.variable(n)
    return cp.sum_squares(w.normal((m, n)) @ x - w.normal(m)) + cp.norm1(x), []


@family
def robust_fit(w):
    m, n = 30 * w.size, 6 * w.size
    x = w.variable(n)
    first, second = (w.normal((m, n)) @ x - w.normal(m) for _ in range(2))
    return cp.norm1(first) + cp.sum(cp.huber(second)) + cp.norm_inf(x), []


@family
def logistic(w):
    m, n = 40 * w.size, 5 * w.size
    return cp.sum(cp.logistic(w.normal((m, n)) @ w.variable(n))), []


@family
def entropy(w):
    m, n = 4 * w.size, 20 * w.size
    A, x = w.uniform(0, 1, (m, n)), w.variable(n)
    return -cp.sum(cp.entr(x)), [w.equal(A @ x, A @ w.uniform(0, 0.3, n))]


@family
def utility(w):
    m, n = 8 * w.size, 12 * w.size
    x = w.variable(n)
    return -cp.sum(cp.log(x)), [w.below(w.uniform(0, 1, (m, n)) @ x, w.uniform(1, 2, m))]


@family
def second_order(w):
    n = 6 * w.size
    x, cones = w.variable(n), []
    for _ in range(4):
        unit = w.cone_unit()
        cones.append(cp.SOC(unit * (w.normal(n) @ x / 3 + 2), unit * (w.normal((n, n)) @ x)))
    return w.normal(n) @ x, cones


@family
def quadratic_constraints(w):
    n = 6 * w.size
    x = w.variable(n)
    balls = [cp.sum_squares(w.normal((n, n)) @ x) + w.normal(n) @ x for _ in range(2)]
    return w.normal(n) @ x, [w.below(ball, 3) for ball in balls]


@family
def exponential(w):
    m, n = 12 * w.size, 4 * w.size
    x, t, unit = w.variable(n), w.variable(m), w.cone_unit()
    cone = cp.ExpCone(unit * (w.normal((m, n)) @ x), np.full(m, unit), unit * t)
    return w.normal(n) @ x, [cone, w.below(cp.sum(t), 2 * m)]


@family
def power(w):
    n = 4 * w.size
    x, t, unit = w.variable(n), w.variable(n), w.cone_unit()
    cone = cp.PowCone3D(unit * x, unit * t, np.full(n, unit), 0.4)
    return w.uniform(1, 4, n) @ x, [cone, w.below(cp.sum(t), n)]


@family
def semidefinite(w):
    n, side = 5 * w.size, 4 * w.size
    x, maps = w.variable(n), w.normal((side, side, n))
    maps += maps.transpose(1, 0, 2)
    matrix = cp.reshape(maps.reshape(-1, n) @ x, (side, side), order="F") + np.eye(side)
    return np.trace(maps) @ x, [w.cone_unit() * matrix >> 0]


@family
def separate_parts(w):
    """Two models that share no row, and variables that are in no row."""
    (first, rows), (second, more) = standard_lp(w), utility(w)
    u, v = w.variable(3), w.variable(2, nonneg=True)
    return first + second + cp.sum_squares(u - 1) + cp.sum(u) + cp.sum(v), rows + more
