"""What a kernel receives from Python, and what it gives back."""

from typing import NamedTuple

import numpy as np
import pytest

from pmapd_model.runtime import cache
from pmapd_model.runtime.jit import kernel, one_signature


class Nested(NamedTuple):
    count: int
    parts: tuple
    flag: bool


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])


def test_an_array_arrives_in_any_layout():
    corner = kernel(lambda a: (a[1, 2], a.shape[0], a.shape[1], a.size))
    whole = np.arange(48).reshape(6, 8)
    for a in whole, whole.T, whole[::-2, 1::2], whole.astype("f4"), whole > 9:
        assert corner(a) == (a[1, 2], *a.shape, a.size)


def test_nested_tuples_and_numpys_numbers_arrive():
    total = kernel(lambda n, x: n.count * n.parts[0][1] + n.parts[1] + x if n.flag else -1.0)
    parts = np.array([1, 5], np.uint8), 0.25
    assert total(Nested(np.int32(-2), parts, True), np.float64(0.5)) == -9.25
    assert total(Nested(2**40, parts, False), 1) == -1


@pytest.mark.parametrize("other", [np.ones(4, "f4"), np.ones(8)[::2]])
def test_a_vector_of_another_type_is_refused_where_types_go_unmatched(other):
    last = one_signature(kernel(lambda pair: pair[1][-1]))._build(((1, np.ones(4)),))
    assert last((1, np.arange(3.0))) == 2
    with pytest.raises(TypeError, match="another type"):
        last((1, other))
