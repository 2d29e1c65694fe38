"""Signals and images."""

import cvxpy as cp
import numpy as np
from scipy.ndimage import gaussian_filter

from examples.benchmarks.applications.data import (
    correlated,
    few,
    length,
    picture,
)
from examples.benchmarks.models import side


def bpdn(size, rng):
    """Basis pursuit denoising in a coherent dictionary, with the noise level as a constraint."""
    m, n = side(300, size), side(1000, size)
    A = correlated(rng, m, n, 0.8) / m**0.5
    b = A @ few(rng, n, m // 8) + 0.01 * rng.randn(m)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(x, 1)), [cp.norm(A @ x - b, 2) <= 0.01 * m**0.5])


def trend_filter(size, rng):
    """A piecewise linear trend through a long series of log prices."""
    n = length(30000, size, 40)
    y = 7 + np.cumsum(0.008 * rng.standard_t(4, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + 50 * cp.norm(cp.diff(x, 2), 1)))


def smooth_trend_filter(size, rng):
    """The trend filter with a weight that leaves only a few kinks."""
    n = length(10000, size, 40)
    y = 7 + np.cumsum(0.008 * rng.standard_t(4, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + 5e4 * cp.norm(cp.diff(x, 2), 1)))


def tv_inpainting(size, rng):
    """A picture restored from under scratches and lost pixels."""
    n = side(128, size)
    image = picture(rng, n)
    known = 1.0 * ((rng.rand(n, n) < 0.5) & (abs(gaussian_filter(rng.randn(n, n), 4)) > 0.01))
    U = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.tv(U)), [cp.multiply(known, U) == known * image])


def spike_deconvolution(size, rng):
    """Nonnegative spikes recovered from a blurred trace."""
    n = length(4000, size, 40)
    pulse = np.exp(-(np.linspace(-4, 4, 61) ** 2) / 2)
    y = np.convolve(pulse, abs(few(rng, n, n // 50))) + 0.05 * rng.randn(n + 60)
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(pulse, x) - y) + 0.2 * cp.norm1(x)))


def beamformer(size, rng):
    """Complex weights of a planar array with the lowest side lobes, and bounded noise gain."""
    n, m = side(100, size), side(900, size)
    places = 0.6 * n**0.5 * rng.rand(n, 2)
    angles = np.r_[0, np.linspace(0.25, 2 * np.pi - 0.25, m)]
    steering = np.exp(2j * np.pi * np.c_[np.cos(angles), np.sin(angles)] @ places.T)
    w = cp.Variable(n, complex=True)
    constraints = [steering[0] @ w == 1, cp.norm(w, 2) <= 2 / n**0.5]
    return cp.Problem(cp.Minimize(cp.max(cp.abs(steering[1:] @ w))), constraints)


BUILDERS = [bpdn, trend_filter, smooth_trend_filter, tv_inpainting, spike_deconvolution, beamformer]
