"""The paper's Definitions 1 and 2, for the built-in distances and for a user's."""

import re
from pathlib import Path

import numpy as np
import pytest

from pmapd_model.distances.checker import check_distance
from pmapd_model.distances.phi_divergence import PhiDivergence
from pmapd_model.distances.registry import DISTANCES
from tests.functions.elementwise.reference import SEPARABLE

THREE_POINTS = {"(Iii) three-point inequality", "(Iiii) the same on the boundary"}
MANUAL = Path(__file__).parents[2] / "docs" / "distances.md"
each_distance = pytest.mark.parametrize("distance", SEPARABLE.values(), ids=str)


def like(name, **changes):
    model = SEPARABLE[name]
    return PhiDivergence(**dict(phi=model.phi, first=model.first, second=model.second) | changes)


@each_distance
@pytest.mark.parametrize("seed", range(3))
def test_built_in_distances_meet_both_definitions(distance, seed):
    report = check_distance(distance.name, seed=seed)
    assert report.ok, report


@pytest.mark.parametrize("name", ["reverse_kl", "hellinger"])
def test_the_inequality_holds_only_without_a_margin(name):
    assert check_distance(like(name)).ok
    failures = set(check_distance(like(name, gamma=0.2)).failures)
    assert "(Iiii) the same on the boundary" in failures <= THREE_POINTS


@each_distance
def test_the_quadratic_term_supplies_the_margin_of_the_step_bound(distance):
    rng, mu = np.random.default_rng(0), 0.7
    bounds = np.array([0, -1, -np.inf, -np.inf]), np.array([np.inf, 1, 2, np.inf])
    for a, b, c in rng.uniform(1e-3, 1, (200, 3, 4)):
        gradient = distance.gradient(b, a, *bounds) + mu * (b - a)
        before, after = (
            distance.induced(c, y, *bounds) + mu / 2 * (c - y) @ (c - y) for y in (a, b)
        )
        assert (c - b) @ gradient <= before - after - mu / 2 * (b - a) @ (b - a) + 1e-12


@each_distance
def test_value_gradient_curvature_and_degree_agree(distance):
    bounds = np.array([0, -1, -np.inf, -np.inf]), np.array([np.inf, 1, 2, np.inf])
    x, centre = np.array([0.3, 0.5, 1.0, 4.0]), np.array([0.9, 0.501, -2.0, 1.0])
    for index, step in enumerate(1e-6 * np.eye(4)):
        rise = distance.value(x + step, centre, *bounds) - distance.value(x - step, centre, *bounds)
        assert rise / 2e-6 == pytest.approx(distance.gradient(x, centre, *bounds)[index], abs=1e-7)
        ahead, behind = (distance.gradient(y, centre, *bounds) for y in (x + step, x - step))
        curvature = distance.curvature(x, centre, *bounds)[index]
        assert (ahead - behind)[index] / 2e-6 == pytest.approx(curvature)
    scaled = distance.value(*(3 * values for values in (x, centre, *bounds)))
    assert scaled == pytest.approx(3**distance.degree * distance.value(x, centre, *bounds))
    assert distance.value(-x, centre, *bounds) == np.inf


@pytest.mark.parametrize(
    ("distance", "failing"),
    [
        (like("kl", first=lambda t: 2 * np.log(t)), "first is phi'"),
        (like("kl", second=lambda t: 1 / t**2), "second is phi''"),
        (like("kl", phi=lambda t: t * np.log(t)), "nonnegative"),
        (like("kl", phi=lambda t: t * np.log(t) - t + 2), "(iv) zero at the centre"),
        (
            PhiDivergence(lambda t: (t - 1) ** 2, lambda t: 2 * (t - 1), lambda t: 2),
            "(ii) no gradient on the boundary",
        ),
        (
            PhiDivergence(
                lambda t: np.log(t) ** 2,
                lambda t: 2 * np.log(t) / t,
                lambda t: 2 * (1 - np.log(t)) / t**2,
            ),
            "(i) convex",
        ),
        (PhiDivergence(lambda t: 1 / t, lambda t: -(t**-2), lambda t: 2 / t**3), "(iii) coercive"),
        (
            PhiDivergence(lambda t: t + 1 / t - 2, lambda t: 1 - t**-2, lambda t: 2 / t**3),
            "(Iii) three-point inequality",
        ),
    ],
)
def test_the_report_names_the_property_that_fails(distance, failing):
    report = check_distance(distance)
    assert not report.ok
    assert re.search(re.escape(failing) + " +FAILS", str(report))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: like("kl", first=2.0), TypeError, "`first` of phi_divergence must be a function"),
        (lambda: like("kl", phi=float), TypeError, "must map a NumPy array"),
        (lambda: like("kl", second=lambda t: 1 / (t - 1)), ValueError, "not finite"),
        (lambda: like("kl", gamma=2), ValueError, "between 0 and 1"),
        (lambda: check_distance("log_det"), ValueError, "distances for bounds"),
        (lambda: check_distance("kl", points=0), ValueError, "at least one point"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_the_manual_lists_every_distance():
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)$", MANUAL.read_text(), re.MULTILINE))
    assert set(DISTANCES) <= set(rows)
    for name, distance in SEPARABLE.items():
        assert f"`{distance.formula}`" in rows[name]
