"""Non-crossing QLP: how much each region flattens a true asymmetry, and the coverage of its 90% bands."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import publish, show
from scipy.special import ndtr, ndtri

import bayesqlp as bq
from bayesqlp import simulate

qlp = partial(bq.QLP, response="y", shock="x", variables=["y", "x"], lags=2, noncrossing=True)


def location_scale(slope: float) -> simulate.Process:
    """The tau-quantile of y responds to the last x, which is uniform, by -0.5 + slope z(tau)."""

    def step(past: np.ndarray, errors: np.ndarray) -> np.ndarray:
        x = past[:, 0, 1]
        return np.column_stack([-0.5 * x + (1 + slope * x) * errors[:, 0], 4 * ndtr(errors[:, 1]) - 2])

    return simulate.Process(step, ["y", "x"])


def flattening() -> None:
    fits = {"separate": {"noncrossing": False}, "data": {}, "simplex": {"region": "simplex"}}
    real, rows = bq.datasets.load("us_gar_quarterly", end="2015Q4").set_axis(["y", "x"], axis=1), {}
    for name, options in fits.items():
        for slope in (0.4, -0.4):
            samples = (location_scale(slope).sample(500, seed=seed) for seed in range(50))
            spreads = [qlp(data, horizon=1, **options).fit().contrast()["estimate"].iloc[-1] for data in samples]
            rows[name, f"share of a spread of {2 * slope * ndtri(0.9):+.2f}"] = np.mean(spreads) / (
                2 * slope * ndtri(0.9)
            )
        rows[name, "NFCI, h = 4"] = qlp(real, horizon=4, **options).fit().contrast()["estimate"].iloc[-1]
    table = pd.Series(rows).unstack().rename_axis("region")
    publish("noncrossing_flattening", table.reset_index())
    show("The response of the 90-10 spread", table)


def coverage(replications: int = 100) -> None:
    designs = {
        "gaussian": (simulate.gaussian_var(), {}),
        "location-scale": (location_scale(0.4), {}),
        "gaussian, cumulative": (simulate.gaussian_var(), {"outcome": "cumulative", "lags": 4}),
        "heteroskedastic": (simulate.heteroskedastic_svar(), {"lags": 4}),
        "gaussian, cumulative, smoothed": (
            simulate.gaussian_var(),
            {"outcome": "cumulative", "smooth": bq.Smooth(16, difference=2)},
        ),
    }
    options = {"periods": 172, "replications": replications, "methods": ["posterior", "frequentist"], "seed": 2026}
    tables = {
        name: simulate.coverage(
            process, partial(qlp, horizon=5, **more), sample={"draws": 200, "tune": 75, "thin": 1}, **options
        ).table()
        for name, (process, more) in designs.items()
    }
    table = pd.concat(tables, names=["design"]).reset_index("design")
    publish("noncrossing_coverage", table)
    groups = table.assign(ratio=table["width"] / table["oracle_width"]).groupby(["design", "method"])
    show("Coverage", groups["coverage"].agg(["mean", "min"]).join(groups[["ratio", "rmse"]].mean()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.CoverageWarning)
    for part in sys.argv[1:] or ["flattening", "coverage"]:
        {"flattening": flattening, "coverage": coverage}[part]()
