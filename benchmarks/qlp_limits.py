"""Where the default credible bands fall short, and the size of the tests built on the calibrated draws."""

import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
from common import CHECKPOINTS, publish, show

import bayesqlp as bq
from bayesqlp import simulate

REPLICATIONS = 200
qlp = partial(bq.QLP, response="y", shock="x", variables=["y", "x"])
late = np.zeros((5, 2, 2))
late[4, 0, 1] = -0.5
LATE_JUMP = simulate.gaussian_var(np.eye(2), late)
CASES = {
    "tau = 0.05": (simulate.gaussian_var(), 172, partial(qlp, quantiles=0.05, horizon=8)),
    "tau = 0.01": (simulate.gaussian_var(), 172, partial(qlp, quantiles=0.01, horizon=8)),
    "no lags, persistent shock": (simulate.persistent_var(), 172, partial(qlp, lags=0)),
    "horizon 20 on 90 periods": (simulate.persistent_var(), 90, partial(qlp, outcome="cumulative")),
    "smoothed, jump at horizon 5": (LATE_JUMP, 172, partial(qlp, horizon=10, smooth=True)),
    "hyperprior": (simulate.gaussian_var(), 172, partial(qlp, horizon=10, smooth=bq.Smooth("hyperprior"))),
}


def under_the_null(seed: int) -> dict[str, float]:
    """In a Gaussian VAR all quantiles respond alike."""
    warnings.simplefilter("ignore", bq.CoverageWarning)
    model = qlp(simulate.gaussian_var().sample(172, seed=seed), horizon=8)
    results = {"posterior": model.sample(draws=1000, chains=1, thin=3, tune=100, check=False, seed=seed, n_jobs=1)}
    found = {}
    for name, result in (results | {"factored": model.fit(covariance="factored")}).items():
        spread = result.contrast().iloc[1:]
        found[f"{name}: equality test rejects at 10%"] = result.test_equality()["p_value"].item() < 0.1
        found[f"{name}: 90% spread band covers"] = np.mean((spread["lower"] <= 0) & (spread["upper"] >= 0))
    return found


def main() -> None:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    rows = []
    for name, (process, periods, model) in CASES.items():
        options = {"replications": REPLICATIONS, "methods": ["posterior"], "checkpoint": CHECKPOINTS}
        table = simulate.coverage(process, model, periods=periods, **options).table()
        worst = table.loc[table["coverage"].idxmin()]
        rows.append(
            {"case": name, "mean": table["coverage"].mean(), "worst": worst["coverage"], "at": worst["horizon"]}
        )
    publish("qlp_limits", pd.DataFrame(rows))
    show("Coverage of 90% credible bands", pd.DataFrame(rows))
    sizes = pd.DataFrame(joblib.Parallel(-1)(map(joblib.delayed(under_the_null), range(REPLICATIONS)))).mean()
    publish("qlp_tests", sizes.rename_axis("event").reset_index(name="share"))
    show("Gaussian VAR, 172 periods", sizes)


if __name__ == "__main__":
    main()
