"""A plain pm.sample() on each estimator's calibrated graph, against sample(). Run it under both versions of PyMC."""

import logging
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import HERE, publish, show

import bayesqlp as bq
from bayesqlp.bayes import compat

MACRO = bq.datasets.load("us_macro")
SIMULATED = bq.simulate.simultaneous_svar().sample(270, seed=1)
RETURNS = bq.datasets.load("us_returns")
PANEL = bq.simulate.Panel(10).sample(80, seed=1)
CREDIT = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}
RESTRICTED = {"irf": [bq.Prior("Laplace", b=2), bq.Sign("negative", response="gdp_growth", horizons=[1, 2])]}
MODELS = {
    "QLP": partial(bq.QLP, MACRO, **CREDIT, lags=4, horizon=4, quantiles=[0.05, 0.5]),
    "QLP, smoothed and restricted": partial(
        bq.QLP,
        MACRO,
        **CREDIT | {"response": ["gdp_growth", "inflation"]},
        lags=1,
        horizon=6,
        quantiles=0.1,
        smooth=bq.Smooth(8),
        priors=RESTRICTED | {"controls": bq.Prior("Normal", sigma=2)},
    ),
    "QLPI": partial(
        bq.QLPI, SIMULATED, response="y", shock="x", instrument="z", lags=2, horizon=3, criterion="laplace"
    ),
    "GQLP": partial(bq.GQLP, MACRO, **CREDIT, lags=2, horizon=4, criterion="laplace"),
    "QuantileSVAR": partial(
        bq.QuantileSVAR, MACRO, variables=["inflation", "bill_rate", "gdp_growth"], shock="bill_rate", lags=2, horizon=4
    ),
    "IVXQR": partial(
        bq.IVXQR, RETURNS, response="excess_return", predictors=["default_spread", "bill_rate"], criterion="laplace"
    ),
    "SQVAR": partial(bq.SQVAR, MACRO, variables=["gdp_growth", "inflation"], lags=2, knots=1, quantile_grid=10),
    "QLP, non-crossing and smoothed": partial(
        bq.QLP, MACRO, **CREDIT, lags=1, horizon=5, noncrossing=True, smooth=bq.Smooth(8), knots=1, quantile_grid=10
    ),
    "PanelQLP": partial(bq.PanelQLP, PANEL, unit="unit", response="y", shock="x", lags=1, horizon=2, quantiles=0.1),
}


def _reported(posterior: bq.Result) -> tuple[np.ndarray, np.ndarray]:
    """The draws (draw, cell) that have a chain, and their effective sizes."""
    draws = posterior.idata.posterior
    values = next(draws[name] for name in ("irf", "slope", "theta") if name in draws).to_numpy()
    pooled = values.reshape(values.shape[0] * values.shape[1], -1)
    return pooled[:, np.ptp(pooled, axis=0) > 0], posterior.diagnostics()["ess_bulk"].to_numpy()


def compare(name: str) -> dict[str, float]:
    pm = compat.pymc()
    model = MODELS[name]()
    compiled = model.sample(seed=1, n_jobs=1)
    graph = model.to_pymc(calibration="sandwich")
    idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False, model=graph)
    own = model.from_pymc(idata)
    (ours, our_sizes), (theirs, their_sizes) = _reported(compiled), _reported(own)
    monte_carlo_error = ours.std(axis=0) * np.sqrt(1 / our_sizes + 1 / their_sizes)
    return {
        "cells": ours.shape[1],
        "r_hat": own.diagnostics()["r_hat"].max(),
        "ess": their_sizes.min(),
        "divergences": int(idata.sample_stats["diverging"].sum()),
        "largest_z": np.max(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / monte_carlo_error),
        "deviations_apart": np.max(np.abs(theirs.std(axis=0) / ours.std(axis=0) - 1)),
    }


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    version = compat.pymc().__version__.split(".")[0]
    logging.getLogger("pymc").setLevel(logging.ERROR)
    rows = {}
    for name in names:
        rows[name] = compare(name)
        print(name, rows[name], flush=True)
    table = pd.DataFrame(rows).T
    earlier = HERE / "results" / f"pymc_agreement_{version}.csv"
    if earlier.exists():  # a run of some models keeps the others' rows
        table = table.combine_first(pd.read_csv(earlier, index_col="model")).reindex(list(MODELS))[table.columns]
    publish(f"pymc_agreement_{version}", table.reset_index(names="model"))
    show(f"PyMC {version}", table)


if __name__ == "__main__":
    main(sys.argv[1:] or list(MODELS))
