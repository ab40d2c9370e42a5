"""The horseshoe's compiled sampler against PyMC's NUTS, and its time with 200 predictors.

python benchmarks/horseshoe.py nuts
python benchmarks/horseshoe.py speed
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import publish, show, timed
from monitor_accuracy import fred_qd

import bayesqlp as bq
from bayesqlp.bayes import compat

HORSESHOE = {"controls": "horseshoe"}


def sparse_data(rows: int, predictors: int, seed: int = 0) -> pd.DataFrame:
    """Persistent predictors with a common factor, of which three matter."""
    rng = np.random.default_rng(seed)
    values = 0.8 * rng.standard_normal((rows, predictors)) + 0.6 * rng.standard_normal((rows, 1))
    for t in range(1, rows):
        values[t] = 0.6 * values[t - 1] + 0.8 * values[t]
    data = pd.DataFrame(values).add_prefix("c").assign(x=rng.standard_normal(rows))
    signal = data["c0"] - 0.7 * data["c1"] + 0.3 * data["c2"] + 0.5 * data["x"]
    return data.assign(y=signal.shift(fill_value=0) + rng.standard_normal(rows))


def options(predictors: int, **more: object) -> dict[str, object]:
    controls = [f"c{number}" for number in range(predictors)]
    return {"response": "y", "shock": "x", "variables": ["y", "x"], "controls": controls, "priors": HORSESHOE, **more}


def statistic(name: str, draws: object, **how: object) -> np.ndarray:
    return compat.dataset(getattr(compat.arviz(), name)(draws.to_dataset(name="v"), **how))["v"].to_numpy()


def largest_gap(first: object, second: object) -> float:
    """Between two sets of chains' means, and their mean absolute deviations, in Monte Carlo standard errors."""
    gaps = []
    for moment in (lambda draws: draws, lambda draws: abs(draws - first.mean(["chain", "draw"]))):
        pair = [moment(draws) for draws in (first, second)]
        error = np.hypot(*(statistic("mcse", each) for each in pair))
        gaps.append(np.abs(np.subtract(*(each.mean(["chain", "draw"]).to_numpy() for each in pair))) / error)
    return float(np.max(gaps))


def against_nuts(model: bq.QLP | bq.PanelQLP) -> dict[str, float]:
    with model.to_pymc():
        idata = compat.pymc().sample(1000, chains=2, cores=1, target_accept=0.95, random_seed=1, progressbar=False)
    theirs = compat.dataset(idata.posterior)
    own = model.sample(draws=2500, seed=1, keep_coefficients=True)
    ours = compat.dataset(own.idata.posterior)
    forecasts = [each.forecast().quantiles()["estimate"] for each in (own, model.from_pymc(idata))]
    return {
        "coefficients": ours["coefficients_raw"][0, 0].size,
        "largest z": largest_gap(ours["coefficients_raw"], theirs["coefficients"]),
        "largest z, log global scale": largest_gap(
            np.log(ours["global_scale"][:, :, 0]), np.log(theirs["global_scale"])
        ),
        "largest gap of forecasts": np.abs(np.subtract(*forecasts)).max(),
        "divergences": int(compat.dataset(idata.sample_stats)["diverging"].sum()),
    }


def nuts() -> None:
    small = {"lags": 0, "horizon": 1, "quantiles": [0.1, 0.5]}
    panel = pd.concat([sparse_data(40, 6, unit).assign(unit=unit, t=range(40)) + unit for unit in range(3)])
    models = {
        "80 rows, 7 controls": bq.QLP(sparse_data(80, 6), **options(6, **small)),
        "30 rows, 41 controls": bq.QLP(sparse_data(30, 40), **options(40, **small)),
        "3 units of 40 rows, 7 controls": bq.PanelQLP(panel, unit="unit", time="t", **options(6, **small)),
    }
    table = pd.DataFrame({name: against_nuts(model) for name, model in models.items()}).T
    publish("horseshoe_nuts", table.rename_axis("model").reset_index())
    show("The kernel against pm.sample()", table)


def convergence(model: bq.QLP) -> dict[str, float]:
    posterior, seconds = timed(lambda: model.sample(seed=1, keep_coefficients=True))
    checks = posterior.diagnostics()
    drawn = compat.dataset(posterior.idata.posterior)
    return {
        "seconds": seconds,
        "r_hat": checks["r_hat"].max(),
        "ess_bulk": checks["ess_bulk"].min(),
        "r_hat, all coefficients": statistic("rhat", drawn["coefficients_raw"]).max(),
        "ess_bulk, all coefficients": statistic("ess", drawn["coefficients_raw"]).min(),
        "r_hat, global scales": statistic("rhat", drawn["global_scale"]).max(),
    }


def speed() -> None:
    large = {"lags": 0, "horizon": 4, "quantiles": [0.05, 0.5, 0.95]}
    real = fred_qd().dropna(axis=1)
    others = list(real.columns.difference(["gdp_growth", "BAA10YM"]))
    of_real = {"response": "gdp_growth", "shock": "BAA10YM", "variables": ["gdp_growth", "BAA10YM"], "controls": others}
    models = {
        "200 predictors, 250 rows": bq.QLP(sparse_data(254, 200), **options(200, **large)),
        "400 predictors, 120 rows": bq.QLP(sparse_data(124, 400), **options(400, **large)),
        f"FRED-QD, {len(others)} predictors, 236 rows": bq.QLP(
            real, **options(0, **large, outcome="average") | of_real
        ),
    }
    next(iter(models.values())).sample(draws=10, tune=1, seed=1)  # compiles, and imports ArviZ
    table = pd.DataFrame({name: convergence(model) for name, model in models.items()}).T
    publish("horseshoe_speed", table.rename_axis("model").reset_index())
    show("The default sample(), on all cores", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bq.BayesQLPWarning)
    {"nuts": nuts, "speed": speed}[sys.argv[1]]()
