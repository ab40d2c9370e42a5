"""Lee's (2016) Tables 1 to 4 (n = 700), power curves, and the coverage of credible intervals.

python benchmarks/ivx_size.py [size] [power] [coverage]
"""

import sys
import warnings
from itertools import product

import joblib
import numpy as np
import pandas as pd
from common import publish, show
from scipy.signal import lfilter
from scipy.stats import chi2

import bayesqlp as bq
from bayesqlp.estimators.ivxqr.problem import predictive_sample
from bayesqlp.estimators.ivxqr.regression import run_regressions

N, TAUS = 700, [0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95]
CORRELATIONS = {1: [[1, -0.95], [-0.95, 1]], 2: [[1, -0.78, -0.17], [-0.78, 1, 0.21], [-0.17, 0.21, 1]]}
TESTS = ["ordinary", "score", "quick"]
DESIGNS = [*product([0, 3, 2], [(0,), (-2,), (-5,), (-7,), (-70,)]), *product([0, 3], [(0, -2), (0, -5), (0, -7)])]


def simulate(
    rng: np.random.Generator, degrees: int, persistence: tuple, slope: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Equations (4.1) and (4.2); zero degrees of freedom stand for normal errors."""
    errors = rng.multivariate_normal(np.zeros(len(persistence) + 1), CORRELATIONS[len(persistence)], N + 1)
    if degrees:
        errors /= np.sqrt(rng.chisquare(degrees, (N + 1, 1)) / degrees)
    x = np.column_stack([lfilter([1], [1, -(1 + c / N)], errors[:, k + 1]) for k, c in enumerate(persistence)])
    return errors[:, 0] + slope * np.append(0, x[:-1, 0]), x


def rejections(degrees: int, persistence: tuple, slope: float, taus: list[float], replications: int) -> pd.DataFrame:
    """Straight from the regressions, without a result's bookkeeping, which would take most of the time."""
    rng, critical = np.random.default_rng([degrees, *np.abs(persistence)]), chi2.isf(0.05, len(persistence))
    counts = np.zeros((len(TESTS), len(taus)))
    for _ in range(replications):
        sample = predictive_sample(*simulate(rng, degrees, persistence, slope))
        for q, tau in enumerate(taus):
            factored = run_regressions(sample, tau, None, "factored")
            paper = run_regressions(sample, tau, None, "iid") if slope else None
            for i, fit in enumerate((factored.ordinary, factored.score, (paper or factored).quick)):
                counts[i, q] += fit.slopes @ np.linalg.solve(fit.covariance, fit.slopes) > critical
    tests = pd.Index([*TESTS[:2], "quick, iid" if slope else "quick"], name="test")
    return pd.DataFrame(100 * counts / replications, tests, taus)


def covered(c: int, slope: float, seed: int) -> pd.Series:
    y, x = simulate(np.random.default_rng([-c, seed]), 0, (c,), slope)
    warnings.simplefilter("ignore", bq.CoverageWarning)
    found = {}
    for criterion in ("gmm", "laplace"):
        model = bq.IVXQR({"y": y, "x": x[:, 0]}, response="y", predictors="x", criterion=criterion)
        found[criterion] = model.sample(draws=500, chains=1, tune=200, thin=3, check=False, seed=seed, n_jobs=1)
    rows = pd.concat(
        {name: result.coefficients() for name, result in (found | {"Wald": model.fit()}).items()}, names=["method"]
    )
    return ((rows["lower"] <= slope) & (slope <= rows["upper"])).set_axis([rows.index.get_level_values(0), rows["tau"]])


def sizes() -> None:
    with joblib.Parallel(-1) as run:
        tables = run(joblib.delayed(rejections)(*design, 0, TAUS, 300) for design in DESIGNS)
        keys = [(f"t({degrees})" if degrees else "normal", " ".join(map(str, c))) for degrees, c in DESIGNS]
        size = pd.concat(tables, keys=keys, names=["errors", "c"])
        publish("ivx_size", size.reset_index())
        inner = size[TAUS[2:-2]].mean(axis=1)
        show("Size (%)", size.assign(inner=inner, tails=size[[*TAUS[:2], *TAUS[-2:]]].mean(axis=1)).round(1))


def powers() -> None:
    with joblib.Parallel(-1) as run:
        designs = list(product([-5, -70], [5, 10, 20, 40]))
        tables = run(joblib.delayed(rejections)(0, (c,), b / N, [0.1, 0.5], 2000) for c, b in designs)
        power = pd.concat(tables, keys=designs, names=["c", "b"]).drop("ordinary", level="test")
        publish("ivx_power", power.reset_index())
        show("Power (%) against a slope of b / n", power)


def credible_intervals() -> None:
    with joblib.Parallel(-1) as run:
        designs = [(0, 0), (-5, 10), (-70, 10)]
        shares = {
            d: pd.concat(run(joblib.delayed(covered)(d[0], d[1] / N, seed) for seed in range(400)), axis=1).mean(axis=1)
            for d in designs
        }
        coverage = pd.concat(shares, names=["c", "b"]).unstack()
        publish("ivx_coverage", coverage.reset_index())
        show("Coverage of 90% intervals", coverage)


if __name__ == "__main__":
    parts = {"size": sizes, "power": powers, "coverage": credible_intervals}
    for part in sys.argv[1:] or parts:
        parts[part]()
