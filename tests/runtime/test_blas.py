import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, threading
import numpy as np
from threadpoolctl import threadpool_limits
from pmapd_model.runtime import blas

def threads():
    return len(os.listdir("/proc/self/task"))

A = np.random.default_rng(0).random((400, 400))
wanted, before, done = A @ A, threads(), threading.Event()
other = threading.Thread(target=done.wait)
other.start()
blas.dismiss_idle_threads()
assert threads() == before + 1
done.set(), other.join()
with blas.blas_at_most(1):
    blas.dismiss_idle_threads()
assert np.array_equal(A @ A, wanted) and threads() >= 2
with threadpool_limits(5, "blas"):
    with blas.blas_at_most(2):
        blas.dismiss_idle_threads()
        assert np.allclose(A @ A, wanted)
    assert np.allclose(A @ A, wanted)
blas.dismiss_idle_threads()
while threads() > 1:
    os.sched_yield()
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no pool")
def test_idle_threads_end_only_in_a_lone_thread_and_come_back():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=environment, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr.decode()
