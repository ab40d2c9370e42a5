"""How often PanelQLP's 90% bands cover in simulated panels, and how well pooling finds the units' responses.

Usage: python benchmarks/panel_coverage.py [fit] [posterior] [pooling] [options] [placebo]. The last needs OECD data.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import publish, show

import bayesqlp as bq

TAUS = (0.05, 0.1, 0.5)
HORIZON = 4
SPREAD = 0.15  # of unequal slopes, around a mean of -0.3
# Short chains add about 2% of a band's width in noise to its ends, and so cost a little coverage.
CHAINS = {"draws": 400, "chains": 1, "tune": 100, "thin": 2, "check": False, "n_jobs": 1}


class Design(NamedTuple):
    units: int
    periods: int
    common: float
    spread: float


GRID = [Design(*each) for each in itertools.product((10, 24, 100), (40, 80, 160), (0.0, 0.5), (0.0, SPREAD))]


def simulated(design: Design, replication: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A sample, and the cumulative response per unit of slope. No two designs share their random numbers."""
    panel = bq.simulate.Panel(design.units, common=design.common, spread=design.spread)
    seed = int(np.random.SeedSequence([*(round(100 * each) for each in design), replication]).generate_state(1)[0])
    return panel.sample(design.periods, seed=seed), panel.response(HORIZON).cumsum()


def model_of(data: pd.DataFrame, **options: object) -> bq.PanelQLP:
    arguments = {"response": "y", "shock": "x", "lags": 1, "horizon": HORIZON, "outcome": "cumulative"}
    return bq.PanelQLP(data, unit="unit", time="date", quantiles=TAUS, **arguments | options)


def verdicts(bands: pd.DataFrame, truth: np.ndarray, **labels: object) -> pd.DataFrame:
    covered = 100.0 * ((bands["lower"] <= truth) & (truth <= bands["upper"]))
    measures = {"coverage": covered, "error": bands["estimate"] - truth, "width": bands["upper"] - bands["lower"]}
    return bands[["tau", "horizon"]].assign(**labels, **measures)


def of_the_common_response(design: Design, replication: int, methods: dict[str, Callable]) -> pd.DataFrame:
    """The truth is the response at the mean of the distribution from which the units' slopes are drawn."""
    data, path = simulated(design, replication)
    model = model_of(data)
    truth = np.tile(bq.simulate.Panel.slope * path, len(TAUS))
    found = [verdicts(run(model, replication).irf(), truth, method=name) for name, run in methods.items()]
    return pd.concat(found).assign(warned=bool(model.problem.inputs.warnings))


def of_the_units(design: Design, replication: int, _: object) -> pd.DataFrame:
    data, path = simulated(design, replication)
    truth = np.outer(data.groupby("unit")["slope"].first(), np.tile(path, len(TAUS))).ravel()
    partial = model_of(data, pooling="partial")
    arguments = {name: getattr(partial, name) for name in ("response", "shock", "lags", "horizon", "outcome")}
    separate = [bq.QLP(own, quantiles=TAUS, **arguments) for _, own in data.groupby("unit")]
    results = {
        "partial, posterior": partial.sample(seed=replication, **CHAINS).unit_irf(),
        "partial, fit": partial.fit().unit_irf(),
        "full, posterior": model_of(data).sample(seed=replication, **CHAINS).unit_irf(),
        "full, fit": model_of(data).fit().unit_irf(),
        "separate fits": pd.concat([each.fit(covariance="factored").irf() for each in separate], ignore_index=True),
    }
    return pd.concat([verdicts(bands, truth, method=name) for name, bands in results.items()])


def batch(experiment: Callable, design: Design, numbers: range, methods: object) -> pd.DataFrame:
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    return pd.concat([experiment(design, number, methods) for number in numbers]).assign(**design._asdict())


