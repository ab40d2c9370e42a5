"""Parallel work with progress, and seeds that do not depend on how the work is shared out."""

import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from bayesqlp import _options
from bayesqlp._interrupts import stop_running_loops
from bayesqlp.errors import SpecificationError

R = TypeVar("R")


def resolve_seed(seed: object) -> int:
    """The given seed, or a fresh one that results record so that the run can be repeated."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else _options.integer("seed", seed)


def generator(seed: int, *labels: object) -> np.random.Generator:
    """The random stream of one task, named by what the task is, never by where or when it runs."""
    digest = hashlib.sha256("\x1f".join(map(str, labels)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])


@dataclass(frozen=True)
class Workers:
    """How many tasks run at once, and whether their progress is shown."""

    n_jobs: int = 1
    progress: bool | None = False

    def __post_init__(self) -> None:
        if isinstance(self.n_jobs, bool) or not isinstance(self.n_jobs, int | np.integer) or self.n_jobs == 0:
            raise SpecificationError(f"n_jobs must be a number of workers, or -1 for all cores, not {self.n_jobs!r}.")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def single_blas() -> AbstractContextManager[object]:
    """Our matrices are small: BLAS threads only fight the workers for cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def show_progress(progress: bool | None) -> bool:
    """By default, only where someone is watching."""
    if progress is not None:
        return progress
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def _progress_bar(label: str, total: int, progress: bool | None) -> Iterator[Callable[[], None]]:
    if not show_progress(progress):
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    # Plain terminal output, which Jupyter renders too without needing its widgets.
    console = Console(stderr=True, force_jupyter=False, force_terminal=True if "ipykernel" in sys.modules else None)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda: bar.advance(task)


def stream_tasks(
    function: Callable[..., R],
    tasks: Iterable[Sequence[object]],
    total: int,
    workers: Workers,
    label: str,
    prefer: Literal["threads", "processes"] = "threads",
) -> Iterator[R]:
    """``function(*task)`` for each task, in order, on whatever joblib backend is active.

    Tasks are taken, and results given, as their turn comes.
    """
    calls = (joblib.delayed(function)(*task) for task in tasks)
    with single_blas(), _progress_bar(label, total, workers.progress) as advance:
        try:
            for result in joblib.Parallel(n_jobs=int(workers.n_jobs), prefer=prefer, return_as="generator")(calls):
                advance()
                yield result
        except (Exception, GeneratorExit):
            raise
        except BaseException:  # an interruption, in Python or in the command
            stop_running_loops()
            raise


def run_tasks(function: Callable[..., R], tasks: Sequence[Sequence[object]], workers: Workers, label: str) -> list[R]:
    """All the results of `stream_tasks` on threads."""
    return list(stream_tasks(function, tasks, len(tasks), workers, label))
