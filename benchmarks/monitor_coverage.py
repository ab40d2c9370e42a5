"""How often the bands of drivers cover a simulated truth, and how often the backtest's tests reject a true null.

    python benchmarks/monitor_coverage.py drivers [replications]
    python benchmarks/monitor_coverage.py tests [replications]

Growth depends on its own past, on a persistent spread and on persistent credit. In the "widening" designs the spread
also scales the next quarter's shock, which keeps only horizon 1 linear; the others are Gaussian at every horizon.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from scipy import stats

import bayesqlp as bq
from bayesqlp.inference import forecast_tests
from bayesqlp.solvers.basics import check_loss

NAMES = ["growth", "credit", "spread"]
TRANSITION = np.array([[0.3, 0.3, -0.5], [0.0, 0.9, 0.0], [0.0, 0.1, 0.7]])
SHOCKS = np.array([[1.0, 0, 0], [0.1, 0.4, 0], [-0.2, 0, 0.6]])
WIDENING = 0.2  # of growth's shock, per unit of the spread
TAUS = [0.05, 0.5, 0.95]
HORIZON = 4
BURN_IN = 50
SAMPLE = {"draws": 400, "chains": 1, "tune": 200, "thin": 2, "check": False, "n_jobs": 1}
DESIGNS = {  # units, lags, whether it widens
    "series, 1 lag": (1, 1, False),
    "series, 4 lags": (1, 4, False),
    "series, widening": (1, 1, True),
    "panel of 12": (12, 1, False),
    "panel of 12, widening": (12, 1, True),
}


def simulated(units: int, widens: bool, rng: np.random.Generator, periods: int = 170) -> np.ndarray:
    """(date, unit, variable). Half of a panel's variance is common, and its units differ in their means."""
    values = np.zeros((BURN_IN + periods, units, 3))
    for t in range(1, len(values)):
        shocks = np.sqrt(0.5) * (rng.standard_normal((units, 3)) + rng.standard_normal(3)) @ SHOCKS.T
        if widens:
            shocks[:, 0] *= np.maximum(1 + WIDENING * values[t - 1, :, 2], 0.05)
        values[t] = values[t - 1] @ TRANSITION.T + shocks
    return values[BURN_IN:] + rng.standard_normal((units, 3))


def true_slopes(tau: float, widens: bool) -> np.ndarray:
    """(horizon from 1, variable), for average growth."""
    powers = [np.linalg.matrix_power(TRANSITION, h)[0] for h in range(1, HORIZON + 1)]
    slopes = np.cumsum(powers, axis=0) / np.arange(1, HORIZON + 1)[:, None]
    slopes[0, 2] += widens * WIDENING * stats.norm.ppf(tau)
    return slopes


def model_of(values: np.ndarray, lags: int, **more: object) -> bq.QLP | bq.PanelQLP:
    dates = pd.period_range("1975Q1", periods=len(values), freq="Q")
    options = {"response": "growth", "shock": "spread", "variables": NAMES, "outcome": "average", "horizon": HORIZON}
    options |= {"lags": lags, "quantiles": TAUS, **more}
    if values.shape[1] == 1:
        return bq.QLP(pd.DataFrame(values[:, 0], dates, NAMES), **options)
    index = pd.MultiIndex.from_product([dates, range(values.shape[1])], names=["date", "unit"])
    return bq.PanelQLP(pd.DataFrame(values.reshape(-1, 3), index, NAMES), unit="unit", **options)


def verdicts(design: str, replication: int) -> pd.DataFrame:
    """At the last origin of the first unit."""
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    units, lags, widens = DESIGNS[design]
    values = simulated(units, widens, np.random.default_rng([20, list(DESIGNS).index(design), replication]))
    model = model_of(values, lags)
    results = {"fit": model.fit(n_jobs=1), "sample": model.sample(seed=replication, **SAMPLE)}
    if units == 1:
        results["horseshoe"] = model.sample(priors={"controls": "horseshoe"}, seed=replication, **SAMPLE)
    own = values[:, 0]
    departures = {"level": own[-1] - own[lags:].mean(axis=0), "change": own[-1] - own[-2]}
    tables = []
    for method, result in results.items():
        forecast = result.forecast() if units == 1 else result.forecast(units=0).select(0)
        for tau in TAUS:
            for kind, departure in departures.items():
                table = forecast.drivers(tau, since=None if kind == "level" else "previous")
                table = table[table["driver"].isin(NAMES) & (table["horizon"].isin([1] if widens else [1, 4]))]
                truth = (true_slopes(tau, widens) * departure)[table["horizon"] - 1, table["driver"].map(NAMES.index)]
                covered = (table["lower"] <= truth) & (truth <= table["upper"])
                tables.append(table.assign(design=design, method=method, kind=kind, covered=covered, truth=truth))
    return pd.concat(tables)


