"""Placebo studies on real outcomes: python benchmarks/placebo.py [development] [held_out] [ESTIMATOR ...]

Each outcome keeps its real values, and a real series of its frequency lends the placebos their persistence. The
held-out outcomes played no part in choosing any method or constant.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import HERE, publish, show

import bayesqlp as bq

TAUS = [0.05, 0.1, 0.5, 0.9, 0.95]
SEED = 2026
DAYS = 1000


class Outcome(NamedTuple):
    table: str
    y: Callable[[pd.DataFrame], pd.Series]
    x: Callable[[pd.DataFrame], pd.Series]
    end: str | None = None


def growth(level: pd.Series) -> pd.Series:
    return 100 * np.log(level).diff()


def volatility(returns: pd.Series) -> pd.Series:
    return np.log(returns.pow(2).ewm(span=20).mean())


OUTCOMES = {
    "development": {
        "US growth, quarterly": Outcome("us_gar_quarterly", lambda t: t["gdp_growth"], lambda t: t["nfci"], "2015Q4"),
        "US inflation, quarterly": Outcome("us_ciss_quarterly", lambda t: t["inflation"], lambda t: t["ciss"]),
        "US production, monthly": Outcome("us_credit_risk_monthly", lambda t: growth(t["indpro"]), lambda t: t["ebp"]),
        "US excess return, monthly": Outcome(
            "us_return_predictors_1927_2005_monthly", lambda t: t["exret"], lambda t: t["dp"]
        ),
        "S&P 500 return, daily": Outcome(
            "us_sp500_daily", lambda t: growth(t["close"]), lambda t: volatility(growth(t["close"]))
        ),
    },
    "held_out": {
        "Euro-area growth, quarterly": Outcome("ea_ciss_quarterly", lambda t: t["gdp_growth"], lambda t: t["ciss"]),
        "US payrolls, monthly": Outcome("us_romer_monthly", lambda t: growth(t["payems"]), lambda t: t["fedfunds"]),
    },
}


def table_of(outcome: Outcome) -> pd.DataFrame:
    """``z`` is a strong instrument for ``x``: its change, and as much noise again."""
    table = bq.read(Path(os.environ["BAYESQLP_DATA"], f"{outcome.table}.csv")).loc[: outcome.end]
    data = pd.DataFrame({"y": outcome.y(table), "x": outcome.x(table)})
    change = data["x"].diff()
    data["z"] = change + change.std() * np.random.default_rng(SEED).standard_normal(len(data))
    return data.dropna().iloc[-DAYS:]


PROJECTION = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 4, "horizon": 4, "quantiles": TAUS}
predictive = partial(bq.IVXQR, response="y", predictors="x", quantiles=TAUS)
SHORT_CHAINS = {"draws": 300, "tune": 60, "thin": 1}
WITH_PAPERS = {"methods": ["posterior", "factored", "closed_form"]}
SHORT = PROJECTION | {"lags": 2, "horizon": 2}
# The model, the number of placebos, and the options of placebo().
ESTIMATORS = {
    "QLP": (partial(bq.QLP, **PROJECTION), 200, WITH_PAPERS),
    "QLP, smoothed": (partial(bq.QLP, **PROJECTION | {"horizon": 8}, smooth=bq.Smooth(8)), 150, {}),
    "QLP, non-crossing": (partial(bq.QLP, **SHORT, noncrossing=True), 200, {}),
    "QLPI": (partial(bq.QLPI, **SHORT, instrument="z", grid=41), 200, {}),
    "GQLP": (partial(bq.GQLP, **PROJECTION, grid=101), 200, WITH_PAPERS),
    "QuantileSVAR": (partial(bq.QuantileSVAR, **PROJECTION), 200, {}),
    "IVXQR": (predictive, 400, {"methods": ["factored", "test"], "level": [0.9, 0.95]}),
    "IVXQR, posterior": (predictive, 200, {"methods": "posterior"}),
    "IVXQR, paper": (partial(predictive, covariance="iid"), 100, {"methods": "test", "level": 0.95}),
    "SQVAR": (partial(bq.SQVAR, variables=["y", "x"], lags=2, penalty=0, quantiles=TAUS), 200, {}),
}


def measure(estimator: str, part: str) -> pd.DataFrame:
    build, replications, options = ESTIMATORS[estimator]
    tables = {}
    for name, outcome in OUTCOMES[part].items():
        study = build(table_of(outcome)).placebo(replications, sample=SHORT_CHAINS, seed=SEED, **options)
        rates = study.rates().query("(method == 'test') == (level == 0.95)")  # 90% bands and 5% tests
        tables[name] = rates.filter(["method", "tau", "miss_rate", "std_error"])
    table = pd.concat(tables, names=["outcome"]).reset_index("outcome")
    return table.assign(estimator=estimator, part=part, placebos=replications)


def main(words: list[str]) -> None:
    """Rows that are not asked for stay as they are in the published file."""
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    path = HERE / "results" / "placebo.csv"
    for estimator in [name for name in ESTIMATORS if name in words] or ESTIMATORS:
        for part in [name for name in OUTCOMES if name in words] or OUTCOMES:
            start = time.perf_counter()
            new = measure(estimator, part)
            kept = pd.read_csv(path).query("estimator != @estimator or part != @part") if path.exists() else None
            publish("placebo", pd.concat([kept, new]).set_index(["estimator", "part"]).reset_index())
            coverage = (100 - 100 * new.pivot_table("miss_rate", ["method", "outcome"], "tau")).round()
            show(f"{estimator}, {part}: coverage, {time.perf_counter() - start:.0f} s", coverage)
    table = pd.read_csv(path).eval("coverage = 100 - 100 * miss_rate")
    table["error"] = (table["coverage"] - np.where(table["method"] == "test", 95, 90)).abs()
    groups = table.groupby(["estimator", "method", "part"], sort=False)
    show("Overall", groups.agg(mean=("coverage", "mean"), error=("error", "mean"), worst=("coverage", "min")).round(1))


if __name__ == "__main__":
    main(sys.argv[1:])
