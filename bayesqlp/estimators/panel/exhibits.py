"""What a study of a `PanelQLP` may ask for, and what it writes."""

from collections.abc import Mapping

from bayesqlp import _options
from bayesqlp.data.panel import unit_position
from bayesqlp.estimators.common.monitor_request import check_monitor
from bayesqlp.estimators.panel.forecasting import check_can_forecast
from bayesqlp.estimators.panel.model import PanelQLP
from bayesqlp.estimators.panel.results import PanelQLPEstimate, PanelQLPPosterior
from bayesqlp.results.exhibits import (
    Exhibit,
    Exhibits,
    StudyResults,
    check_forecast_table,
    forecast_options,
    response_exhibits,
    risk_measures,
    risk_table,
)
from bayesqlp.results.frames import at_landmarks, stacked

Results = StudyResults[PanelQLPEstimate, PanelQLPPosterior]


def _check_units(model: PanelQLP, table: Mapping[str, object]) -> None:
    """Of a table that asks for forecasts."""
    check_can_forecast(model.effects, model.instrument)
    for unit in _options.listed(table.get("units", [])):
        unit_position(model.problem.units.tolist(), unit)


def _check_forecast(model: PanelQLP, table: Mapping[str, object]) -> None:
    check_forecast_table(table, PanelQLPPosterior.forecast)
    _check_units(model, table)


def _check_backtest(model: PanelQLP, table: Mapping[str, object]) -> None:
    _options.check_table("backtest", table, PanelQLP.backtest)
    check_can_forecast(model.effects, model.instrument)


def _check_monitor(model: PanelQLP, table: Mapping[str, object]) -> None:
    check_monitor(model.problem, table, has_every_quantile=False)
    _check_units(model, table)


REQUESTS = {"forecast": _check_forecast, "backtest": _check_backtest, "monitor": _check_monitor}


def _unit_exhibits(results: Results) -> Exhibits:
    """None if all units have the same response."""
    posterior = results.posterior
    if "unit_irf" not in posterior.stored.groups["posterior"]:
        return Exhibits()
    both = {each.captions.method: each for each in (posterior, results.estimate)}
    tables = {"unit_irf": stacked({name: each.unit_irf(results.level) for name, each in both.items()}, "method")}
    shown = {}
    if "interaction" in posterior.stored.arrays:
        tables["interaction_irf"] = stacked(
            {name: each.interaction_irf(results.level) for name, each in both.items()}, "method"
        )
        table = at_landmarks(posterior.interaction_irf(results.level), 4).drop(columns="shock")
        shown = {"How the posterior's response rises with each characteristic": table}
    parts = {f"_{state}": posterior.select(state) for state in posterior.stored.states[:2]} or {"": posterior}
    caption = "Each unit's own response at the lowest quantile, around the common one."
    figures = [
        Exhibit(f"unit_irf{suffix}", caption, each.plot_units(level=results.level)) for suffix, each in parts.items()
    ]
    return Exhibits(tables, figures, shown)


def _forecast_exhibits(results: Results) -> Exhibits:
    """None unless the study asks for them. Whatever the origin, the heat map shows the whole sample."""
    if "forecast" not in results.requests:
        return Exhibits()
    request = results.requests["forecast"]
    options = forecast_options(request)
    forecast = _options.call(results.posterior.forecast, options)
    history = _options.call(results.posterior.forecast, {**options, "origin": "all", "intervals": False})
    measures = risk_measures(request)
    tau = measures["growth_at_risk"]
    risks = risk_table(forecast, measures, results.level)
    horizon = int(risks["horizon"].max())

    caption = "Each unit's quantile through the sample, with coefficients from all of it."
    figures = [
        Exhibit("forecast_heat_map", caption, history.plot_heat_map(at=tau, horizon=horizon)),
        Exhibit("forecast", "The posterior's forecast for each unit.", forecast.plot()),
    ]
    is_latest = risks["origin"] == risks.groupby("unit")["origin"].transform("max")
    latest = risks[is_latest & (risks["horizon"] == horizon) & (risks["measure"] == "growth_at_risk")]
    shown = {f"Quantile {tau:g} of each unit's outcome": latest.drop(columns=["measure", "at"])}
    return Exhibits({"forecast": forecast.quantiles(level=results.level), "forecast_risk": risks}, figures, shown)


def exhibits(results: Results) -> Exhibits:
    return response_exhibits(results) + _unit_exhibits(results) + _forecast_exhibits(results)
