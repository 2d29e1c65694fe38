"""Writes the fixtures beside it, with the release that is checked out in the current folder.

    python - FOLDER < write.py

Read from standard input, and importing the package by a relative path, it records no path.
"""

import gzip
import pickle
import sys
from importlib import machinery
from pathlib import Path


def relative_finder(path):
    if Path(path).is_absolute():
        raise ImportError(path)
    finder = machinery.FileFinder(path, (machinery.SourceFileLoader, [".py"]))
    finder.path = path
    return finder


sys.dont_write_bytecode = True
sys.path_hooks.insert(0, relative_finder)
sys.path.insert(0, ".")

import cvxpy as cp  # noqa: E402
import numpy as np  # noqa: E402
from scipy.sparse.linalg import aslinearoperator  # noqa: E402

import pmapd_model as pm  # noqa: E402
from tests.model.catalogue import BALLS, COSTS, C  # noqa: E402

for name, module in sys.modules.items():
    if name.startswith("pmapd_model"):
        module.__file__ = module.__loader__.path


def domains():
    """Every domain and every kind of linear map."""
    rng = np.random.default_rng(0)
    kinds = pm.Free(), pm.Orthant(), pm.HalfLine(upper=2), pm.Box(0, [1, 2, 3]), pm.Simplex()
    xs = [pm.Variable(3, kind, name=kind.name) for kind in kinds]
    S = pm.Variable((3, 3), pm.PSDCone(), name="S")
    u, U = pm.Variable(101, pm.Orthant(), "kl", "u"), pm.Variable((3, 1200), name="U")
    dense, operator = rng.integers(1, 3, (101, 101)) / 100, aslinearoperator(np.tri(101) / 101)
    cost = sum(pm.sum_squares(x - C[:, k % 4]) + x[0] for k, x in enumerate(xs))
    cost += pm.trace(S) - pm.log_det(S) + pm.sum_squares(C[:, :3] @ U - 1) / 1200
    cost += pm.sum_squares(dense @ u - 1) + pm.sum_squares(operator @ (dense @ u) - u)
    rows = [xs[0] + xs[1] == xs[4], S[0, 1] >= 0.2, pm.norm(xs[2]) <= 0.5]
    return pm.Problem(pm.Minimize(cost), rows)


def atoms():
    """Every atom, at a point."""
    X = pm.Variable((3, 4), pm.Box(0.1, 2), name="X")
    X.value = C
    costs = {name: cost(pm, X) for name, cost in COSTS.items()}
    balls = {name: ball(pm, X) for name, ball in BALLS.items()}
    return {name: pm.Problem(pm.Minimize(cost)) for name, cost in costs.items()}, balls


def users():
    ridge = pm.ProxFunction(value=lambda u: u @ u / 2, prox=lambda v, t: v / (1 + t), name="ridge")
    growth = pm.SmoothFunction(value=np.cosh, gradient=np.sinh, name="growth")
    x = pm.Variable(3, name="x")
    return pm.Problem(pm.Minimize(ridge(x) + growth(x)), [pm.sum(x) == 3])


def write(name, stored):
    data = pickle.dumps(stored)
    assert not any(path.encode() in data for path in (str(Path.cwd()), sys.prefix, "site-packages"))
    Path(sys.argv[1], f"{name}-{VERSION}.pkl.gz").write_bytes(gzip.compress(data, mtime=0))


VERSION = "0.1.0"
problem = domains()
write("unsolved", problem)
problem.solve()
write("solved", problem)
write("atoms", atoms())
write("users", users())
write("results", {variant: users().solve(variant=variant) for variant in ("accelerated", "paper")})
write("report", pm.cross_check(atoms()[0]["huber"]))
x = cp.Variable(3, nonneg=True, name="x")
problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
problem.solve(method="pmapd")
write("cvxpy", problem)
