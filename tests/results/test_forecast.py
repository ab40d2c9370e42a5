"""Forecasts, measures of risk and backtests."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, lagged, qlp, rho, table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesqlp as bq
from bayesqlp.inference.skewed_t import skewed_t_quantiles

FIVE = [0.05, 0.25, 0.5, 0.75, 0.95]


@pytest.mark.parametrize("noncrossing", [False, True])
def test_measures_of_risk_are_the_normals_in_a_gaussian_var(noncrossing):
    data = bq.simulate.gaussian_var().sample(15_000, seed=2)
    forecast = (
        qlp(data, lags=0 if noncrossing else 1, horizon=1, quantiles=FIVE, noncrossing=noncrossing, controls={"x": 1})
        .fit()
        .forecast(shock=1)
    )
    truth = stats.norm(0.3 * data["y"].iloc[-1] - 0.5)
    assert forecast.growth_at_risk(0.1)["estimate"].item() == pytest.approx(truth.ppf(0.1), abs=0.1)
    assert forecast.expected_shortfall(0.1)["estimate"].item() == pytest.approx(truth.mean() - 1.755, abs=0.15)
    assert forecast.expected_shortfall(0.9)["estimate"].item() == pytest.approx(truth.mean() + 1.755, abs=0.15)
    assert forecast.probability_below(-1)["estimate"].item() == pytest.approx(truth.cdf(-1), abs=0.03)
    density = forecast.density()
    assert np.abs(density["density"] - truth.pdf(density["value"])).mean() < 0.02


def test_forecasts_are_the_rearranged_fitted_quantiles_and_a_what_if_moves_them_by_the_response(data):
    estimate = qlp(data, outcome="cumulative").fit()
    history = estimate.forecast("all")
    by_hand = np.sort([lagged(data, 2)[2:] @ table(estimate, tau)[3] for tau in (0.1, 0.5, 0.9)], axis=0)
    np.testing.assert_allclose(history.quantiles().query("horizon == 3")["estimate"], by_hand.T.ravel())
    assert history.outcomes().query("horizon == 3")["outcome"].iloc[0] == pytest.approx(data["y"].iloc[2:6].sum())
    one, other = (estimate.forecast("1990Q1", shock=value).quantiles([0.5])["estimate"] for value in (0.5, -0.5))
    np.testing.assert_allclose(one - other, estimate.irf().query("tau == 0.5")["estimate"][1:])
    with pytest.raises(bq.DataError, match="not all in the data"):
        estimate.forecast("1970Q1")


def test_credible_intervals_of_forecasts_cover():
    hits = []
    for seed in range(40):
        data = bq.simulate.gaussian_var().sample(200, seed=seed)
        posterior = qlp(data, lags=1, horizon=1).sample(**QUICK | {"chains": 1, "n_jobs": 1})
        rows = posterior.forecast().quantiles()
        truth = data.iloc[-1] @ [0.3, -0.5] + stats.norm.ppf(rows["tau"])
        hits.append((rows["lower"] < truth) & (truth < rows["upper"]))
    assert 0.82 < np.mean(hits) < 0.98


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize(
    ("options", "test"),
    [
        ({"lags": "bic", "max_lags": 2, "smooth": bq.Smooth(scheme="all", grid=[1, 8], difference=1)}, {}),
        ({"noncrossing": True, "outcome": "cumulative"}, {"window": 100}),
        ({"state": bq.State("y", transition=1.5), "dummies": {"late": "2015Q1"}}, {"method": "posterior"}),
    ],
)
def test_data_after_the_origin_cannot_change_a_forecast(data, options, test):
    changed = data.copy()
    changed.loc["2005Q2":] = 50 * changed.loc["2005Q2":] + 7
    found = [
        qlp(each, horizon=2, **options)
        .backtest("2005Q1", end="2005Q2", seed=1, n_jobs=1, **test)
        .table()
        .set_index("origin")
        for each in (data, changed)
    ]
    columns = ["forecast", "benchmark"]
    assert found[0].loc["2005Q1", columns].equals(found[1].loc["2005Q1", columns])
    assert not np.allclose(found[0].loc["2005Q2", "forecast"], found[1].loc["2005Q2", "forecast"])


def test_a_backtest_scores_what_a_loop_by_hand_forecasts(data, tmp_path):
    model = qlp(data, horizon=2, exclude="2015Q1")
    backtest = model.backtest("2000Q1", n_jobs=2)
    rows = backtest.table()
    by_hand = qlp(data.loc[:"2003Q3"], horizon=2).fit().forecast().quantiles()["estimate"]
    own = rows[rows["origin"] == pd.Period("2003Q3")]
    np.testing.assert_allclose(own["forecast"], by_hand)
    assert own["outcome"].iloc[-1] == data.loc["2004Q1", "y"] and "3 origins lack a regressor" in backtest.summary()
    assert own["benchmark"].iloc[1] == data.loc["1970Q2":"2003Q3", "y"].median()
    first, scores = rows.query("horizon == 1 and tau == 0.1"), backtest.scores()
    assert scores["loss"][0] == pytest.approx(rho(first["outcome"] - first["forecast"], 0.1).mean())
    assert scores.query("horizon == 1")["ratio"].max() < 1 and np.abs(scores["hit_rate"] - scores["tau"]).max() < 0.12
    # The CRPS of a correct normal forecast is 1 / sqrt(pi).
    assert backtest.crps()["loss"][0] == pytest.approx(0.564, abs=0.1)
    assert stats.kstest(backtest.pit().query("horizon == 1")["pit"], "uniform").pvalue > 0.01
    backtest.save(tmp_path / "backtest.nc")
    assert bq.load(tmp_path / "backtest.nc").table().equals(rows)
    assert backtest.plot().axes[0].has_data() and backtest.plot_pit(2).axes[0].has_data()
    with pytest.raises(bq.DataError, match="window that ends in 1972Q1: Too few"):
        model.backtest("1972Q1", n_jobs=1)


def test_a_quantile_var_is_backtested_too(data):
    scores = (
        bq.SQVAR(data, variables=["y", "x"], penalty=0, knots=1, quantile_grid=8)
        .backtest(step=25, horizon=1, n_jobs=1)
        .scores()
    )
    assert list(scores["response"]) == ["y"] * 3 + ["x"] * 3 and scores["forecasts"].eq(4).all()


def test_excluded_periods_are_missing_and_a_dummy_is_a_control(data):
    wild = data.copy()
    wild.loc["2000Q1":"2000Q4"] = 1e3
    holes = data.drop(pd.period_range("2000Q1", "2000Q4", freq="Q"))
    for periods in ("2000", "2000Q1 to 2000Q4", [("2000Q1", "2000Q3"), "2000Q4"]):
        np.testing.assert_allclose(qlp(wild, exclude=periods).fit().irf()["lower"], qlp(holes).fit().irf()["lower"])
    by_column = qlp(data.assign(d=data.index.year == 2000), controls="d").fit()
    assert qlp(data, dummies={"d": "2000"}).fit().coefficients().equals(by_column.coefficients())
    with pytest.raises(bq.DataError, match="2050Q1 is not in the data"):
        qlp(data, exclude="2050Q1")


@given(st.lists(st.floats(-5, 5), min_size=5, max_size=5))
def test_the_distribution_rises_and_passes_through_the_fitted_quantiles(values):
    taus, values = np.arange(1, 200) / 200, np.sort(values)
    found = skewed_t_quantiles(np.array(FIVE), values, taus)
    assert np.diff(found).min() > -1e-9
    np.testing.assert_allclose(found[np.isin(taus, FIVE)], values, atol=1e-9)


def test_a_backtest_waits_for_a_dummys_first_usable_row(data):
    model = qlp(data, lags=1, horizon=1, quantiles=0.5, dummies={"crisis": "2010Q3 to 2011Q4"}, exclude="2010Q4")
    assert "hindsight" in model.backtest("2010Q1", end="2013Q1", n_jobs=1).summary()
