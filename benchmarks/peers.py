"""bayesqlp beside its peers, on the GDP and NFCI data: python benchmarks/peers.py [regressions] [fit] [path] ...

Needs R with quantreg and MCMCpack, and tsecon; a missing peer is skipped. Times are CPU seconds on one core.
"""

import logging
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from common import HERE, publish, show
from threadpoolctl import threadpool_limits

import bayesqlp as bq
from bayesqlp.bayes.check_loss import CheckLossPosterior
from bayesqlp.estimators.common.regression import Regression, roughness_terms
from bayesqlp.estimators.common.selection import PENALTIES
from bayesqlp.estimators.qlp.posteriors import response_posteriors
from bayesqlp.estimators.qlp.regression import minimiser, minimisers
from bayesqlp.estimators.qlp.solve import solve
from bayesqlp.solvers.basics import check_loss

DATA = bq.datasets.load("us_gar_quarterly", end="2015Q4")
TAUS = [0.1, 0.25, 0.5, 0.75, 0.9]
Row = tuple[str, str, float, float, float]  # problem, peer, our cost, theirs, and how far the answers are apart


def model(**changes: Any) -> bq.QLP:
    options = {"response": "gdp_growth", "shock": "nfci", "variables": ["gdp_growth", "nfci"], "quantiles": TAUS}
    return bq.QLP(DATA, **options | changes)


def regression_of(one: bq.QLP) -> Regression:
    return solve(one.problem).regressions[0]


def posterior_of(one: bq.QLP) -> CheckLossPosterior:
    return response_posteriors(one.problem, solve(one.problem))[0][0]


def cpu(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least of the times."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def has_r(package: str) -> bool:
    found = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", f"library({package})"], stderr=subprocess.DEVNULL
    )
    if not found:
        print(f"Skipped R's {package}, which is not installed.")
    return bool(found)


def in_r(task: str, **arrays: Any) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            pd.DataFrame(values).to_csv(Path(folder, f"{name}.csv"), header=False, index=False, na_rep="NA")
        seconds = subprocess.check_output(["Rscript", HERE / "peers.R", task, folder], text=True)
        return np.loadtxt(Path(folder, "answer.csv")), float(seconds)


def problem(regression: Regression) -> dict[str, Any]:
    projection = regression.projection
    return {"x": projection.x, "y": np.where(projection.used, projection.y, np.nan).T, "taus": regression.taus}


def losses(regression: Regression, coefficients: np.ndarray) -> np.ndarray:
    residuals = (regression.projection.y - coefficients @ regression.projection.x.T) * regression.projection.used
    return check_loss(residuals, regression.taus[:, None, None]).sum(axis=(-2, -1))


def agreed(gap: float, tolerance: float) -> float:
    if not gap <= tolerance:
        raise SystemExit(f"The answers differ by {gap:g}, more than {tolerance:g}.")
    return float(gap)


def regressions() -> Iterator[Row]:
    if has_r("quantreg"):
        regression = regression_of(model())
        ours, seconds = cpu(lambda: minimiser(regression), 20)
        theirs, slower = in_r("br", **problem(regression))
        gap = np.abs(losses(regression, theirs.reshape(ours.shape)) / losses(regression, ours) - 1).max()
        yield "100 regressions", "rq.fit.br", seconds, slower, agreed(gap, 1e-6)


def _statsmodels(horizons: int) -> np.ndarray:
    from statsmodels.api import QuantReg, add_constant

    lags = [DATA[name].shift(lag) for name in ("gdp_growth", "nfci") for lag in range(1, 5)]
    x = add_constant(np.column_stack([*lags, DATA["nfci"]])[4:])
    y = DATA["gdp_growth"].to_numpy()[4:]
    with warnings.catch_warnings(action="ignore"):  # its iterations often reach their limit
        fits = [[QuantReg(y[h:], x[: len(x) - h]).fit(tau) for h in range(horizons)] for tau in TAUS]
    return np.array([[(fit.params[-1], fit.bse[-1]) for fit in row] for row in fits])[..., 0]


def fit() -> Iterator[Row]:
    """From the table to responses with bands. tsecon orders the shock first, so all three do."""
    frame, seconds = cpu(lambda: model(variables=["nfci", "gdp_growth"], horizon=19).fit().irf(), 20)
    ours = frame["estimate"].to_numpy().reshape(len(TAUS), -1)
    peers = {"statsmodels": lambda: _statsmodels(20)}
    if find_spec("tsecon"):
        import tsecon

        series = DATA["gdp_growth"].to_numpy(), DATA["nfci"].to_numpy()
        peers["tsecon"] = lambda: tsecon.quantile_lp(*series, taus=TAUS, horizons=19, n_lag_controls=4)["irf"]
    else:
        print("Skipped tsecon, which is not installed.")
    for name, peer in peers.items():
        theirs, slower = cpu(peer, 3)
        # Both stop iterating short of the minimum, at worst far from it, so the median gap is compared.
        yield "fit() with bands", name, seconds, slower, agreed(np.median(np.abs(theirs - ours)), 1e-4)


