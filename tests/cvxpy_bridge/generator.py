"""Seeded random small DCP models, over every atom, shape, axis and place.

Each is strictly convex, with constraints that are slack at zero.
`python -m tests.cvxpy_bridge.generator 0 1000` compares that range of seeds with Clarabel.
"""

import sys
import traceback
import warnings
from math import prod

import cvxpy as cp
import numpy as np

from tests.cvxpy_bridge.catalogue import AFFINE, NONLINEAR
from tests.cvxpy_bridge.reference import assert_like_clarabel, clarabel

SHAPES = [(), (1,), (3,), (4,), (1, 3), (3, 1), (2, 3), (1, 1), (2, 2, 2), (2, 1, 3)]
ENTRYWISE = {
    "real": [
        *(cp.abs, cp.square, cp.pos, cp.neg, cp.huber, cp.exp, cp.logistic),
        lambda x: cp.power(x, 4),
        lambda x: cp.power(cp.abs(x), 1.5),
        lambda x: cp.scalene(x, 2, 0.5),
        lambda x: cp.maximum(x, 0.1, -2 * x),
        lambda x: cp.minimum(x, cp.sum(x) / 3 + 0.1),
    ],
    "positive": [
        *(cp.log, cp.log1p, cp.entr, cp.sqrt, cp.inv_pos),
        lambda x: cp.power(x, 1.5),
        lambda x: cp.power(x, -2),
        lambda x: cp.power(x, 0.25),
        lambda x: cp.kl_div(x, 1 + cp.mean(x)),
        lambda x: cp.rel_entr(0.7, x),
    ],
}
BY_AXIS = {
    "real": [
        *(cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp, cp.sum_squares, cp.var, cp.ptp),
        lambda x, **axis: cp.pnorm(x, 2, **axis),
        lambda x, **axis: cp.sum_largest(x, 2, **axis),
        lambda x, **axis: cp.sum_smallest(x, 1.5, **axis),
        lambda x, **axis: cp.quad_over_lin(x, 2 + cp.mean(x) / 4, **axis),
        lambda x, **axis: cp.sum(cp.square(x), **axis),
        lambda x, **axis: cp.sum(cp.abs(x), **axis),
        lambda x, **axis: cp.max(cp.abs(x), **axis),
        lambda x, **axis: cp.min(-cp.exp(x), **axis),
    ],
    "positive": [cp.geo_mean],
}
WHOLE = [
    *(lambda x, p=p: cp.norm(x, p) for p in (1, 2, "inf", "fro", "nuc")),
    lambda x: cp.norm(cp.vec(x, "F"), 3),
    lambda x: cp.norm(cp.vec(x, "C")) ** 2,
    lambda x: cp.quad_form(cp.vec(x, "F"), np.eye(x.size) + 0.5),
    lambda x: cp.dotsort(x, np.linspace(-1, 2, x.size)),
    cp.std,
    cp.tv,
]
INCREASING = [cp.pos, cp.logistic, cp.max, cp.log_sum_exp, lambda e: cp.square(cp.pos(e))]
MOVES = [
    lambda x: x,
    lambda x: x.T,
    lambda x: x[::-1],
    lambda x: x[..., [0, 0]],
    lambda x: cp.reshape(x, x.shape[::-1], "C"),
    lambda x: cp.hstack([x, x / 2]),
    lambda x: cp.vstack([x, 1.5 * np.ones(x.shape)]),
    lambda x: np.full((2, x.shape[0]), 1 / x.shape[0]) @ x,
]
"""Each keeps a positive argument positive."""
CATALOGUE = [*NONLINEAR.values(), *AFFINE.values()]
PASSES = 6


