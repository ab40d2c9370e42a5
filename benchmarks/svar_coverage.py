"""QuantileSVAR at T = 500: coverage in the paper's design, and what the efficient estimator gains."""

from functools import partial

import joblib
import numpy as np
import pandas as pd
from common import CHECKPOINTS, publish, show
from scipy.special import ndtri

import bayesqlp as bq
from bayesqlp import simulate

TAUS, HORIZON, REPLICATIONS = np.array([0.1, 0.5, 0.9]), 4, 200
REDUCED, VOLATILITY = np.array([[0.4, 0.2], [0.4, 0.4]]), np.array([[0.3, -0.2], [0.2, 0.3]])
NORMAL = ndtri(TAUS)
svar = partial(bq.QuantileSVAR, variables=["y", "x"], response="y", lags=1, horizon=HORIZON)


def qirf2(impact: list[float], share: float = 1.0) -> pd.DataFrame:
    """Equation (12) for y, from the design's own parameters."""
    states = np.array([np.linalg.matrix_power(REDUCED, h) @ impact for h in range(HORIZON)]).T
    paths = np.insert((REDUCED[0] + np.outer(NORMAL, share * VOLATILITY[0])) @ states, 0, impact[0], axis=1)
    index = pd.MultiIndex.from_product([["y"], TAUS, range(HORIZON + 1)], names=["response", "tau", "horizon"])
    return pd.DataFrame({"truth": paths.ravel()}, index).reset_index()


def halved(past: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The paper's design with half its volatility slopes, so that the scale stays positive and quantiles linear."""
    return past[:, 0] @ REDUCED.T + (draws * (1 + past[:, 0] @ VOLATILITY.T / 2)) @ np.array([[1, 0.5], [0, 1]])


def errors(seed: int, strength: float) -> dict[str, np.ndarray]:
    """Slope errors with a correlation of 0.8 between the equations, and scales that are linear above a floor."""
    slopes = strength * np.array([[1.0, 0.0], [0.0, -1.0]])

    def step(past: np.ndarray, draws: np.ndarray) -> np.ndarray:
        noise = np.column_stack([draws[:, 0], 0.8 * draws[:, 0] + 0.6 * draws[:, 1]])
        return past[:, 0] @ (REDUCED / 2).T + np.maximum(1 + past[:, 0] @ slopes.T, 0.05) * noise

    data = simulate.Process(step, ["y", "x"]).sample(500, seed=seed)
    truth = (REDUCED / 2)[:, None] + NORMAL[:, None] * slopes[:, None]
    found = {}
    for criterion in ("laplace", "gmm"):
        model = svar(data, shock="x", response=None, horizon=1, criterion=criterion)
        posterior = model.sample(draws=300, chains=1, tune=200, thin=3, check=False, seed=seed, n_jobs=1)
        for name, result in (("fit", model.fit()), ("posterior mean", posterior)):
            rows = result.coefficients().query("horizon == 1 and term != 'intercept'")
            found[f"{criterion} {name}"] = rows["estimate"].to_numpy().reshape(truth.shape) - truth
    return found


def main() -> None:
    designs = {
        "QIRF2, shock to x": ({"shock": "x"}, qirf2([0, 1])),
        "QIRF2, shock to y": ({"shock": "y"}, qirf2([1, 0.5])),
        "QIRF1, shock to x": ({"shock": "x", "kind": "qirf1"}, None),
        "QIRF2, shock to x, GMM": ({"shock": "x", "criterion": "gmm"}, qirf2([0, 1])),
        "halved: QIRF2, shock to x": ({"shock": "x"}, qirf2([0, 1], 0.5)),
        "halved: QIRF2, shock to x, GMM": ({"shock": "x", "criterion": "gmm"}, qirf2([0, 1], 0.5)),
    }
    tables = {}
    for name, (options, truth) in designs.items():
        study = simulate.coverage(
            simulate.Process(halved, ["y", "x"]) if name.startswith("halved") else simulate.heteroskedastic_svar(),
            partial(svar, **options),
            periods=500,
            replications=REPLICATIONS,
            methods=["posterior", "frequentist"],
            truth=truth,
            seed=2026,
            checkpoint=CHECKPOINTS,
        )
        tables[name] = study.table()
    table = pd.concat(tables, names=["design"]).reset_index("design")
    publish("svar_coverage", table)
    show("Coverage of 90% bands", table.groupby(["design", "method"])["coverage"].agg(["mean", "min", "max"]))

    rmse = {}
    for strength in (0.0, 0.3):
        runs = joblib.Parallel(-1)(joblib.delayed(errors)(seed, strength) for seed in range(REPLICATIONS // 2))
        rmse[strength] = {name: np.sqrt(np.mean([run[name] ** 2 for run in runs])) for name in runs[0]}
    table = pd.DataFrame(rmse).T.rename_axis("heteroskedasticity")
    publish("svar_efficiency", table.reset_index())
    show("RMSE of the one-step slopes", table)


if __name__ == "__main__":
    main()
