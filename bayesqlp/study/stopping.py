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

from bayesqlp._files import WRITING

MESSAGE = "Interrupted. Earlier results are untouched."
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_SECONDS = 1.0


class Stopped(BaseException):
    """Unlike KeyboardInterrupt, it passes through Typer, and unlike SIGTERM's default it lets scratch files go."""


def _end_if_stuck(signals: socket.socket, handled: threading.Event) -> None:
    """The main thread may be deep in a solver or a compiler, where it cannot handle a signal."""
    with signals:
        while (received := signals.recv(1)) and received[0] not in _SIGNALS:
            pass
    if not received:
        return
    time.sleep(_PATIENCE_SECONDS)
    with WRITING:
        if not handled.is_set():
            print(MESSAGE, file=sys.stderr, flush=True)
        for worker in multiprocessing.active_children():
            worker.terminate()
        os._exit(128 + received[0])


@contextmanager
def stoppable() -> Iterator[None]:
    """A signal ends the process within about a second, with `MESSAGE`."""

    def stop(number: int, _: object) -> None:
        raise Stopped(number)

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
        print(MESSAGE, file=sys.stderr, flush=True)
        sys.exit(128 + stopped.args[0])
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(earlier_socket)
        told.close()
