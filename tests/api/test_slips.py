"""Likely mistakes get a message that names the mend."""

import cvxpy as cp
import numpy as np
import pytest

import pmapd_model as pm


@pytest.mark.parametrize(
    "mix",
    [
        lambda ours, theirs: cp.sum_squares(ours),
        lambda ours, theirs: cp.norm(np.eye(2) @ ours - 1),
        lambda ours, theirs: cp.Minimize(pm.norm(ours)),
        lambda ours, theirs: cp.Problem(pm.Minimize(ours[0])),
        lambda ours, theirs: cp.hstack([theirs, ours]),
        lambda ours, theirs: theirs + ours,
        lambda ours, theirs: theirs <= ours,
        lambda ours, theirs: theirs @ pm.Parameter(2),
        lambda ours, theirs: pm.sum_squares(theirs),
        lambda ours, theirs: ours - theirs,
        lambda ours, theirs: ours @ cp.Parameter(2),
        lambda ours, theirs: pm.Minimize(cp.sum(theirs)),
        lambda ours, theirs: pm.Problem(cp.Minimize(0)),
        lambda ours, theirs: pm.Problem(pm.Minimize(0), [theirs >= 0]),
    ],
)
def test_the_two_libraries_do_not_mix(mix):
    with pytest.raises(TypeError, match=r'cannot mix the two.*method="pmapd"'):
        mix(pm.Variable(2), cp.Variable(2))


@pytest.mark.parametrize(
    ("keyword", "mend"),
    [("nonneg", r"domain=Orthant\(\)"), ("PSD", "PSDCone"), ("bounds", "Box"), ("size", "shape")],
)
def test_an_attribute_in_place_of_a_domain(keyword, mend):
    with pytest.raises(TypeError, match=mend):
        pm.Variable((2, 2), **{keyword: True})


@pytest.mark.parametrize("m", [pm, cp])
@pytest.mark.parametrize(
    ("option", "mend"),
    [
        ("rho", "another solver's, and PMAPD sets its own step sizes.*leave it out"),
        ("acceleration_lookback", "leave it out"),
        ("eps_prim_inf", "one tolerance eps"),
        ("time_limit_secs", "Did you mean 'time_limit'"),
        ("Crossover", "If it is another solver's, leave it out"),
    ],
)
def test_another_solvers_option(m, option, mend):
    with pytest.raises(TypeError, match=mend):
        m.Problem(m.Minimize(m.square(m.Variable()))).solve(method="pmapd", **{option: 1})


@pytest.mark.parametrize("m", [pm, cp])
@pytest.mark.parametrize("keyword", ["method", "solver"])
@pytest.mark.parametrize("name", ["pmapd", "PMAPD"])
def test_the_name_may_be_in_capitals(m, keyword, name):
    problem = m.Problem(m.Minimize(m.square(m.Variable() - 1) + 2))
    problem.solve(**{keyword: name})
    assert problem.value == pytest.approx(2, rel=1e-3)


def test_where_a_parameter_cannot_stand():
    with pytest.raises(TypeError, match="write a constraint"):
        pm.Box(0, pm.Parameter())
    with pytest.raises(TypeError, match="alpha must be data"):
        pm.PowCone3D(1, 1, pm.Variable(), pm.Parameter())


def shrink(v, step):
    return np.sign(v) * np.maximum(abs(v) - step, 0)


def nearest(function, weight=1.0):
    x = pm.Variable(5)
    return x, pm.Problem(pm.Minimize(weight * function(x) + pm.sum_squares(x - np.arange(5))))


@pytest.mark.parametrize("weight", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    "prox",
    [
        lambda v, step: shrink(v, 1),
        lambda v, step: shrink(v, step / 2),
        lambda v, step: shrink(v, 1 / step),
        lambda v, step: v / (1 + step),
        lambda v, step: v,
    ],
)
def test_a_wrong_prox_is_refused_before_the_solve(prox, weight):
    x, problem = nearest(pm.ProxFunction(value=np.abs, prox=prox, name="size"), weight)
    for _ in range(2):
        with pytest.raises(ValueError, match=r"size fails a spot check.*step"):
            problem.solve()
    assert x.value is problem.status is None


def test_a_wrong_gradient_is_refused_unless_the_user_insists():
    wrong = {"value": np.square, "gradient": lambda u: u}
    with pytest.raises(ValueError, match="its gradient"):
        nearest(pm.SmoothFunction(**wrong))[1].solve()
    assert nearest(pm.SmoothFunction(**wrong, check=False))[1].solve(max_iters=5).iterations


@pytest.mark.parametrize(
    ("value", "prox"),
    [
        (np.abs, lambda v, step: shrink(v, step * 1.01)),
        (np.abs, lambda v, step: shrink(v, step).astype(np.float32)),
        (lambda u: 0.0, lambda v, step: np.clip(v, 1, 2)),
        (lambda u: 1e15 + u @ u / 2, lambda v, step: v / (1 + step)),
    ],
)
def test_a_prox_that_is_nearly_right_passes(value, prox):
    _, problem = nearest(pm.ProxFunction(value=value, prox=prox))
    assert problem.solve(max_iters=5).iterations
