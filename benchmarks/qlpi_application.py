"""Ruzicka's (2024) monetary application: the manual's figures, and the time that one response takes."""

import warnings

import pandas as pd
from common import publish, show, speed, timed

import bayesqlp as bq
from bayesqlp.study.definition import Study


def significant(frame: pd.DataFrame) -> pd.Series:
    """How many horizons have a band above zero, and how many below."""
    rows = frame[frame["lower"] < frame["upper"]].assign(up=frame["lower"] > 0, down=frame["upper"] < 0)
    counts = rows.groupby(["response", "tau"], sort=False)[["up", "down"]].sum()
    return "+" + counts["up"].astype(str) + " -" + counts["down"].astype(str)


def main() -> None:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    study = Study.open("monetary_policy_iv")
    model = study.model(study.data()[0])
    model = model.replace(grid={name: grid[::5] for name, grid in model.grid.items()})  # the paper's 61 points
    results = {
        "paper's method": model.replace(covariance="hac").fit(),
        "fit": model.fit(),
        "posterior": model.sample(seed=1),
    }
    frames = {name: result.irf() for name, result in results.items()}
    show("Significant horizons", pd.DataFrame({name: significant(frame) for name, frame in frames.items()}))
    table = pd.concat(frames, names=["method"]).reset_index("method").drop(columns="shock")
    publish("qlpi_application", table.query("horizon in (6, 12, 24)"))
    show(
        "Responses",
        table.query("horizon in (12, 24) and tau in (0.1, 0.5, 0.9)")
        .set_index(["response", "horizon", "tau", "method"])
        .sort_index(),
    )

    one = model.replace(
        response="inflation", variables=model.response, outcome="cumulative", grid=model.grid["inflation"]
    )
    plain = one.replace(smooth=None, covariance="hac").fit().irf()
    show("Unsmoothed, with the paper's covariance", plain.query("horizon == 12"))
    _, fitting = timed(lambda: one.replace().fit().irf())
    posterior, sampling = timed(lambda: one.replace().sample(seed=1))
    speed(
        "qlpi_speed",
        "5 quantiles, 24 horizons, 61 grid points",
        posterior,
        fit_seconds=fitting,
        sample_seconds=sampling,
    )


if __name__ == "__main__":
    main()
