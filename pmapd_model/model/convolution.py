"""Convolution with a constant vector, as a matrix or by Fourier transforms."""

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.runtime.arrays import Array

# A matrix can be factored, which saves more iterations than its slower products cost, up to
# this many entries. One with only a few diagonals is never slower than the transforms.
MOST_ENTRIES, FEW_TAPS = 4_000_000, 32


class Convolution(LinearOperator):
    """`x -> np.convolve(taps, x)`, for vectors of that length."""

    def __init__(self, taps: Array, length: int) -> None:
        super().__init__(np.dtype(float), (length + taps.size - 1, length))
        self.taps = taps
        self._period = scipy.fft.next_fast_len(self.shape[0], real=True)
        self._spectrum = scipy.fft.rfft(taps, self._period)

    def _matvec(self, x: Array) -> Array:
        return self._filtered(x, self._spectrum)[: self.shape[0]]

    def _rmatvec(self, y: Array) -> Array:
        return self._filtered(y, self._spectrum.conj())[: self.shape[1]]

    def _filtered(self, x: Array, spectrum: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(x.ravel(), self._period) * spectrum, self._period)


def convolution_matrix(taps: Array, length: int) -> sp.sparray | Convolution:
    """The map `x -> np.convolve(taps, x)`, in the kind that suits its size."""
    used = np.flatnonzero(taps)
    if used.size > FEW_TAPS and used.size * length > MOST_ENTRIES:
        return Convolution(taps, length)
    columns = np.tile(np.arange(length), used.size)
    where = np.repeat(used, length) + columns, columns
    shape = length + taps.size - 1, length
    return sp.coo_array((np.repeat(taps[used], length), where), shape=shape)
