"""Mid-sized models whose answer is known by construction, and many ways to write each one.

`planted(seed)` draws both the model and its spelling. `python -m tests.planted` runs them all.
"""

from dataclasses import dataclass, fields, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tests.planted.parts import CONES, COSTS, ROWS, inequalities
from tests.solver.termination.verdict import TOLERANCE, error, solved


@dataclass(frozen=True)
class Spelling:
    """Ways to write a model that must change neither its status nor its optimum."""

    shift: float = 0.0
    """The variables lie this many times their spread from the origin."""
    constant: float = 0.0
    """Added to the objective, in multiples of the optimum."""
    variable_decades: float = 0.0
    """Each variable's unit is up to so many powers of ten from 1."""
    row_decades: float = 0.0
    objective_unit: float = 1.0
    easy_block: int = 0
    """The size of an independent problem that is added."""
    inactive_bound: float = 0.0
    repeats_rows: bool = False
    noise: float = 0.0
    """The size of the entries that stand in place of zeros."""

    def __str__(self):
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return " ".join(f"{name}={getattr(self, name):.2g}" for name in given)


@dataclass(frozen=True)
class Case:
    """A problem and its answer."""

    problem: cp.Problem
    status: str
    optimum: float
    title: str

    def verdict(self, **options):
        """Solve. The answer is "right", "short" if it claims too little, or "FALSE"."""
        status = solved(self.problem, **options).status
        if status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            return f"short: {status}"
        if status != self.status:
            return f"FALSE: {status}"
        off = error(self.problem, self.optimum) if status == cp.OPTIMAL else 0.0
        return "right" if off <= TOLERANCE else f"FALSE: off by {off:.1e}"


def planted(seed):
    """One of the models, in one of its spellings."""
    rng = np.random.default_rng([seed, 0])
    drawn = Spelling(
        shift=10 ** rng.uniform(2, 7),
        constant=rng.choice([-0.99, 1e3]),
        variable_decades=rng.uniform(1, 5),
        row_decades=rng.uniform(1, 5),
        objective_unit=10 ** rng.uniform(-8, 8),
        easy_block=5000,
        inactive_bound=10 ** rng.uniform(3, 12),
        repeats_rows=True,
        noise=10 ** rng.uniform(-320, -30),
    )
    plain = {f.name: f.default for f in fields(Spelling) if rng.random() > 0.25}
    status = rng.choice([cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED], p=[0.8, 0.1, 0.1])
    condition = 10 ** rng.uniform(1, 6) if rng.random() < 0.3 else 1.0
    return build(seed, replace(drawn, **plain), str(status), condition, int(rng.integers(40, 300)))


