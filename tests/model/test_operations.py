"""Means, cumulative sums and convolutions are NumPy's."""

import numpy as np
import pytest

import pmapd_model as pm
from pmapd_model.model.convolution import Convolution
from pmapd_model.model.running_sum import drift


def at_random(shape):
    x = pm.Variable(shape)
    x.value = np.random.default_rng(0).standard_normal(shape)
    return x


@pytest.mark.parametrize("shape", [(3, 4), (70, 2, 80)])
@pytest.mark.parametrize("axis", [0, 1, -1, None])
def test_mean_and_cumsum(shape, axis):
    x = at_random(shape)
    np.testing.assert_allclose(pm.mean(x, axis, True).value, x.value.mean(axis, keepdims=True))
    for argument in (2 * x + 1, x.value, pm.abs(x[:3]), x * pm.Parameter(value=2)):
        expected = np.cumsum(getattr(argument, "value", argument), axis)
        np.testing.assert_allclose(pm.cumsum(argument, axis).value, expected, atol=1e-10)


def test_small_errors_in_a_running_sum_are_seen_to_add_up():
    x = pm.Variable(1000)
    values = [np.zeros(1000), 1e-5 * np.arange(1, 1001)]
    values[0][0] = 1.0
    values[1] += 1.0
    assert drift([x, pm.cumsum(x)], values)[1] == pytest.approx(1e-2)


@pytest.mark.parametrize(("taps", "length"), [(1, 1), (3, 8), (8, 3), (1500, 3000)])
def test_convolve(taps, length):
    c, x = np.random.default_rng(1).random(taps), at_random(length)
    for result in (pm.convolve(c, x), pm.convolve(x, c)):
        np.testing.assert_allclose(result.value, np.convolve(c, x.value), atol=1e-10)
    y = np.arange(taps + length - 1.0)
    np.testing.assert_allclose(Convolution(c, length).T @ y, np.correlate(y, c), atol=1e-9)


def test_convolve_needs_a_constant_and_vectors():
    with pytest.raises(ValueError, match="must be constant"):
        pm.convolve(pm.Variable(2), pm.Variable(3))
    with pytest.raises(ValueError, match="expected vectors"):
        pm.convolve([1, 2], pm.Variable((3, 3)))
