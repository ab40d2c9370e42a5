"""Regressions on 20 regressors and up to a million rows, on one core, beside quantreg's `rq.fit.pfn`.

It needs Debian's r-cran-quantreg. "rest" is all else that building the model and a default fit() take.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE, cpu_seconds, publish, show
from threadpoolctl import threadpool_limits

import bayesqlp as bq
from bayesqlp.solvers.basics import check_loss
from bayesqlp.solvers.regressions import quantile_regressions

CONTROLS = [f"w{number}" for number in range(18)]


def table(rows: int) -> pd.DataFrame:
    """Correlated regressors, and errors with heavy tails whose scale follows the shock."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((rows, len(CONTROLS) + 1)) + 0.5 * rng.standard_normal((rows, 1))
    y = x @ rng.uniform(-1, 1, x.shape[1]) + np.exp(0.2 * x[:, -1]) * rng.standard_t(4, rows)
    return pd.DataFrame(np.column_stack([x, y]), columns=[*CONTROLS, "x", "y"])


def model(data: pd.DataFrame, taus: float | list[float], horizon: int = 0) -> bq.QLP:
    controls = dict.fromkeys(CONTROLS, 0)
    return bq.QLP(data, response="y", shock="x", controls=controls, lags=0, horizon=horizon, quantiles=taus)


def pfn(x: np.ndarray, y: np.ndarray, tau: float) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([y, x.T]).tofile(Path(folder, "table"))
        seconds = subprocess.check_output(["Rscript", HERE / "large_peer.R", folder, str(len(y)), str(tau)])
        return np.fromfile(Path(folder, "answer")), float(seconds)


def compared(data: pd.DataFrame, tau: float) -> dict[str, float]:
    x = np.column_stack([np.ones(len(data)), data.drop(columns="y")])
    x = np.ascontiguousarray(x)
    y = data["y"].to_numpy()

    def solve() -> np.ndarray:
        return quantile_regressions(x, y[None], np.array([tau]))[0, 0]

    theirs, their_seconds = pfn(x, y, tau)
    our_loss, their_loss = (check_loss(y - x @ each, tau).sum() for each in (solve(), theirs))
    solver = cpu_seconds(solve)
    whole = cpu_seconds(lambda: model(data, tau).fit())
    return {
        "solver": solver,
        "pfn": their_seconds,
        "ratio": their_seconds / solver,
        "rest": whole - solver,
        "excess_loss": our_loss / their_loss - 1,
    }


def whole_path(data: pd.DataFrame) -> dict[str, float]:
    """Three quantiles at horizons 0 to 4."""
    taus = [0.1, 0.5, 0.9]
    (projection,) = model(data, taus, 4).problem.designs[0].projections
    solver = cpu_seconds(lambda: quantile_regressions(projection.x, projection.y, np.array(taus), projection.used))
    return {"solver": solver, "rest": cpu_seconds(lambda: model(data, taus, 4).fit()) - solver}


def main() -> None:
    model(table(30_000), 0.5).fit()  # compiles and imports
    results = []
    for rows in (100_000, 1_000_000):
        data = table(rows)
        results += [{"rows": rows, "fit": f"tau = {tau}", **compared(data, tau)} for tau in (0.05, 0.5)]
        results.append({"rows": rows, "fit": "15 regressions", **whole_path(data)})
    found = pd.DataFrame(results)
    publish("large_samples", found)
    show("CPU seconds", found.assign(excess_loss=found["excess_loss"].map("{:.0e}".format)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    with threadpool_limits(1):
        main()
