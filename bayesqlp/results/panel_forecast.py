"""Forecasts for all units of a panel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Numbers, Panels
from bayesqlp.data.dates import label
from bayesqlp.data.panel import unit_position
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.results.driver_figures import unit_drivers_figure
from bayesqlp.results.drivers import PREVIOUS, Groups
from bayesqlp.results.forecast import Forecast, horizon_dates
from bayesqlp.results.frames import at_horizons, stacked
from bayesqlp.results.measures import MEASURES, measured_at
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.table_words import about_forecasts
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _by_unit(
    predictions: Mapping[str | int, Predictions], question: Callable[[Forecast], pd.DataFrame]
) -> pd.DataFrame:
    tables = {}
    for unit, own in predictions.items():
        try:
            tables[unit] = question(Forecast(own))
        except DataError as error:
            raise DataError(f"For {unit}: {error} Leave it out, by naming the others under units.") from error
    return stacked(tables, "unit")


class PanelForecast:
    """What a panel's ``forecast()`` returns. Its frames are those of a `Forecast`, with a first column ``unit``."""

    def __init__(self, predictions: Mapping[str | int, Predictions], points: Mapping[str | int, Predictions]) -> None:
        self._predictions = predictions
        self._points = points  # the same without a posterior's draws, for figures that show no intervals
        self._first = next(iter(points.values()))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    @property
    def notes(self) -> list[str]:
        """What the forecast assumed, filled in or warned of."""
        return list(self._first.notes)

    @property
    def units(self) -> list[str | int]:
        """Those that have a forecast."""
        return list(self._predictions)

    def select(self, unit: object) -> Forecast:
        """One unit's forecast, with its fan chart, densities and history."""
        name = self.units[unit_position(self.units, unit)]
        own = self._predictions[name]
        labels = {response: f"{name}: {own.record.label(response)}" for response in own.responses}
        return Forecast(replace(own, record=replace(own.record, labels={**own.record.labels, **labels})))

    def quantiles(self, taus: Numbers | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The quantiles by ``unit``, ``origin``, ``response``, ``horizon`` and ``tau``; by default the model's."""
        return _by_unit(self._predictions, lambda own: own.quantiles(taus, level=level))

    def growth_at_risk(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The outcome that is undershot with probability ``tau``."""
        return _by_unit(self._predictions, lambda own: own.growth_at_risk(tau, level=level))

    def expected_shortfall(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The mean outcome below the ``tau``-quantile; for a tau over one half, above it."""
        return _by_unit(self._predictions, lambda own: own.expected_shortfall(tau, level=level))

    def probability_below(self, threshold: float = 0.0, *, level: float = 0.9) -> pd.DataFrame:
        """The probability of an outcome under ``threshold``."""
        return _by_unit(self._predictions, lambda own: own.probability_below(threshold, level=level))

    def density(self) -> pd.DataFrame:
        """The point forecast's ``density`` at the ``value`` of each of 99 quantiles."""
        return _by_unit(self._points, Forecast.density)

    def outcomes(self) -> pd.DataFrame:
        """The ``outcome`` that followed each origin, where the data hold it."""
        return _by_unit(self._points, Forecast.outcomes)

    @_options.spell_checked
    def drivers(
        self, tau: float | None = None, *, groups: Groups = None, since: object = None, level: float = 0.9
    ) -> pd.DataFrame:
        """`Forecast.drivers` for each ``unit``, whose baseline is the quantile at its own mean regressors."""
        return _by_unit(self._points, lambda own: own.drivers(tau, groups=groups, since=since, level=level))

    @_options.spell_checked
    def change(self, tau: float | None = None, *, since: object = PREVIOUS, level: float = 0.9) -> pd.DataFrame:
        """`Forecast.change` for each ``unit``."""
        return _by_unit(self._points, lambda own: own.change(tau, since=since, level=level))

    @property
    def _last_origins(self) -> str:
        origins = sorted({own.origins[-1] for own in self._points.values()})
        return (
            label(origins[0])
            if len(origins) == 1
            else f"each unit's last date, {label(origins[0])} to {label(origins[-1])}"
        )

    def summary(self, level: float = 0.9) -> Summary:
        """Each unit's forecast from its last origin, at the last horizon."""
        horizon = self._first.horizons[-1]
        latest = {unit: own.latest().at_horizon(horizon) for unit, own in self._predictions.items()}
        table = _by_unit(latest, lambda own: own.quantiles(level=level)).drop(columns="horizon")
        interval = f", with {self._first.interval(level)}s" if "lower" in table else ""
        record = self._first.record
        tables = {f"Quantiles {record.ahead(horizon)}{interval}": table}
        return summarise(
            f"{record.estimator} forecast from {self._last_origins}", self._first.notes, tables, record.warnings
        )

    def table(self, uncertainty: str | None = None, *, level: float = 0.9, **options: Unpack[TableOptions]) -> Table:
        """Each unit's forecast from its last origin as a `Table`, by default at the last horizon."""
        latest = {self._dated_if_older(unit): own.latest() for unit, own in self._predictions.items()}
        taus = options.pop("quantiles", None)
        frame = _by_unit(latest, lambda own: own.quantiles(taus, level=level)).drop(columns="origin")
        title = f"Forecast from {self._last_origins}{self._first.caveat}"
        frame = at_horizons(frame, options.pop("horizons", self._first.horizons[-1]))
        if frame["horizon"].nunique() == 1:
            title += f", {self._first.record.ahead(frame['horizon'].iloc[0])}"
        options.setdefault("rows", "unit")
        return tabulated(frame, about_forecasts(self._first, title, level, options), uncertainty, options)

    def _dated_if_older(self, unit: str | int) -> str | int:
        """Its name, with its last origin if other units have a later one."""
        origin = self._points[unit].origins[-1]
        is_older = origin < max(own.origins[-1] for own in self._points.values())
        return f"{unit} ({label(origin)})" if is_older else unit

    @_options.spell_checked
    def plot(self, *, response: str | None = None, dated: bool = True, ax: Panels = None) -> "Figure":
        """Small multiples of the fan chart from each unit's last origin, for up to 30 units; see `Forecast.plot`."""
        from bayesqlp.plots.forecast import FAN
        from bayesqlp.plots.panel import plot_unit_fans

        response = self._first.chosen_response(response)
        record = self._first.record
        latest = {self._dated_if_older(unit): own.latest() for unit, own in self._points.items()}
        table = _by_unit(latest, lambda own: own.quantiles(FAN))
        title = f"Forecast from {self._last_origins}{max(own.caveat for own in latest.values())}"
        table = table[table["response"] == response]
        dates = None
        if _options.flag("dated", dated) and self._first.has_dates:  # horizons then count from the latest origin
            newest = max(latest.values(), key=lambda own: own.origins[-1])
            behind = newest.dates.get_loc(newest.origins[-1]) - newest.dates.get_indexer(table["origin"])
            table = table.assign(horizon=table["horizon"] - behind)
            dates = horizon_dates(newest, behind.max())
        return plot_unit_fans(table, title, record.axis_label(response, outcome=True), record.period, dates, ax)

    @_options.spell_checked
    def plot_drivers(
        self,
        tau: float | None = None,
        *,
        groups: Groups = None,
        since: object = None,
        horizon: int | None = None,
        response: str | None = None,
        ax: Panels = None,
    ) -> "Figure":
        """Draw `drivers` at each unit's last origin, as a stacked bar for each. For a history, `select` a unit."""
        horizon = self._first.chosen_horizon(horizon)
        latest = {self._dated_if_older(unit): own.latest().at_horizon(horizon) for unit, own in self._points.items()}
        return unit_drivers_figure(latest, self._first.chosen_response(response), tau, groups, since, ax)

    @_options.spell_checked
    def plot_heat_map(
        self,
        measure: str = "growth_at_risk",
        at: float | None = None,
        *,
        horizon: int | None = None,
        response: str | None = None,
        ax: Panels = None,
    ) -> "Figure":
        """Draw a ``measure`` by unit and origin: ``growth_at_risk``, ``expected_shortfall`` or ``probability_below``.

        ``at`` is its tau or its threshold, and ``horizon`` by default the first. The darker, the riskier.
        """
        from bayesqlp.plots.panel import plot_heat_map

        at = measured_at(measure, at)
        response = self._first.chosen_response(response)
        horizon = self._first.chosen_horizon(horizon)
        if all(len(own.origins) < 2 for own in self._points.values()):
            raise SpecificationError("A heat map needs a forecast with origin='all'.")
        history = {unit: own.at_horizon(horizon) for unit, own in self._points.items()}
        table = _by_unit(history, lambda own: getattr(own, measure)(at))
        record = self._first.record
        is_probability = measure == "probability_below"
        what = record.label(response) if is_probability else record.axis_label(response, outcome=True)
        title = f"{MEASURES[measure].format(at)}, {record.ahead(horizon)}. {self._first.sample}"
        high_is_risky = is_probability or at > 0.5
        return plot_heat_map(table[table["response"] == response], self._first.dates, title, what, high_is_risky, ax)
