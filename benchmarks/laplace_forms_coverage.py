"""Coverage of the 90% credible bands of QLPI and GQLP under criterion="laplace"."""

from functools import partial

import pandas as pd
from common import CHECKPOINTS, publish, show

import bayesqlp as bq
from bayesqlp import simulate

REPLICATIONS, HORIZON, HORIZONS, SEED = 100, 8, [1, 4, 8], 2026
SAMPLE = {"draws": 500, "tune": 100}
SMOOTH = bq.Smooth(difference=2, long_run=10)
SHARED = {"response": "y", "shock": "x", "horizon": HORIZON, "criterion": "laplace"}
QLPI = partial(bq.QLPI, **SHARED, instrument="z", grid=41)
GQLP = partial(bq.GQLP, **SHARED, variables=["y", "x"], grid=61)
SMOOTHED = {"outcome": "cumulative", "smooth": SMOOTH}
# (estimator, design): the process, its periods, and the model
DESIGNS = {
    ("QLPI", "level"): (simulate.simultaneous_svar(), 270, QLPI),
    ("QLPI", "cumulative, smoothed"): (simulate.simultaneous_svar(), 270, partial(QLPI, **SMOOTHED)),
    ("QLPI", "weak instrument"): (simulate.simultaneous_svar(0.15), 270, QLPI),
    ("GQLP", "level"): (simulate.endogenous_volatility_svar(), 500, partial(GQLP, lags=1)),
    ("GQLP", "level, short"): (simulate.endogenous_volatility_svar(), 172, GQLP),
    ("GQLP", "cumulative, smoothed"): (simulate.gaussian_var(), 172, partial(GQLP, **SMOOTHED)),
}


def main() -> None:
    tables = {}
    for design, (process, periods, model) in DESIGNS.items():
        options = {"replications": REPLICATIONS, "sample": SAMPLE, "seed": SEED, "checkpoint": CHECKPOINTS}
        table = simulate.coverage(process, model, periods=periods, methods="posterior", **options).table()
        tables[*design, periods] = table[table["horizon"].isin(HORIZONS)].drop(columns=["method", "level", "response"])
        print(*design, flush=True)
    names = ["estimator", "design", "periods"]
    table = pd.concat(tables, names=names).reset_index(names)
    publish("laplace_forms_coverage", table)
    groups = table.assign(ratio=table["width"] / table["oracle_width"]).groupby(names, sort=False)
    show("Coverage", groups["coverage"].agg(["mean", "min", "max"]).join(groups["ratio"].mean()))
    show("By quantile", table.pivot_table("coverage", names, "tau"))


if __name__ == "__main__":
    main()
