"""Units whose levels, noise and shocks differ widely, as those of real panels do."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from estimators.panel.panels import assert_near_truth, panel_qlp, ragged, rows_at, simulated, with_dummies
from helpers import BOUNDS, QUICK, linear_program
from numpy.testing import assert_allclose

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore:Without the jackknife", "ignore:A date has about", "ignore:Under full")
STATIC = {"lags": 0, "horizon": 0, "quantiles": 0.5}
REGIME = bq.State("s", threshold=0)


def noise(units=10, periods=300, seed=0):
    """Independent normal columns ``i``, ``e``, ``s`` and ``z``, and whether the `REGIME` is ``high``."""
    data = simulated(units, periods)
    data[["i", "e", "s", "z"]] = np.random.default_rng(seed).standard_normal((len(data), 4))
    return data.assign(high=data["s"].shift() > 0, second_group=1.0 * (data["unit"] > units / 2))


@pytest.mark.parametrize("effects", ["unit", "two_way"])
def test_the_sign_of_the_innovation_gives_the_linear_programs_slopes(effects):
    data = ragged(simulated(7, 60)).dropna()
    data["x"] += data["unit"]
    rows = rows_at(data, 0)
    controls = with_dummies(rows.drop(columns="x"), effects)
    innovation = rows["x"] - controls @ np.linalg.lstsq(controls, rows["x"], rcond=None)[0]
    design = with_dummies(rows.assign(positive=innovation.clip(lower=0)), effects)
    loss, (*_, negative, difference) = linear_program(design, rows["outcome"], 0.37, 0.63)
    estimate = panel_qlp(data, horizon=0, quantiles=0.37, state="sign", effects=effects).fit(jackknife=False)
    assert estimate.losses()["loss"].item() == pytest.approx(loss)
    assert_allclose(estimate.irf()["estimate"], [negative, negative + difference, difference], atol=1e-5)
    rates = [estimate.select(state).hit_rates()["rate"] for state in estimate.states]
    assert_allclose(rates[1:], [rates[0]] * 2)


@pytest.mark.parametrize(
    "options",
    [
        {"state": "sign"},
        {"state": REGIME, "interactions": "second_group", "variables": ["y", "x"]},
        {"state": REGIME, "instrument": "z", "quantiles": 0.37},
        {"smooth": bq.Smooth(2, difference=1), "pooling": "partial"},
        {"smooth": bq.Smooth(2, difference=1, scheme="all"), "state": REGIME},
    ],
    ids="+".join,
)
def test_no_response_depends_on_the_origin_of_a_units_series(options):
    data = noise(6, 91).assign(z=lambda data: data["x"] + 0.5 * data["z"])
    moved = data.assign(x=data["x"] + data["unit"] ** 2, y=data["y"] - 3 * data["unit"], z=data["z"] + data["unit"])
    before, after = (panel_qlp(each, **{"quantiles": 0.37} | options).fit() for each in (data, moved))
    assert_allclose(after.unit_irf()[BOUNDS], before.unit_irf()[BOUNDS], atol=5e-3)


def test_every_states_table_gives_the_same_forecast():
    data = noise(6, 90).assign(x=lambda data: data["x"] + data["unit"])
    for state in ("sign", REGIME):
        estimate = panel_qlp(data, state=state, variables=["y", "x"]).fit()
        forecasts = [estimate.select(name).forecast(shock=4.0).quantiles()["estimate"] for name in estimate.states]
        assert_allclose(forecasts[1:], [forecasts[0]] * 2)


def test_standardising_keeps_the_zero_of_a_shock_whose_sign_is_the_state():
    data = noise().assign(x=lambda data: data["i"] + 1, y=lambda data: data["e"] - (data["i"] + 1).clip(lower=0))
    estimate = panel_qlp(data, state="own_sign", standardise="x", **STATIC).fit()
    assert_near_truth(estimate.irf(), np.array([0, -1, -1]))


def test_a_characteristic_may_matter_in_one_state_alone():
    data = noise()
    data["x"] = data["i"] + 5
    data["y"] = data["i"] * (1 + data["high"] * data["second_group"]) + data["e"]
    estimate = panel_qlp(data, state=REGIME, interactions="second_group", **STATIC).fit()
    assert_near_truth(estimate.interaction_irf(), np.array([0, 1, 1]))


def test_a_characteristic_may_go_with_the_size_of_the_shocks():
    data = noise()
    slopes = np.tile([-1, -0.5, 0, 0.5, 1], 2) + np.repeat([0, 1], 5)
    data["x"] = data["i"] * (1 + 2 * data["second_group"])
    data["y"] = slopes[data["unit"] - 1] * data["x"] + 0.3 * data["e"]
    model = panel_qlp(data, interactions="second_group", pooling="partial", shock_size="std", **STATIC)
    assert_allclose(model.fit().unit_irf()["estimate"] / data["x"].std(), slopes, atol=0.12)


@pytest.mark.filterwarnings("ignore::bayesqlp.ConvergenceWarning")
def test_a_posterior_finds_each_units_response_though_it_weighs_the_units_by_their_noise():
    data = noise(periods=400)
    data["x"] = data["i"]
    data["y"] = np.where(data["second_group"], 2 * data["x"] + 2 * data["e"], 0.5 * data["e"])
    found = panel_qlp(data, pooling="partial", **STATIC).sample(**QUICK).unit_irf()["estimate"]
    assert_allclose(found.to_numpy().reshape(2, 5).mean(axis=1), [0, 2], atol=0.15)


def test_units_without_shocks_leave_the_others_bands_alone():
    data = noise(periods=150)
    data["x"] = data["i"] * (data["unit"] <= 4)
    data["y"] = data["x"] + data["e"]
    assert_near_truth(panel_qlp(data, pooling="partial", **STATIC).fit().unit_irf(), 1.0)


def test_each_states_band_is_as_wide_as_its_own_noise():
    widths = []
    for seed in range(9):
        data = noise(seed=seed)
        data["x"] = data["i"]
        data["y"] = data["x"] + data["e"] * np.where(data["high"], 3, 1)
        estimate = panel_qlp(data, state=REGIME, **STATIC).fit(jackknife=False)
        widths.append([bands["upper"] - bands["lower"] for bands in (estimate.mean_irf(), estimate.irf())])
    of_mean = 2 * 1.645 * np.array([1, 3, np.sqrt(10)]) / np.sqrt(len(data) / 2)
    assert_allclose(np.median(widths, axis=0), [of_mean, of_mean * np.sqrt(np.pi / 2)], rtol=0.2)


def test_the_first_stage_is_that_of_least_squares_clustered_by_date():
    data = noise(6, 80).assign(x=lambda data: data["x"] + data["z"])
    design = pd.get_dummies(data["unit"], dtype=float).assign(z=data["z"])
    clusters = {"groups": pd.factorize(data["date"])[0], "use_correction": False}
    expected = sm.OLS(data["x"], design).fit(cov_type="cluster", cov_kwds=clusters).tvalues["z"] ** 2
    assert panel_qlp(data, instrument="z", **STATIC).fit().first_stage()["f_statistic"] == pytest.approx(expected)


def test_an_instrument_that_is_weak_in_one_state_warns():
    data = noise().assign(x=lambda data: data["z"] * np.where(data["high"], 1, 0.05) + data["i"])
    with pytest.warns(bq.CoverageWarning, match="instrument is weak"):
        panel_qlp(data.assign(y=data["x"] + data["e"]), instrument="z", state=REGIME, **STATIC).fit()


@pytest.mark.filterwarnings("ignore:In a panel this closed form")
def test_driscoll_and_kraays_band_is_near_its_formula_with_the_true_density():
    data = noise(periods=600)
    common = data.groupby("date")[["i", "e"]].transform("first")
    data["x"] = common["i"]
    data["y"] = data["x"] + (common["e"] + data["s"]) / np.sqrt(2)
    band = panel_qlp(data, **STATIC).fit(covariance="hac", bandwidth=3, jackknife=False).irf().iloc[0]
    by_date = (data["x"] * (0.5 - (data["y"] < data["x"]))).groupby(data["date"]).sum().to_numpy()
    autocovariances = [by_date[lag:] @ by_date[: len(by_date) - lag] for lag in range(4)]
    error = np.sqrt(np.array([1, 1.5, 1, 0.5]) @ autocovariances * 2 * np.pi) / np.sum(data["x"] ** 2)
    assert band["upper"] - band["lower"] == pytest.approx(2 * 1.645 * error, rel=0.15)


@pytest.mark.parametrize("run", [bq.PanelQLP.fit, lambda model: model.sample(**QUICK)], ids=["fit", "sample"])
def test_a_unit_that_its_own_rows_pin_down_has_a_narrow_band_however_much_the_units_differ(run):
    data = noise(periods=400)
    slopes = np.linspace(-1, 1, 10)
    data["x"] = data["i"]
    data["y"] = slopes[data["unit"] - 1] * data["x"] + data["e"]
    result = run(panel_qlp(data, pooling="partial", **STATIC))
    common, own = result.irf(), result.unit_irf()
    assert_near_truth(own, slopes)
    assert (own["upper"] - own["lower"]).mean() < 0.4 * (common["upper"] - common["lower"]).item()


def test_a_forecasts_interval_is_as_wide_with_lags_of_a_level_as_with_its_changes():
    data = noise(periods=80).assign(x=lambda data: data["i"], change=lambda data: 2 + data["z"])
    data["level"] = data.groupby("unit")["change"].cumsum()
    data["y"] = (0.5 * data["x"] + 0.3 * data["change"]).shift() + data["e"]
    widths = []
    for controls in ({"level": [0, 1, 2]}, {"level": [0], "change": [0, 1]}):
        model = panel_qlp(data, variables=["x"], controls=controls, lags=0, horizon=1, quantiles=0.25)
        found = model.sample(**QUICK).forecast().quantiles()
        widths.append(np.mean(found["upper"] - found["lower"]))
    assert widths[0] == pytest.approx(widths[1], rel=0.25)