class Draw:
    """The choices of one model. `rng` decides its form, and `data` its numbers."""

    def __init__(self, seed):
        self.rng, self.data = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
        self.x = cp.Variable(8, bounds=self.pick([None, None, [-1, 1], [-0.5, None]]))
        self.variables = [self.x]
        self.x.value = np.zeros(8)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def constant(self, value):
        return cp.Parameter(np.shape(value), value=value) if self.rng.random() < 0.15 else value

    def affine(self, kind, shape):
        size, x, data = prod(shape), self.x, self.data
        way = self.rng.integers(4)
        if way == 0:
            self.variables.append(cp.Variable(shape, value=np.zeros(shape)))
            linear = self.variables[-1]
        elif way == 1:
            linear = self.constant(data.normal(size=(size, 8)) / 3) @ x
        elif way == 2:
            linear = data.normal(size=(size, 3)) / 2 @ x[(start := data.integers(6)) : start + 3]
        else:
            weights = self.constant(data.uniform(0.5, 1.5, size))
            linear = cp.multiply(weights, x[np.resize(data.permutation(8), size)])
        linear = cp.reshape(linear, shape, "F")
        if kind == "definite":
            whole = (linear + cp.swapaxes(linear, -1, -2)) / 2 + np.diag(1.0 + np.arange(shape[-1]))
            return cp.symmetric_wrap(whole) if len(shape) == 2 else whole
        low, high = (1, 2) if kind == "positive" else (-0.5, 0.5)
        return linear + self.constant(data.uniform(low, high, shape))

    def atom(self):
        family, kind = self.rng.integers(6), self.pick(["real", "real", "positive"])
        if family < 2:
            function, *kinds = self.pick(CATALOGUE)
            return function(*(self.affine(*each) for each in kinds))
        x = self.pick(MOVES)(self.affine(kind, self.pick(SHAPES)))
        if family == 2:
            return self.pick(ENTRYWISE[kind])(x)
        if family == 3:
            return self.pick(WHOLE)(x)
        axis = self.pick([None, *range(-1, x.ndim), *[(0, 2), (1, 0)] * (x.ndim == 3)])
        return self.pick(BY_AXIS[kind])(x, axis=axis, keepdims=bool(self.rng.integers(2)))

    def convex(self):
        atom = self.atom()
        atom = atom if atom.is_convex() else -atom
        way = self.rng.integers(6)
        if way == 0:
            return self.pick(INCREASING)(atom)
        if way == 1:
            return atom + cp.sum(self.pick(ENTRYWISE["real"][:6])(self.affine("real", (2,))))
        return cp.multiply(self.data.uniform(0.5, 2, atom.shape), atom) if way == 2 else atom

    def cost(self):
        term = self.convex()
        return cp.sum(cp.multiply(self.data.uniform(0.2, 1, term.shape), term))

    def constraint(self):
        left = self.convex()
        if self.rng.random() < 0.5:
            left = left - self.affine("real", self.pick([left.shape, ()]))
        with np.errstate(all="ignore"):
            level = np.reshape((1 * left).value, left.shape) + self.data.uniform(
                0.05, 0.3, left.shape
            )
        return left <= level if self.rng.random() < 0.7 else -left >= -level

    def repeated(self, build):
        """One expression or several, as the passes of a loop leave them."""
        while True:
            passes, count = self.pick([1, 1, PASSES]), len(self.variables)
            state, results = self.rng.bit_generator.state, []
            try:
                for _ in range(passes):
                    self.rng.bit_generator.state = state
                    results.append(build())
                if np.isfinite((1 * getattr(results[0], "expr", results[0])).value).all():
                    return results
            except Exception:  # CVXPY has no such atom of that shape
                pass
            del self.variables[count:]


def random_model(seed):
    draw = Draw(seed)
    cost = sum(draw.repeated(draw.cost))
    constraints = draw.repeated(draw.constraint)
    for variable in draw.variables:
        cost += cp.sum_squares(variable - draw.data.normal(size=variable.shape) / 2)
    for variable in draw.variables:
        variable.value = None
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), constraints)


def is_feasible(problem):
    slack = 1e-2 if cp.quantum_rel_entr in problem.atoms() else 1e-4  # it is solved by quadrature
    return all(np.max((1 * each.expr).value) < slack for each in problem.constraints)


def compare(seed, **options):
    """Where CVXPY fails or errs on the way to Clarabel, the answer must still be a feasible one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = random_model(seed)
        try:
            status, value, *_ = clarabel(problem)
            # `lambda_max` makes its argument symmetric, which can leave no feasible point.
            has_reference = status == cp.INFEASIBLE or (
                is_feasible(problem) and np.isclose(value, problem.objective.value)
            )
        except Exception:
            has_reference = False
        if has_reference:
            return assert_like_clarabel(problem, own=options)
        problem.solve(method="pmapd", eps=1e-6, **options)
        assert problem.status == cp.OPTIMAL and is_feasible(problem)


if __name__ == "__main__":
    for number in range(*map(int, sys.argv[1:3])):
        try:
            compare(number, time_limit=5)
        except Exception:
            print(number, *traceback.format_exc(limit=-1).splitlines()[1:9], sep="\n", flush=True)
