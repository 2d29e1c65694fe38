"""A child that is forked while another thread holds what a solve holds."""

import gc
import os
import signal
import threading
import types

import pytest

from pmapd_model.display.plan import Block
from pmapd_model.runtime.forks import no_fork
from pmapd_model.runtime.garbage import without_collection
from pmapd_model.runtime.threads import team


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_the_child_is_free_of_what_another_thread_held():
    inside, forked = threading.Event(), threading.Event()

    def wait():
        inside.set()
        forked.wait(60)

    def name_of(naming):
        with team(1, 0.0), without_collection():
            return Block.name.__get__(types.SimpleNamespace(_name=naming))

    thread = threading.Thread(target=name_of, args=(wait,))
    thread.start()
    assert inside.wait(60)
    if (child := os.fork()) == 0:
        try:
            signal.alarm(30)
            with no_fork:
                os._exit(0 if name_of(lambda: "x") == "x" and gc.isenabled() else 1)
        finally:
            os._exit(2)
    forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
