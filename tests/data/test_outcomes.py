import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, simulated
from helpers import complete, linear_program, qlp, rho, table

import bayesqlp as bq


def by_hand(series, h, kind):
    if kind == "average":
        return series.rolling(h).mean().shift(-h)
    return series.rolling(4).sum().shift(-h) / (4 if kind == "year_on_year" else 1)


@pytest.mark.parametrize("kind", ["average", "year_on_year", "annual_sum"])
def test_the_fit_minimises_the_loss_of_the_outcome_as_users_quote_it(data, kind):
    data = data + 50
    result = qlp(data, lags=1, horizon=5, quantiles=0.25, outcome=kind).fit()
    further = [] if kind == "average" else [data["y"].shift(2), data["y"].shift(3)]
    x = np.column_stack([np.ones(200), data["y"], data["y"].shift(), data["x"].shift(), *further, data["x"]])
    for h in (1, 3, 5):
        rows, y = complete(x, by_hand(data["y"], h, kind).to_numpy())
        loss = rho(y - rows @ table(result, 0.25)[h], 0.25).sum()
        assert loss == pytest.approx(linear_program(rows, y, 0.25, 0.75)[0], rel=1e-8)
    happened = result.forecast("1990Q1").outcomes()["outcome"]
    assert happened.tolist() == pytest.approx([by_hand(data["y"], h, kind)["1990Q1"] for h in range(1, 6)])


def test_year_on_year_of_an_annualised_rate_is_the_change_of_its_log_level():
    macro = bq.datasets.load("us_macro")
    model = qlp(macro.rename(columns={"gdp_growth": "y", "credit_spread": "x"}), outcome="year_on_year")
    happened = model.fit().forecast("2000Q1", horizons=2).outcomes()["outcome"].item()
    assert happened == pytest.approx(macro["log_gdp"].diff(4)["2000Q3"])


def test_a_shock_is_a_quarter_of_its_own_year_on_impact(data):
    result = qlp(data, response="x", outcome="year_on_year").fit()
    assert result.irf().query("horizon == 0")["estimate"].tolist() == pytest.approx([0.25] * 3)
    assert "is 0.25 by construction" in result.summary().replace("\n ", "")


def test_a_year_never_reaches_into_the_unit_before():
    data = simulated(4, 80)
    result = panel_qlp(data, outcome="annual_sum", variables=["y", "x"], horizon=1, standardise="y").fit()
    last = data[data["unit"] == data["unit"].max()].set_index("date")["y"]
    happened = result.forecast("all", units=data["unit"].max(), intervals=False).outcomes()
    assert happened["outcome"].tolist() == pytest.approx(last.rolling(4).sum().iloc[4:].tolist())


def test_the_benchmark_knows_the_part_of_the_year_that_is_over(data):
    backtest = qlp(data, horizon=1, quantiles=0.5, outcome="annual_sum").backtest("2000Q1", end="2000Q1", n_jobs=1)
    past = data["y"][:"2000Q1"]
    assert backtest.table()["benchmark"].item() == pytest.approx(past.iloc[-3:].sum() + past.iloc[3:].median())


def test_a_year_needs_dates(data):
    with pytest.raises(bq.DataError, match="needs monthly, quarterly or annual dates"):
        qlp(data.reset_index(drop=True), outcome="year_on_year")


def test_the_true_average_response_averages_the_responses():
    options = {"response": "y", "shock": "x", "horizon": 3, "quantiles": 0.5, "paths": 2000}
    level, average = (
        bq.simulate.true_response(bq.simulate.gaussian_var(), outcome=kind, **options)["truth"]
        for kind in ("level", "average")
    )
    assert average[1:].tolist() == pytest.approx(pd.Series(level[1:]).expanding().mean().tolist())
