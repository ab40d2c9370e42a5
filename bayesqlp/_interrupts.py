"""Stopping compiled loops on Ctrl-C. Python handles a signal only between its own steps, in the main thread."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait

import numpy as np

from bayesqlp._types import Array

_POLL_SECONDS = 0.1  # on Windows, a wait without an end cannot be interrupted


class _Running:
    """The flag that the loops now running look at."""

    stop: Array = np.zeros(1, bool)


def stop_running_loops() -> None:
    raised, _Running.stop = _Running.stop, np.zeros(1, bool)
    raised[0] = True


def _beside_the_main_thread(work: Callable[[], None]) -> None:
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        while not outcome.done():
            wait([outcome], _POLL_SECONDS)
    except BaseException:
        stop_running_loops()
        raise
    outcome.result()


def run_stoppably(loop: Callable[[Array], None]) -> None:
    """Call ``loop(stop)``, which releases the GIL and returns early once ``stop[0]`` is set."""
    stop = _Running.stop
    if threading.current_thread() is threading.main_thread():
        _beside_the_main_thread(lambda: loop(stop))
    else:
        loop(stop)
    if stop[0]:  # what it has filled in is not whole
        raise KeyboardInterrupt
