"""Coverage of 90% bands under weights, and with a trend and seasons. Name "series" or "panel" to run one part."""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from scipy.signal import lfilter

import bayesqlp as bq

REPLICATIONS = 200
PERIODS = 172
SLOPE = -0.3
ROOT = 0.5
SHORT_CHAINS = {"chains": 1, "draws": 400, "tune": 200, "thin": 2, "check": False, "n_jobs": 1}
SHARED = {"response": "y", "shock": "x", "horizon": 3, "quantiles": (0.1, 0.5)}
TURBULENT = slice(60, 90)  # the periods in which errors are three times as large
DESIGNS = {
    "none": {},
    "trend and seasons": {"trend": "quadratic", "seasonal": True},
    "discounted": {"weights": "discount"},
    "random": {"weights": "random"},
    "turbulence down": {"weights": "calm"},
    "turbulence up": {"weights": "stormy"},
}
SERIES = [("QLP", "fit"), ("QLP", "sample"), ("QLPI", "fit"), ("GQLP", "fit"), ("GQLP", "sample")]


def series(seed: int, design: str) -> pd.DataFrame:
    """``x`` is an innovation with the instrument ``z``, and ``y`` responds by ``SLOPE * ROOT**h`` at every quantile."""
    rng = np.random.default_rng(seed)
    x, errors, noise, log_weights = rng.standard_normal((4, PERIODS))
    scales = np.ones(PERIODS)
    if design.startswith("turbulence"):
        scales[TURBULENT] = 3
    y = lfilter([1], [1, -ROOT], SLOPE * x + scales * errors)
    age = np.arange(PERIODS)[::-1]
    if design == "trend and seasons":
        y += np.resize([1.0, -2.0, 0.5, 0.5], PERIODS) + (age / 60) ** 2
    columns = {"y": y, "x": x, "z": x + 0.7 * noise, "calm": scales**-2, "stormy": scales}
    columns |= {"discount": 0.985**age, "random": np.exp(0.7 * log_weights)}
    return pd.DataFrame(columns, pd.period_range("1970Q1", periods=PERIODS, freq="Q"))


def verdicts(model: bq.QLP, method: str, seed: int, truth: np.ndarray) -> pd.DataFrame:
    result = model.sample(seed=seed, **SHORT_CHAINS) if method == "sample" else model.fit(covariance="factored")
    table = result.irf()
    return table[["tau", "horizon"]].assign(
        coverage=table["horizon"].map(pd.Series(truth)).between(table["lower"], table["upper"])
    )


def of_series(seed: int, estimator: str, method: str, design: str) -> pd.DataFrame:
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    own = {"instrument": "z", "instrument_lags": 0, "grid": 31} if estimator == "QLPI" else {}
    model = getattr(bq, estimator)(series(seed, design), lags=4, **SHARED, **own, **DESIGNS[design])
    return verdicts(model, method, seed, SLOPE * ROOT ** np.arange(4))


def of_panel(seed: int, method: str, spread: float, inequality: float) -> pd.DataFrame:
    """The units' weights are lognormal, with the standard deviation ``inequality`` in logs."""
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    panel = bq.simulate.Panel(24, spread=spread)
    data = panel.sample(100, seed=seed)
    data["size"] = np.exp(inequality * np.random.default_rng(seed).standard_normal(24))[data["unit"] - 1]
    model = bq.PanelQLP(data, unit="unit", lags=1, weights="size", **SHARED)
    return verdicts(model, method, seed, panel.slope * panel.response(3))


def measure(name: str, replicate: object, cases: list[tuple], keys: list[str]) -> None:
    tables = {}
    with joblib.Parallel(-1) as parallel:
        for case in cases:
            runs = parallel(joblib.delayed(replicate)(seed, *case) for seed in range(REPLICATIONS))
            tables[case] = pd.concat(runs).groupby(["tau", "horizon"]).mean()
    table = pd.concat(tables, names=keys).reset_index()
    publish(f"options_coverage_{name}", table)
    show("Coverage", table.groupby(keys, sort=False)["coverage"].agg(["mean", "min", "max"]))


if __name__ == "__main__":
    parts = sys.argv[1:] or ["series", "panel"]
    if "series" in parts:
        cases = [(*each, design) for each in SERIES for design in DESIGNS]
        measure("series", of_series, cases, ["estimator", "method", "design"])
    if "panel" in parts:
        designs = [(spread, inequality) for spread in (0.0, 0.15) for inequality in (0.7, 1.4)]
        cases = [(method, *design) for method in ("fit", "sample") for design in designs]
        measure("panel", of_panel, cases, ["method", "spread", "inequality"])
