"""Solving one problem with Clarabel and with PMAPD, and comparing all that they fill in."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import pmapd_model  # noqa: F401  (registers the method)

EPS = 1e-7
TOLERANCE = 1e-3
"""For points and duals, which a gap of 1e-7 pins only to about its square root."""


def flat(value):
    """One vector from a number, an array, a sparse array or a list of them."""
    if isinstance(value, list):
        return np.concatenate([flat(part) for part in value])
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F")


def shape_of(value):
    return [np.shape(part) for part in value] if isinstance(value, list) else np.shape(value)


def snapshot(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        points = [variable.value for variable in problem.variables()]
    return points, [constraint.dual_value for constraint in problem.constraints]


def clarabel(problem, **options):
    """Its status, value, point and duals."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
        try:
            problem.solve(solver=cp.CLARABEL, **tight, **options)
        except cp.SolverError:
            problem.solve(solver=cp.CLARABEL, **options)
    # `value` can be infinite a rounding error off the domain, but `opt_val` is a quadrature's.
    value = problem.value if cp.quantum_rel_entr in problem.atoms() else problem.solution.opt_val
    return problem.status.removesuffix("_inaccurate"), value, *snapshot(problem)


def assert_close(ours, theirs, what):
    assert shape_of(ours) == shape_of(theirs), what
    scale = max(1.0, np.abs(flat(theirs)).max(initial=0.0))
    np.testing.assert_allclose(flat(ours), flat(theirs), atol=TOLERANCE * scale, err_msg=what)


def assert_like_clarabel(problem, points=True, duals=True, own=None, **options):
    """The optimum must be unique in what is compared. `own` holds options for PMAPD alone."""
    status, value, their_points, their_duals = clarabel(problem, **options)
    options |= own or {}
    problem.solve(method="pmapd", eps=EPS, warm_start=False, max_iters=100_000, **options)
    assert problem.status == status
    np.testing.assert_allclose(problem.value, value, rtol=1e-5, atol=1e-6)
    if status != cp.OPTIMAL:
        return
    our_points, our_duals = snapshot(problem)
    if points:
        for number, (ours, theirs) in enumerate(zip(our_points, their_points, strict=True)):
            assert_close(ours, theirs, f"variable {number}")
            assert sp.issparse(ours) == sp.issparse(theirs)
    if duals:
        for number, (ours, theirs) in enumerate(zip(our_duals, their_duals, strict=True)):
            if isinstance(ours, float) and problem.constraints[number].shape == ():
                # Some cone forms leave a scalar's dual as an array of one entry.
                theirs = np.reshape(theirs, ())
            if theirs is not None and flat(theirs).dtype != object:
                assert_close(ours, theirs, f"dual {number}")
