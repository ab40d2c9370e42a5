"""Trends, seasons, lags by variable and weights, against regressions that are written out by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import BOUNDS, QUICK, linear_program, outcome, qlp, rho, table
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
FACTORED = {"covariance": "factored"}


@pytest.fixture
def series():
    """With a trend, a seasonal pattern, an instrument, weights, and a gap."""
    rng = np.random.default_rng(5)
    frame = bq.simulate.simultaneous_svar().sample(170, seed=5)
    frame = frame.set_axis(pd.period_range("1970Q3", periods=170, freq="Q"))
    frame["y"] += 0.03 * np.arange(170) + np.resize([1.0, -2.0, 0.5, 0.5], 170)
    frame["w"] = np.exp(0.5 * rng.standard_normal(170))
    return frame.drop(frame.index[80])


@pytest.fixture
def panel():
    frame = bq.simulate.Panel(6, spread=0.2).sample(70, seed=2)
    return frame.assign(w=frame["unit"] * 1.0, z=frame["x"] + 0.3 * np.sin(np.arange(len(frame))))


def build(name, series, panel, **options):
    shared = {"response": "y", "shock": "x", "lags": 1, "horizon": 2, "quantiles": [0.25, 0.5]}
    own = {
        "QLPI": {"instrument": "z"},
        "QuantileSVAR": {"variables": ["x", "y"]},
        "PanelQLP": {"unit": "unit"},
    }
    return getattr(bq, name)(panel if name == "PanelQLP" else series, **shared | own.get(name, {}) | options)


def with_calendar_columns(frame, dates):
    steps = np.asarray(dates.astype("int64")) - dates.min().ordinal
    quarters = {f"q{number}": 1.0 * (dates.quarter == number) for number in (2, 3, 4)}
    return frame.assign(t=steps, tt=steps**2, **quarters)


PROJECTIONS = ["QLP", "QLPI", "GQLP", "PanelQLP"]


@pytest.mark.parametrize("name", [*PROJECTIONS, "QuantileSVAR"])
def test_a_trend_and_seasons_are_the_controls_that_users_would_build(name, series, panel):
    own = build(name, series, panel, trend="quadratic", seasonal=True).fit(**FACTORED)
    by_hand = build(
        name,
        with_calendar_columns(series, series.index),
        with_calendar_columns(panel, pd.PeriodIndex(panel["date"])),
        controls=["t", "tt", "q2", "q3", "q4"],
    ).fit(**FACTORED)
    np.testing.assert_allclose(own.irf()[BOUNDS], by_hand.irf()[BOUNDS], atol=2e-3)
    assert "trend, trend^2, season=Q2, season=Q3, season=Q4" in " ".join(own.summary().split())


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-6),
        ({"priors": {"controls": "horseshoe"}}, 0.05),  # Monte Carlo error
        ({"state": "x"}, 0.8),  # a state splits the twin's controls, but no trend
    ],
)
def test_forecasts_carry_the_trend_and_the_seasons_into_newer_data(series, options, tolerance, tmp_path):
    model = qlp(series.loc[:"2005Q2"], lags=1, horizon=2, trend=True, seasonal=True, **options)
    model.sample(**QUICK).save(tmp_path / "fit.nc")
    newest = series.loc["2005Q1":"2007Q3", ["y", "x"]]
    forecast = bq.load(tmp_path / "fit.nc").forecast(data=newest)

    by_hand = with_calendar_columns(series, series.index)
    twin = qlp(by_hand.loc[:"2005Q2"], lags=1, horizon=2, controls=["t", "q2", "q3", "q4"], **options).sample(**QUICK)
    expected = twin.forecast(data=by_hand.loc[:"2007Q3"]).quantiles(0.5)["estimate"]
    np.testing.assert_allclose(forecast.quantiles(0.5)["estimate"], expected, atol=tolerance)
    assert set(forecast.drivers(0.5)["driver"]) - {"rearrangement"} == {"baseline", "y", "x", "trend", "season"}


def test_a_cycle_of_rows_needs_no_dates(series):
    regular = series.loc[:"1989Q4"]
    dated = qlp(regular, horizon=1, seasonal=True).fit().irf()
    undated = qlp(regular.reset_index(drop=True), horizon=1, seasonal=4).fit().irf()
    np.testing.assert_allclose(undated["estimate"], dated["estimate"], atol=1e-8)


@pytest.mark.parametrize("name", PROJECTIONS)
def test_lags_by_variable_are_the_controls_that_users_would_list(name, series, panel):
    own = build(name, series, panel, lags={"y": 3, "x": 1}).fit(**FACTORED)
    by_hand = build(name, series, panel, lags=1, controls={"y": [2, 3]}).fit(**FACTORED)
    np.testing.assert_allclose(own.irf()[BOUNDS], by_hand.irf()[BOUNDS], atol=2e-3)
    assert (own.lags, own.specification["lags"]) == (3, {"y": 3, "x": 1})


def test_a_variable_that_lags_does_not_name_keeps_four(series):
    terms = qlp(series, lags={"x": 0}).fit().coefficients()["term"].unique()
    assert list(terms) == ["intercept", "y", "y(t-1)", "y(t-2)", "y(t-3)", "y(t-4)", "x"]


def test_the_options_go_through_backtests_windows_placebos_and_reruns(series):
    model = qlp(series, lags={"y": 2, "x": 1}, horizon=2, trend=1, seasonal=True, weights="w")
    last = model.backtest("2011Q3", end="2011Q3", n_jobs=1).table()
    direct = model.replace(data=series.loc[:"2011Q3"]).fit().forecast().quantiles()
    np.testing.assert_allclose(last["forecast"], direct["estimate"])
    window = model.rolling(120, step=100, method="frequentist", n_jobs=1).irf()
    np.testing.assert_allclose(window["estimate"], model.replace(data=series.iloc[-119:]).fit().irf()["estimate"])
    assert len(model.placebo(2, methods="factored", seed=1, n_jobs=1).rates()) == 3
    assert set(bq.robustness(model).irf()["lags"]) == {"y 2, x 1"}


@given(seed=st.integers(0, 10**6), tau=st.sampled_from([0.05, 0.5, 0.9]))
def test_weighted_regressions_minimise_the_weighted_loss(seed, tau):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_t(3, (80, 2)), columns=["y", "x"])
    data["w"] = rng.exponential(size=80) * (rng.random(80) > 0.1)
    estimate = bq.QLP(data, response="y", shock="x", lags=0, horizon=0, quantiles=tau, weights="w").fit()
    x = np.column_stack([np.ones(80), data["x"]])
    least, _ = linear_program(x, data["y"], tau * data["w"], (1 - tau) * data["w"])
    assert data["w"] @ rho(data["y"] - x @ table(estimate, tau)[0], tau) == pytest.approx(least, rel=1e-8)


def test_the_weighted_mean_response_is_statsmodels(series):
    regular = series.loc[:"1989Q4"]
    own = bq.QLP(regular, response="y", shock="x", lags=0, horizon=2, weights="w").fit().mean_irf().iloc[-1]
    y = outcome(regular["y"], 2, "level")[:-2]
    expected = sm.WLS(y, sm.add_constant(regular["x"][:-2]), regular["w"][:-2]).fit(
        cov_type="HAC", cov_kwds={"maxlags": 2}
    )
    np.testing.assert_allclose([own["lower"], own["upper"]], expected.conf_int(0.1).loc["x"], rtol=1e-8)


@pytest.mark.parametrize("name", PROJECTIONS)
def test_equal_weights_change_nothing_and_their_unit_does_not_matter(name, series, panel):
    plain = build(name, series, panel).fit(**FACTORED).irf()
    equal = build(name, series.assign(w=7.0), panel.assign(w=7.0), weights="w").fit(**FACTORED).irf()
    np.testing.assert_allclose(equal[BOUNDS], plain[BOUNDS], atol=1e-4)
    one, other = (
        build(name, series.assign(w=size * series["w"]), panel.assign(w=size * panel["w"]), weights="w").fit(**FACTORED)
        for size in (1, 1e9)
    )
    np.testing.assert_allclose(one.irf()[BOUNDS], other.irf()[BOUNDS], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [("QLP", {}), ("QLPI", {}), ("QLPI", {"criterion": "laplace"}), ("GQLP", {}), ("GQLP", {"criterion": "laplace"})],
)
def test_rows_of_little_weight_do_not_count(name, options):
    """The slope is 1 in the first half and -1 in the second, whose errors are larger too."""
    rng = np.random.default_rng(1)
    x, errors = rng.standard_normal((2, 600))
    early = np.arange(600) < 300
    data = pd.DataFrame({"x": x, "z": x + 0.3 * rng.standard_normal(600), "w": np.where(early, 1, 1e-4)})
    data["y"] = np.where(early, x + errors, -x + 3 * errors)
    weighted = build(name, data, None, lags=0, horizon=0, weights="w", **options)
    alone = build(name, data[early], None, lags=0, horizon=0, **options)
    for run in (lambda model: model.fit(**FACTORED), lambda model: model.sample(**QUICK | {"draws": 1000})):
        np.testing.assert_allclose(run(weighted).irf()[BOUNDS], run(alone).irf()[BOUNDS], atol=0.04)


@pytest.mark.parametrize("options", [{}, {"effects": "two_way"}, {"instrument": "z"}], ids=str)
def test_a_unit_of_twice_the_weight_counts_as_two(panel, options):
    twice = pd.concat([panel, panel[panel["unit"] == 1].assign(unit=7)])
    weighted = panel.assign(w=1.0 + (panel["unit"] == 1))
    one = build("PanelQLP", None, weighted, weights="w", **options).fit()
    other = build("PanelQLP", None, twice, **options).fit()
    np.testing.assert_allclose(one.irf()["estimate"], other.irf()["estimate"], atol=0.02)
    np.testing.assert_allclose(one.mean_irf()["estimate"], other.mean_irf()["estimate"], atol=1e-8)


def test_a_weighted_panels_posterior_follows_the_heavy_units():
    data = bq.simulate.Panel(8, common=0, spread=0.5).sample(150, seed=1)
    data["w"] = np.where(data["slope"] > data["slope"].median(), 1, 1e-3)
    impact = build("PanelQLP", None, data, weights="w").sample(**QUICK).irf().query("horizon == 0")
    np.testing.assert_allclose(impact["estimate"], np.average(data["slope"], weights=data["w"]), atol=0.2)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("QLP", {"trend": "cubic"}, "Unknown trend 'cubic'"),
        ("QLP", {"trend": 3}, "the degree 0, 1 or 2"),
        ("QLP", {"seasonal": 1}, "at least 2"),
        ("QLP", {"lags": {"yy": 2}}, "Did you mean 'y'"),
        ("QLP", {"lags": {"y": -1}}, "lags of 'y' must be a whole number"),
        ("QLP", {"weights": "x"}, "Weights cannot be negative, but 'x'"),
        ("QLP", {"weights": [1, 2]}, "name of a column"),
        ("QLP", {"weights": "w", "noncrossing": True}, "takes no weights"),
        ("QLP", {"weights": "w", "priors": {"controls": "horseshoe"}}, "weights"),
        ("QLP", {"trend": True, "dummies": {"trend": "1980Q1"}}, "needed for the trend"),
        ("GQLP", {"weights": "w", "probability_model": "logit"}, "weights need"),
        ("PanelQLP", {"weights": "w", "pooling": "partial"}, "takes no weights"),
        ("PanelQLP", {"trend": True, "effects": "two_way"}, "trend"),
    ],
)
def test_what_cannot_work_is_refused_by_name(name, series, panel, options, message):
    with pytest.raises(bq.BayesQLPError, match=message):
        build(name, series, panel, **options)


def test_seasons_need_a_calendar_or_a_number(series):
    with pytest.raises(bq.DataError, match="seasonal=4"):
        qlp(series.reset_index(drop=True), seasonal=True)


def test_warnings_of_a_thin_tail_count_the_effective_rows(series):
    with pytest.warns(bq.CoverageWarning, match="Few observations"):
        qlp(series.assign(w=0.95 ** np.arange(169)), weights="w")


@pytest.mark.parametrize("little", [0.0, 1e-4])
def test_rows_without_weight_do_not_select_the_lags(little):
    x, errors = np.random.default_rng(1).standard_normal((2, 600))
    is_early = np.arange(600) < 300
    data = pd.DataFrame({"x": x, "y": errors + 2 * np.roll(x, 3) * is_early, "w": np.where(is_early, little, 1)})
    model = bq.GQLP(data, response="y", shock="x", lags="bic", max_lags=4, horizon=1, quantiles=0.5)
    assert model.fit(covariance="factored").lags == 3
    assert model.replace(weights="w").fit(covariance="factored").lags == 1
