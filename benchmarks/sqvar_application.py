"""Time and memory of the paper's application (section 6.3) and of a small posterior, and screening's record."""

import resource

import numpy as np
import pandas as pd
from common import publish, show, speed, timed

import bayesqlp as bq


def application_posterior(model: bq.SQVAR) -> None:
    """Its speed, and how often its quantiles were breached, overall and in the worst year."""
    posterior, seconds = timed(lambda: model.sample(seed=1))
    speed("sqvar_application_posterior", "The application's posterior", posterior, sample=seconds)
    quantiles = posterior.conditional_quantiles([0.01, 0.05])
    happened = posterior.data.stack().swaplevel()
    quantiles["breached"] = (
        happened[pd.MultiIndex.from_frame(quantiles[["response", "date"]])].to_numpy() < quantiles["estimate"]
    )
    by_year = quantiles.groupby(["response", "tau", quantiles["date"].dt.year])["breached"].mean()
    table = quantiles.groupby(["response", "tau"])[["breached"]].mean()
    table["worst_year"] = by_year.groupby(["response", "tau"]).max()
    publish("sqvar_application_breaches", table.reset_index())
    show("Breaches", table)

    theta = posterior.idata.posterior["theta"]
    spreads = (theta.sel(tau=0.9) - theta.sel(tau=0.1)).quantile([0.05, 0.95], ["chain", "draw"]).to_pandas().T
    slopes = spreads[~spreads.index.str.endswith("intercept")]
    show("Slopes that credibly", pd.Series({"rise": (slopes[0.05] > 0).sum(), "fall": (slopes[0.95] < 0).sum()}))
    for start in ("2008-09-15", "2020-03-11"):
        replay = posterior.scenario(start, horizon=22)["scenario"]
        history = posterior.data.loc[start:].iloc[:23].T.to_numpy().ravel()
        show(start, pd.Series({"worst day": history.min(), "replayed": replay.min()}))


def main() -> None:
    small = bq.SQVAR(bq.simulate.quantile_var().sample(600, seed=1), variables=["y1", "y2", "y3"], lags=2)
    small.sample(draws=10, tune=0, check=False)  # loads the kernels
    posterior, seconds = timed(lambda: small.replace().sample(seed=1))
    speed("sqvar_posterior", "Three series, two lags, 600 periods", posterior, sample=seconds)

    data = bq.datasets.load("us_size_momentum_daily", start="1995-01-11", end="2025-06-30")
    application = bq.SQVAR(data, variables=list(data), lags=6, knots=1, quantile_grid=30)
    estimate, seconds = timed(application.replace().fit)  # a copy, so that sample() solves anew
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = {"rows": len(data), "fit": seconds, "peak_gb": peak, "active": estimate.active.to_numpy().sum()}
    rows = (
        estimate.coefficients(0.95).set_index(["response", "term", "tau"])[["estimate", "lower", "upper"]].sort_index()
    )
    pairs = [("small_mid", "small_mid"), ("small_hi", "small_hi"), ("big_mid", "small_lo"), ("big_mid", "small_hi")]
    show("The paper's Figure 6.3", pd.concat({pair: rows.loc[pair[0], f"{pair[1]}(t-1)"] for pair in pairs}))

    application_posterior(application)

    names, slopes = [f"s{i}" for i in range(100)], 0.4 * np.eye(100) + 0.3 * np.eye(100, k=1)
    many = bq.simulate.gaussian_var(np.eye(100), slopes, names).sample(600, seed=1)
    model, row["screen"] = timed(lambda: bq.SQVAR(many, variables=names, lags=2, knots=1, screen=True))
    kept = np.array([[f"{n}(t-1)" in equation.names for n in names] for equation in model.problem.equations])
    row |= {
        "true_lags_kept": kept[slopes > 0].mean(),
        "kept": np.mean([len(equation.terms) for equation in model.problem.equations]),
    }
    publish("sqvar_application", pd.DataFrame([row]))
    show("Application and screening", pd.Series(row))


if __name__ == "__main__":
    main()
