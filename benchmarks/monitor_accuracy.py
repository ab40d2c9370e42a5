"""Out-of-sample growth-at-risk from a small model, factors, the horseshoe and pooling.

    python benchmarks/monitor_accuracy.py us      # FRED-QD
    python benchmarks/monitor_accuracy.py oecd    # 24 countries

The outcome is average growth over the next h quarters, windows expand, and origins run from 1990Q1. FRED-QD ends in
2019Q4, before the pandemic. Every forecast is a posterior mean.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import CHECKPOINTS, publish, show

import bayesqlp as bq
from bayesqlp.inference.forecast_tests import coverage_test, loss_test
from bayesqlp.solvers.basics import check_loss

START = "1990Q1"
SHARED = {"response": "gdp_growth", "lags": 1, "horizon": 4, "quantiles": [0.05, 0.5, 0.95], "outcome": "average"}
HORSESHOE = {"controls": "horseshoe"}
TRANSFORMS = {
    "none": lambda series: series,
    "1st-diff": lambda series: series.diff(),
    "log-diff": lambda series: np.log(series).diff(),
    "log-2nd-diff": lambda series: np.log(series).diff().diff(),
    "pct-ch-diff": lambda series: (series / series.shift() - 1).diff(),
}
# The first and the last column of each of the file's blocks; its later additions form a group of their own.
BLOCKS = {
    "activity": ("PCECC96", "INVCQRMTSPL"),
    "prices": ("PCECTPI", "UNLPNBS"),
    "financial": ("FEDFUNDS", "USEPUINDXM"),
    "other": ("B020RE1Q156NBEA", "CNCFx"),
}


def fred_qd() -> pd.DataFrame:
    folder = Path(os.environ["BAYESQLP_DATA"])
    levels = bq.read(folder / "fred_qd_quarterly.csv")
    codes = pd.read_csv(folder / "fred_qd_transforms.csv", index_col="variable")["transform"]
    data = pd.DataFrame({name: TRANSFORMS[codes[name]](levels[name]) for name in levels})
    return data.assign(gdp_growth=400 * data["GDPC1"]).drop(columns="GDPC1").loc["1960Q1":"2019Q4"]


def us_models() -> dict[str, bq.QLP]:
    data = fred_qd()
    small = bq.QLP(data, shock="BAA10YM", variables=["gdp_growth", "BAA10YM"], **SHARED)
    groups = {
        name: list(data.loc[:, first:last].columns.difference(["BAA10YM"])) for name, (first, last) in BLOCKS.items()
    }
    complete = list(data.dropna(axis=1).columns.difference(["gdp_growth", "BAA10YM"]))
    return {
        "small": small,
        "factors": small.replace(controls=bq.Factors(groups)),
        f"horseshoe on {len(complete)}": small.replace(controls=complete, priors=HORSESHOE),
    }


def oecd_models() -> dict[str, bq.PanelQLP]:
    data = bq.datasets.load("oecd_gar_quarterly")
    small = bq.PanelQLP(data, unit="iso", shock="fci", variables=["gdp_growth", "fci"], standardise="fci", **SHARED)
    complete = ["term_spread", "house_prices", "cg", "cr", "sv"]
    groups = {"cycle": ["house_prices", "cg", "cr", "term_spread"], "uncertainty": ["sv", "cs", "epu", "wui", "gpr"]}
    many = {"controls": dict.fromkeys(complete, (0, 1)), "standardise": ["fci", *complete]}
    return {
        "small, pooled": small,
        "small, partially pooled": small.replace(pooling="partial"),
        "factors, pooled": small.replace(
            controls={"cycle": bq.Factors(groups["cycle"]), "uncertainty": bq.Factors(groups["uncertainty"])}
        ),
        "horseshoe, pooled": small.replace(**many, priors=HORSESHOE),
    }


def backtest_of(name: str, model: bq.QLP | bq.PanelQLP) -> bq.Backtest:
    """Kept, so that an interrupted run resumes."""
    path = CHECKPOINTS / f"monitor {name}.nc"
    if not path.is_file():
        CHECKPOINTS.mkdir(exist_ok=True)
        model.backtest(START, method="posterior", seed=1).save(path)
    return bq.load(path)


def separate_countries() -> list[bq.Backtest]:
    countries = bq.datasets.load("oecd_gar_quarterly").groupby("iso")
    specification = {"shock": "fci", "variables": ["gdp_growth", "fci"], **SHARED}
    return [backtest_of(iso, bq.QLP(rows.drop(columns="iso"), **specification)) for iso, rows in countries]


def lower_tail(backtests: list[bq.Backtest], column: str = "forecast") -> pd.DataFrame:
    """The errors of the 5% quantile, by horizon and origin, with a column for each unit."""
    tables = [each.table() for each in backtests]
    table = pd.concat(own if "unit" in own else own.assign(unit=number) for number, own in enumerate(tables))
    table = table[table["tau"] == 0.05]
    return table.assign(error=table["outcome"] - table[column]).pivot(
        index=["horizon", "origin"], columns="unit", values="error"
    )


def mean_loss(backtests: list[bq.Backtest], column: str = "loss") -> float:
    return float(np.mean([each.scores()[column].mean() for each in backtests]))


def row(errors: pd.DataFrame, of_small: pd.DataFrame, overall: float) -> dict[str, float]:
    found = {"loss, all": overall, "hits, all horizons": np.mean(errors.stack().dropna() < 0)}
    for horizon in (1, 4):
        own = errors.loc[horizon].to_numpy()
        differences = check_loss(own, 0.05) - check_loss(of_small.loc[horizon].to_numpy(), 0.05)
        found[f"loss, h = {horizon}"] = np.nanmean(check_loss(own, 0.05))
        found[f"p against small, h = {horizon}"] = loss_test(differences, horizon).p_value
        found[f"p of coverage, h = {horizon}"] = coverage_test(own, 0.05, horizon).p_value
    return found | {f"hits, h = {h}": np.mean(errors.loc[h].stack().dropna() < 0) for h in range(1, 5)}


def main(which: str) -> None:
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    models = us_models() if which == "us" else oecd_models()
    backtests = {name: [backtest_of(f"{which} {name}", model)] for name, model in models.items()}
    small = next(iter(backtests.values()))
    if which == "oecd":
        backtests["small, each country alone"] = separate_countries()
    rows = {
        ("unconditional", ""): row(lower_tail(small, "benchmark"), lower_tail(small), mean_loss(small, "benchmark"))
    }
    for name, own in backtests.items():
        for kind, each in {"": own, "recalibrated": [backtest.recalibrated() for backtest in own]}.items():
            rows[name, kind] = row(lower_tail(each), lower_tail(small), mean_loss(each))
    table = pd.DataFrame(rows).T.rename_axis(["model", "correction"])
    publish(f"monitor_accuracy_{which}", table.reset_index())
    show("The 5% quantile's pinball loss and hit rate, and the loss over all quantiles and horizons", table)


if __name__ == "__main__":
    main(sys.argv[1])
