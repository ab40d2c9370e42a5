"""Coverage of QLPI's 90% confidence sets and bands with a strong, a weak and an irrelevant instrument."""

import warnings
from itertools import product

import joblib
import pandas as pd
from common import publish, show

import bayesqlp as bq
from bayesqlp import simulate

REPLICATIONS, HORIZONS = 100, [0, 1, 4, 8]
STRENGTHS = {"strong": 0.7, "weak": 0.15, "irrelevant": 0.0}
DESIGNS = [(name, "level", False) for name in STRENGTHS] + [("strong", "cumulative", True)]
CELL = ["tau", "horizon"]


def replicate(
    seed: int, periods: int, instrument: str, outcome: str, smoothed: bool, truth: pd.DataFrame
) -> pd.DataFrame:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    data = simulate.simultaneous_svar(STRENGTHS[instrument]).sample(periods, seed=10_000 * periods + seed)
    options = {"response": "y", "shock": "x", "horizon": 8, "outcome": outcome}
    model = bq.QLPI(
        data, instrument="z", grid=61, smooth=bq.Smooth(difference=2, long_run=10) if smoothed else None, **options
    )
    estimate = model.fit()
    frames = {"Definition 6": estimate.irf()} if smoothed else {"confidence set": estimate.confidence_set()}
    if instrument == "strong":
        frames["credible band"] = model.sample(
            draws=500, chains=1, tune=100, thin=3, check=False, seed=seed, n_jobs=1
        ).irf()
        if not smoothed:
            frames["QLP, closed form"] = bq.QLP(data, **options).fit(covariance="factored").irf()
    rows = pd.concat(frames, names=["method"]).reset_index().merge(truth[[*CELL, "truth"]])
    rows["coverage"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["unbounded"] = rows["upper"] - rows["lower"] == float("inf")
    rows["bias"] = rows["estimate"] - rows["truth"] if "estimate" in rows else float("nan")
    cells = rows.groupby(["method", *CELL]).agg({"coverage": "max", "unbounded": "max", "bias": "first"})
    return cells.astype(float).assign(first_stage=estimate.first_stage["f_statistic"])


def main() -> None:
    tables = {}
    for periods, (instrument, outcome, smoothed) in product((270, 500), DESIGNS):
        truth = simulate.true_response(
            simulate.simultaneous_svar(), response="y", shock="x", outcome=outcome, paths=2000
        )
        design = periods, instrument, outcome, smoothed
        tasks = (
            joblib.delayed(replicate)(seed, *design, truth[truth["horizon"].isin(HORIZONS)])
            for seed in range(REPLICATIONS)
        )
        tables[design] = pd.concat(joblib.Parallel(-1)(tasks)).groupby(["method", *CELL]).mean()
        print(*design, flush=True)
    table = pd.concat(tables, names=["periods", "instrument", "outcome", "smoothed"]).reset_index()
    publish("qlpi_coverage", table)
    groups = table.groupby(["method", "instrument", "smoothed", "periods"])
    show("Coverage", groups["coverage"].agg(["mean", "min", "max"]).join(groups[["unbounded", "first_stage"]].mean()))
    show("Bias on impact", table.query("horizon == 0").groupby(["method", "periods"])["bias"].mean().dropna())


if __name__ == "__main__":
    main()
