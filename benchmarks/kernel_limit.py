"""How near each kernel comes to one vectorised pass over the residuals that a coordinate moves, on one core.

A sweep's time is the difference that a longer warm-up makes, and is shared among the model's coordinates.
"""

import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from common import cpu_seconds, publish, show

import bayesqlp as bq

MACRO = bq.datasets.load("us_macro")
NAMES = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}
QLP = bq.QLP(MACRO, **NAMES, lags=4, horizon=10, quantiles=0.1)
REGRESSORS = 11
ROWS = 192
SPLINES = 6
GRID = 20
SWEEPS = 4000


class Case(NamedTuple):
    model: Any
    coordinates: int
    residuals: int  # that one of them moves


CASES = {
    "Check loss": Case(QLP, 10 * REGRESSORS, ROWS),
    "Check loss, smoothed": Case(QLP.replace(smooth=bq.Smooth(8)), 10 * REGRESSORS, ROWS),
    "Non-crossing": Case(
        QLP.replace(noncrossing=True, knots=SPLINES - 4, quantile_grid=GRID), 10 * REGRESSORS * SPLINES, ROWS * GRID
    ),
    "GMM": Case(
        bq.QuantileSVAR(MACRO, variables=NAMES["variables"], shock="credit_spread", lags=2, horizon=4, criterion="gmm"),
        4 * 2 * 3 * 5,  # horizons, variables, quantiles and regressors
        ROWS,
    ),
    "Horseshoe": Case(
        QLP.replace(
            controls={name: [1, 2, 3, 4] for name in ("inflation", "bill_rate")}, priors={"controls": "horseshoe"}
        ),
        10 * (REGRESSORS + 8),
        ROWS,
    ),
}


@numba.njit(fastmath=True)
def passes(residuals: np.ndarray, columns: np.ndarray, repeats: int) -> float:
    total = 0.0
    for repeat in range(repeats):
        for column in range(len(columns)):
            loss = 0.0
            for row in range(residuals.size):
                loss += abs(residuals[row] - repeat * columns[column, row])
            total += loss
    return total


def pass_nanoseconds(residuals: int) -> float:
    """With one regression's columns in the cache."""
    columns = np.random.default_rng(1).standard_normal((REGRESSORS + 1, residuals))
    repeats = 20_000_000 // residuals
    return 1e9 * cpu_seconds(lambda: passes(columns[0], columns[1:], repeats)) / (repeats * REGRESSORS)


def coordinate_nanoseconds(case: Case) -> float:
    def seconds(tune: int) -> float:
        options = {"draws": 10, "chains": 1, "calibration": "none", "check": False, "seed": 1, "n_jobs": 1}
        return cpu_seconds(lambda: case.model.sample(tune=tune, **options))

    return 1e9 * (seconds(1000 + SWEEPS) - seconds(1000)) / (SWEEPS * case.coordinates)


def main() -> None:
    rows = [
        {"kernel": name, "pass": pass_nanoseconds(case.residuals), "coordinate": coordinate_nanoseconds(case)}
        for name, case in CASES.items()
    ]
    table = pd.DataFrame(rows)
    table["passes"] = table["coordinate"] / table["pass"]
    publish("kernel_limit", table)
    show("Nanoseconds", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    main()
