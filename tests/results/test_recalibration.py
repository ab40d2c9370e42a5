"""Recalibration, and the backtest's tests as users call them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, simulated
from helpers import qlp, rho
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq
from bayesqlp.inference import conformal

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


def corrections(forecasts, outcomes, tau, horizon=1, rate=conformal.RATE):
    """Of tables (date, unit)."""
    found = conformal.corrections(
        forecasts[..., None, None, None], outcomes[..., None, None], np.array([tau]), [horizon], rate
    )
    return found[..., 0, 0, 0]


def test_it_mends_the_hit_rate_of_a_biased_forecast_and_follows_a_break():
    rng = np.random.default_rng(0)
    outcomes = rng.standard_normal((1500, 4)) * [1, 1, 10, 100]
    outcomes[700:] *= 1.6
    forecasts = np.tile([-1.0, -1.0, -10, -100], (1500, 1))
    corrected = forecasts + corrections(forecasts, outcomes, 0.05)
    assert np.mean(outcomes < forecasts) > 0.2
    assert np.mean(outcomes < corrected, axis=0) == pytest.approx([0.05] * 4, abs=0.015)


@given(st.integers(1, 5), st.integers(25, 55))
def test_a_correction_knows_no_outcome_that_is_still_to_come(horizon, origin):
    forecasts, outcomes = np.random.default_rng(origin).standard_normal((2, 60, 2))
    changed = outcomes.copy()
    changed[origin - horizon + 1 :] -= 100
    first, second = (corrections(forecasts, each, 0.2, horizon) for each in (outcomes, changed))
    assert (first[: origin + 1] == second[: origin + 1]).all() and (first[origin + 1] != second[origin + 1]).all()


@cache
def series():
    data = bq.simulate.gaussian_var().sample(200, seed=3)
    return data.set_axis(pd.period_range("1970Q1", periods=200, freq="Q"))


def model_up_to(date, **options):
    return qlp(series()[:date], **{"lags": 1, "horizon": 2, "quantiles": [0.25, 0.5, 0.75]} | options)


@cache
def backtest():
    return model_up_to("2009Q4").backtest("2000Q1", n_jobs=1)


def test_a_forecast_is_corrected_as_its_backtest_would_have_been(tmp_path):
    backtest().recalibrated(0.02).save(tmp_path / "backtest.nc")
    recalibrated = bq.load(tmp_path / "backtest.nc")
    expected = recalibrated.table().set_index("origin")["forecast"]["2008Q1"].to_numpy()
    forecast = model_up_to("2008Q1").fit().forecast(recalibrate=recalibrated)
    assert forecast.quantiles()["estimate"].to_numpy() == pytest.approx(expected)
    assert not np.allclose(expected, backtest().table().set_index("origin")["forecast"]["2008Q1"])
    pd.testing.assert_frame_equal(recalibrated.recalibrated().table(), backtest().recalibrated().table())

    drivers = forecast.drivers(0.25)
    assert drivers.groupby("horizon")["estimate"].sum().to_numpy() == pytest.approx(expected[::3])
    assert "recalibration" in set(drivers["driver"])
    assert (np.diff(forecast.quantiles(np.linspace(0.01, 0.99, 50))["estimate"].to_numpy().reshape(2, -1)) >= 0).all()


def test_the_fits_own_errors_carry_on_where_the_backtest_ends():
    result = model_up_to("2009Q4").fit()
    slump = series().copy()
    slump.loc["2010Q1":"2017Q4", "y"] -= np.tile([0, 4], 16)

    def correction(data, origin):
        drivers = result.forecast(origin, data=data, recalibrate=backtest()).drivers(0.25)
        return drivers.query("driver == 'recalibration' and horizon == 1")["estimate"].item()

    assert correction(slump, "2019Q4") < correction(series(), "2019Q4") - 1
    assert correction(slump, "2009Q4") == correction(series(), "2009Q4")


def test_excluded_periods_teach_nothing_even_if_the_newer_data_have_them():
    data = series().copy()
    data.loc["2005Q1":"2005Q4", "y"] = [-40, 40, -5, 5]
    model = qlp(data, lags=1, horizon=1, quantiles=0.25, exclude="2005Q1 to 2005Q4")
    scored = model.backtest("2000Q1", step=2, n_jobs=1)
    own, again = (model.fit().forecast(data=each, recalibrate=scored).quantiles() for each in (None, data))
    pd.testing.assert_frame_equal(own, again)


def test_another_models_errors_are_refused_or_warned_of():
    with pytest.raises(bq.SpecificationError, match="forecasts something else"):
        model_up_to("2009Q4", outcome="average").fit().forecast(recalibrate=backtest())
    with pytest.warns(bq.BayesQLPWarning, match="differs from this result in lags"):
        model_up_to("2009Q4", lags=2).fit().forecast(recalibrate=backtest())
    with pytest.raises(bq.DataError, match="another series"):
        model_up_to("2009Q4").replace(data=100 * series()).fit().forecast(recalibrate=backtest())
    with pytest.warns(bq.BayesQLPWarning, match="has changed nothing"):
        model_up_to("2009Q4").backtest("2009Q1", recalibrate=True, n_jobs=1)
    with pytest.warns(bq.BayesQLPWarning, match="too few to recalibrate"):
        model_up_to("2009Q4").fit().forecast("2001Q1", recalibrate=backtest())


def test_losses_are_compared_where_both_models_forecast():
    blind = model_up_to("2009Q4", shock="y", variables=["y"]).backtest("2002Q1", n_jobs=1)
    comparison = backtest().compare(blind).query("horizon == 1 and tau == 0.5").iloc[0]
    rows = backtest().table().query("horizon == 1 and tau == 0.5 and origin >= '2002Q1'")
    assert comparison["loss"] == pytest.approx(rho(rows["outcome"] - rows["forecast"], 0.5).mean())
    assert comparison["other"] == pytest.approx(blind.scores().query("horizon == 1 and tau == 0.5")["loss"].item())
    assert blind.compare(backtest())["p_value"].tolist() == pytest.approx(backtest().compare(blind)["p_value"].tolist())
    assert backtest().compare()["ratio"].tolist() == pytest.approx(backtest().scores()["ratio"].tolist())
    assert (backtest().compare(backtest())["p_value"] == 1).all()
    with pytest.warns(bq.BayesQLPWarning, match="p-values decide nothing"):
        backtest().compare(model_up_to("2009Q4").backtest("2008Q1", n_jobs=1))
    with pytest.raises(bq.DataError, match="different outcomes"):
        backtest().compare(model_up_to("2009Q4", outcome="cumulative").backtest("2008Q1", n_jobs=1))
    with pytest.raises(bq.SpecificationError, match=r"first.compare\(second\)"):
        bq.compare(backtest(), blind)


def test_a_panels_common_shocks_make_its_forecasts_worth_fewer():
    data = simulated(8, 100, common=0.8)
    model = panel_qlp(data, variables=["y", "x"], horizon=1, quantiles=0.25)
    scored = model.backtest(data["date"].iloc[70], step=2, recalibrate=True, n_jobs=1)
    (coverage,) = scored.test_coverage().itertuples()
    assert coverage.forecasts == 8 * 15 and coverage.effective < coverage.forecasts / 2
    assert scored.test_independence()["breaches"].item() == round(coverage.hit_rate * coverage.forecasts)
    assert scored.select(scored.units[0]).test_coverage()["effective"].item() == 15
