"""Readers for public problems, which the repository does not hold.

`.mps.gz` is a linear program, as in Netlib. `.mat` is a quadratic one with the fields P, q, r, A,
l and u, for `min x'Px / 2 + q'x + r` subject to `l <= Ax <= u`.
"""

import gzip
import tempfile
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import scipy.io
import scipy.sparse as sp

# The files write an infinite bound as 1e20 or more.
_INFINITE = 1e19


def problem_sets(folder: Path) -> dict[str, list[Path]]:
    """The problems under a folder, by the name of the folder that holds them."""
    sets: dict[str, list[Path]] = {}
    for path in sorted([*folder.rglob("*.mps.gz"), *folder.rglob("*.mat")]):
        sets.setdefault(path.resolve().parent.name, []).append(path)
    return sets


def read(path: Path) -> cp.Problem:
    return _quadratic(path) if path.suffix == ".mat" else _linear(path)


def _linear(path: Path) -> cp.Problem:
    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "model.mps")
        plain.write_bytes(gzip.decompress(path.read_bytes()))
        reader.readModel(str(plain))
    lp = reader.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    A = sp.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr()
    x = cp.Variable(lp.num_col_, bounds=[np.array(lp.col_lower_), np.array(lp.col_upper_)])
    sense = cp.Maximize if lp.sense_ == highspy.ObjSense.kMaximize else cp.Minimize
    rows = between(np.array(lp.row_lower_), A, x, np.array(lp.row_upper_))
    return cp.Problem(sense(np.array(lp.col_cost_) @ x + lp.offset_), rows)


def _quadratic(path: Path) -> cp.Problem:
    data = scipy.io.loadmat(path)
    P, A = (sp.csr_array(data[key]).astype(float) for key in "PA")
    q, offset, lower, upper = (data[key].astype(float).ravel() for key in "qrlu")
    x = cp.Variable(len(q))
    cost = cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x + offset[0]
    return cp.Problem(cp.Minimize(cost), between(lower, A, x, upper))


def between(lower: np.ndarray, A: sp.csr_array, x: cp.Variable, upper: np.ndarray) -> list:
    equal = lower == upper
    above, below = ~equal & (lower > -_INFINITE), ~equal & (upper < _INFINITE)
    constraints = [A[equal] @ x == lower[equal]] if equal.any() else []
    constraints += [A[above] @ x >= lower[above]] if above.any() else []
    return constraints + ([A[below] @ x <= upper[below]] if below.any() else [])
