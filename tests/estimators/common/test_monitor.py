"""Forecasts from newer data, scenarios and drivers, for one series and for a panel."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, ragged, simulated
from helpers import BOUNDS, QUICK, ROOT, lagged, qlp, table
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
TAUS = [0.25, 0.5, 0.75]
FACTORS = {"f": bq.Factors(["a", "b", "c"], lags=[0, 1]), "season": 0}
OPTIONS = {
    "plain": {},
    "factors": {"controls": FACTORS, "dummies": {"event": "1980Q1 to 1981Q4"}, "outcome": "year_on_year"},
    "regime": {"state": bq.State("a", lag=2), "outcome": "cumulative"},
    "transition": {"state": bq.State("f", transition=1.5), "controls": FACTORS["f"].by_group("f")},
    "sign": {"state": "sign", "outcome": "average"},
    "own_sign": {"state": "own_sign"},
}
OF_SERIES = {**OPTIONS, "noncrossing": {"noncrossing": True, "quantile_grid": 8, "knots": 1}}
OF_PANELS = {
    **OPTIONS,
    "partial": {"pooling": "partial", "standardise": ["x", "y"], "shock_size": -2, "outcome": "cumulative"},
    "interactions": {"interactions": "size", "state": bq.State("a"), "standardise": "a"},
}
CASES = [("series", name) for name in OF_SERIES] + [("panel", name) for name in OF_PANELS]
FIT_ENDS = pd.Period("1995Q4")


@cache
def table_of(kind):
    """With a column of dates from 1970Q1 to 2004Q4."""
    data = simulated(4 if kind == "panel" else 1, 140, spread=0.3)
    dates = pd.period_range("1970Q1", periods=140, freq="Q")
    rng = np.random.default_rng(0)
    shared = rng.standard_normal(len(data))
    noisy = {name: 5 + shared + rng.standard_normal(len(data)) for name in "abc"}
    data = data.assign(date=dates[data.groupby("unit").cumcount()], size=data["unit"] ** 2, **noisy)
    data["season"] = np.where(data["date"].dt.quarter > 2, "late", "early")
    data.loc[rng.random(len(data)) < 0.1, "c"] = np.nan
    return data if kind == "panel" else data.drop(columns=["unit", "size"])


def up_to(data, date):
    return data[data["date"] <= pd.Period(date)]


@cache
def model_of(kind, name):
    options = {"variables": ["y", "x"], "lags": 1, "horizon": 2, "quantiles": TAUS}
    data = up_to(table_of(kind), FIT_ENDS)
    return qlp(data, **options | OF_SERIES[name]) if kind == "series" else panel_qlp(data, **options | OF_PANELS[name])


@cache
def fit_of(kind, name):
    return model_of(kind, name).fit()


def estimates(forecast):
    return forecast.quantiles()["estimate"].to_numpy()


def total(drivers):
    keys = [name for name in ("unit", "origin", "horizon") if name in drivers]
    return drivers.groupby(keys, sort=False)["estimate"].sum().to_numpy()


def test_a_forecast_from_newer_data_is_the_old_coefficients_times_the_new_regressors(data, tmp_path):
    qlp(data[:"2005Q4"], quantiles=0.25).fit().save(tmp_path / "fit.nc")
    result = bq.load(tmp_path / "fit.nc")
    expected = table(result, 0.25)[1:] @ lagged(data, 2)[data.index.get_loc("2008Q3")]
    for newer in (data, data["2006Q1":], data["2008Q1":"2008Q3"]):
        assert estimates(result.forecast("2008Q3", data=newer)) == pytest.approx(expected)
    one_row = result.forecast(data=data["2006Q1":"2006Q1"])
    assert estimates(one_row) == pytest.approx(estimates(result.forecast("2006Q1", data=data)))


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_the_fits_own_data_give_its_own_quantiles(kind, name, tmp_path):
    """Those from the columns that the fit made, times its coefficients."""
    fit_of(kind, name).save(tmp_path / "fit.nc")
    result = bq.load(tmp_path / "fit.nc")
    own = estimates(result.forecast("1990Q2"))
    assert estimates(result.forecast("1990Q2", data=table_of(kind))) == pytest.approx(own)
    if hasattr(result, "states"):
        whole = result.forecast("1990Q2").drivers(0.5).set_index("driver").sort_index(kind="stable")
        result = result.select(result.states[1])
        drivers = result.forecast("1990Q2").drivers(0.5).set_index("driver").sort_index(kind="stable")
        assert drivers["estimate"].to_numpy() == pytest.approx(whole["estimate"].to_numpy())
        assert estimates(result.forecast("1990Q2", data=table_of(kind))) == pytest.approx(own)
    if name in ("noncrossing", "partial"):
        return
    columns = result.data if kind == "series" else result.data.xs(result.units[0])
    x = [1.0, *(columns[column].shift(lag)["1990Q2"] for column, lag in result.stored.terms)]
    effects = 0 if kind == "series" else result.stored.values("unit_effect")[0, ..., 0]
    by_hand = np.sort((result.stored.values("coefficient")[0] @ x + effects).T[1:])
    assert own[:6] == pytest.approx(by_hand.ravel())


@pytest.mark.filterwarnings("ignore:.*non-crossing region")
@pytest.mark.parametrize(("kind", "name"), CASES)
def test_data_after_an_origin_change_nothing_at_it(kind, name):
    data = table_of(kind)
    changed = data.copy()
    changed.loc[data["date"] > pd.Period("2000Q1"), ["y", "x", "a", "b", "c"]] *= -30
    forecasts = [fit_of(kind, name).forecast("2000Q1", data=each) for each in (data, changed, up_to(data, "2000Q1"))]
    for other in forecasts[1:]:
        pd.testing.assert_frame_equal(other.quantiles(), forecasts[0].quantiles())
    pd.testing.assert_frame_equal(forecasts[1].drivers(), forecasts[0].drivers())


@pytest.mark.filterwarnings("ignore:.*non-crossing region")
@pytest.mark.parametrize(("kind", "name"), CASES)
def test_a_scenario_is_data_that_have_its_values_and_drivers_sum_to_it(kind, name):
    result = fit_of(kind, name)
    data = up_to(table_of(kind), "2000Q1").copy()
    scenario = {"y(t-1)": 9.0, "x": -1.0} | ({"a": 8.0, "season": "late"} if name == "factors" else {})
    for term, value in scenario.items():
        data.loc[data["date"] == ("1999Q4" if "t-1" in term else "2000Q1"), term.partition("(")[0]] = value
    what_if = result.forecast("2000Q1", data=table_of(kind), scenario=scenario)
    assert estimates(what_if) == pytest.approx(estimates(result.forecast(data=data)))

    quantile = what_if.growth_at_risk(0.25)["estimate"].to_numpy()
    earlier = result.forecast("1990Q3").growth_at_risk(0.25)["estimate"].to_numpy()
    assert total(what_if.drivers(0.25)) == pytest.approx(quantile)
    assert total(what_if.drivers(0.25, since="1990Q3")) == pytest.approx(quantile - earlier)
    assert what_if.change(0.25, since="1990Q3")["estimate"].to_numpy() == pytest.approx(quantile - earlier)


@given(st.floats(-40, 40), st.sampled_from(TAUS))
def test_drivers_sum_to_the_quantile_even_where_quantiles_cross(shock, tau):
    forecast = fit_of("series", "plain").forecast(shock=shock)
    assert total(forecast.drivers(tau)) == pytest.approx(forecast.growth_at_risk(tau)["estimate"].to_numpy())


@pytest.mark.parametrize(("kind", "name"), [("series", "factors"), ("series", "noncrossing"), ("panel", "partial")])
def test_a_posteriors_drivers_sum_to_its_forecast_and_have_its_interval(kind, name):
    forecast = model_of(kind, name).sample(**QUICK).forecast("1990Q2")
    quantile = forecast.growth_at_risk(0.5)
    assert total(forecast.drivers(0.5)) == pytest.approx(quantile["estimate"].to_numpy())
    names = forecast.drivers(0.5)["driver"].unique()[1:]
    parts = forecast.drivers(0.5, groups={"all": list(names)})
    widths = (parts["upper"] - parts["lower"]).to_numpy().reshape(-1, 2)  # of the baseline, and of all the rest
    assert np.hypot(*widths.T) == pytest.approx((quantile["upper"] - quantile["lower"]).to_numpy(), rel=0.35)


def test_drivers_recover_a_known_truth_within_the_textbook_band():
    rng = np.random.default_rng(1)
    x, w, noise = rng.standard_normal((3, 5000))
    y = np.append(0, (2 - 0.5 * x + 0.8 * w)[:-1]) + noise
    data = pd.DataFrame({"y": y, "x": x + 10, "w": 100 * w})
    result = qlp(data, controls="w", lags=0, horizon=1, quantiles=0.1).fit()
    drivers = result.forecast(scenario={"x": 12, "w": -100}).drivers().set_index("driver")
    truth = pd.Series({"baseline": 2 - 1.2816, "y": 0.0, "w": -0.8, "x": -1.0})
    assert drivers["estimate"].to_numpy() == pytest.approx(truth.to_numpy(), abs=0.12)
    textbook = 2 * 1.645 * 2 * np.sqrt(0.09 / 5000) / 0.1755  # for two deviations of x
    assert drivers.loc["x", "upper"] - drivers.loc["x", "lower"] == pytest.approx(textbook, rel=0.15)


@pytest.mark.parametrize("kind", ["series", "panel"])
def test_drivers_do_not_depend_on_a_variables_units_or_origin(kind):
    model = model_of(kind, "regime")
    moved = model.replace(data=model.data.assign(x=1e3 * model.data["x"] + 1e5))
    first, second = (each.forecast("1990Q2").drivers(0.5)[BOUNDS] for each in (fit_of(kind, "regime"), moved.fit()))
    assert second.to_numpy() == pytest.approx(first.to_numpy(), abs=2e-3)


def test_a_ragged_edge_waits_or_is_filled_as_asked():
    result = fit_of("series", "plain")
    data = up_to(table_of("series"), "2000Q1").set_index("date")
    late = data.assign(y=data["y"].iloc[:-1])
    with pytest.warns(bq.BayesQLPWarning, match="since 2000Q1 lacks y"):
        assert str(result.forecast(data=late).quantiles()["origin"][0]) == "1999Q4"
    nowcast = result.forecast(data=late, scenario={"y": data["y"].iloc[-1]})
    assert estimates(nowcast) == pytest.approx(estimates(result.forecast(data=data)))
    carried = result.forecast(data=late, ragged="carry")
    assert estimates(carried) == pytest.approx(estimates(result.forecast(data=late.ffill())))
    assert any("carried forward: y" in note for note in carried.notes)
    with pytest.warns(bq.BayesQLPWarning, match="lacks y"):
        stale = result.forecast(data=data.assign(y=data["y"].iloc[:-6]), ragged="carry")
    assert str(stale.quantiles()["origin"][0]) == "1999Q3"
    with pytest.raises(bq.DataError, match="which lack y"):
        result.forecast("2000Q1", data=late)


def test_units_have_their_own_edge_and_their_own_scenario():
    result = fit_of("panel", "plain")
    first, second, *_ = result.units
    data = up_to(table_of("panel"), "2000Q1")
    with pytest.warns(bq.BayesQLPWarning, match=rf"2000Q1 lacks x \({first}\)"):
        late = result.forecast(data=data.assign(x=data["x"].mask((data["unit"] == first) & (data["date"] == "2000Q1"))))
    assert late.quantiles().groupby("unit")["origin"].first().astype(str).tolist() == ["1999Q4", *["2000Q1"] * 3]
    change = result.forecast(scenario={"x": {second: 2.0}}).change(0.5, since="1995Q4")
    assert set(change.loc[change["estimate"] != 0, "unit"]) == {second}
    with pytest.warns(bq.BayesQLPWarning, match="no effect for these units.*: 99|lack these units|starts before"):
        assert result.forecast(data=data.replace({"unit": {first: 99}})).units == result.units


def test_an_unbalanced_panels_history_has_drivers():
    forecast = panel_qlp(ragged(simulated(5, 90)), variables=["y", "x"]).fit().forecast("all", horizons=1)
    assert total(forecast.drivers(0.25)) == pytest.approx(forecast.growth_at_risk(0.25)["estimate"].to_numpy())
    changes = forecast.change(0.25)
    assert (changes["origin"] > changes["since"]).all() and np.isfinite(changes[BOUNDS]).all(axis=None)


@pytest.mark.filterwarnings("ignore:The forecast leaves out")
@pytest.mark.parametrize("name", ["qlp_posterior", "state_estimate", "sign_smoothed_posterior", "noncrossing_estimate"])
def test_released_files_forecast_from_newer_data_and_have_drivers(name):
    result = bq.load(ROOT / "tests" / "files" / "v1" / f"{name}.nc")
    origin = result.data.index[-10]
    forecast = result.forecast(origin, data=result.data.iloc[-20:])
    assert estimates(forecast) == pytest.approx(estimates(result.forecast(origin)))
    lowest = result.stored.taus[0]
    assert total(forecast.drivers()) == pytest.approx(forecast.growth_at_risk(lowest)["estimate"].to_numpy())


def test_daily_rows_may_span_a_weekend_but_skipped_days_warn(data):
    daily = data.set_axis(pd.bdate_range(end="2020-08-10", periods=200))  # a Monday
    expected = estimates(qlp(daily[:-2]).fit().forecast(data=daily))
    assert estimates(qlp(daily[:-2]).fit().forecast(data=daily[-2:])) == pytest.approx(expected)
    with pytest.warns(bq.BayesQLPWarning, match="4 weekdays between"):
        qlp(daily[:-5]).fit().forecast(data=daily[-1:])


def test_doubtful_newer_data_warn():
    result = fit_of("series", "plain")
    data = table_of("series")
    with pytest.warns(bq.BayesQLPWarning, match="far more than revisions do, in y"):
        result.forecast(data=data.assign(y=4 * data["y"]))
    with pytest.warns(bq.CoverageWarning) as caught:
        result.forecast(scenario={"x": 50})
    assert "the fit has seen: x" in str(caught[0].message) and "quantiles cross" in str(caught[1].message)
    with pytest.warns(bq.BayesQLPWarning, match="Neither .* from 1996Q1 to 2004Q3|2004Q4 lacks y.t-1"):
        after_a_gap = result.forecast(data=data.iloc[-1:], scenario={"y": 0, "x": 0})
    assert after_a_gap.quantiles()["origin"][0] == FIT_ENDS

    panel = table_of("panel")
    unit = panel["unit"].max()
    with pytest.warns(bq.BayesQLPWarning, match=f"than revisions do, in y of {unit}"):
        fit_of("panel", "plain").forecast(data=panel.assign(y=panel["y"].mask(panel["unit"] == unit, 4 * panel["y"])))


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda result, data: result.forecast(data=data.drop(columns="x")), "newer data lack 'x'"),
        (lambda result, data: result.forecast(data=data.iloc[::4]), "one row a quarter, but these have one row a year"),
        (lambda result, data: result.forecast(data=data.drop(columns="date")), "but these have no dates"),
        (lambda result, data: result.forecast(data=data.assign(season="winter")), "Unknown level of 'season' 'winter'"),
        (lambda result, data: result.forecast(scenario={"xx": 1}), "Did you mean 'x'"),
        (lambda result, data: result.forecast(scenario={"x": np.nan}), "must be a finite number"),
        (lambda result, data: result.forecast(scenario={"x": 1}, shock=2), "both set 'x'"),
        (lambda result, data: result.forecast(scenario={"a": 1, "f": 2}), "both 'f' and its column 'a'"),
        (lambda result, data: result.forecast("2000Q1"), "pass newer data with data="),
        (lambda result, data: result.forecast(ragged="fill"), "Unknown ragged"),
        (lambda result, data: result.forecast(recalibrate=True), "takes the model's backtest"),
        (lambda result, data: result.forecast().drivers(0.3), "no coefficients at tau = 0.3"),
        (lambda result, data: result.forecast().drivers(groups={"g": ["a"]}), "Unknown driver 'a'"),
        (lambda result, data: result.forecast().drivers(groups={"g": "x", "h": "x"}), "in two groups"),
        (lambda result, data: result.forecast().drivers(groups={"y": "x"}), "Two drivers would be called 'y'"),
        (lambda result, data: result.forecast().drivers(since="1970Q1"), "at 1970Q1 are not all in the data"),
        (lambda result, data: fit_of("series", "regime").forecast(scenario={"a": 1}), r"has 'a\(t-2\)'"),
    ],
)
def test_mistakes_are_named(ask, cause):
    with pytest.raises(bq.BayesQLPError, match=cause):
        ask(fit_of("series", "factors"), table_of("series"))


def test_figures_draw_the_drivers_and_the_dates():
    result = fit_of("series", "factors")
    history = result.forecast("all", horizons=2)
    (axis,) = history.plot_drivers(0.5).axes
    heights = np.sum([[bar.get_height() for bar in layer] for layer in axis.containers], axis=0)
    line, baseline = (np.asarray(each.get_ydata()) for each in axis.lines)
    assert line == pytest.approx(history.growth_at_risk(0.5)["estimate"].to_numpy())
    assert heights + baseline[0] == pytest.approx(line)

    today = result.forecast()
    (axis,) = today.plot_drivers(0.5, since="previous").axes
    assert axis.containers[0][-1].get_width() == pytest.approx(today.change(0.5)["estimate"][0])
    (axis,) = today.plot(dated=True).axes
    assert dict(zip(axis.get_xticks(), axis.get_xticklabels(), strict=True))[0].get_text() == "1995Q4"

    panel = fit_of("panel", "plain").forecast()
    totals = panel.plot_drivers(0.5, horizon=2).axes[0].lines[-1].get_xdata()
    assert totals == pytest.approx(np.sort(panel.growth_at_risk(0.5).query("horizon == 2")["estimate"]))
    assert panel.plot(dated=True).axes[-1].get_xticklabels()[0].get_text() == "1996Q1"
