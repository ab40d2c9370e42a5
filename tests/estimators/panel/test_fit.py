"""PanelQLP.fit() against a linear program, least squares, QLP and published numbers."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import (
    assert_near_truth,
    exact,
    halves,
    panel_qlp,
    ragged,
    rows_at,
    simulated,
    standard_errors,
    with_dummies,
)
from helpers import BOUNDS
from numpy.testing import assert_allclose

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore:Without the jackknife")
TAU = 0.3737  # no count of rows times this is whole, so the minimiser is unique


@pytest.mark.parametrize(("effects", "kind"), [("unit", "cumulative"), ("two_way", "long_difference")])
def test_a_ragged_panel_has_the_linear_programs_losses_and_jackknife(effects, kind):
    data = ragged(simulated(10, 80))
    model = panel_qlp(data, quantiles=TAU, lags=2, effects=effects, outcome=kind)
    plain = model.fit(jackknife=False)
    for h in (0, 2):
        rows = rows_at(data, h, lags=2, kind=kind)
        loss, slope = exact(rows, TAU, effects)
        of_halves = np.mean([exact(half, TAU, effects)[1] for half in halves(rows)])
        assert plain.losses().loc[h, ["loss", "observations"]].tolist() == pytest.approx([loss, len(rows)], rel=1e-8)
        assert plain.irf().loc[h, "estimate"] == pytest.approx(slope, abs=1e-5)
        assert model.fit().irf().loc[h, "estimate"] == pytest.approx(2 * slope - of_halves, abs=1e-5)


@pytest.mark.parametrize("effects", ["unit", "two_way"])
def test_the_mean_response_is_jackknifed_least_squares(effects):
    def slope(rows):
        return np.linalg.lstsq(with_dummies(rows, effects), rows["outcome"], rcond=None)[0][-1]

    data = ragged(simulated(14, 80))
    rows = rows_at(data, 2)
    expected = 2 * slope(rows) - np.mean([slope(half) for half in halves(rows)])
    assert panel_qlp(data, effects=effects).fit().mean_irf().loc[2, "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{}, {"smooth": bq.Smooth(4), "outcome": "cumulative"}, {"state": "y", "shock_size": "std"}]
)
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_one_unit_gives_qlps_answer(options):
    data = bq.datasets.load("us_macro").rename(columns={"gdp_growth": "y", "credit_spread": "x"})
    shared = {"variables": ["y", "x"], "lags": 4, "horizon": 5, "quantiles": [0.0537, TAU], **options}
    single = bq.QLP(data, response="y", shock="x", **shared).fit(covariance="factored").irf()
    panel = panel_qlp(data.assign(unit="US"), **shared).fit().irf()
    assert_allclose(panel["estimate"], single["estimate"], atol=1e-5)
    estimated = single["horizon"] > 0
    assert 0.85 < np.median(standard_errors(panel[estimated]) / standard_errors(single[estimated])) < 1.15


def test_nothing_depends_on_units_of_measure_on_labels_or_on_each_units_level():
    data = ragged(simulated())
    changed = data.assign(y=1e4 * data["y"] + 1e3 * data["unit"], x=data["x"] / 50, unit="u" + data["unit"].astype(str))
    first = panel_qlp(data, quantiles=TAU).fit().irf()
    second = panel_qlp(changed, quantiles=TAU, shock_size=1 / 50).fit().irf()
    assert_allclose(second[BOUNDS] / 1e4, first[BOUNDS], atol=1e-5)


def test_standardising_is_by_unit():
    data = ragged(simulated())
    own = data.groupby("unit")["x"]
    by_hand = data.assign(x=(data["x"] - own.transform("mean")) / own.transform("std"))
    scaled = data.assign(x=data["x"] * data["unit"])
    assert_allclose(
        panel_qlp(scaled, standardise="x").fit().irf()[BOUNDS], panel_qlp(by_hand).fit().irf()[BOUNDS], 1e-5
    )


def test_effects_and_coefficients_give_the_fitted_quantiles():
    data = ragged(simulated(14, 70))
    estimate = panel_qlp(data, quantiles=TAU, horizon=0, effects="two_way").fit(jackknife=False)
    rows = rows_at(data, 0)
    intercept, *slopes = estimate.coefficients()["estimate"]
    fitted = intercept + rows.drop(columns="outcome") @ slopes
    for key in ("unit", "date"):
        fitted += estimate.effects(key).set_index(key)["estimate"][rows.index.get_level_values(key)].to_numpy()
    residuals = rows["outcome"] - fitted
    assert np.sum(residuals * (TAU - (residuals < 0))) == pytest.approx(exact(rows, TAU, "two_way")[0])


def test_copies_of_a_unit_add_no_information():
    """They are the extreme of a common shock. Bands that took the rows as independent would shrink by a factor of 4."""
    one = simulated(1, 300)
    copies = pd.concat([one.assign(unit=number) for number in range(16)])
    widths = [standard_errors(panel_qlp(each).fit(jackknife=False).irf()) for each in (one, copies)]
    assert 0.85 < np.mean(widths[1] / widths[0]) < 1.2


@pytest.mark.parametrize("method", ["quantile", "location_scale"])
def test_bands_cover_under_common_shocks_where_independent_rows_do_not(method):
    truth = np.tile(bq.simulate.Panel.slope * bq.simulate.Panel(16).response(2), 2)
    models = [panel_qlp(simulated(16, 90, seed), quantiles=[0.1, 0.5]) for seed in range(50)]

    def coverage(**options):
        bands = [model.fit(**options).irf() for model in models]
        return np.mean([(each["lower"] <= truth) & (truth <= each["upper"]) for each in bands])

    assert 0.83 < coverage(method=method) < 0.96
    if method == "quantile":
        with pytest.warns(bq.CoverageWarning, match="covers far less often"):
            assert coverage(covariance="iid") < 0.7


@pytest.mark.parametrize(
    ("bands", "method"), [("block_bootstrap", "quantile"), ("weighted_bootstrap", "location_scale")]
)
def test_resampled_dates_give_bands_like_the_closed_form(bands, method):
    model = panel_qlp(ragged(simulated(12, 140)), horizon=1)
    closed = model.fit(method=method).irf()
    resampled = model.fit(method=method, bands=bands, replications=80, seed=1, n_jobs=1).irf()
    assert_allclose(resampled["estimate"], closed["estimate"])
    assert 0.75 < np.mean(standard_errors(resampled) / standard_errors(closed)) < 1.3


def test_location_and_scale_find_a_shock_that_widens_the_spread():
    rng = np.random.default_rng(1)
    data = simulated(20, 200).assign(x=rng.uniform(0, 2, 4000))
    data["y"] = data["unit"] - data["x"] + (1 + 0.5 * data["x"]) * rng.standard_normal(4000)
    model = panel_qlp(data, lags=0, horizon=0, quantiles=[0.1, 0.5, 0.9])
    for method in ("quantile", "location_scale"):
        assert_near_truth(model.fit(method=method).irf(), -1 + 0.5 * np.array([-1.2816, 0, 1.2816]))
    moments = model.fit(method="location_scale").location_scale()
    assert moments.loc[0, ["location", "scale"]].tolist() == pytest.approx([-1, 0.5 * np.sqrt(2 / np.pi)], abs=0.1)


def test_the_losses_on_the_oecd_panel_are_quantregs(paper_data, reference):
    expected = reference("panel_oecd_gar.csv").rename(columns={"h": "horizon"})
    arguments = {"response": "gdp_growth", "shock": "fci", "variables": ["gdp_growth", "fci"], "standardise": "fci"}
    shape = {"lags": 0, "horizon": int(expected["horizon"].max()), "quantiles": expected["tau"].unique()}
    with pytest.warns(bq.CoverageWarning, match="serially correlated"):
        model = bq.PanelQLP(paper_data("oecd_gar_quarterly"), unit="iso", outcome="cumulative", **arguments, **shape)
    estimate = model.fit(jackknife=False)
    both = expected.merge(estimate.losses().merge(estimate.irf()), on=["horizon", "tau"], suffixes=("", "_ours"))
    annualised = 4 / both["horizon"]
    assert len(both) == len(expected)
    assert list(both["observations"]) == list(both["n"])
    assert_allclose(both["loss_ours"] * annualised, both["loss"], rtol=1e-8)
    assert_allclose(both["estimate"] * annualised, both["b_fci"], atol=1e-6)


PERSSON_TABELLINI = {  # Rios-Avila, Siles and Canavire-Bacarreza: location, scale, and tau = 0.25, 0.5 and 0.75
    "polity_gt": [0.116, -0.097, 0.191, 0.108, 0.031],
    "lyp": [-0.715, -0.616, -0.239, -0.765, -1.258],
    "trade": [0.030, 0.003, 0.028, 0.030, 0.033],
    "prop1564": [0.121, 0.036, 0.093, 0.124, 0.153],
    "prop65": [0.028, 0.087, -0.039, 0.035, 0.104],
    "lspl": [0.691, -0.085, 0.756, 0.684, 0.616],
    "oil_im": [-0.047, 0.013, -0.057, -0.046, -0.036],
    "oil_ex": [-0.006, 0.016, -0.018, -0.005, 0.008],
    "ygap": [0.010, -0.004, 0.013, 0.009, 0.006],
}


@pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")
def test_the_published_coefficients_of_machado_and_santos_silvas_application(data_file):
    *controls, shock = PERSSON_TABELLINI
    arguments = {"response": "spl", "shock": shock, "controls": controls, "lags": 0, "horizon": 0}
    data = bq.read(data_file("persson_tabellini_annual.csv"))
    model = bq.PanelQLP(data, unit="ctrycd", quantiles=[0.25, 0.5, 0.75], **arguments)
    estimate = model.fit(method="location_scale", jackknife=False)
    moments = estimate.location_scale().set_index("term")[["location", "scale"]]
    table = moments.join(estimate.coefficients().pivot(index="term", columns="tau", values="estimate"))
    assert_allclose(table.loc[list(PERSSON_TABELLINI)], list(PERSSON_TABELLINI.values()), atol=0.0005)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_mei_sheng_and_shis_mean_response_to_financial_distress(data_file):
    data = bq.read(data_file("romer_romer_semiannual.csv")).loc["1978":]
    arguments = {"response": "log_gdp", "shock": "distress", "horizon": 10, "shock_size": 7, "quantiles": 0.5}
    model = bq.PanelQLP(data, unit="unit", effects="two_way", **arguments)
    plain = [-2.05, -2.74, -3.07, -3.97, -4.34, -4.37, -4.74, -5.43, -4.96, -4.21, -3.91]
    jackknifed = [-2.17, -2.94, -3.29, -4.53, -5.17, -5.20, -5.53, -6.28, -6.05, -5.05, -5.01]
    assert_allclose(model.fit(jackknife=False).mean_irf()["estimate"], plain, atol=0.005)
    assert_allclose(model.fit().mean_irf()["estimate"], jackknifed, atol=0.005)
