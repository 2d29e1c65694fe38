"""The process's settings during and after solves: BLAS, the collector and the default threads."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pmapd_model.runtime import threads
from pmapd_model.runtime.garbage import without_collection
from pmapd_model.runtime.limits import SharedLimit


def blas_threads():
    """Of the libraries that can use several."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return max(pool["num_threads"] for pool in pools)


@pytest.mark.parametrize(("own", "work", "used"), [(3, 1e6, 1), (3, 1e9, 2), (1, 1e9, 1)])
def test_blas_has_several_threads_only_for_long_calls_and_within_the_users_limit(own, work, used):
    with threadpool_limits(own, "blas"):
        with threads.team(2, work):
            assert blas_threads() == used
        assert blas_threads() == own


def test_the_last_of_two_overlapping_threads_puts_everything_back():
    second_in, first_out = threading.Event(), threading.Event()

    def second():
        with threads.team(1, 0.0), without_collection():
            second_in.set()
            assert first_out.wait(60)
            return blas_threads(), gc.isenabled()

    with threadpool_limits(3, "blas"), ThreadPoolExecutor(1) as pool:
        with threads.team(1, 0.0), without_collection():
            seen = pool.submit(second)
            assert second_in.wait(60)
        first_out.set()
        assert seen.result() == (1, False)
        assert (blas_threads(), gc.isenabled()) == (3, True)


def test_another_thread_can_set_a_limit_after_a_solve():
    def limited():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    with threads.team(1, 0.0):
        pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == 3


def test_a_change_by_the_user_meanwhile_is_kept():
    values = [8]
    with SharedLimit(lambda: values[-1], values.append).at_most(2):
        values.append(5)
    assert values == [8, 2, 5]


@pytest.mark.parametrize(
    ("told", "quota", "count"),
    [("", 99, 8), ("3", 99, 3), ("2,4", 99, 2), ("0", 99, 8), ("x", 2.5, 2), ("64", 0.3, 1)],
)
def test_the_default_threads_are_capped(told, quota, count, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", told)
    monkeypatch.setattr(threads, "available_cores", lambda: set(range(32)))
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.setattr(threads, "_most", threads._most.__wrapped__)
    assert threads.default_threads() == count
