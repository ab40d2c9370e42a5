"""Forecasts of a whole distribution, and the measures of risk that follow from them."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Colours, Numbers, Panels, WholeNumbers
from bayesqlp.data.calendars import continued
from bayesqlp.data.dates import label
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import equal_tails
from bayesqlp.inference.splines import midpoints
from bayesqlp.results import measures
from bayesqlp.results.driver_figures import drivers_figure
from bayesqlp.results.drivers import PREVIOUS, Groups, change_table, driver_table
from bayesqlp.results.frames import tidy
from bayesqlp.results.levels import at_levels
from bayesqlp.results.measures import MEASURES, Measure, measured_at
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.table_words import about_forecasts
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAST = 8  # periods before the origin that a fan chart shows
_DATED_PAST = 16


def horizon_dates(predictions: Predictions, before: int = 1) -> pd.Series:
    """The date of each horizon from the last origin, and of that many periods ``before`` it, itself included."""
    last = predictions.horizons[-1]
    origin = predictions.dates.get_loc(predictions.origins[-1])
    dates = continued(predictions.dates, last)[origin + 1 - before : origin + 1 + last]
    return pd.Series(dates, range(1 - before, last + 1))


class Forecast:
    """What ``forecast()`` returns. Frames from a posterior have credible intervals, in ``lower`` and ``upper``."""

    def __init__(self, predictions: Predictions) -> None:
        self._predictions = predictions
        self._record = predictions.record

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    @property
    def notes(self) -> list[str]:
        """What the forecast assumed, filled in or warned of."""
        return list(self._predictions.notes)

    def _frame(self, measure: Measure, level: float) -> pd.DataFrame:
        level = _options.probability("level", level)
        estimates = []
        intervals = []
        for origin in range(len(self._predictions.origins)):
            values = measure.of(self._predictions.quantiles(origin, measure.taus))
            estimates.append(values[0])
            if len(values) > 1:
                intervals.append(np.quantile(values[1:], equal_tails(level), axis=0))
        axes = self._predictions.axes | measure.axis
        if not intervals:
            return tidy(axes, estimate=np.array(estimates))
        lower, upper = np.stack(intervals, axis=1)
        return tidy(axes, estimate=np.array(estimates), lower=lower, upper=upper)

    def quantiles(self, taus: Numbers | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The quantiles by ``origin``, ``response``, ``horizon`` and ``tau``; by default the model's."""
        return self._frame(measures.quantiles(self._predictions.taus if taus is None else taus), level)

    def growth_at_risk(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The outcome that is undershot with probability ``tau``."""
        return self.quantiles([_options.probability("tau", tau)], level=level)

    def expected_shortfall(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The mean outcome below the ``tau``-quantile; for a tau over one half, above it."""
        return self._frame(measures.expected_shortfall(tau), level)

    def probability_below(self, threshold: float = 0.0, *, level: float = 0.9) -> pd.DataFrame:
        """The probability of an outcome under ``threshold``."""
        return self._frame(measures.probability_below(threshold), level)

    def density(self) -> pd.DataFrame:
        """The point forecast's ``density`` at the ``value`` of each of 99 quantiles."""
        predictions = self._predictions
        edges = np.array([predictions.quantiles(each, midpoints(100))[0] for each in range(len(predictions.origins))])
        with np.errstate(divide="ignore"):  # a point mass has an infinite density
            density = 0.01 / np.diff(edges)
        middles = (edges[..., 1:] + edges[..., :-1]) / 2
        return tidy({**predictions.axes, "tau": np.arange(1, 100) / 100}, value=middles, density=density)

    def outcomes(self) -> pd.DataFrame:
        """The ``outcome`` that followed each origin, where the data hold it."""
        return tidy(self._predictions.axes, outcome=self._predictions.outcomes).dropna().reset_index(drop=True)

    @_options.spell_checked
    def drivers(
        self, tau: float | None = None, *, groups: Groups = None, since: object = None, level: float = 0.9
    ) -> pd.DataFrame:
        """What each ``driver`` contributes to a quantile, with a band. Each origin's and horizon's rows sum to it.

        The row "baseline" is the quantile at the regressors' means in the fit. A variable's row is its slopes times its
        departures from those means, over all its lags. Any "rearrangement" is what sorting crossed quantiles adds,
        and any "recalibration" what that does; neither has a band of its own.

        Parameters
        ----------
        tau
            One of the model's, or any if it is non-crossing. By default 0.05, or else the model's lowest.
        groups
            Drivers to show as one, such as ``{"Financial": ["spread", "credit"]}``.
        since
            A date, or ``"previous"`` for the last one before each origin that has a forecast. The rows then sum to
            the `change` since then.
        """
        return driver_table(self._predictions, tau, groups, since, level)

    @_options.spell_checked
    def change(self, tau: float | None = None, *, since: object = PREVIOUS, level: float = 0.9) -> pd.DataFrame:
        """A quantile less that from an earlier date at the same horizon, with a band.

        The earlier one has no scenario, so with ``since`` at the origin itself this is the scenario's effect.
        """
        return change_table(self._predictions, tau, since, level)

    def _latest(self) -> "Forecast":
        return Forecast(self._predictions.latest())

    @property
    def _last_origin(self) -> str:
        return label(self._predictions.origins[-1])

    def summary(self, level: float = 0.9) -> Summary:
        """The forecast from the last origin."""
        table = self._latest().quantiles(level=level).drop(columns="origin")
        interval = f", with {self._predictions.interval(level)}s" if "lower" in table else ""
        title = f"{self._record.estimator} forecast from {self._last_origin}"
        return summarise(title, self._predictions.notes, {f"Quantiles{interval}": table}, self._record.warnings)

    def table(self, uncertainty: str | None = None, *, level: float = 0.9, **options: Unpack[TableOptions]) -> Table:
        """The forecast from the last origin as a `Table` for a paper; the options are `Estimate.table`'s."""
        frame = self._latest().quantiles(options.pop("quantiles", None), level=level)
        title = self._title
        return tabulated(frame, about_forecasts(self._predictions, title, level, options), uncertainty, options)

    @property
    def _title(self) -> str:
        return f"Forecast from {self._last_origin}{self._predictions.caveat}"

    def _axis_labels(self) -> dict[str, str]:
        return {name: self._record.axis_label(name, outcome=True) for name in self._predictions.responses}

    @_options.spell_checked
    def plot(self, *, dated: bool = True, colors: Colours = None, ax: Panels = None) -> "Figure":
        """The fan chart from the last origin. Its axis has the dates if the data do, unless ``dated`` is false."""
        from bayesqlp.plots.forecast import FAN, plot_fan_chart
        from bayesqlp.plots.style import palette

        dated = _options.flag("dated", dated) and self._predictions.has_dates
        latest = self._latest()
        periods_shown = max(_DATED_PAST if dated else _PAST, len(self._predictions.horizons))
        past = self._predictions.past.loc[: self._predictions.origins[-1]].iloc[-periods_shown:]
        dates = horizon_dates(self._predictions, len(past)) if dated else None
        title = self._title
        fan = latest.quantiles(FAN)
        labels = self._axis_labels()
        with palette(colors):
            return plot_fan_chart(fan, past, latest.outcomes(), title, labels, self._record.period, dates, ax)

    @_options.spell_checked
    def plot_drivers(
        self,
        tau: float | None = None,
        *,
        groups: Groups = None,
        since: object = None,
        horizon: int | None = None,
        response: str | None = None,
        level: float = 0.9,
        ax: Panels = None,
    ) -> "Figure":
        """Draw `drivers`: stacked through the origins, or for a single one side by side with their bands.

        ``horizon`` and ``response`` are by default the first. Of many drivers, the smallest are shown as one.
        """
        predictions = self._predictions.at_horizon(self._predictions.chosen_horizon(horizon))
        return drivers_figure(predictions, predictions.chosen_response(response), tau, groups, since, level, ax)

    def plot_density(self, horizons: WholeNumbers | None = None, *, ax: Panels = None) -> "Figure":
        """Densities from the last origin, by default at the first and the last horizon."""
        from bayesqlp.plots.forecast import plot_densities

        if horizons is None:
            horizons = [self._predictions.chosen_horizon(None), self._predictions.horizons[-1]]
        shown = [self._predictions.chosen_horizon(horizon) for horizon in _options.listed(horizons)]
        table = self._latest().density()
        title = self._title
        return plot_densities(table[table["horizon"].isin(shown)], title, self._axis_labels(), self._record.period, ax)

    def plot_history(
        self,
        measure: str = "growth_at_risk",
        at: float | None = None,
        *,
        horizon: int | None = None,
        level: Numbers = 0.9,
        ax: Panels = None,
    ) -> "Figure":
        """Draw a ``measure`` through the origins: ``growth_at_risk``, ``expected_shortfall`` or ``probability_below``.

        ``at`` is its tau or its threshold, and ``horizon`` by default the first.
        """
        from bayesqlp.plots.forecast import plot_history

        at = measured_at(measure, at)
        horizon = self._predictions.chosen_horizon(horizon)
        if len(self._predictions.origins) < 2:
            raise SpecificationError("A history needs a forecast with origin='all'.")
        history = Forecast(self._predictions.at_horizon(horizon))
        if measure == "probability_below":
            labels = {name: f"{self._record.label(name)}\n(probability)" for name in self._predictions.responses}
            outcomes = history.outcomes().iloc[:0]  # they are on another scale
        else:
            labels = self._axis_labels()
            outcomes = history.outcomes()
        values = partial(getattr(history, measure), at)
        series = at_levels(
            lambda each: values(level=each), MEASURES[measure].format(at), self._predictions.interval, level
        )
        return plot_history(series, outcomes, f"{self._predictions.sample}, {self._record.ahead(horizon)}", labels, ax)
