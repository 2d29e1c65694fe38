"""Signs of life from work in stages that print nothing themselves."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

# Shorter work passes in silence. Lines then come ever more rarely, up to this far apart.
FIRST_SILENCE, LONGEST_SILENCE = 2.0, 60.0


@contextlib.contextmanager
def stages(title: str, verbose: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each stage's name. Lines go to standard error."""
    started, stage, done = time.perf_counter(), "starting", threading.Event()

    def show() -> None:
        if sys.stderr is not None:
            seconds = time.perf_counter() - started
            print(f"{title}: {stage} ({seconds:.0f} s so far)", file=sys.stderr, flush=True)

    def enter(name: str) -> None:
        nonlocal stage
        stage = name
        if verbose or time.perf_counter() - started > FIRST_SILENCE:
            show()

    def remind() -> None:
        silence = FIRST_SILENCE
        while not done.wait(silence):
            show()
            silence = min(2 * silence, LONGEST_SILENCE)

    thread = threading.Thread(target=remind, daemon=True)
    thread.start()
    try:
        yield enter
    finally:
        done.set()
        thread.join()
