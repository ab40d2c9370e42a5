"""The risk monitor: one quantile as of the latest data, how it has moved, why, and how it has done."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, cast

import pandas as pd

from bayesqlp import _options
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, is_panel
from bayesqlp.errors import BayesQLPWarning
from bayesqlp.estimators.common.monitor_request import MonitorRequest
from bayesqlp.estimators.panel.results import PanelQLPEstimate, PanelQLPPosterior
from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.drivers import chosen_tau
from bayesqlp.results.exhibits import Exhibit, Exhibits
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.study import headline

Forecasting: TypeAlias = QLPEstimate | QLPPosterior | PanelQLPEstimate | PanelQLPPosterior


@dataclass(frozen=True)
class Findings:
    """What a report opens on."""

    origin: str
    horizon: int
    track_record: Sequence[str]
    notes: Sequence[str]
    exhibits: Exhibits  # whose finding is the headline

    def summary(self, title: str) -> Summary:
        return summarise(title, [*self.exhibits.finding, *self.track_record, "", *self.notes], self.exhibits.shown, [])


@dataclass(frozen=True)
class Monitor:
    result: Forecasting
    backtest: Backtest | None
    request: MonitorRequest
    level: float
    data: pd.DataFrame | None = None  # newer than the fit's

    @property
    def _tau(self) -> float:
        return chosen_tau(self.result.stored.taus, self.request.tau)

    @property
    def _horizon(self) -> int:
        stored = self.result.stored
        return self.request.chosen_horizon(stored.record.period, stored.horizons[-1])

    @property
    def _response(self) -> str:
        return self.request.response or self.result.stored.responses[0]

    def _forecast(self, **options: object) -> Forecast | PanelForecast:
        """A panel that is cut down to one unit is shown as one series is."""
        request = self.request
        shared = {
            "data": self.data,
            "ragged": request.ragged,
            "recalibrate": self.backtest if request.recalibrate else None,
        }
        if is_panel(self.result.stored.data):
            shared["units"] = request.units
        forecast = cast(Forecast | PanelForecast, _options.call(self.result.forecast, shared | options))
        if isinstance(forecast, PanelForecast) and len(forecast.units) == 1:
            return forecast.select(forecast.units[0])
        return forecast

    @cached_property
    def _today(self) -> Forecast | PanelForecast:
        return self._forecast(scenario=self.request.scenario)

    @cached_property
    def _history(self) -> Forecast | PanelForecast:
        """Without any scenario. Its warnings would be about an origin that today's forecast speaks for."""
        without_draws = {"intervals": False} if is_panel(self.result.stored.data) else {}
        with warnings.catch_warnings(action="ignore", category=BayesQLPWarning):
            return self._forecast(origin="all", horizons=self._horizon, **without_draws)

    def _cell(self, table: pd.DataFrame) -> pd.DataFrame:
        """Its rows about the headline's figure."""
        is_about = (table["response"] == self._response) & (table["horizon"] == self._horizon)
        return table[is_about & (table["tau"] == self._tau)]

    def tables(self) -> dict[str, pd.DataFrame]:
        drivers = partial(self._today.drivers, self._tau, groups=self.request.groups, level=self.level)
        return {
            "monitor": self._today.growth_at_risk(self._tau, level=self.level),
            "monitor_change": self._today.change(self._tau, since=self.request.since, level=self.level),
            "monitor_change_drivers": drivers(since=self.request.since),
            "monitor_drivers": drivers(),
        }

    def check(self, has_selected: bool) -> None:
        """On an estimate, this finds the request's mistakes before any time is spent on sampling."""
        request = replace(self.request, recalibrate=False)
        if has_selected:
            request = replace(request, scenario=None)  # it may set a control that the estimate has not selected
        with warnings.catch_warnings(action="ignore", category=BayesQLPWarning):
            replace(self, request=request).tables()

    def _track_record(self) -> list[str]:
        dates = dates_of(self.result.stored.data)
        lines = [headline.NO_BACKTEST]
        if self.backtest is not None:
            backtest = self.backtest
            if self.request.recalibrate and "recalibration" not in backtest.stored.record.options:
                backtest = backtest.recalibrated()
            lines = headline.of_backtest(self._cell(backtest.table()), dates)
        if self.data is not None:
            forecasts = self._history.growth_at_risk(self._tau).rename(columns={"estimate": "forecast"})
            scored = self._cell(forecasts.merge(self._history.outcomes()))
            origins = pd.Index(forecasts["origin"]).unique().sort_values()
            lines += headline.since_the_fit(scored[scored["origin"] >= dates[-1]], origins)
        return lines

    def _figures(self) -> list[Exhibit]:
        of_level = {"groups": self.request.groups, "horizon": self._horizon, "response": self._response}
        of_change = {**of_level, "since": self.request.since}
        today = self._today
        if isinstance(today, PanelForecast):
            change = _options.call(today.plot_drivers, of_change, self._tau)
            fan = today.plot(response=self._response, dated=True)
            levels = _options.call(today.plot_drivers, of_level, self._tau)
        else:
            change = _options.call(today.plot_drivers, {**of_change, "level": self.level}, self._tau)
            fan = today.plot(dated=True)
            levels = _options.call(self._history.plot_drivers, of_level, self._tau)
        caption = "What sets the quantile apart from its baseline, which is its value at the sample's mean regressors."
        return [
            Exhibit("monitor_change", "What has moved the quantile. Both dates are read from the latest data.", change),
            Exhibit("monitor_fan", "Where the outcome may fall.", fan),
            Exhibit("monitor_drivers", caption, levels),
        ]

    def findings(self) -> Findings:
        """Of a posterior."""
        tables = self.tables()
        record = self.result.stored.record
        interval = interval_name(record, self.level)
        units = [] if self.request.units is None else _options.listed(self.request.units)
        reading = headline.Reading(
            record=record,
            interval=interval,
            assumed=bool(self.request.scenario),
            figure=self._cell(tables["monitor"]),
            change=self._cell(tables["monitor_change"]),
            drivers=self._cell(tables["monitor_drivers"]),
            change_drivers=self._cell(tables["monitor_change_drivers"]),
        )
        if isinstance(self._today, PanelForecast):
            lines = headline.of_panel(reading)
            shown = {f"Each unit's quantile, with its {interval}": headline.by_unit(reading)}
        else:
            lines = headline.of_series(reading, units[0] if len(units) == 1 else None)
            path = tables["monitor"].assign(change=tables["monitor_change"]["estimate"])
            path = path.loc[path["response"] == self._response, ["horizon", "estimate", "lower", "upper", "change"]]
            shown = {f"The quantile by horizon, with its {interval}": path}
        origin = label(tables["monitor"]["origin"].max())
        exhibits = Exhibits(tables, self._figures(), shown, lines)
        return Findings(origin, self._horizon, self._track_record(), self._today.notes, exhibits)
