"""PyMC's routes to a user's extension of to_pymc(), beside the kernel on the same posterior. It needs nutpie.

The extension is a normal prior on the responses, which the kernel can express too. Seconds include compiling the
graph, which PyMC does for every model.
"""

import logging
import sys
import warnings
from functools import partial
from typing import Any

import pandas as pd
from common import publish, show, timed

import bayesqlp as bq
from bayesqlp.bayes import compat

CREDIT = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}
MODEL = bq.QLP(bq.datasets.load("us_macro"), **CREDIT, lags=2, horizon=4, quantiles=[0.1, 0.5])
SIGMA = 1.5
ROUTES: dict[str, dict[str, Any]] = {
    "NUTS, C": {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "CVM"}},
    "NUTS, Numba": {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "NUMBA"}},
    "nutpie": {"nuts_sampler": "nutpie"},
}


def extended(**route: Any) -> bq.Result:
    pm = compat.pymc()
    with MODEL.to_pymc(calibration="sandwich") as graph:
        pm.Potential("sceptic", pm.logp(pm.Normal.dist(0, SIGMA), graph["irf"]).sum())
        idata = pm.sample(cores=2, random_seed=1, progressbar=False, compute_convergence_checks=False, **route)
    return MODEL.from_pymc(idata)


def main(*names: str) -> None:
    kernel = partial(MODEL.sample, priors={"irf": bq.Prior("Normal", mu=0, sigma=SIGMA)}, seed=1)
    jobs = {"kernel": kernel} | {name: partial(extended, **ROUTES[name]) for name in names or ROUTES}
    expected = kernel().irf()
    rows = []
    for name, job in jobs.items():
        posterior, seconds = timed(job)
        checks = posterior.diagnostics()
        gaps = (posterior.irf()["estimate"] - expected["estimate"]) / (expected["upper"] - expected["lower"])
        row = {"seconds": seconds, "r_hat": checks["r_hat"].max(), "ess": checks["ess_bulk"].min()}
        rows.append({"route": name, **row, "per_second": row["ess"] / seconds, "gap_in_bands": gaps.abs().max()})
        show(name, pd.DataFrame(rows[-1:]))
    if not names:
        publish(f"pymc_routes_{compat.pymc().__version__.split('.')[0]}", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    compat.pymc()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main(*sys.argv[1:])
