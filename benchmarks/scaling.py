"""How time and memory grow, and what a second core gives: python benchmarks/scaling.py [growth] [large] [cores]

Run it on an idle machine.
"""

import sys
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from common import peak_megabytes, publish, show, timed

import bayesqlp as bq


def model(rows: int = 1000, horizon: int = 10, quantiles: int = 3, responses: int = 1, **options: Any) -> bq.QLP:
    """The responses are noisy copies of one series, so that more of them bring no more regressors."""
    data = bq.simulate.gaussian_var().sample(rows, seed=1)
    names = [f"y{number}" for number in range(responses)]
    noise = np.random.default_rng(1).standard_normal((rows, responses))
    data[names] = data[["y"]].to_numpy() + noise
    taus = [(k + 1) / (quantiles + 1) for k in range(quantiles)]
    controls = {"y": [1, 2, 3, 4], "x": [1, 2, 3, 4]}
    return bq.QLP(
        data, response=names, shock="x", controls=controls, lags=0, horizon=horizon, quantiles=taus, **options
    )


def cost(one: bq.QLP) -> dict[str, float]:
    """Of a whole call, preparation and calibration included; memory is the arrays', without the libraries'."""
    options: dict[str, Any] = {"draws": 300, "tune": 400, "chains": 1, "check": False, "n_jobs": 1, "seed": 1}
    start = time.process_time()
    one.replace().sample(**options)
    seconds = time.process_time() - start
    tracemalloc.start()
    one.replace().sample(**options | {"tune": 0, "thin": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "megabytes": peak / 1e6}


def growth() -> pd.DataFrame:
    rows = []
    for smooth in (None, bq.Smooth(8)):
        base = cost(model(smooth=smooth))
        for name, size in (("rows", 10_000), ("horizon", 100), ("quantiles", 30), ("responses", 10)):
            larger = cost(model(smooth=smooth, **{name: size}))
            ratios = {f"{key}_ratio": larger[key] / base[key] for key in base}
            rows.append({"smoothed": smooth is not None, "ten_times": name, **larger, **ratios})
    return pd.DataFrame(rows)


def paper_model(**options: Any) -> bq.QLP:
    data, names = bq.datasets.load("us_gar_quarterly", end="2015Q4"), ["gdp_growth", "nfci"]
    return bq.QLP(data, response=names[0], shock=names[1], variables=names, outcome="cumulative", **options)


def large() -> pd.DataFrame:
    figure_6 = paper_model(quantiles=[k / 100 for k in range(10, 91)], smooth=bq.Smooth())
    jobs = {
        "81 quantiles, sample()": lambda: figure_6.sample(seed=1),
        "100,000 rows, fit()": lambda: model(100_000, 20).fit(),
    }
    return pd.DataFrame(
        [{"job": name, "seconds": timed(job)[1], "megabytes": peak_megabytes()} for name, job in jobs.items()]
    )


def cores() -> pd.DataFrame:
    one = paper_model(quantiles=[0.1, 0.25, 0.5, 0.75, 0.9], smooth=bq.Smooth(32))
    jobs = {
        "sample()": lambda n: one.replace().sample(seed=1, n_jobs=n),
        "block bootstrap": lambda n: one.replace().fit(bands="block_bootstrap", seed=1, n_jobs=n),
    }
    rows = []
    for name, job in jobs.items():
        single, double = (timed(lambda job=job, n=n: job(n))[1] for n in (1, 2))
        rows.append({"job": name, "one_core": single, "two_cores": double, "ratio": single / double})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    small = model(200, 4, smooth=bq.Smooth(8))
    small.sample(seed=1), small.fit(bands="block_bootstrap", replications=50)  # compile and import
    for part in (growth, large, cores):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            publish(f"scaling_{part.__name__}", table := part())
            show(part.__name__, table)
