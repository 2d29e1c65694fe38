"""The paper's variant takes the steps of equations (3) to (6), and of its three special cases."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import wrightomega

import pmapd_model as pm
from tests.solver.paper.plain import BOX_SLOPES, D0_SLOPES, ITERATIONS, Data, Model, Side

DATA = Data()
STEPS = [0.99 * DATA.bound] * ITERATIONS


def expected(steps=STEPS, on_x="reverse_kl", on_z="reverse_kl", mu=(1.0, 1.0), data=DATA):
    x_side = Side(lambda x: data.c, D0_SLOPES[on_x], mu[0])
    z_side = Side(lambda z: z - data.d, BOX_SLOPES[on_z], mu[1], (0.0, 1.0))
    return data.iterates(x_side.step, z_side.step, steps)


@pytest.mark.parametrize("seed", range(3))
def test_defaults(seed):
    data = Data(seed)
    Model(data).check(expected([0.99 * data.bound] * ITERATIONS, data=data))


@pytest.mark.parametrize(
    ("on_x", "on_z"),
    [*((name, "reverse_kl") for name in D0_SLOPES), *(("reverse_kl", name) for name in BOX_SLOPES)],
)
def test_each_distance(on_x, on_z):
    model = Model(DATA)
    model.check(expected(on_x=on_x, on_z=on_z), distance={model.x: on_x, model.z: on_z})


def test_functions_with_steps_of_their_own():
    model = Model(DATA, lambda x, z: pm.norm1(z - DATA.d) - DATA.c @ pm.log(x))
    x_side = Side(lambda x: -DATA.c / x, D0_SLOPES["reverse_kl"])
    z_side = Side(lambda z: np.sign(z - DATA.d), BOX_SLOPES["reverse_kl"], interval=(0.0, 1.0))
    model.check(DATA.iterates(x_side.step, z_side.step, STEPS))


@pytest.mark.filterwarnings("ignore:.*max_iters")
def test_from_cvxpy():
    x, z, rows = cp.Variable(5, nonneg=True), cp.Variable(4, bounds=[0, 1]), []
    cost = DATA.c @ x + cp.sum_squares(z - DATA.d) / 2
    x.value, z.value = DATA.x0, DATA.z0
    cp.Problem(cp.Minimize(cost), [DATA.A @ x + DATA.B @ z == DATA.b]).solve(
        method="pmapd",
        variant="paper",
        max_iters=ITERATIONS,
        mu={z: 2.0},
        step=0.05,
        callback=lambda progress: rows.append(np.r_[progress.value(x), progress.value(z)]),
    )
    np.testing.assert_allclose(rows, expected([0.05] * ITERATIONS, mu=(1, 2))[:, :9], rtol=1e-9)


def test_an_inequality_is_a_second_block_in_the_orthant():
    data = Data()
    data.B, data.b = np.eye(3), data.A @ data.x0 + [0.5, 1.0, 2.0]
    data.z0 = data.b - data.A @ data.x0
    x, rows = pm.Variable(5, domain=pm.Orthant()), []
    x.value = data.x0
    problem = pm.Problem(pm.Minimize(pm.sum_squares(x - 3) / 2), [data.A @ x <= data.b])
    problem.solve(
        variant="paper", step=0.05, max_iters=10, callback=lambda p: rows.append(p.value(x))
    )
    sides = (
        Side(slope, D0_SLOPES["reverse_kl"]).step for slope in (lambda x: x - 3, np.zeros_like)
    )
    np.testing.assert_allclose(rows, data.iterates(*sides, [0.05] * 10)[:, :5], rtol=1e-9)


def test_chen_and_teboulle():
    """PCPM: each block takes a plain proximal step."""

    def soft_threshold(x, linear, step):
        v = x - step * linear
        return np.sign(v) * np.maximum(abs(v) - step, 0)

    def shrink(z, linear, step):
        return (z - step * linear + step * DATA.d) / (1 + step)

    def objective(x, z):
        return pm.norm1(x) + pm.sum_squares(z - DATA.d) / 2

    model = Model(DATA, objective, pm.Free(), pm.Free())
    model.check(DATA.iterates(soft_threshold, shrink, STEPS), distance="euclidean")


def test_kyono_and_fukushima():
    """NPCPMM: Bregman steps, here of the strongly convex h = x log x + mu x^2 / 2."""
    mu = 2.0

    def mirror(cost):
        def step_of(x, linear, step):
            target = np.log(x) + mu * x - step * (cost + linear)  # h'(new) - 1
            return wrightomega(target + np.log(mu)) / mu

        return step_of

    model = Model(DATA, lambda x, z: DATA.c @ x + DATA.d @ z, z_domain=pm.Orthant())
    iterates = DATA.iterates(mirror(DATA.c), mirror(DATA.d), STEPS)
    model.check(iterates, distance="kl", mu=mu, step=STEPS[0])


def test_auslender_and_teboulle():
    """EPDM: d = sum y^2 phi(x / y) with phi = nu (t - 1)^2 / 2 + t - log t - 1, and nu = 2 + mu."""
    mu = 0.5
    nu, steps = 2 + mu, [0.4 * DATA.bound] * ITERATIONS

    def root(cost):
        def step_of(x, linear, step):
            middle = step * (cost + linear) + (1 - nu) * x  # nu u^2 + middle u - x^2 = 0
            return (np.sqrt(middle**2 + 4 * nu * x**2) - middle) / (2 * nu)

        return step_of

    model = Model(DATA, lambda x, z: DATA.c @ x + DATA.d @ z, z_domain=pm.Orthant())
    iterates = DATA.iterates(root(DATA.c), root(DATA.d), steps)
    model.check(iterates, distance="log_quadratic", mu=mu, step=steps[0])


def falling(iteration):
    return DATA.bound * (0.4 + 0.5 / (1 + iteration))


@pytest.mark.parametrize(
    ("step", "steps"),
    [
        (0.03, [0.03] * ITERATIONS),
        ([0.05, 0.01, 0.03], [0.05, 0.01] + [0.03] * (ITERATIONS - 2)),
        (np.linspace(0.01, 0.05, 100), np.linspace(0.01, 0.05, 100)[:ITERATIONS]),
        (falling, [falling(iteration) for iteration in range(ITERATIONS)]),
    ],
    ids=["number", "short list", "long array", "function"],
)
def test_step(step, steps):
    Model(DATA).check(expected(steps), step=step)


def test_mu_by_block_also_moves_the_default_step():
    model, mu = Model(DATA), (4.0, 0.25)
    bound = min(np.sqrt(mu) / (2 * np.array(DATA.norms)))
    iterates = expected([0.99 * bound] * ITERATIONS, mu=mu)
    model.check(iterates, mu={model.x: mu[0], model.z: mu[1]})
