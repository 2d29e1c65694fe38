"""What the compiling of a kernel does to the rest of the process."""

import signal
import time

import numba
import pytest
from numba.core import event

from pmapd_model.runtime import cache, clock
from pmapd_model.runtime.jit import kernel


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A kernel that is in no cache."""
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    return kernel(lambda x: x + 1)


class AtEachCompilation(event.Listener):
    def __init__(self, action):
        self.action = action

    def on_start(self, _):
        self.action()

    def on_end(self, _):
        pass


def test_ctrl_c_is_raised_though_it_comes_where_errors_are_swallowed(fresh):
    def interrupt():
        with pytest.raises(ZeroDivisionError):
            signal.raise_signal(signal.SIGINT)
            raise ZeroDivisionError

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    listening = event.install_listener("numba:compile", AtEachCompilation(interrupt))
    with listening, pytest.raises(KeyboardInterrupt):
        fresh(1.0)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert fresh(1.0) == 2


def test_compiling_is_not_charged_to_a_deadline(fresh, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(clock, "time", type("Clock", (), {"perf_counter": lambda: now[-1]}))
    monkeypatch.setattr(clock, "_pauses", [])
    deadline = clock.Deadline(99.0, 3.0)
    with event.install_listener("numba:compile", AtEachCompilation(lambda: now.append(150.0))):
        fresh(1.0)
    assert deadline.left() == 2 and clock.Deadline(150.0, 1.0).left() == 1
    now.append(153.0)
    assert deadline.passed()


def test_the_users_object_mode_works(fresh):
    @numba.njit
    def read():
        with numba.objmode(now="float64"):
            now = time.perf_counter()
        return now

    assert fresh(read()) > 1
    assert numba.jit(forceobj=True)(lambda words: sorted(words)[0])(["b", "a"]) == "a"
