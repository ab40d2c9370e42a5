"""A table's title and note are true of the entries that it has."""

import numpy as np
import pytest
from helpers import QUICK

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

MACRO = bq.datasets.load("us_macro")
GROWTH = {
    "response": "gdp_growth",
    "shock": "credit_spread",
    "variables": ["gdp_growth", "credit_spread"],
    "horizon": 4,
}


def note(estimator=bq.QLP, data=MACRO, **options):
    return estimator(data, **GROWTH | options).fit(covariance="factored").table().note


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"state": bq.State("unemployment", threshold=6)}, "high where unemployment(t-1) is above 6"),
        ({"state": "unemployment"}, "from 1959Q2 to 2009Q3"),
        ({"variables": None}, "ordering is: Credit spread, GDP growth."),
        ({"state": "sign"}, "the response to a fall is minus"),
        ({"lags": {"credit_spread": 2}}, "(2 of Credit spread, 4 of any other)"),
        ({"data": MACRO.assign(w=np.arange(len(MACRO)) > 40), "weights": "w"}, "without weight are left out"),
        ({"estimator": bq.GQLP, "state": bq.State("unemployment", only="high")}, "in the state “High Unemployment"),
        ({"estimator": bq.GQLP}, "unconditional τ-quantile"),
        ({"estimator": bq.QuantileSVAR, "outcome": "cumulative"}, "no quantiles of a sum"),
        ({"estimator": bq.QuantileSVAR, "outcome": "cumulative", "kind": "qirf1"}, "conditional τ-quantile (QIRF1)"),
    ],
)
def test_the_note_has_the_specification(options, words):
    assert words.casefold() in note(**options).casefold()


def test_a_mean_response_is_not_called_a_quantiles():
    table = bq.QuantileSVAR(MACRO, **GROWTH).fit().select("mean").table()
    assert table.note.startswith("Entries are the response of the mean")


def test_a_response_that_is_picked_is_named_with_its_outcome():
    options = {"response": ["gdp_growth", "inflation"], "variables": None, "outcome": {"inflation": "cumulative"}}
    result = bq.QLP(MACRO, **GROWTH | options).fit()
    table = result.table(responses="inflation")
    assert "GDP" not in table.title and "Inflation, cumulative" in table.note
    assert "Inflation, cumulative" in result.forecast().table(responses="inflation").note


def test_a_comparison_of_states_names_each_and_neither_in_its_title():
    result = bq.QLP(MACRO, **GROWTH, state="unemployment").fit()
    table = bq.compare(result.select("low"), result.select("high")).table("interval")
    assert "Low" not in table.title and "“Low" in table.note and "“High" in table.note


def test_reruns_say_what_they_share_and_nothing_else():
    model = bq.QLP(MACRO, **GROWTH, shock_size="std", smooth=True, trend=True)
    table = bq.robustness(model, lags=[1, 8]).table("std_error", stars=True)
    assert all(words in table.note for words in ("one standard deviation", "smoothed", "linear trend", "1959Q2"))
    assert not any(words in table.note for words in (" lag", "observations", "the the"))
    mixed = bq.robustness({"plain": model, "by state": model.replace(state="unemployment")})
    assert set(mixed.table("interval").to_frame()["state"]) == {"All dates", "low", "high", "difference"}


def test_a_simulated_impact_that_is_fixed_has_no_interval_and_no_star():
    model = bq.SQVAR(MACRO, variables=GROWTH["variables"], recursive=True, knots=1, quantile_grid=10)
    table = model.sample(**QUICK).table(shock="credit_spread", responses="credit_spread", horizons=0, stars=True)
    assert "| 0 | 1.00 | 1.00 | 1.00 |\n\n" in table.to_markdown()


def test_regressors_that_are_left_out_are_mentioned():
    result = bq.IVXQR(MACRO, response="gdp_growth", predictors=["credit_spread", "bill_rate"]).fit()
    assert "not shown" in result.table(terms="bill_rate").note and "not shown" not in result.table().note
