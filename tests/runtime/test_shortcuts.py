"""A kernel means what the same function means to Numba itself."""

import numba
import numpy as np
import pytest

from pmapd_model.runtime.jit import kernel


def mixed(values, places, out):
    for i in range(places.size):
        place = places[i]  # some count from the end
        out[i] = values[place] // 2 + values[np.uint64(i)] % 3 - place / 4 + (place > 0) + place**2
        out[i] += min(values[place], place, 1.5) * max(place, -2) - (i << 1 | 1)
        places[i] = values[i]
    return max(values[0], np.nan), min(np.nan, values[0]), max(places[-1], 0)


@pytest.mark.parametrize("step", [1, 2])
def test_arithmetic_and_indexing(step):
    def run(function):
        values, out = np.linspace(-3.5, 4, 6 * step)[::step], np.zeros(4)
        places = np.array([-6, -1, 0, 5], np.int32)
        return *function(values, places, out), *places, *out

    np.testing.assert_allclose(run(kernel(mixed)), run(numba.njit(mixed)), rtol=1e-14)


def test_bounds_are_checked_when_numba_is_told_to(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        kernel(lambda values, i: values[i])(np.zeros(3), 3)
