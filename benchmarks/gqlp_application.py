"""Wojciechowski's (2026) Table 1 with our controls, and the time that the credit-risk study takes."""

import pandas as pd
from common import publish, show, speed, timed

import bayesqlp as bq
from bayesqlp.study.definition import Study


def main() -> None:
    tables, models = {}, {}
    for name in ("credit_risk", "volatility_risk"):
        study = Study.open(name)
        data = study.data()[0]
        models[name] = study.model(data)
        both = [bq.QLP(data, **study.file.tables["model"]), models[name]]
        tables[name] = bq.robustness(both, lags=[1, 2, 3, 4], bands="closed_form").table(
            quantiles=0.1, horizons=[12, 24]
        )
    table = pd.concat(tables, axis=1)
    publish("gqlp_table_1", table.set_axis([" ".join(pair) for pair in table], axis=1).reset_index())
    show("Table 1", table)

    model = models["credit_risk"]
    model.replace(horizon=2).sample(seed=0)  # compiles, and imports ArviZ
    _, fitting = timed(lambda: model.replace().fit(replications=1000, seed=1))
    posterior, sampling = timed(lambda: model.replace().sample(seed=1))
    speed(
        "gqlp_speed",
        "3 quantiles, 24 horizons, 1000 replications",
        posterior,
        fit_seconds=fitting,
        sample_seconds=sampling,
    )


if __name__ == "__main__":
    main()
