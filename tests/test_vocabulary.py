"""The manual's table of what each estimator offers is true, and one question has one form on all of them."""

import inspect
import re
from collections import Counter
from functools import cache

import pytest
from helpers import ROOT

import bayesqlp as bq
from bayesqlp.estimators.registry import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

BETWEEN_STAGES = {"captions", "saved_as"}
PROJECTION = {"response": "y", "shock": "x", "lags": 1, "horizon": 2}
ARGUMENTS = {
    "QLP": PROJECTION,
    "QLPI": PROJECTION | {"instrument": "z", "grid": 31},
    "GQLP": PROJECTION,
    "PanelQLP": PROJECTION | {"unit": "unit"},
    "QuantileSVAR": PROJECTION | {"variables": ["x", "y"]},
    "IVXQR": {"response": "y", "predictors": ["x"]},
    "SQVAR": {"variables": ["x", "y"], "recursive": True, "knots": 1, "quantile_grid": 10},
}
VALUES = ["estimate", "lower", "upper"]


def model(estimator, **options):
    process = bq.simulate.Panel(4) if estimator == "PanelQLP" else bq.simulate.simultaneous_svar()
    return getattr(bq, estimator)(process.sample(200, seed=1), **ARGUMENTS[estimator] | options)


@cache
def result(estimator, method):
    if method == "sample":
        return model(estimator).sample(draws=100, tune=100, chains=2, seed=1)
    return model(estimator).fit(**{} if estimator in ("PanelQLP", "SQVAR") else {"covariance": "factored"})


def manuals_table():
    """For each kind and name, the estimators that have a tick."""
    lines = (ROOT / "docs/reference/capabilities.md").read_text(encoding="utf-8").split("\n\n")[2].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    assert set(header[2:]) == set(ARGUMENTS) == {each.model.__name__ for each in REGISTRY}
    return {
        (kind, name): {estimator for estimator, tick in zip(header[2:], ticks, strict=True) if tick}
        for kind, names, *ticks in rows
        for name in re.findall(r"`(\w+)`", names) or [names]
    }


def takes_lags_by_variable(estimator):
    try:
        model(estimator, lags={"x": 1, "y": 2})
    except bq.SpecificationError:
        return False
    return True


def offered(estimator):
    specification = getattr(bq, estimator)
    arguments = set(inspect.signature(specification).parameters)
    methods = {name for name, _ in inspect.getmembers(specification, inspect.isfunction)}
    answers = {*dir(getattr(bq, f"{estimator}Estimate")), *dir(getattr(bq, f"{estimator}Posterior"))} - BETWEEN_STAGES
    options = {"Lags by variable"} if takes_lags_by_variable(estimator) else set()
    kinds = {"Argument": arguments, "Option": options, "Model": methods, "Result": answers}
    return {(kind, name) for kind, names in kinds.items() for name in names if not name.startswith("_")}


def test_the_manuals_table_is_true_and_has_all_that_estimators_share():
    table = manuals_table()
    offers = {estimator: offered(estimator) for estimator in ARGUMENTS}
    assert table == {row: {estimator for estimator in offers if row in offers[estimator]} for row in table}
    counts = Counter(row for rows in offers.values() for row in rows)
    assert {row for row, count in counts.items() if count > 1} - set(table) == set()


@pytest.mark.parametrize("method", ["fit", "sample"])
@pytest.mark.parametrize("estimator", ARGUMENTS)
def test_every_result_answers_the_common_questions_alike(estimator, method):
    answers = result(estimator, method)
    coefficients = answers.coefficients(level=0.8, quantiles=[0.1, 0.9])
    assert {"response", "term", "tau", "std_error", *VALUES} <= set(coefficients)
    assert set(coefficients["tau"]) == {0.1, 0.9}
    assert {"response", "tau", "horizon", "group", "rate", "lower", "upper"} <= set(answers.hit_rates(level=0.8))

    table = answers.table("interval", level=0.8, quantiles=[0.1, 0.9], digits=2)
    assert set(table.to_frame()["tau"]) == {0.1, 0.9} and "80%" in table.note
    legend = [text.get_text() for text in answers.plot(level=[0.5, 0.8], colors=["red"]).legends[0].texts]
    assert sum(entry.startswith(("50%", "80%")) for entry in legend) == 2


@pytest.mark.parametrize("estimator", [name for name in ARGUMENTS if name != "IVXQR"])
def test_responses_have_the_same_arguments_and_columns(estimator):
    own = {"shock": "x", "horizon": 2, "draws": 20} if estimator == "SQVAR" else {}
    frame = result(estimator, "sample").irf(level=0.8, band="simultaneous", quantiles=0.1, std_error=True, **own)
    assert list(frame) == list(result("QLP", "fit").irf(std_error=True))
    assert set(frame["tau"]) == {0.1} and set(frame["horizon"]) == {0, 1, 2}


@pytest.mark.parametrize("estimator", ["QLP", "PanelQLP", "SQVAR"])
def test_forecasts_take_a_last_horizon_or_some(estimator):
    forecast = result(estimator, "fit").forecast
    assert set(forecast(horizon=1).quantiles()["horizon"]) == {1}
    assert set(forecast(horizons=[2]).quantiles()["horizon"]) == {2}


@pytest.mark.parametrize("estimator", ["QLPI", "GQLP", "QuantileSVAR"])
def test_the_first_stage_is_asked_for_in_one_way(estimator):
    fitted = model(estimator, instrument="z").fit(covariance="factored")
    assert fitted.first_stage()["f_statistic"] > 10
