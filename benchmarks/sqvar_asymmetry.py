"""Whether SQVAR's posterior finds the asymmetry that is there, and no other: python benchmarks/sqvar_asymmetry.py

Each series follows y(t) = 0.5 y(t-1) + (1 + effect * x(t-1)) e(t), where x is the next series and e is standard normal.
So one slope in each equation rises with tau, falls, or is flat like all the others. About 12 minutes on two cores.
"""

import sys
import warnings
from itertools import product

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from scipy import special

import bayesqlp as bq
from bayesqlp._parallel import Workers
from bayesqlp.estimators.common.spline_checks import constraints_rejected
from bayesqlp.estimators.sqvar.solve import solve

TAUS = np.array([0.05, 0.1, 0.5, 0.9, 0.95])
SIZES = {(2, 1): 300, (4, 2): 200, (4, 4): 200, (6, 6): 90}  # (series, lags): equations, over all samples
EFFECTS = {"flat": 0.0, "rising": 0.2, "falling": -0.2}
CHAINS = {"chains": 1, "draws": 400, "tune": 75, "thin": 1, "check": False, "n_jobs": 1}
SEED = 2026
FRESH_PERIODS = 2000


def process(series: int, effect: float) -> bq.simulate.Process:
    def step(past: np.ndarray, errors: np.ndarray) -> np.ndarray:
        last = past[:, 0]
        return 0.5 * last + (1 + effect * np.roll(last, -1, axis=1)) * errors

    return bq.simulate.Process(step, [f"y{number}" for number in range(series)])


def equation_scores(theta: np.ndarray, own: int, driver: int, effect: float) -> dict[str, float]:
    """From an equation's draws (draw, regressor, tau), and the places of its own lag and of the one in its scale."""
    truth = np.zeros(theta.shape[1:])
    truth[0] = special.ndtri(TAUS)
    truth[own] = 0.5
    truth[driver] = effect * special.ndtri(TAUS)
    lower, upper = np.quantile(theta, [0.05, 0.95], axis=0)
    covered = (lower < truth) & (truth < upper)
    spreads = theta[..., 3] - theta[..., 1]
    lower, upper = np.quantile(spreads, [0.05, 0.95], axis=0)
    scores = {"false_asymmetry": np.delete((lower > 0) | (upper < 0), [0, driver] if effect else 0).mean()}
    if effect:
        scores["share_found"] = spreads[:, driver].mean() / (truth[driver, 3] - truth[driver, 1])
    for tau, of_tau in zip(TAUS, covered.T, strict=True):
        scores |= {f"intercept_{tau}": of_tau[0], f"slopes_{tau}": of_tau[1:].mean(), f"driver_{tau}": of_tau[driver]}
    return scores


def one_sample(series: int, lags: int, periods: int, effect: float, number: int) -> list[dict[str, float]]:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    seed = int(np.random.default_rng([SEED, series, lags, periods, round(10 * effect) + 2, number]).integers(2**30))
    source = process(series, effect)
    data = source.sample(periods, seed=seed)
    posterior = bq.SQVAR(data, variables=list(data), lags=lags, quantiles=TAUS).sample(seed=seed, **CHAINS)
    theta = posterior.stored.groups["posterior"]["theta"].to_numpy().reshape(CHAINS["draws"], series, -1, len(TAUS))

    fresh = source.sample(FRESH_PERIODS + lags, seed=seed + 1)
    lagged = {f"{name}(t-{lag})": fresh[name].shift(lag) for lag in range(1, lags + 1) for name in fresh}
    quantiles = posterior.conditional_quantiles(0.05, at=pd.DataFrame(lagged)[lags:])["estimate"].to_numpy()
    breaches = (quantiles.reshape(series, -1) > fresh[lags:].to_numpy().T).mean(axis=1)
    shared = {
        "rejected": any("reject" in warning for warning in posterior.warnings),
        "warned_of_flattening": any("keeps only" in warning for warning in posterior.warnings),
    }
    scores = [equation_scores(theta[:, each], 1 + each, 1 + (each + 1) % series, effect) for each in range(series)]
    return [own | shared | {"breached": breached} for own, breached in zip(scores, breaches, strict=True)]


def narrowing(slope: float) -> bq.simulate.Process:
    """y is normal with the scale 1 - slope * a(t-1); the three other series are uniform on [-1, 1]."""

    def step(past: np.ndarray, errors: np.ndarray) -> np.ndarray:
        values = 2 * special.ndtr(errors) - 1
        values[:, 0] = (1 - slope * past[:, 0, 1]) * errors[:, 0]
        return values

    return bq.simulate.Process(step, ["y", "a", "b", "c"])


def rejects(source: bq.simulate.Process, lags: int, periods: int, number: int) -> bool:
    warnings.simplefilter("ignore", bq.CoverageWarning)
    data = source.sample(periods, seed=SEED + number)
    models = solve(bq.SQVAR(data, variables=list(data), lags=lags).problem, Workers())
    return bool(np.any(constraints_rejected(models[:1] if "y" in data else models)))


def constraint_test(samples: int = 300) -> None:
    """Of the simplex's constraints. Its vertex for one of four regressors on [-1, 1] lies at 7."""
    heavy_tailed = bq.simulate.heavy_tailed(process(4, 0.0), degrees=3)
    designs = {
        "flat slopes, 16 regressors, four equations": (process(4, 0.0), 4, 200),
        "the same with t(3) errors and 8 regressors": (heavy_tailed, 2, 200),
        "on the boundary, one equation": (narrowing(1 / 7), 1, 600),
        "false, one equation": (narrowing(0.4), 1, 600),
    }
    rates = {
        name: np.mean(joblib.Parallel(-1)(joblib.delayed(rejects)(*design, k) for k in range(samples)))
        for name, design in designs.items()
    }
    table = pd.Series(rates, name="rejected").rename_axis("constraints")
    publish("sqvar_constraint_test", table.reset_index())
    show("Rejections at 5%", table)


def asymmetry() -> None:
    rows = {}
    for ((series, lags), equations), periods, (name, effect) in product(SIZES.items(), (200, 600), EFFECTS.items()):
        tasks = (joblib.delayed(one_sample)(series, lags, periods, effect, k) for k in range(equations // series))
        scores = [each for sample in joblib.Parallel(-1)(tasks) for each in sample]
        rows[series * lags, periods, name] = pd.DataFrame(scores).astype(float).mean()
        print(series * lags, periods, name, rows[series * lags, periods, name].round(3).to_list(), flush=True)
    table = pd.DataFrame(rows).T.rename_axis(["regressors", "periods", "slope"])
    publish("sqvar_asymmetry", table.reset_index())
    show("Shares", table)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["size", "asymmetry"]:
        {"size": constraint_test, "asymmetry": asymmetry}[part]()
