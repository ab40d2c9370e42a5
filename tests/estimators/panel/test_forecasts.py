"""A panel's forecasts, backtests and figures."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, ragged, rows_at, simulated
from helpers import QUICK
from numpy.testing import assert_allclose

import bayesqlp as bq

TAUS = [0.1, 0.5, 0.9]


def forecaster(data, **options):
    return panel_qlp(data, variables=["y", "x"], quantiles=TAUS, **options)


def test_a_forecast_is_the_units_effect_plus_the_common_slopes():
    data = simulated(6, 80)
    estimate = forecaster(data).fit()
    own = data.query("unit == 4").set_index("date")
    now, before = own.loc["1990Q2"], own.loc["1990Q1"]
    x = [1, now["y"], before["y"], before["x"], 2.5]
    cell = "tau == 0.5 and horizon == 2"
    expected = estimate.coefficients().query(cell)["estimate"] @ x
    expected += estimate.effects().query(f"{cell} and unit == 4")["estimate"].item()
    forecast = estimate.forecast("1990Q2", shock=2.5)
    assert forecast.quantiles().query(f"{cell} and unit == 4")["estimate"].item() == pytest.approx(expected)
    assert forecast.select(4).quantiles().query(cell)["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"pooling": "partial", "state": "y"}, {"interactions": "slope"}])
def test_each_units_history_is_undershot_as_often_as_its_quantile_says(options):
    data = ragged(simulated(6, 160, spread=0.3))
    history = forecaster(data, outcome="cumulative", **options).fit().forecast("all", horizons=2)
    both = history.quantiles().merge(history.outcomes())
    rates = (both["outcome"] < both["estimate"]).groupby([both["unit"], both["tau"]]).mean().unstack()
    assert_allclose(rates, np.tile(TAUS, (6, 1)), atol=0.02)
    happened = history.outcomes().set_index(["origin", "unit"])["outcome"]
    expected = rows_at(data, 2, kind="cumulative")["outcome"]
    assert_allclose(happened, expected[happened.index])


@pytest.mark.parametrize("options", [{"pooling": "partial"}, {"interactions": "slope", "pooling": "partial"}])
def test_a_what_if_moves_each_unit_by_its_own_response(options):
    estimate = forecaster(simulated(8, 100, spread=0.3), **options).replace(quantiles=0.5).fit()
    low, high = (estimate.forecast(shock=value).quantiles() for value in (0, 1))
    assert_allclose(high["estimate"] - low["estimate"], estimate.unit_irf().query("horizon > 0")["estimate"])


def test_a_what_if_takes_the_response_of_each_units_own_state():
    data = simulated(8, 100, spread=0.3)
    estimate = forecaster(data, state=bq.State("y", threshold=0), interactions="slope").replace(quantiles=0.5).fit()
    low, high = (estimate.forecast(shock=value).quantiles() for value in (0, 1))
    states = data.groupby("unit").nth(-2).assign(state=lambda rows: np.where(rows["y"] > 0, "high", "low"))
    expected = states[["unit", "state"]].merge(estimate.unit_irf()).query("horizon > 0")
    assert states["state"].nunique() == 2
    assert_allclose(high["estimate"] - low["estimate"], expected["estimate"])


def test_each_unit_starts_from_its_own_last_date_and_absent_ones_are_named():
    data = simulated(4, 80).query("unit != 2 or date <= '1998Q4'")
    estimate = forecaster(data).fit()
    origins = estimate.forecast().quantiles().groupby("unit")["origin"].first()
    assert origins.astype(str).tolist() == ["1999Q4", "1998Q4", "1999Q4", "1999Q4"]
    assert [axes.get_title() for axes in estimate.forecast().plot().axes] == ["1", "2 (1998Q4)", "3", "4"]
    with pytest.warns(bq.BayesQLPWarning, match="have no forecast: 2"):
        assert estimate.forecast("1999Q4").units == [1, 3, 4]


def test_credible_intervals_of_forecasts_cover_the_true_quantile():
    covered = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = simulated(8, 80, seed)
        data["y"] = data["unit"] + data["x"].shift() + rng.standard_normal(len(data))
        posterior = forecaster(data, horizon=1).replace(quantiles=0.5).sample(**QUICK)
        found = posterior.forecast().quantiles().set_index("unit")
        truth = found.index + data.groupby("unit")["x"].last()
        covered += list((found["lower"] < truth) & (truth < found["upper"]))
    assert 0.78 < np.mean(covered) < 0.99


def test_a_backtest_is_a_refit_at_each_origin(tmp_path):
    data = simulated(5, 90)
    origin = pd.Period("1997Q4")
    backtest = forecaster(data, standardise="x").backtest(origin, end=origin, n_jobs=1)
    refitted = forecaster(data[data["date"] <= origin], standardise="x").fit().forecast().quantiles()
    assert_allclose(backtest.table()["forecast"], refitted["estimate"])
    backtest.save(tmp_path / "backtest.nc")
    pd.testing.assert_frame_equal(bq.load(tmp_path / "backtest.nc").unit_scores(), backtest.unit_scores())


@pytest.mark.parametrize("kind", ["level", "cumulative", "long_difference"])
def test_a_standardised_response_is_forecast_in_the_datas_units(kind):
    data = simulated(5, 90)
    data["y"] = data["y"] * data["unit"] + 7
    data.attrs["units"] = {"y": "per cent"}
    own = data.groupby("unit")["y"]
    by_hand = data.assign(y=(data["y"] - own.transform("mean")) / own.transform("std"))
    expected = forecaster(by_hand, outcome=kind).fit().forecast().quantiles()
    times_summed = {"level": 1, "cumulative": expected["horizon"] + 1, "long_difference": 0}[kind]
    center = expected["unit"].map(own.mean()) * times_summed
    estimate = forecaster(data, outcome=kind, standardise="y").fit()
    found = estimate.forecast().quantiles()["estimate"]
    assert_allclose(found, center + expected["estimate"] * expected["unit"].map(own.std()), atol=1e-5)
    happened = estimate.forecast("all", horizons=2).outcomes().set_index(["origin", "unit"])["outcome"]
    assert_allclose(happened, rows_at(data, 2, kind=kind)["outcome"][happened.index])
    assert "per cent" in estimate.forecast().select(2).plot().axes[0].get_ylabel()


def test_a_backtest_standardises_by_the_past_alone():
    def forecasts(data):
        model = forecaster(data, standardise=["x", "y"], state=bq.State("x", threshold=0.2))
        return model.backtest("1997Q4", end="1997Q4", n_jobs=1).table()["forecast"]

    data = simulated(5, 90)
    later = data["date"] > pd.Period("1997Q4")
    assert_allclose(forecasts(data.assign(x=data["x"] * (1 + 3 * later), y=data["y"] + 5 * later)), forecasts(data))


def test_a_dummy_waits_in_a_backtest_until_it_has_complete_rows():
    options = {"dummies": {"crisis": "1996Q1 to 1997Q4"}, "exclude": "1995Q4 to 1996Q2"}
    with_dummy, without = (
        forecaster(simulated(5, 90), **each).backtest("1996Q4", end="1996Q4", n_jobs=1).table()
        for each in (options, {"exclude": options["exclude"]})
    )
    pd.testing.assert_frame_equal(with_dummy, without)


def test_scores_pool_the_units_and_beat_the_unconditional_quantile():
    backtest = forecaster(ragged(simulated(6, 100)), horizon=1).backtest("1996Q1", step=2, n_jobs=1)
    rows = backtest.table()
    errors = rows["outcome"] - rows["forecast"]
    losses = errors * (rows["tau"] - (errors < 0))
    scores = backtest.scores()
    assert_allclose(scores["loss"], losses.groupby(rows["tau"]).mean())
    assert_allclose(backtest.unit_scores()["loss"], losses.groupby([rows["unit"], rows["tau"]]).mean())
    assert (scores["loss"] < scores["benchmark"]).all()
    assert [axes.get_title() for axes in backtest.plot().axes] == list("123456")


@pytest.mark.parametrize(("options", "cause"), [({"effects": "two_way"}, "two_way"), ({"instrument": "z"}, "instrum")])
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_a_model_that_cannot_forecast_says_why(options, cause):
    data = simulated(5, 70)
    model = forecaster(data.assign(z=data["x"] + np.sin(data.index)), **options)
    for attempt in (model.backtest, model.fit().forecast):
        with pytest.raises(bq.SpecificationError, match=cause):
            attempt()


def test_figures_show_each_units_numbers():
    estimate = forecaster(simulated(5, 80, spread=0.3), pooling="partial").fit()
    third = estimate.plot_units(0.5).axes[2]
    expected = estimate.unit_irf().query("unit == 3 and tau == 0.5")["estimate"]
    assert third.get_title() == "3"
    assert any(np.allclose(line.get_ydata(), expected) for line in third.lines if len(line.get_ydata()) == 3)

    history = estimate.forecast("all")
    cells = history.plot_heat_map("growth_at_risk", 0.1).axes[0].collections[0].get_array()
    risks = history.growth_at_risk(0.1).query("horizon == 1")
    assert_allclose(cells, risks.pivot(index="unit", columns="origin", values="estimate"))
    assert [axes.get_title() for axes in estimate.forecast(units=[2, 5]).plot().axes] == ["2", "5"]
