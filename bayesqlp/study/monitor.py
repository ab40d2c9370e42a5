"""The risk monitor: one quantile as of the latest data, how it has moved, why, and how it has done."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from bayesqlp import _options
from bayesqlp._words import counted
from bayesqlp.data.dates import label
from bayesqlp.data.panel import dates_of, is_panel
from bayesqlp.errors import warn
from bayesqlp.estimators.common.monitor_request import MonitorRequest
from bayesqlp.estimators.panel.results import PanelQLPPosterior
from bayesqlp.estimators.qlp.results import QLPPosterior
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.drivers import REARRANGEMENT, chosen_tau
from bayesqlp.results.exhibits import Exhibit, Exhibits, backtest_verdicts
from bayesqlp.results.forecast import Forecast
from bayesqlp.results.panel_forecast import PanelForecast
from bayesqlp.results.predictions import interval_name
from bayesqlp.results.summary import Summary, summarise

_NAMED_DRIVERS = 3
_SIGNIFICANT = 0.05


def _number(value: float, sign: str = "-") -> str:
    text = f"{value:{sign}.2f}" if 0.1 <= abs(value) < 1e5 else f"{value:{sign}.2g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _p_value(value: float) -> str:
    return "p < 0.01" if value < 0.01 else f"p = {value:.2f}"


def _between(row: pd.Series) -> str:
    return f"{_number(row['lower'])} to {_number(row['upper'])}"


@dataclass(frozen=True)
class Findings:
    """What a report opens on."""

    origin: str
    headline: Sequence[str]
    notes: Sequence[str]
    exhibits: Exhibits

    def summary(self, title: str) -> Summary:
        return summarise(title, self.headline, self.exhibits.shown, [])


@dataclass(frozen=True)
class Monitor:
    posterior: QLPPosterior | PanelQLPPosterior
    backtest: Backtest | None
    request: MonitorRequest
    level: float
    data: pd.DataFrame | None = None  # newer than the fit's

    @property
    def _tau(self) -> float:
        return chosen_tau(self.posterior.stored.taus, self.request.tau)

    @property
    def _horizon(self) -> int:
        stored = self.posterior.stored
        return self.request.chosen_horizon(stored.record.period, stored.horizons[-1])

    @property
    def _response(self) -> str:
        return self.request.response or self.posterior.stored.responses[0]

    def _forecast(self, **options: object) -> Forecast | PanelForecast:
        """A panel that is cut down to one unit is shown as one series is."""
        request = self.request
        options |= {"data": self.data, "ragged": request.ragged}
        if request.recalibrate and self.backtest is not None:
            options = {"horizons": self.backtest.stored.horizons, "recalibrate": self.backtest, **options}
        if is_panel(self.posterior.stored.data):
            options["units"] = request.units
        forecast_with: Callable[..., Forecast | PanelForecast] = self.posterior.forecast
        forecast = forecast_with(**options)
        if isinstance(forecast, PanelForecast) and len(forecast.units) == 1:
            return forecast.select(forecast.units[0])
        return forecast

    @cached_property
    def _today(self) -> Forecast | PanelForecast:
        return self._forecast(scenario=self.request.scenario)

    def _cell(self, table: pd.DataFrame) -> pd.DataFrame:
        """Its rows about the headline's figure."""
        return table[(table["response"] == self._response) & (table["horizon"] == self._horizon)]

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        drivers = partial(self._today.drivers, self._tau, groups=self.request.groups, level=self.level)
        return {
            "monitor": self._today.growth_at_risk(self._tau, level=self.level),
            "monitor_change": self._today.change(self._tau, since=self.request.since, level=self.level),
            "monitor_change_drivers": drivers(since=self.request.since),
            "monitor_drivers": drivers(),
        }

    def _subject(self) -> str:
        record = self.posterior.stored.record
        outcome = record.outcome(self._response).words.on_axes.removeprefix(", ")
        name = record.label(self._response) + (f" ({outcome})" if outcome else "")
        return f"the {100 * self._tau:g}% quantile of {name}, {record.ahead(self._horizon)},"

    def _largest(self, drivers: pd.DataFrame, most: int) -> str:
        rows = drivers.loc[drivers["estimate"].abs().nlargest(most).index]
        names = map(self.posterior.stored.record.label, rows["driver"])
        return ", ".join(f"{name} {_number(value, '+')}" for name, value in zip(names, rows["estimate"], strict=True))

    def _series_headline(self) -> Iterator[str]:
        figure, change = (self._cell(self._tables[name]).iloc[0] for name in ("monitor", "monitor_change"))
        interval = interval_name(self.posterior.stored.record, self.level)
        where = "" if self.request.units is None else f" in {_options.listed(self.request.units)[0]}"
        assumed = "under the scenario, " if self.request.scenario else ""
        yield (
            f"From {label(figure['origin'])}{where}, {assumed}{self._subject()} is {_number(figure['estimate'])} "
            f"({interval} {_between(figure)})."
        )
        direction = "lower" if change["estimate"] < 0 else "higher"
        is_clear = change["lower"] > 0 or change["upper"] < 0
        yield (
            f"That is {_number(abs(change['estimate']))} {direction} than from {label(change['since'])} (the change's "
            f"interval is {_between(change)}{'' if is_clear else ', which holds zero'})."
        )
        drivers = self._largest(self._cell(self._tables["monitor_change_drivers"]), _NAMED_DRIVERS)
        yield f"The largest contributions to the change: {drivers}."

    def _by_unit(self) -> pd.DataFrame:
        """The lowest first."""
        table = self._cell(self._tables["monitor"]).set_index("unit")[["origin", "estimate", "lower", "upper"]]
        table["change"] = self._cell(self._tables["monitor_change"]).set_index("unit")["estimate"]
        drivers = self._cell(self._tables["monitor_change_drivers"]).groupby("unit")
        table["largest_driver"] = pd.Series({unit: self._largest(rows, 1) for unit, rows in drivers})
        return table.sort_values("estimate").reset_index()

    def _panel_headline(self) -> Iterator[str]:
        table = self._by_unit()
        lowest, highest = table.iloc[0], table.iloc[-1]
        origin = label(table["origin"].max()) + ("" if table["origin"].nunique() == 1 else " or a unit's last date")
        assumed = "under the scenario, " if self.request.scenario else ""
        yield (
            f"From {origin}, {assumed}{self._subject()} is {_number(table['estimate'].median())} in the median "
            f"unit. It ranges from {_number(lowest['estimate'])} in {lowest['unit']} to "
            f"{_number(highest['estimate'])} in {highest['unit']}."
        )
        since = self._cell(self._tables["monitor_change"])["since"]
        moved = table.loc[table["change"].abs().idxmax()]
        yield (
            f"Since {label(since.iloc[0]) if since.nunique() == 1 else 'the date before'} it has fallen in "
            f"{(table['change'] < 0).sum()} of {counted(len(table), 'unit')}. It moved most in {moved['unit']}, by "
            f"{_number(moved['change'], '+')}, where the largest contribution is {moved['largest_driver']}."
        )

    def _track_record(self) -> str:
        if self.backtest is None:
            return "This study has no [backtest], so nothing here says how such forecasts have done."
        backtest = self.backtest
        if self.request.recalibrate and "recalibration" not in backtest.stored.record.options:
            backtest = backtest.recalibrated()
        verdicts = self._cell(backtest_verdicts(backtest))
        verdicts = verdicts[verdicts["tau"] == self._tau]
        if verdicts.empty:
            return "The backtest does not score this quantile at this horizon."
        verdict = verdicts.iloc[0]
        judged = "rejects" if verdict["p_coverage"] < _SIGNIFICANT else "does not reject"
        which = "recalibrated forecasts" if "recalibration" in backtest.stored.record.options else "forecasts"
        of_all = " of all units" if is_panel(backtest.stored.data) else ""
        return (
            f"Out of sample, outcomes fell below {verdict['hit_rate']:.1%} of {verdict['forecasts']} such {which}"
            f"{of_all}, and the test {judged} {100 * self._tau:g}% ({_p_value(verdict['p_coverage'])}). Their loss was "
            f"{verdict['ratio']:.2f} times that of the unconditional quantile ({_p_value(verdict['p_equal_loss'])})."
        )

    @cached_property
    def _history(self) -> Forecast | PanelForecast:
        without_draws = {"intervals": False} if is_panel(self.posterior.stored.data) else {}
        return self._forecast(origin="all", horizons=self._horizon, **without_draws)

    def _record_since_the_fit(self) -> Iterator[str]:
        if self.data is None:
            return
        last_fitted = dates_of(self.posterior.stored.data)[-1]
        scored = self._cell(self._history.growth_at_risk(self._tau).merge(self._history.outcomes()))
        scored = scored[scored["origin"] >= last_fitted]
        if len(scored):
            yield (
                f"Of the forecasts from {label(last_fitted)} on, where the fit ends, outcomes have fallen below "
                f"{(scored['outcome'] < scored['estimate']).sum()} of {len(scored)}."
            )

    def _figures(self) -> list[Exhibit]:
        options = {"groups": self.request.groups, "horizon": self._horizon, "response": self._response}
        today = self._today
        if isinstance(today, PanelForecast):
            change = _options.call(today.plot_drivers, {**options, "since": self.request.since}, self._tau)
            fan = today.plot(response=self._response, dated=True)
            levels = _options.call(today.plot_drivers, options, self._tau)
        else:
            change = _options.call(
                today.plot_drivers, {**options, "since": self.request.since, "level": self.level}, self._tau
            )
            fan = today.plot(dated=True)
            levels = _options.call(self._history.plot_drivers, options, self._tau)
        caption = "What sets the quantile apart from its baseline, which is its value at the sample's mean regressors."
        return [
            Exhibit("monitor_change", "What has moved the quantile. Both dates are read from the latest data.", change),
            Exhibit("monitor_fan", "Where the outcome may fall.", fan),
            Exhibit("monitor_drivers", caption, levels),
        ]

    def _warn_of_crossing(self) -> None:
        drivers = self._cell(self._tables["monitor_drivers"])
        crossed = drivers[(drivers["driver"] == REARRANGEMENT) & (drivers["estimate"] != 0)]
        if len(crossed):
            where = f" in {_options.abridged(crossed['unit'].astype(str).tolist(), 8)}" if "unit" in crossed else ""
            warn(
                f"The fitted quantiles cross at this origin{where}, so the figure is another quantile's, which sorting "
                "put in its place. The model is on unfamiliar ground there; fewer regressors make that rarer."
            )

    def findings(self) -> Findings:
        tables = self._tables
        self._warn_of_crossing()
        interval = interval_name(self.posterior.stored.record, self.level)
        if isinstance(self._today, PanelForecast):
            headline = list(self._panel_headline())
            shown = {f"Each unit's quantile, with its {interval}": self._by_unit()}
        else:
            headline = list(self._series_headline())
            path = tables["monitor"].assign(change=tables["monitor_change"]["estimate"])
            columns = ["horizon", "estimate", "lower", "upper", "change"]
            shown = {
                f"The quantile by horizon, with its {interval}": path.loc[path["response"] == self._response, columns]
            }
        origin = label(tables["monitor"]["origin"].max())
        exhibits = Exhibits(tables, self._figures(), shown)
        return Findings(
            origin, [*headline, self._track_record(), *self._record_since_the_fit()], self._today.notes, exhibits
        )
