"""Coverage of the 90% band of a cumulative multiplier, with a strong and with a weak denominator.

A shock ``s`` moves ``x`` on impact, and ``x`` moves ``y``. The multiplier is y's cumulative response over x's.
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from common import publish, show

import bayesqlp as bq
from bayesqlp import simulate

REPLICATIONS = 300
PERIODS = 172
HORIZON = 4
IMPACTS = {"strong": 1.0, "weak": 0.15}  # of the shock on x, whose own error has unit variance
METHODS = ("factored", "posterior")
SHORT_CHAINS = {"chains": 1, "draws": 500, "tune": 200, "thin": 2, "check": False, "n_jobs": 1}
ESTIMAND = {"shock": "s", "horizon": HORIZON, "quantiles": (0.1, 0.5, 0.9), "outcome": "cumulative"}
CELL = ["tau", "horizon"]


def process(impact: float) -> simulate.Process:
    return simulate.gaussian_var(
        contemporaneous=((1, 0, 0), (-impact, 1, 0), (0, -0.8, 1)),
        lagged=((0, 0, 0), (0, 0.6, 0), (0, 0.1, 0.3)),
        variables=("s", "x", "y"),
    )


def true_multiplier(impact: float) -> pd.Series:
    of_y, of_x = (
        simulate.true_response(process(impact), response=name, paths=2000, **ESTIMAND).set_index(CELL)["truth"]
        for name in ("y", "x")
    )
    return of_y / of_x


def replicate(seed: int, impact: float, method: str, truth: pd.Series) -> pd.DataFrame:
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    data = process(impact).sample(PERIODS, seed=seed)
    model = bq.QLP(data, response=["y", "x"], variables=["s", "x", "y"], lags=4, **ESTIMAND)
    result = model.sample(seed=seed, **SHORT_CHAINS) if method == "posterior" else model.fit(covariance="factored")
    table = result.ratio("y", "x").set_index(CELL)
    width = table["upper"] - table["lower"]
    covered = truth.between(table["lower"], table["upper"])
    return pd.DataFrame({"coverage": covered, "unbounded": np.isinf(width), "width": width})


def measure(impact: float, method: str) -> pd.DataFrame:
    """By cell. Coverage is that of the reported ends, so an unbounded band covers."""
    truth = true_multiplier(impact)
    tasks = (joblib.delayed(replicate)(seed, impact, method, truth) for seed in range(REPLICATIONS))
    cells = pd.concat(joblib.Parallel(-1)(tasks)).groupby(CELL)
    return cells.agg(coverage=("coverage", "mean"), unbounded=("unbounded", "mean"), median_width=("width", "median"))


def main() -> None:
    tables = {(method, name): measure(impact, method) for method in METHODS for name, impact in IMPACTS.items()}
    table = pd.concat(tables, names=["method", "denominator"]).reset_index()
    publish("ratio_coverage", table)
    groups = table.groupby(["method", "denominator", "tau"])
    show("Coverage", groups["coverage"].agg(["mean", "min", "max"]).join(groups["unbounded"].mean()))


if __name__ == "__main__":
    main()
