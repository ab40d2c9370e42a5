"""What the benchmarks share: where they write, and how they time."""

import resource
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

HERE = Path(__file__).parent
CHECKPOINTS = HERE / "checkpoints"


def publish(name: str, table: pd.DataFrame) -> None:
    """Keep a table in benchmarks/results, which the docs quote."""
    (HERE / "results").mkdir(exist_ok=True)
    table.to_csv(HERE / "results" / f"{name}.csv", index=False, float_format="%.4g")


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def cpu_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def peak_megabytes() -> float:
    """Of this process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def speed(name: str, title: str, posterior: Any, **seconds: float) -> None:
    """Publish timings with the posterior's convergence."""
    checks = posterior.diagnostics()
    row = seconds | {"r_hat": checks["r_hat"].max(), "ess_bulk": checks["ess_bulk"].min()}
    publish(name, pd.DataFrame([row]))
    show(title, pd.Series(row))
