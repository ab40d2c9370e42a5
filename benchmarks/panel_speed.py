"""PanelQLP's fit() beside quantreg's sparse solver, its growth with the units, and the OECD study's posterior.

Usage: python benchmarks/panel_speed.py [peer] [growth] [study]. Needs Rscript with quantreg, and the OECD data.
"""

import multiprocessing
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE, peak_megabytes, publish, show, timed

import bayesqlp as bq
from bayesqlp.study.definition import Study


def oecd_study() -> bq.PanelQLP:
    study = Study.open("panel_growth_at_risk")
    return study.model(study.data()[0])


def simulated(units: int, periods: int, **options: object) -> bq.PanelQLP:
    data = bq.simulate.Panel(units, spread=0.15).sample(periods, seed=1)
    arguments = {"response": "y", "shock": "x", "lags": 2, "horizon": 4, "quantiles": [0.05, 0.5, 0.95]}
    return bq.PanelQLP(data, unit="unit", time="date", **arguments, **options)


def cpu_seconds(model: bq.PanelQLP, work: Callable[[bq.PanelQLP], object], repeats: int = 5) -> float:
    """The least, each time on a model that has solved nothing yet."""
    seconds = []
    for _ in range(repeats):
        fresh = model.replace()
        start = time.process_time()
        work(fresh)
        seconds.append(time.process_time() - start)
    return min(seconds)


def quantreg(model: bq.PanelQLP) -> tuple[float, float, np.ndarray]:
    """Its seconds for the wholes and for the halves, and the jackknifed responses (tau, estimated horizon)."""
    (projection,) = model.problem.designs[model.lags].projections
    inputs = {
        "x": projection.x[:, 1:],
        "y": np.where(projection.used, projection.y, np.nan).T,
        "units": model.problem.groups(projection).units,
        "taus": model.quantiles,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, values in inputs.items():
            pd.DataFrame(values).to_csv(Path(folder) / f"{name}.csv", header=False, index=False)
        run = subprocess.run(["Rscript", HERE / "panel_peer.R", folder], capture_output=True, text=True, check=True)
        slopes = np.loadtxt(Path(folder) / "answer.csv").reshape(len(model.quantiles), -1)
    wholes, halves = map(float, run.stdout.split())
    return wholes, halves, slopes * projection.unit


def peer() -> None:
    rows = []
    for name, model in {"OECD study": oecd_study(), "200 units by 200 dates": simulated(200, 200)}.items():
        model = model.replace(pooling="full", shock_size=1)
        ours = model.fit().irf()["estimate"].to_numpy().reshape(len(model.quantiles), -1)
        wholes, halves, theirs = quantreg(model)
        default = cpu_seconds(model, lambda fresh: fresh.fit(n_jobs=1))
        plain = cpu_seconds(model, lambda fresh: fresh.fit(jackknife=False, n_jobs=1))
        rows.append(
            {
                "panel": name,
                "fit": default,
                "quantreg": wholes + halves,
                "ratio": (wholes + halves) / default,
                "fit_without_jackknife": plain,
                "quantreg_without_jackknife": wholes,
                "ratio_without_jackknife": wholes / plain,
                "largest_gap": np.abs(ours[:, -theirs.shape[1] :] - theirs).max(),
            }
        )
    publish("panel_peer", pd.DataFrame(rows))
    show("CPU seconds", pd.DataFrame(rows).T)


def peak_of(work: Callable[[], object]) -> float:
    """Megabytes."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return peak


def growth() -> None:
    jobs = {
        "fit": lambda model: model.fit(n_jobs=1),
        "sample": lambda model: model.sample(draws=250, chains=1, tune=250, seed=1, check=False, n_jobs=1),
    }
    rows = []
    for units in (25, 100, 400):
        model = simulated(units, 100, pooling="partial")
        row = {"units": units}
        for name, job in jobs.items():
            row[f"{name}_seconds"] = cpu_seconds(model, job, repeats=2)
            row[f"{name}_megabytes"] = peak_of(lambda job=job, model=model: job(model.replace()))
        rows.append(row)
    publish("panel_growth", pd.DataFrame(rows))
    show("By the number of units", pd.DataFrame(rows))


def sampled_study() -> dict[str, float]:
    posterior, seconds = timed(lambda: oecd_study().sample(seed=1))
    checks = posterior.diagnostics()
    worst = {"r_hat": checks["r_hat"].max(), "ess_bulk": checks["ess_bulk"].min(), "ess_tail": checks["ess_tail"].min()}
    return {"seconds": seconds, "megabytes": peak_megabytes(), **worst}


def study() -> None:
    """In a new process, whose peak memory is the study's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(sampled_study).result()
    publish("panel_study", pd.DataFrame([row]))
    show("The OECD study's posterior", pd.Series(row))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.CoverageWarning)
    parts = {"study": study, "peer": peer, "growth": growth}
    for part in sys.argv[1:] or parts:
        parts[part]()
