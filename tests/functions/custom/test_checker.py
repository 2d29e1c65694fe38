"""The checker passes right functions and names what is wrong with the others."""

import numpy as np
import pytest
from scipy import special

from pmapd_model.distances.domains import Box, Orthant
from pmapd_model.functions.custom.checker import check_function
from pmapd_model.functions.registry import ProxFunction, SmoothFunction

OPTIMALITY, TANGENTS = "prox meets its optimality condition", "value lies above its tangents"


def soft(v, step):
    return np.sign(v) * np.maximum(abs(v) - step, 0)


def shrink(v, step):
    return v * np.maximum(1 - step / np.linalg.norm(v), 0)


def norm1(x):
    return abs(x).sum()


def in_box(x):
    return 0.0 if abs(x).max() <= 1 else np.inf


def by_prox(value, prox, separable=False):
    return ProxFunction(prox, value, (2, 3), separable)


def smooth(value, gradient):
    return SmoothFunction(value, gradient, (2, 3))


ENTROPY = smooth(lambda x: (x * np.log(x)).sum(), lambda x: np.log(x) + 1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "domain"),
    [
        (by_prox(norm1, soft, separable=True), None),
        (by_prox(np.linalg.norm, shrink), None),
        (by_prox(in_box, lambda v, step: np.clip(v, -1, 1)), None),
        (by_prox(lambda x: (x**2).sum(), lambda v, step: v / (1 + 2 * step)), None),
        (smooth(lambda x: np.exp(x).sum(), np.exp), None),
        (smooth(lambda x: np.logaddexp(0, x).sum(), special.expit), None),
        (smooth(lambda x: (np.sqrt(1 + x**2) - 1).sum(), lambda x: x / np.sqrt(1 + x**2)), None),
        (ENTROPY, Orthant()),
        (ENTROPY, Box(0, 1)),
    ],
)
def test_right_functions_pass(function, domain, seed):
    report = check_function(function, domain=domain, seed=seed)
    assert report.ok, report
    assert len(report.checked) >= 3


@pytest.mark.parametrize(
    ("function", "failure"),
    [
        (by_prox(norm1, lambda v, step: soft(v, 1.0)), OPTIMALITY),
        (by_prox(norm1, lambda v, step: soft(v, 1.01 * step)), OPTIMALITY),
        (by_prox(norm1, lambda v, step: v), OPTIMALITY),
        (by_prox(norm1, lambda v, step: v * (abs(v) > step)), "prox is firmly nonexpansive"),
        (by_prox(in_box, soft), "value is finite at the prox"),
        (by_prox(np.linalg.norm, shrink, separable=True), "prox is separable"),
        (by_prox(norm1, lambda v, step: v.T), "returns finite numbers"),
        (smooth(lambda x: (x**2).sum(), lambda x: x), "gradient is the value's"),
        (smooth(lambda x: np.sin(x).sum(), np.cos), TANGENTS),
        (ENTROPY, "returns finite numbers"),
    ],
)
def test_the_property_that_fails_is_named(function, failure):
    report = check_function(function)
    assert failure in report.failures
    assert "FAILS" in repr(report) and repr(report).startswith("Function f")
