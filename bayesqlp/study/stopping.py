"""Ending the command on Ctrl-C or SIGTERM, whatever it is doing."""

import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bayesqlp._files import REPLACED, WRITING

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_SECONDS = 1.0


class Stopped(BaseException):
    """Unlike KeyboardInterrupt, it passes through Typer, and unlike SIGTERM's default it lets scratch files go."""


def _say_so() -> None:
    state = "The new results are written." if REPLACED.is_set() else "Earlier results are untouched."
    print(f"Interrupted. {state}", file=sys.stderr, flush=True)


def _next_signal(signals: socket.socket) -> int | None:
    """None if the command ends without one."""
    with signals:
        numbers = (received[0] for received in iter(lambda: signals.recv(1), b""))
        return next((number for number in numbers if number in _SIGNALS), None)


def _end_if_stuck(signals: socket.socket, handled: threading.Event) -> None:
    """The main thread may be deep in a solver or a compiler, where it cannot handle a signal."""
    number = _next_signal(signals)
    if number is None:
        return
    time.sleep(_PATIENCE_SECONDS)
    with WRITING:
        if not handled.is_set():
            _say_so()
        for worker in multiprocessing.active_children():
            worker.terminate()
        os._exit(128 + number)


@contextmanager
def stoppable() -> Iterator[None]:
    """A signal ends the process within about a second."""

    def stop(number: int, _: object) -> None:
        for each in _SIGNALS:  # a second one must not cut short the undoing of a write
            signal.signal(each, signal.SIG_IGN)
        raise Stopped(number)

    REPLACED.clear()
    handled = threading.Event()
    listening, told = socket.socketpair()
    told.setblocking(False)
    threading.Thread(target=_end_if_stuck, args=(listening, handled), daemon=True).start()
    earlier_socket = signal.set_wakeup_fd(told.fileno())
    earlier_handlers = {number: signal.signal(number, stop) for number in _SIGNALS}
    try:
        yield
    except Stopped as stopped:
        handled.set()
        _say_so()
        sys.exit(128 + stopped.args[0])
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(earlier_socket)
        told.close()
