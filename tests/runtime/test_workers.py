"""The threads that share a kernel's range."""

import threading
import time

import pytest

from pmapd_model.runtime import spin
from pmapd_model.runtime.workers import Workers

HEAVY = 1e9


def alive():
    return {thread for thread in threading.enumerate() if thread.name == "pmapd-worker"}


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("size", [0, 1, 3, 1000])
def test_the_parts_cover_the_range_once_and_in_order(count, size):
    with Workers(count) as workers:
        parts = workers.run(lambda start, stop, step: range(start, stop, step), size, HEAVY, 1)
    assert len(parts) == count
    assert [index for part in parts for index in part] == list(range(size))


def test_light_work_starts_no_thread():
    before = alive()
    with Workers(4) as workers:
        assert workers.run(lambda *_: threading.get_ident(), 100, 100) == [threading.get_ident()]
        assert alive() == before


def test_the_calls_run_at_the_same_time():
    barrier = threading.Barrier(3, timeout=60)
    with Workers(3) as workers:
        assert sorted(workers.each(barrier.wait, [()] * 3)) == [0, 1, 2]


def test_closing_ends_the_threads_and_a_later_run_starts_new_ones():
    before, workers = alive(), Workers(3)
    for _ in range(2):
        assert workers.each(abs, [(-1,), (-2,), (-3,)]) == [1, 2, 3]
        assert len(alive() - before) == 2
        workers.close()
        assert alive() == before


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("culprit", [0, 1, 2])
def test_an_error_in_any_part_reaches_the_caller_and_spoils_no_later_run(error, culprit):
    def part(number):
        if number == culprit:
            raise error
        return number

    before = alive()
    with Workers(3) as workers:
        with pytest.raises(error):
            workers.each(part, [(0,), (1,), (2,)])
        assert workers.each(part, [(3,), (4,), (5,)]) == [3, 4, 5]
    assert alive() == before


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("items", [0, 1, 2, 7])
def test_a_map_keeps_the_order_of_its_items(count, items):
    with Workers(count) as workers:
        assert workers.map(str, range(items)) == [str(item) for item in range(items)]


def test_parts_hold_whole_units():
    with Workers(4) as workers:
        edges = workers.run(lambda *span: span, 33, HEAVY, unit=3)
    assert edges == [(0, 6), (6, 15), (15, 24), (24, 33)]


@pytest.mark.parametrize("patience", [0.0, 1e-5, 3e-3])
def test_each_call_runs_once_whether_threads_spin_or_sleep(patience, monkeypatch):
    monkeypatch.setattr(spin, "_PATIENCE", patience)
    calls = []

    def part(number):
        calls.append(number)
        time.sleep(1e-4 * (number % 7 == 0))
        return number

    with Workers(3) as workers:
        for first in range(0, 900, 3):
            wanted = [first, first + 1, first + 2]
            assert workers.each(part, [(number,) for number in wanted]) == wanted
    assert sorted(calls) == list(range(900))
