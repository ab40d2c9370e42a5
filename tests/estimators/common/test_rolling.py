"""Rolling windows, against models that are built by hand on the same rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, qlp
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesqlp as bq

SERIAL = {"method": "frequentist", "n_jobs": 1}
RESPONSE = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 1, "horizon": 2}
DUMMIES = {"early": "1975Q1 to 1976Q4", "late": "2010Q1 to 2011Q4"}
MODELS = {
    "QLP": lambda data, dummies: bq.QLP(data, **RESPONSE, dummies=dummies),
    "QLPI": lambda data, dummies: bq.QLPI(data, **RESPONSE, instrument="z", quantiles=0.5, dummies=dummies),
    "GQLP": lambda data, dummies: bq.GQLP(data, **RESPONSE, dummies=dummies),
    "QuantileSVAR": lambda data, dummies: bq.QuantileSVAR(data, **RESPONSE, instrument="z", dummies=dummies),
    "IVXQR": lambda data, dummies: bq.IVXQR(data, response="y", predictors="x"),
    "SQVAR": lambda data, dummies: bq.SQVAR(data, variables=["y", "x"], knots=1, region="data", dummies=dummies),
}


def rows_at(frame, date):
    return frame[frame["date"] == date].drop(columns="date").reset_index(drop=True)


@pytest.mark.parametrize("name", MODELS)
def test_each_window_is_the_model_on_its_rows_with_its_own_dummies(data, name):
    data = data.assign(z=data["x"] + np.random.default_rng(0).normal(0, 0.3, len(data)))
    rolling = MODELS[name](data, DUMMIES).rolling(120, 80, **SERIAL)
    assert list(map(str, rolling.dates)) == ["1999Q4", "2019Q4"]
    ask = "coefficients" if name in ("IVXQR", "SQVAR") else "irf"
    for date, dummy in zip(rolling.dates, DUMMIES, strict=True):
        alone = MODELS[name](data.loc[date - 119 : date], {dummy: DUMMIES[dummy]})
        expected = getattr(alone.fit(bands="closed_form", covariance="factored"), ask)()
        pd.testing.assert_frame_equal(rows_at(getattr(rolling, ask)(), date), expected)
    assert len(rolling.plot().axes[0].lines[0].get_xdata()) == 2


def test_a_panel_rolls_by_dates_and_standardises_each_window_alone():
    frames = {unit: bq.simulate.gaussian_var().sample(90, seed=unit) for unit in range(6)}
    panel = pd.concat(frames, names=["unit", "t"]).reset_index().assign(t=lambda rows: 1900 + rows["t"])
    options = {**RESPONSE, "unit": "unit", "time": "t", "standardise": "x", "quantiles": 0.5}
    rolling = bq.PanelQLP(panel, **options).rolling(60, 30, **SERIAL)
    alone = bq.PanelQLP(panel[panel["t"] < 1960], **options).fit()
    pd.testing.assert_frame_equal(rolling["1959"].irf(), alone.irf())
    assert len(rolling.plot_irf(horizon=2).axes) == 1


def test_a_break_shows_and_workers_and_steps_do_not_change_a_window():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(600)
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(600) < 300, 1, -1) * np.roll(x, 1) + rng.standard_normal(600)})
    model = qlp(data, lags=1, horizon=1, quantiles=0.5)
    rolling = model.rolling(300, 300, seed=5, n_jobs=1)
    np.testing.assert_allclose(rolling.irf().query("horizon == 1")["estimate"], [1, -1], atol=0.2)
    finer = model.rolling(300, 150, seed=5, n_jobs=2)
    assert len(finer) == 3 and finer[299].irf().equals(rolling[299].irf())
    assert "smallest effective sample size" in rolling.summary()
    np.testing.assert_allclose(rolling.plot().axes[0].lines[0].get_ydata(), [1, -1], atol=0.2)


def test_a_quantile_var_gives_connectedness_and_responses_through_time():
    noise = np.random.default_rng(2).standard_normal((600, 2))
    noise[300:, 1] += noise[300:, 0]
    data = pd.DataFrame(noise, pd.bdate_range("2001-01-01", periods=600), ["a", "b"])
    rolling = bq.SQVAR(data, variables=["a", "b"], knots=1, recursive=True).rolling(300, 300, seed=1, n_jobs=1)
    totals = rolling.connectedness(tau=0.5).query("measure == 'total'")
    np.testing.assert_allclose(totals["estimate"], [0, 100 / 3], atol=5)
    np.testing.assert_allclose(rolling.plot(tau=0.5).axes[0].lines[0].get_ydata(), totals["estimate"])
    assert len(rolling.plot(measure="net", tau=[0.1, 0.9]).axes) == 4
    impact = rolling.plot_irf("a", horizon=0, responses="b", quantiles=0.5, draws=20, paths=64)
    np.testing.assert_allclose(impact.axes[0].lines[0].get_ydata(), [0, 1], atol=0.2)


@settings(max_examples=12)
@given(st.integers(60, 150), st.integers(20, 90), st.integers(150, 199))
def test_windows_have_their_length_and_see_nothing_later(window, step, end):
    data = bq.simulate.gaussian_var().sample(200, seed=3)
    rolling = qlp(data, lags=1, horizon=1, quantiles=0.5).rolling(window, step, end=end, **SERIAL)
    assert list(rolling) == sorted(range(end, window - 2, -step))
    for date in rolling:
        np.testing.assert_array_equal(rolling[date].data[["y", "x"]], data.loc[date + 1 - window : date])


def test_failed_windows_leave_a_gap_and_a_warning(data):
    model = qlp(data, lags=1, horizon=1, quantiles=0.5, exclude="1982Q3 to 1994Q4")
    with pytest.warns(bq.CoverageWarning, match="1 of 4 windows failed.*1994Q4"):
        rolling = model.rolling(50, 50, **SERIAL)
    assert np.isfinite(rolling.irf()[BOUNDS]).all(axis=None)
    assert np.isnan(rolling.plot().axes[0].lines[0].get_ydata()).tolist() == [False, True, False, False]
    with pytest.raises(bq.SpecificationError, match="No window ends in 1994Q4"):
        rolling["1994Q4"]


def test_what_windows_warn_of_is_said_once_with_a_count(data):
    model = qlp(data, lags=1, horizon=1, quantiles=0.1)
    with pytest.warns(bq.CoverageWarning, match="In 3 of 3 windows, last in 2019Q4") as caught:
        rolling = model.rolling(40, 80, **SERIAL)
    assert rolling.warnings == [str(each.message) for each in caught] and len(caught) == 1
    with pytest.warns(bq.ConvergenceWarning, match="effective sample size of only"):
        model.rolling(200, sample={"draws": 20, "thin": 1}, seed=1, n_jobs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 201}, "longer than the data"),
        ({"window": 10}, "No window of 10 periods supports"),
        ({"step": 0}, "step"),
        ({"end": "1980Q1"}, "first whole one ends in 1994Q4"),
        ({"sample": {"draws": 50}}, "needs method='posterior'"),
        ({"fit": {"band": "x"}}, "Unknown option"),
        ({"methd": "posterior"}, "method"),
    ],
)
def test_impossible_windows_are_refused(data, options, message):
    with pytest.raises(bq.BayesQLPError, match=message):
        qlp(data).rolling(**{"window": 100, "step": 100, **SERIAL} | options)


def test_a_dummy_near_a_windows_edge_never_fails_it_and_is_not_dropped_in_silence(data):
    data = data.assign(w=np.random.default_rng(0).standard_normal(len(data)))
    model = qlp(data, lags=1, horizon=4, quantiles=0.5, controls={"w": [8]}, dummies={"crisis": "1995Q1 to 1995Q4"})
    with pytest.warns(bq.CoverageWarning, match="'crisis' lies in the window but cannot be estimated"):
        assert len(model.rolling(80, 2, start="2012Q1", end="2015Q4", **SERIAL)) == 8
    with pytest.warns(bq.CoverageWarning, match="In 1 of 2 windows.*'crisis' lies in the window"):
        model.rolling(80, 8, start="1995Q4", end="1997Q4", **SERIAL)


def test_a_window_of_the_whole_sample_keeps_a_dummys_latest_period(data):
    model = qlp(data, lags=1, horizon=4, quantiles=0.5, dummies={"crises": ["1980Q2", "2019Q2"]})
    expected = model.fit(covariance="factored").irf()
    pd.testing.assert_frame_equal(model.rolling(200, **SERIAL)["2019Q4"].irf(), expected)


def test_a_model_of_the_impact_alone_draws_that(data):
    rolling = qlp(data, variables=["x", "y"], lags=1, horizon=0, quantiles=0.5).rolling(100, 100, **SERIAL)
    np.testing.assert_allclose(rolling.plot().axes[0].lines[0].get_ydata(), rolling.irf()["estimate"])


def test_apply_passes_on_the_warnings_of_the_users_function(data):
    def noisy(result):
        warnings.warn("mine", FutureWarning, stacklevel=1)
        return result.irf()

    with pytest.warns(FutureWarning, match="mine"):
        qlp(data, lags=1, horizon=1, quantiles=0.5).rolling(200, **SERIAL).apply(noisy)