def _roughness(regression: Regression) -> np.ndarray:
    """The penalty's weighted rows, on all coefficients of all horizons."""
    p = regression.projection.x.shape[1]
    path = roughness_terms(regression)[p - 1]
    return np.kron(path.rows * path.weights[:, None], np.eye(p)[-1:])


def path() -> Iterator[Row]:
    if has_r("quantreg"):
        regression, sizes = regression_of(model(smooth=bq.Smooth(8))), np.array(PENALTIES)
        ours, seconds = cpu(lambda: minimisers(regression, sizes), 5)
        rough = _roughness(regression)
        theirs, slower = in_r("sfn", **problem(regression), rough=rough, penalties=sizes)
        objectives = [
            losses(regression, each) + sizes[:, None] * np.abs(each.reshape(*ours.shape[:2], -1) @ rough.T).sum(axis=2)
            for each in (ours, theirs.reshape(ours.shape))
        ]
        yield "SQLP path", "rq.fit.sfn", seconds, slower, agreed(np.abs(objectives[1] / objectives[0] - 1).max(), 1e-5)


def _ess(draws: np.ndarray) -> np.ndarray:
    return az.ess(xr.Dataset({"b": (("chain", "draw", "k"), draws.reshape(*draws.shape[:2], -1))}))["b"].to_numpy()


def _sampled(one: bq.QLP, **options: Any) -> tuple[Any, np.ndarray, float]:
    """The posterior, its standardised coefficients, and the time of the whole call."""
    options |= {"calibration": "none", "keep_coefficients": True, "check": False, "n_jobs": 1, "seed": 1}
    posterior, seconds = cpu(lambda: one.replace().sample(**options), 3)
    natural = posterior.idata.posterior["coefficients_raw"].to_numpy()[:, :, 0, 0]
    projection = regression_of(one).projection
    return posterior, projection.standardised(projection.with_impact(natural, 0.0, axis=2)), seconds


def gibbs() -> Iterator[Row]:
    """MCMCquantreg fixes sigma at one, so it gets the outcome divided by ours."""
    if has_r("MCMCpack"):
        one = model(horizon=1, quantiles=0.1, priors="flat")
        _, ours, seconds = _sampled(one, chains=1, draws=40_000)
        sigma, given = posterior_of(one).scale[0], problem(regression_of(one))
        theirs, slower = in_r("gibbs", **given | {"y": given["y"] / sigma})
        ours, theirs = ours[:, :, 0], sigma * theirs.reshape(1, 40_000, -1)
        gap = np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) / ours.std(axis=1)
        costs = 1000 * seconds / _ess(ours).min(), 1000 * slower / _ess(theirs).min()
        yield "1,000 effective draws, one regression", "MCMCquantreg", *costs, agreed(gap.max(), 0.1)


def nuts() -> Iterator[Row]:
    """NUTS does not converge on this model, so what must agree is the log density at our draws."""
    import pymc as pm

    one = model(quantiles=0.1, priors="flat", smooth=bq.Smooth(8))
    posterior, ours, seconds = _sampled(one, chains=2, draws=2000)
    regression, own = regression_of(one), posterior_of(one)
    rough, used = _roughness(regression), own.used
    with pm.Model() as plain:
        b = pm.Flat("b", shape=own.mode.shape, initval=own.mode)
        rates = np.broadcast_to(np.sqrt(0.1 * 0.9) / own.scale[:, None], used.shape)
        pm.AsymmetricLaplace("y", mu=(b @ own.x.T)[used], b=rates[used], q=0.1, observed=own.y[used])
        pm.Potential("roughness", pm.logp(pm.Laplace.dist(0, 1 / own.smoothing.rate), rough @ b.flatten()).sum())
        density, step = plain.compile_logp(), pm.NUTS()
        logging.getLogger("pymc").setLevel(logging.CRITICAL)
        options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
        idata, slower = cpu(lambda: pm.sample(300, tune=300, step=step, random_seed=1, **options))
    gap = np.ptp([density({"b": each}) for each in ours[0, :50]] - posterior.idata.sample_stats["lp"].values[0, :50])
    sizes = _ess(ours).min(), _ess(idata.posterior["b"].to_numpy()).min()
    print(f"Smallest ESS: ours {sizes[0]:.0f}, NUTS {sizes[1]:.1f}")
    costs = 1000 * seconds / sizes[0], 1000 * slower / sizes[1]
    yield "1,000 effective draws, SQLP", "PyMC's NUTS", *costs, agreed(gap, 1e-5)


def main(names: list[str]) -> None:
    parts = {part.__name__: part for part in (regressions, fit, path, gibbs, nuts)}
    with threadpool_limits(1):
        rows = [row for name in names or parts for row in parts[name]()]
    table = pd.DataFrame(rows, columns=["problem", "peer", "our_seconds", "their_seconds", "disagreement"])
    table["ratio"] = table["their_seconds"] / table["our_seconds"]
    if not names:
        publish("peers", table)
    show("CPU seconds on one core", table.assign(disagreement=table["disagreement"].map("{:.0e}".format)))


if __name__ == "__main__":
    main(sys.argv[1:])