def cells(experiment: Callable, designs: Sequence[Design], replications: int, methods: object = None) -> pd.DataFrame:
    """One row for each method, design, quantile and horizon. The oracle's band is 90% of the errors wide."""
    tasks = itertools.product(designs, range(0, replications, 25))
    calls = (joblib.delayed(batch)(experiment, each, range(first, first + 25), methods) for each, first in tasks)
    found = pd.concat(joblib.Parallel(-1)(calls))
    groups = found.groupby(["method", *Design._fields, "tau", "horizon"], sort=False)
    table = groups[[name for name in ("coverage", "width", "warned") if name in found]].mean()
    table["bias"] = groups["error"].mean()
    table["rmse"] = groups["error"].agg(lambda errors: np.sqrt(np.mean(errors**2)))
    table["width_over_oracle"] = table.pop("width") / groups["error"].agg(lambda errors: 2 * errors.abs().quantile(0.9))
    return table.reset_index()


def summarised(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = table.assign(error=(table["coverage"] - 90).abs()).groupby(by, sort=False)
    means = groups[["coverage", "error", "width_over_oracle", "rmse"]].mean()
    return means.assign(worst=groups["coverage"].min())


def grid(name: str, run: Callable, with_many_units: int) -> None:
    """200 samples of each design, and ``with_many_units`` of those with 100 units, which take most of the time."""
    few, many = ([design for design in GRID if (design.units == 100) == is_large] for is_large in (False, True))
    parts = [(few, 200), (many, with_many_units)]
    table = pd.concat([cells(of_the_common_response, *part, {name: run}) for part in parts], ignore_index=True)
    publish(f"panel_coverage_{name}", table)
    table["long"] = table["periods"] >= 80
    show(f"{name}, with each horizon a cell", summarised(table, ["long"]))
    over_horizons = table.groupby(["long", *Design._fields, "tau"], as_index=False).mean(numeric_only=True)
    show("With the horizons averaged", summarised(over_horizons, ["long"]))
    show("By size", summarised(table, ["periods", "units"]))
    show("By design", summarised(table, ["long", "common", "spread", "tau"]))


def pooling() -> None:
    designs = [Design(24, 80, common, spread) for common in (0.0, 0.5) for spread in (0.0, SPREAD, 2 * SPREAD)]
    table = cells(of_the_units, designs, 50)
    publish("panel_pooling", table)
    show("The units' responses", summarised(table, ["common", "spread", "method"]))


def options() -> None:
    """The other estimators and bands, on the design that is most like a panel of countries."""
    methods = {
        "default": lambda model, _: model.fit(),
        "without the jackknife": lambda model, _: model.fit(jackknife=False),
        "Driscoll-Kraay": lambda model, _: model.fit(covariance="hac"),
        "independent rows": lambda model, _: model.fit(covariance="iid"),
        "location and scale": lambda model, _: model.fit(method="location_scale"),
        "two-way effects": lambda model, _: model.replace(effects="two_way").fit(),
        "block bootstrap": lambda model, seed: model.fit(bands="block_bootstrap", replications=99, seed=seed, n_jobs=1),
    }
    table = cells(of_the_common_response, [Design(24, 80, 0.5, 0.0)], 100, methods)
    publish("panel_options", table)
    show("Options", summarised(table, ["method"]))


def placebo() -> None:
    data = bq.datasets.load("oecd_gar_quarterly")
    arguments = {"response": "gdp_growth", "shock": "fci", "variables": ["gdp_growth", "fci"], "standardise": "fci"}
    model = bq.PanelQLP(
        data, unit="iso", lags=2, horizon=HORIZON, outcome="cumulative", quantiles=[*TAUS, 0.95], **arguments
    )
    rates = model.placebo(600, sample={"draws": 400, "tune": 100}, seed=1).rates()
    rates["coverage"] = 100 * (1 - rates["miss_rate"])
    publish("panel_placebo", rates)
    show("Placebos on the OECD panel", rates)


if __name__ == "__main__":
    parts = {
        "fit": lambda: grid("fit", lambda model, _: model.fit(), 200),
        "posterior": lambda: grid("posterior", lambda model, seed: model.sample(seed=seed, **CHAINS), 100),
        "pooling": pooling,
        "options": options,
        "placebo": placebo,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
