"""Systems for the factored preconditioner, and every method that can factor each."""

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor.dense import ColumnCholesky, RowCholesky, plan_gram
from pmapd_model.linear.factor.search import plan_sparse
from pmapd_model.linear.factor.small import SmallLDL
from pmapd_model.linear.panel import Panel
from tests.linear.couplings import KINDS, gradient, margins, placed, scattered


def _by_columns(coupling, hessian):
    panels = [Panel(p.right.T, p.core.T, p.left.T) for p in coupling.panels]
    layout = plan_gram(coupling.sparse.T, panels, hessian, np.inf)
    return ColumnCholesky(coupling, hessian, layout, coupling)


METHODS = {
    "rows": lambda A, P: RowCholesky(A, plan_gram(A.sparse, list(A.panels), None, np.inf)),
    "columns": _by_columns,
    "small": SmallLDL,
    "sparse": lambda A, P: plan_sparse(A, P, np.inf),
}


def _redundant(rng):
    rows = scattered(rng, 40, 90, 4)
    return Coupling(sp.vstack([rows, 3 * rows[:9], rows[:9] - rows[9:18], 0 * rows[:2]], "csr"))


def _arrow(rng):
    body = sp.hstack([scattered(rng, 250, 300, 2), rng.normal(size=(250, 2))])
    return Coupling(sp.vstack([body, rng.normal(size=(3, 302))], "csr"))


def _copies(rng):
    """A dense panel, and rows that each hold one of its columns."""
    sparse = sp.vstack([sp.csr_array((300, 600)), sp.eye_array(500, 600, k=70)], "csr")
    return Coupling(sparse, [placed(rng.normal(size=(300, 550)), sparse.shape, right=2.0)])


def _epigraph(rng):
    """A tall dense panel, and a column of its own for each row."""
    sparse = sp.eye_array(300, 320, k=20, format="csr")
    return Coupling(sparse, [placed(rng.normal(size=(300, 20)), sparse.shape)])


def commodities(rng, count, nodes):
    """Flows on one random network, linked by the load on each edge."""
    identity, tails = sp.eye_array(nodes, format="csc"), np.tile(np.arange(nodes), 4)
    heads = (tails + rng.integers(1, nodes, size=tails.size)) % nodes
    balance = sp.kron(sp.eye_array(count), identity[:, tails] - identity[:, heads], "csr")
    load = sp.kron(np.ones((1, count)), sp.eye_array(tails.size), "csr")
    return Coupling(sp.vstack([balance, load], "csr"))


def chains(rng, count, length):
    """Paths under difference rows, linked by a sum for each step along them."""
    differences = sp.eye_array(length - 1, length, k=1) - sp.eye_array(length - 1, length)
    sums = sp.kron(0.5 + rng.random((1, count)), sp.eye_array(length))
    return Coupling(sp.vstack([sp.kron(sp.eye_array(count), differences), sums], "csr"))


def _stored_zeros(rng):
    A = scattered(rng, 60, 80, 5)
    A.data[::3] = 0.0
    return Coupling(A)


_PANELS = "dense", "dense by column", "weighted", "selected", "many panels", "overlapping", "zero"
SYSTEMS = {kind: KINDS[kind] for kind in ("sparse", *_PANELS)} | {
    "redundant": _redundant,
    "dense rows and columns": _arrow,
    "margins": lambda rng: Coupling(margins(5, 120)),
    "mesh": lambda rng: Coupling(gradient(15)),
    "crowded": lambda rng: Coupling(scattered(rng, 300, 400, 25)),
    "orthogonal": lambda rng: Coupling(sp.eye_array(120, 130, format="csr")),
    "commodities": lambda rng: commodities(rng, 30, 7),
    "chains": lambda rng: chains(rng, 12, 40),
    "stored zeros": _stored_zeros,
    "copies": _copies,
    "epigraph": _epigraph,
}


def singular_hessian(rng, columns):
    root = scattered(rng, max(1, columns // 3), columns, 3)
    return sp.csr_array(root.T @ root)


def applied_inverse(factor, rows):
    """The matrix that `solve` multiplies by."""
    inverse = np.full((rows, rows), np.nan)
    for unit, out in zip(np.eye(rows), inverse, strict=True):
        factor.solve(unit, out)
    return inverse
