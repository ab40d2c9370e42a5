"""Models under the horseshoe prior."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BOUNDS, QUICK, qlp, rho
from scipy import stats

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
HORSESHOE = {"controls": "horseshoe"}
SLOPES = {"c0": 1.5, "c1": -1.0, "x": 0.5}


def sparse_data(rows, predictors, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((rows, predictors))).add_prefix("c").assign(x=rng.standard_normal(rows))
    signal = sum(slope * data[name] for name, slope in SLOPES.items())
    return data.assign(y=3 + signal.shift(fill_value=0) + 0.5 * rng.standard_normal(rows))


def options(data, **more):
    controls = [name for name in data if name.startswith("c")]
    return {"controls": controls, "priors": HORSESHOE, "lags": 0, "horizon": 1, "quantiles": [0.25, 0.5], **more}


def model_of(data, **more):
    if "unit" in data:
        return bq.PanelQLP(
            data, unit="unit", time="t", response="y", shock="x", variables=["y", "x"], **options(data, **more)
        )
    return qlp(data, **options(data, **more))


def panel_data(rows, predictors):
    """Units differ in their levels, those of the predictors too."""
    return pd.concat(
        [(sparse_data(rows, predictors, unit) + 2 * unit).assign(unit=unit, t=range(rows)) for unit in range(3)]
    )


@pytest.mark.parametrize("data", [sparse_data(90, 150), panel_data(35, 150)], ids=["series", "panel"])
def test_it_finds_the_few_that_matter_among_more_controls_than_rows(data, tmp_path):
    model = model_of(data)
    with pytest.warns(bq.CoverageWarning, match="no interval is calibrated"):
        model.sample(**QUICK | {"draws": 300, "predictive": False}).save(tmp_path / "posterior.nc")
    posterior = bq.load(tmp_path / "posterior.nc")
    for result in (posterior, model.fit()):
        slopes = result.coefficients().query("horizon == 1 and tau == 0.5").set_index("term")["estimate"]
        assert slopes[list(SLOPES)].to_dict() == pytest.approx(SLOPES, abs=0.2)
        assert slopes.drop([*SLOPES, "intercept"]).abs().max() < 0.15
    assert "double selection" in model.fit().summary() and "uncalibrated" in posterior.summary()
    assert posterior.hit_rates().query("group == 'all' and tau == 0.5")["rate"].item() == pytest.approx(0.5, abs=0.1)

    forecast = posterior.forecast()
    last = data.groupby("unit").last() if "unit" in data else data.iloc[[-1]]
    levels = 2 * np.arange(len(last))
    truth = 3 + levels + sum(slope * (last[name].to_numpy() - levels) for name, slope in SLOPES.items())
    medians = forecast.growth_at_risk(0.5)["estimate"].to_numpy()
    assert medians == pytest.approx(truth, abs=0.5)
    assert forecast.drivers(0.5)["estimate"].to_numpy().reshape(len(last), -1).sum(axis=1) == pytest.approx(medians)
    assert "uncalibrated credible interval" in forecast.summary()
    assert "all others" in str(
        forecast.plot_drivers(0.5).axes[0].get_yticklabels() + forecast.plot_drivers(0.5).legends[0].texts
    )


def test_draws_depend_on_neither_the_workers_nor_the_units():
    data = sparse_data(80, 10)
    draws = model_of(data).sample(**QUICK, n_jobs=1).irf()[BOUNDS].to_numpy()
    assert (model_of(data).sample(**QUICK, n_jobs=2).irf()[BOUNDS].to_numpy() == draws).all()
    rescaled = model_of(data.assign(y=1e6 * data["y"] + 1e7, c0=1e-6 * data["c0"])).sample(**QUICK)
    assert rescaled.irf()[BOUNDS].to_numpy() / 1e6 == pytest.approx(draws, abs=0.05)


def test_the_likelihood_has_the_textbook_precision_in_the_tail():
    posterior = model_of(sparse_data(3000, 4), quantiles=0.05).sample(**QUICK | {"draws": 300})
    textbook = 0.5 * np.sqrt(0.05 * 0.95 / 3000) / stats.norm.pdf(stats.norm.ppf(0.05))
    assert posterior.coefficients().query("horizon == 1 and term == 'x'")["std_error"].item() == pytest.approx(
        textbook, rel=0.3
    )


@pytest.mark.parametrize("data", [sparse_data(40, 3), panel_data(20, 3)], ids=["series", "panel"])
@pytest.mark.usefixtures("interpreted")
def test_the_graph_is_the_model_that_the_manual_states_and_its_draws_give_a_result(data):
    import pymc as pm

    model = model_of(data, quantiles=0.25)
    graph = model.to_pymc()
    names = [each.name for each in graph.free_RVs]
    assert {"global_scale", "local_scale", "control_score", "intercept", "shock_slope"} <= set(names)
    assert type(graph["local_scale"].owner.op).__name__ == "HalfCauchyRV"
    wanted = [*names, "irf", "coefficients"]
    drawn = dict(zip(wanted, pm.draw([graph[name] for name in wanted], 20, random_seed=1), strict=True))

    rows = data.iloc[:, :].assign(unit=data.get("unit", 0))
    regressors = rows[["y", "c0", "c1", "c2"]]
    spreads = (regressors - regressors.groupby(rows["unit"]).transform("mean")).std(ddof=0).to_numpy()
    slab = 2.5 * rows.groupby("unit")["y"].shift(-1).std(ddof=0)
    scales = drawn["global_scale"][..., None] * drawn["local_scale"]
    slopes = drawn["control_score"] * (scales**-2 + slab**-2) ** -0.5 / spreads
    assert drawn["coefficients"][:, 0, ..., 1:-1] == pytest.approx(slopes)
    assert drawn["irf"][:, 0] == pytest.approx(drawn["shock_slope"])

    variables = {
        name: (("chain", "draw", *graph.named_vars_to_dims[name]), values[None]) for name, values in drawn.items()
    }
    posterior = xr.Dataset(variables, {name: list(labels) for name, labels in graph.coords.items()})
    result = model.from_pymc(posterior, calibration="sandwich", check=False)
    means = result.coefficients().query("horizon == 1")["estimate"].to_numpy()
    assert means == pytest.approx(drawn["coefficients"].mean(axis=0).ravel())


@pytest.mark.usefixtures("interpreted")
def test_several_responses_have_the_usual_checks_of_a_prior():
    model = model_of(sparse_data(80, 6), response=["y", "c0", "x"], controls=["c1", "c2", "c3"], lags=1)
    posterior = model.sample(predictive=True, keep_coefficients=True, **QUICK)
    assert posterior.idata.prior["irf"].dims == posterior.idata.posterior["global_scale"].dims
    assert posterior.irf().query("response == 'x' and horizon == 0")["estimate"].tolist() == pytest.approx([1, 1])
    # Of six controls at most three can be expected to matter, so only fewer are another prior.
    assert set(model.prior_sensitivity(**QUICK).irf()["method"]) == {"As specified", "0.75 nonzero"}


def test_its_backtest_beats_the_unshrunk_models_and_says_when_it_is_not_scored():
    data = sparse_data(130, 50)
    model = model_of(data, quantiles=0.25)
    origins = {"start": 90, "step": 4, "n_jobs": 1}
    shrunk = model.backtest(method="posterior", seed=1, **origins).table()
    unshrunk = model.replace(priors=None).backtest(**origins).table()
    losses = [rho(each["outcome"] - each["forecast"], 0.25).mean() for each in (shrunk, unshrunk)]
    assert losses[0] < losses[1]
    with pytest.warns(bq.BayesQLPWarning, match="For the horseshoe, pass method='posterior'"):
        model.backtest(128, n_jobs=1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda data: model_of(data, noncrossing=True), "does not go with noncrossing"),
        (lambda data: model_of(data, state="sign"), "does not go with a state"),
        (lambda data: model_of(data, lags="bic"), "a criterion for lags"),
        (lambda data: model_of(data, priors={**HORSESHOE, "irf": "Normal"}), "other priors"),
        (lambda data: model_of(data, priors={"irf": "horseshoe"}), "a prior for 'controls'"),
        (lambda data: model_of(panel_data(30, 3), pooling="partial"), "pooling='partial'"),
        (lambda data: model_of(data.iloc[:12]), "Too few observations"),
        (lambda data: model_of(data.assign(c2=data["x"])), "collinear"),
        (lambda data: model_of(data).sample(sampler="lte-literal"), "no moves for the horseshoe"),
        (lambda data: model_of(data).cross_validate(), "or the horseshoe"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises(bq.BayesQLPError, match=cause):
        build(sparse_data(80, 5))