def build(seed, spelling, status=cp.OPTIMAL, condition=1.0, size=40):
    """A model on `size` variables, a few of whose columns are within 1 / `condition` of others."""
    rng, style = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    pattern = rng.choice(["dense", "sparse", "banded"])
    size = min(size, 100) if pattern == "dense" else size
    kinds = [rng.choice(group) for group in (COSTS, ROWS, CONES) if rng.random() < 0.7]
    if not kinds or (status == cp.INFEASIBLE and kinds[-1] in COSTS):
        kinds.append(inequalities)
    parts = [kind(rng, 2 * size) for kind in kinds]

    # The first three variables undo what the next three do, but for 1 / condition of it.
    best, mix = rng.normal(size=size), sp.eye_array(size, format="lil")
    if condition > 1:
        mix[[0, 1, 2], [0, 1, 2]], mix[[3, 4, 5], [0, 1, 2]] = 1 / condition, 1.0
        best[:3] *= condition
        best[3:6] -= best[:3]
    matrices = [_matrix(rng, pattern, part.argument.size, size) for part in parts]
    bounded = np.flatnonzero((rng.random(size) < rng.choice([0, 0.8])) & (np.arange(size) > 5))
    held, pull = rng.random(bounded.size) < 0.4, np.zeros(size)
    pull[bounded] = -rng.lognormal(0, 1, bounded.size) * held
    balance = rng.choice(["linear", "square", "none"][: 2 + (pattern == "dense")])
    if balance == "none" and status == cp.INFEASIBLE and kinds[0] not in COSTS:
        balance = "linear"  # the constraints' pulls would cancel, and leave nothing to contradict
    if balance == "none":
        total = pull + sum(A.T @ part.multiplier for A, part in zip(matrices, parts, strict=True))
        y = parts[0].multiplier
        matrices[0] -= np.outer(y, total) / (y @ y)
    matrices = [A @ mix.tocsr() for A in matrices]
    pulls = [A.T @ part.multiplier for A, part in zip(matrices, parts, strict=True)]

    unit = 10 ** (spelling.variable_decades * style.uniform(-1, 1, size))
    written = cp.Variable(size)
    x = cp.multiply(1 / unit, written) - spelling.shift
    written.value = unit * (best + spelling.shift)
    cost, constraints = cp.Constant(0.0), []
    if status == cp.UNBOUNDED:
        ray = cp.Variable(2)
        x = x + ray[0] * (np.arange(size) >= size - 3)
        cost, constraints = ray[1] / 2 - ray[0], [cp.abs(ray[1]) <= ray[0]]
        ray.value = np.zeros(2)
    if bounded.size:
        constraints.append(x[bounded] >= best[bounded] - ~held * rng.lognormal(0, 1, bounded.size))
    against = pull.copy()
    for kind, part, A, own in zip(kinds, parts, matrices, pulls, strict=True):
        argument = _with_noise(style, A, spelling.noise) @ x + (part.argument - A @ best)
        if kind in COSTS:
            cost = cost + part.write(argument)
        else:
            rows = [_rescaled(style, row, spelling.row_decades) for row in part.write(argument)]
            constraints += rows + part.write(argument) * spelling.repeats_rows
            against += own
    slope = pull + sum(pulls)
    if balance == "linear":
        cost = cost - slope @ (x - best) + size
    elif balance == "square":
        cost = cost + cp.sum_squares(x - best - slope) / 2
    elif kinds[0] not in COSTS:
        cost = cost + cp.sum_squares(x[-1] - best[-1]) + 1
    if status == cp.INFEASIBLE:  # the constraints imply that this side is at most zero
        constraints.append(against @ (x - best) >= 0.01 * abs(against).sum())
    if spelling.inactive_bound:
        constraints.append(x[-4] <= best[-4] + spelling.inactive_bound)

    optimum = float(cost.value)
    if spelling.easy_block:
        u, target = cp.Variable(spelling.easy_block), style.normal(size=spelling.easy_block)
        cost, optimum = cost + cp.sum_squares(u - target), optimum + np.sum(target[target < 0] ** 2)
        constraints.append(u >= 0)
    cost = spelling.objective_unit * (cost + spelling.constant * optimum)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    for variable in problem.variables():
        variable.value = None
    names = "+".join([kind.__name__ for kind in kinds] + ["bounds"] * bool(bounded.size))
    title = f"{status} {pattern} {size} {names} {balance} condition={condition:.0e} {spelling}"
    return Case(problem, status, spelling.objective_unit * (1 + spelling.constant) * optimum, title)


def _matrix(rng, pattern, rows, columns):
    if pattern == "dense":
        return rng.normal(size=(rows, columns)) / columns**0.5
    row = np.repeat(np.arange(rows), 4)
    nearby = (row * columns // rows + np.tile(np.arange(4), rows)) % columns
    column = nearby if pattern == "banded" else rng.integers(columns, size=row.size)
    return sp.csr_array((rng.normal(0, 0.5, row.size), (row, column)), shape=(rows, columns))


def _with_noise(rng, A, noise):
    if not (noise and sp.issparse(A)):
        return A
    return A + noise * sp.random_array(A.shape, density=4 / A.shape[1], rng=rng)


def _rescaled(rng, constraint, decades):
    """Each row of a linear constraint in a unit of its own, or a whole cone in one."""
    if not decades:
        return constraint
    is_cone = not isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality)
    unit = 10 ** (decades * rng.uniform(-1, 1, () if is_cone else constraint.shape))
    return constraint.copy([cp.multiply(unit, side) for side in constraint.args])
