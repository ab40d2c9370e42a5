"""Compiling the sampler on another core, while a first run compiles its solvers. Numba does one thing at a time."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import joblib
from numba.core import event

from bayesqlp._jit import our_kernel

# -P keeps the user's folder, whose files may have a library's name, off the path.
_HELPER = [sys.executable, "-P", "-c", "from bayesqlp.bayes.check_loss_chain import compile_kernel; compile_kernel()"]


class _Starter(event.Listener):
    helper: subprocess.Popen[bytes] | None = None

    def on_start(self, happening: event.Event) -> None:
        kernel = our_kernel(happening)
        if self.helper is None and kernel is not None and kernel.stats.cache_path is not None:
            with suppress(OSError):
                self.helper = subprocess.Popen(_HELPER, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def on_end(self, happening: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(jobs: object) -> Iterator[None]:
    """The helper only fills Numba's cache. If it fails or is late, the run compiles the sampler itself."""
    if jobs == 1 or joblib.cpu_count() == 1:
        yield
        return
    starter = _Starter()
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.helper is not None:
            starter.helper.kill()
            starter.helper.wait()
