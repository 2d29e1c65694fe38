import os
import pickle

import numpy as np
import pytest

from pmapd_model.runtime.heap import unwritten_zeros


@pytest.mark.parametrize("size", [0, 3, 200_000])
def test_unwritten_zeros_are_an_ordinary_array(size):
    zeros, others = unwritten_zeros(size), unwritten_zeros(size)
    assert np.array_equal(zeros, np.zeros(size))
    zeros += 1
    assert not others.any()
    assert pickle.loads(pickle.dumps(zeros)).sum() == size


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_writes_to_its_own_copy():
    zeros = unwritten_zeros(200_000)
    if (child := os.fork()) == 0:
        zeros[:] = 1
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
    assert not zeros.any()
