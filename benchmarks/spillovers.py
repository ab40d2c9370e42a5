"""Connectedness against the truth and against published tables: python benchmarks/spillovers.py [part ...]

The parts are "coverage" and "tables", which needs BAYESQLP_DATA. About 10 minutes on two cores.
"""

import sys
import warnings
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from statsmodels.regression.quantile_regression import QuantReg

import bayesqlp as bq

NAMES = list("abcd")
TAUS = [0.05, 0.5]
CHAINS = {"chains": 1, "draws": 400, "tune": 100, "thin": 2, "check": False, "n_jobs": 1}
SEED = 2026
# Diebold and Yilmaz (2012), Table 2, and Chatziantoniou, Gabauer and Stenfors (2021): own shares, and then the total.
PUBLISHED = {"volatility": [88.76, 81.45, 93.69, 85.73, 12.59], "swaps": [75.84, 76.47, 74.82, 89.27, 20.90]}


class Design(NamedTuple):
    link: float  # the errors' correlation, and twice each series' slope on its neighbour
    periods: int
    lags: int
    samples: int

    @property
    def slopes(self) -> np.ndarray:
        return 0.3 * (self.link > 0) * np.eye(4) + self.link / 2 * np.roll(np.eye(4), 1, axis=1)

    @property
    def covariance(self) -> np.ndarray:
        return self.link + (1 - self.link) * np.eye(4)


DESIGNS = [Design(link, *size) for link in (0.0, 0.3) for size in ((1000, 1, 60), (200, 1, 150), (200, 4, 80))]


def shares(slopes: np.ndarray, covariance: np.ndarray, horizon: int) -> np.ndarray:
    """Generalized, in percent, from ``slopes`` (equation, lagged series)."""
    series, states = slopes.shape
    companion = np.vstack([slopes, np.eye(states - series, states)])
    impact = covariance / np.sqrt(np.diag(covariance))
    squares = sum((np.linalg.matrix_power(companion, h)[:series, :series] @ impact) ** 2 for h in range(horizon))
    return 100 * squares / squares.sum(axis=1, keepdims=True)


def one_sample(design: Design, number: int) -> pd.DataFrame:
    root = np.linalg.cholesky(design.covariance)
    process = bq.simulate.Process(lambda past, errors: past[:, 0] @ design.slopes.T + errors @ root.T, NAMES)
    data = process.sample(design.periods, seed=SEED + 1000 * DESIGNS.index(design) + number)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = bq.SQVAR(data, variables=NAMES, lags=design.lags).sample(seed=number, **CHAINS)
        table = posterior.connectedness(tau=TAUS)
        warned = any("Estimation error" in str(each.message) for each in caught)
        uncentred = posterior.connectedness(tau=TAUS, residuals="uncentred", draws=20)
    total = 100 - np.trace(shares(design.slopes, design.covariance, 10)) / 4
    truth = np.where(table["measure"] == "net", 0, total)  # the design treats all series alike
    return table.assign(
        truth=truth,
        largest=table["estimate"],
        uncentred=uncentred["estimate"],
        covered=(table["lower"] <= truth + 1e-9) & (truth <= table["upper"]),
        width=table["upper"] - table["lower"],
        warned=warned,
    )


def coverage() -> None:
    tables = []
    means = dict.fromkeys(["truth", "estimate", "uncentred", "covered", "width", "warned"], "mean")
    for design in DESIGNS:
        samples = joblib.Parallel(-1)(joblib.delayed(one_sample)(design, number) for number in range(design.samples))
        cells = pd.concat(samples).groupby(["measure", "tau"]).agg(means | {"largest": "max"})
        tables.append(cells.reset_index().assign(**design._asdict()))
    table = pd.concat(tables, ignore_index=True)
    publish("spillover_coverage", table)
    show("Connectedness, and coverage of its 90% bands", table)


def regression_shares(values: np.ndarray, lags: int, horizon: int, tau: float | None) -> np.ndarray:
    """The published method: a plain regression for each equation, and uncentred residuals."""
    y = values[lags:]
    x = np.column_stack([np.ones(len(y)), *(values[lags - lag : -lag] for lag in range(1, lags + 1))])
    if tau is None:
        coefficients = np.linalg.lstsq(x, y, rcond=None)[0]
    else:
        with warnings.catch_warnings(action="ignore"):  # of its iteration limit, among ties
            coefficients = np.column_stack([QuantReg(own, x).fit(tau).params for own in y.T])
    errors = y - x @ coefficients
    return shares(coefficients[1:].T, errors.T @ errors, horizon)


def own_and_total(table: np.ndarray) -> list[float]:
    return [*np.diag(table), 100 - np.diag(table).mean()]


def ours(frame: pd.DataFrame) -> list[float]:
    """From variance_decomposition(), averaged over any windows."""
    return own_and_total(frame["estimate"].to_numpy().reshape(-1, 4, 4).mean(axis=0))


def volatility() -> pd.DataFrame:
    data = bq.datasets.load("dy2012_volatility_daily")
    model = bq.SQVAR(data, variables=list(data), lags=4, penalty=0, region="data")
    posterior = model.sample(seed=SEED)
    show("The posterior's total", posterior.connectedness().tail(1))
    columns = {
        "published": PUBLISHED["volatility"],
        "their method": own_and_total(regression_shares(data.to_numpy(), 4, 10, None)),
        "fit": ours(model.fit().variance_decomposition()),
        "posterior": ours(posterior.variance_decomposition()),
    }
    return pd.DataFrame(columns, [*data, "total"])


def swaps(step: int = 20) -> pd.DataFrame:
    data = bq.datasets.load("cgs2021_swaps_daily")
    values = data.to_numpy()
    windows = [values[end - 200 : end] for end in range(len(values), 199, -step)]
    model = bq.SQVAR(data, variables=list(data), lags=1, penalty=0, region="data")
    posteriors = model.rolling(200, step, seed=SEED)
    columns = {
        "published": PUBLISHED["swaps"],
        "their method": own_and_total(np.mean([regression_shares(each, 1, 20, 0.5) for each in windows], axis=0)),
        "fit": ours(model.rolling(200, step, method="frequentist").variance_decomposition(20, tau=0.5)),
        "posterior": ours(posteriors.variance_decomposition(20, tau=0.5)),
        "posterior, tau 0.05": ours(posteriors.variance_decomposition(20, tau=0.05)),
        "the same, uncentred": ours(posteriors.variance_decomposition(20, tau=0.05, residuals="uncentred")),
    }
    return pd.DataFrame(columns, [*data, "total"])


def tables() -> None:
    table = pd.concat({"volatility": volatility(), "swaps": swaps()}, names=["data", "own share"])
    publish("spillover_tables", table.reset_index())
    show("Own shares and totals", table)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["coverage", "tables"]:
        {"coverage": coverage, "tables": tables}[part]()
