"""The branch-free exp, log and omega against NumPy's and SciPy's."""

import numpy as np
from scipy import special

from pmapd_model.runtime import fastmath

RNG = np.random.default_rng(0)


def each(function, points):
    return np.array([function(point) for point in points])


def test_exp():
    x = np.r_[RNG.uniform(-708, 709, 5000), RNG.normal(size=5000)]
    np.testing.assert_array_max_ulp(each(fastmath.exp, x), np.exp(x), 3)
    assert each(fastmath.exp, [-np.inf, -800.0, 0.0, 800.0]).tolist() == [0, 0, 1, np.inf]


def test_log():
    x = np.r_[10 ** RNG.uniform(-307, 308, 5000), RNG.uniform(0.5, 2, 5000), 1 + 1e-15, 1]
    np.testing.assert_array_max_ulp(each(fastmath.log, x), np.log(x), 3)


def test_wright_omega():
    y = np.r_[RNG.uniform(-30, 30, 5000), 10 ** RNG.uniform(0, 300, 1000)]
    np.testing.assert_allclose(each(fastmath.wright_omega, y), special.wrightomega(y), 2e-14)


def test_bisection_by_halfway_ends_in_64_steps():
    for root in (-1e200, -3e-300, 0.0, 1e-100, 7.0):
        low, high = -1e300, 1e300
        for _ in range(64):
            middle = fastmath.halfway(low, high)
            low, high = (middle, high) if middle <= root else (low, middle)
        assert low == root
