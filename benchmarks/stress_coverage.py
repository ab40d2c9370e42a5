"""Whether a recursive SQVAR's bands hold the truth: python benchmarks/stress_coverage.py [design ...]

In `bq.simulate.stress_var`, stress widens growth's lower tail. The truth is simulated from the process itself. Designs
with more series add independent autoregressions. About 15 minutes on two cores.
"""

import sys
import warnings
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from common import HERE, publish, show

import bayesqlp as bq

TAUS = [0.05, 0.25, 0.5, 0.75, 0.95]
HORIZON = 8
INITIAL = {"growth": 1.2, "stress": 2.5}  # near the medians
STRESS = {"stress": [4.0, 4.0]}
CHAINS = {"chains": 1, "draws": 600, "tune": 150, "thin": 2, "check": False, "n_jobs": 1}
SIMULATION = {"draws": 200, "paths": 1024}
SEED = 2026
PROCESS = bq.simulate.stress_var()


class Design(NamedTuple):
    periods: int
    series: int
    lags: int
    samples: int


DESIGNS = {
    "long": Design(1000, 2, 1, 200),
    "short": Design(200, 2, 1, 300),
    "four_lags": Design(170, 2, 4, 200),
    "five_series": Design(130, 5, 4, 100),
}


def true_paths(start: np.ndarray, errors: np.ndarray, shift: float = 0.0, fixed: tuple[float, ...] = ()) -> np.ndarray:
    """Growth (period, path). Stress is ordered last, so it can be changed after each step."""
    state = np.tile(start, (errors.shape[1], 1))
    growth = []
    for period, current in enumerate(errors):
        state = PROCESS.step(state[:, None], current)
        state[:, 1] += shift * (period == 0)
        if period < len(fixed):
            state[:, 1] = fixed[period]
        growth.append(state[:, 0])
    return np.array(growth)


def true_response() -> np.ndarray:
    """Of growth (tau, horizon from 1)."""
    errors = np.random.default_rng(SEED).standard_normal((HORIZON + 1, 2_000_000, 2))
    start = np.array(list(INITIAL.values()))
    shocked, usual = (np.quantile(true_paths(start, errors, shift), TAUS, axis=1) for shift in (1.0, 0.0))
    return (shocked - usual)[:, 1:]


def true_risk(start: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure under stress, in the baseline, and their difference (scenario, horizon from 2)."""
    errors = np.random.default_rng(SEED).standard_normal((4, 100_000, 2))
    growth = np.sort([true_paths(start, errors, fixed=fixed) for fixed in (STRESS["stress"], ())])
    tail = growth[:, 1:, : growth.shape[2] // 20]
    measures = {"growth_at_risk": tail[..., -1], "expected_shortfall": tail.mean(axis=2)}
    return {name: np.vstack([arms, arms[0] - arms[1]]) for name, arms in measures.items()}


def one_sample(design: Design, number: int, truth: np.ndarray) -> pd.DataFrame:
    rng = np.random.default_rng([SEED, *design[:3], number])
    data = PROCESS.sample(design.periods, seed=int(rng.integers(2**30)))
    other = bq.simulate.Process(lambda past, errors: 0.7 * past[:, 0] + errors, ["x"])
    for extra in range(design.series - 2):
        data[f"x{extra}"] = other.sample(design.periods, seed=int(rng.integers(2**30)))["x"]
    with warnings.catch_warnings(record=True) as caught, joblib.parallel_config(backend="sequential"):
        warnings.simplefilter("always")
        model = bq.SQVAR(data, variables=list(data), lags=design.lags, recursive=True)
        posterior = model.sample(seed=number, **CHAINS)
        irf = posterior.irf("stress", horizon=HORIZON, quantiles=TAUS, initial=INITIAL, seed=number, **SIMULATION)
        test = posterior.stress(STRESS, horizon=4, seed=number, **SIMULATION)
    frames = [irf.query("response == 'growth' and horizon > 0").assign(what="irf", truth=truth.ravel())]
    for name, values in true_risk(data.iloc[-1, :2].to_numpy()).items():
        rows = getattr(test, name)().query("response == 'growth' and horizon > 1")
        frames.append(rows.assign(what=f"{name}, " + rows["scenario"], truth=values.ravel()))
    frame = pd.concat(frames)
    return frame.assign(
        covered=frame["truth"].between(frame["lower"], frame["upper"]),
        width=frame["upper"] - frame["lower"],
        warned=any("asymmetry" in str(each.message) for each in caught),
    )[["what", "tau", "horizon", "truth", "estimate", "width", "covered", "warned"]]


def main(names: list[str]) -> None:
    truth = true_response()
    path = HERE / "results" / "stress_coverage.csv"
    tables = dict(tuple(pd.read_csv(path).groupby("design", sort=False))) if path.exists() else {}
    for name in names:
        design = DESIGNS[name]
        tasks = (joblib.delayed(one_sample)(design, number, truth) for number in range(design.samples))
        cells = pd.concat(joblib.Parallel(-1)(tasks)).groupby(["what", "tau", "horizon"]).mean().reset_index()
        tables[name] = cells.assign(design=name)
        publish("stress_coverage", pd.concat(tables.values()))
        show(f"{name}: coverage", cells.pivot_table("covered", ["what", "tau"], "horizon", margins=True))
        show("Truth and mean estimate", cells.query("what == 'irf' and horizon < 3").drop(columns="what"))


if __name__ == "__main__":
    main(sys.argv[1:] or list(DESIGNS))