def drivers(replications: int) -> None:
    tasks = [joblib.delayed(verdicts)(design, number) for design in DESIGNS for number in range(replications)]
    table = pd.concat(joblib.Parallel(n_jobs=-1)(tasks))
    cells = table.groupby(["design", "method", "tau", "horizon", "kind"], sort=False)["covered"].mean()
    by_design = table.groupby(["design", "method"], sort=False)
    summary = cells.groupby(["design", "method"], sort=False).agg(["mean", "min", "max"])
    summary["slope on truth"] = by_design.apply(lambda own: own["estimate"] @ own["truth"] / (own["truth"] ** 2).sum())
    publish("driver_coverage", cells.rename("coverage").reset_index())
    show(f"Coverage of 90% bands in {replications} samples, over the three drivers", summary)
    show(
        "By quantile and horizon",
        cells.groupby(["design", "method", "tau", "horizon"], sort=False).mean().unstack(["tau", "horizon"]),
    )


def outcomes(origins: int, units: int, horizon: int, rng: np.random.Generator, volatility: bool = False) -> np.ndarray:
    """(origin, unit): standard normal means of overlapping periods, half of whose variance the units share."""
    shocks = np.sqrt(0.5) * (
        rng.standard_normal((origins + horizon, units)) + rng.standard_normal((origins + horizon, 1))
    )
    if volatility:  # regimes that last five years
        is_calm = np.cumsum(rng.random(len(shocks)) < 0.05) % 2 == rng.integers(2)
        shocks *= np.where(is_calm, 0.3, 1.6)[:, None]
    return sum(shocks[lead : origins + lead] for lead in range(horizon)) / np.sqrt(horizon)


def rejections(units: int, horizon: int, tau: float, replications: int) -> dict[str, float]:
    """Of 5% tests on 100 origins."""
    rng = np.random.default_rng([21, units, horizon, round(100 * tau)])
    quantile = stats.norm.ppf(tau)
    p_values = []
    for _ in range(replications):
        happened = outcomes(100, units, horizon, rng)
        first, second = (quantile + 0.3 * outcomes(100, units, 4, rng) for _ in range(2))
        loss = check_loss(happened - first, tau)
        hits = happened < quantile
        p_values.append(
            {
                "coverage, size": forecast_tests.coverage_test(happened - quantile, tau, horizon).p_value,
                "binomial, size": stats.binomtest(int(hits.sum()), hits.size, tau).pvalue,
                "coverage, power": forecast_tests.coverage_test(happened - quantile - 0.5, tau, horizon).p_value,
                "independence, size": forecast_tests.independence_test(happened - quantile, horizon, rng),
                "independence, power": forecast_tests.independence_test(
                    outcomes(100, units, horizon, rng, volatility=True) - quantile, horizon, rng
                ),
                "loss, size": forecast_tests.loss_test(loss - check_loss(happened - second, tau), horizon).p_value,
                "loss, power": forecast_tests.loss_test(loss - check_loss(happened - second + 1, tau), horizon).p_value,
            }
        )
    return {"units": units, "horizon": horizon, "tau": tau, **(pd.DataFrame(p_values) < 0.05).mean()}


def tests(replications: int) -> None:
    designs = [(units, horizon, tau) for units in (1, 24) for horizon in (1, 4) for tau in (0.05, 0.5)]
    table = pd.DataFrame(
        joblib.Parallel(n_jobs=-1)(joblib.delayed(rejections)(*each, replications) for each in designs)
    )
    publish("backtest_tests", table)
    show(f"Rejections at 5% in {replications} samples", table)


if __name__ == "__main__":
    study, default = {"drivers": (drivers, 200), "tests": (tests, 1000)}[sys.argv[1]]
    study(int(sys.argv[2]) if len(sys.argv) > 2 else default)
