import numpy as np
import pytest

from pmapd_model.runtime.tiles import TILE, compact, place

SIZE = 3 * TILE + 5


def one_differs(where):
    values = np.ones(SIZE)
    values[where] = 2.0
    return values


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        (np.full(SIZE, -np.inf), TILE),
        (np.broadcast_to(3.0, SIZE), TILE),
        (np.arange(7.0), 7),
        (np.arange(float(SIZE)), SIZE),
        *((one_differs(where), SIZE) for where in (0, 1, TILE + 1, SIZE - 1)),
    ],
)
def test_any_tile_of_compact_data_reads_as_the_original(values, kept):
    short = compact(values)
    assert short.size == kept
    for start in (0, 3, TILE - 1, 2 * TILE + 9, values.size - 2):
        if (count := min(TILE, values.size - start)) > 0:
            at = int(place(short, start, count))
            assert np.array_equal(short[at : at + count], values[start : start + count])
