"""Forecasts of a whole distribution, and the measures of risk that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Numbers, Panels, WholeNumbers
from bayesqlp.data.dates import label
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.bands import equal_tails
from bayesqlp.inference.splines import midpoints
from bayesqlp.plots.wording import Series
from bayesqlp.results.frames import Axes, tidy
from bayesqlp.results.record import Record
from bayesqlp.results.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From an origin's number and taus to (1 + draw, response, horizon, tau); the first is the point forecast.
QuantileFunction = Callable[[int, Array], Array]
_FINE = np.concatenate([[0.0002, 0.001], midpoints(200), [0.999, 0.9998]])
MEASURES = {
    "growth_at_risk": "Quantile {:g}",
    "expected_shortfall": "Mean beyond the quantile {:g}",
    "probability_below": "Probability below {:g}",
}


@dataclass(frozen=True)
class Predictions:
    """The distributions behind a `Forecast`."""

    quantiles: QuantileFunction
    origins: pd.Index
    responses: Sequence[str]
    horizons: Sequence[int]
    taus: Sequence[float]  # the model's own
    outcomes: Array  # (origin, response, horizon): what happened, NaN where that is not known
    past: pd.DataFrame  # the responses that are forecast in levels
    record: Record
    notes: Sequence[str]

    @property
    def axes(self) -> Axes:
        return {"origin": self.origins, "response": self.responses, "horizon": self.horizons}

    def chosen_horizon(self, horizon: object) -> int:
        """By default the first that lies ahead."""
        if horizon is None:
            return next((h for h in self.horizons if h > 0), 0)
        for each in self.horizons:
            if each == horizon:
                return each
        raise SpecificationError(_options.unknown("horizon", horizon, self.horizons))

    def latest(self) -> "Predictions":
        last = len(self.origins) - 1
        return replace(
            self,
            quantiles=lambda _, taus: self.quantiles(last, taus),
            origins=self.origins[last:],
            outcomes=self.outcomes[last:],
        )

    def at_horizon(self, horizon: int) -> "Predictions":
        h = list(self.horizons).index(horizon)
        return replace(
            self,
            quantiles=lambda origin, taus: self.quantiles(origin, taus)[:, :, [h]],
            horizons=[horizon],
            outcomes=self.outcomes[..., [h]],
        )


def measured_at(measure: str, at: float | None) -> float:
    """The tau or the threshold of one of the `MEASURES`."""
    _options.choice("measure", measure, MEASURES)
    if at is not None:
        return at
    return 0.0 if measure == "probability_below" else 0.05


def _distribution_function(quantiles: Array, threshold: float) -> Array:
    """The probability below ``threshold``, from rising ``quantiles`` (..., `_FINE`), linear in between."""
    starts = quantiles[..., :-1]
    steps = np.diff(quantiles)
    rising = steps > 0
    share_below = np.where(rising, (threshold - starts) / np.where(rising, steps, 1), starts < threshold)
    beyond_the_grid = _FINE[0] * np.sum(quantiles[..., [0, -1]] < threshold, axis=-1)
    return np.clip(share_below, 0, 1) @ np.diff(_FINE) + beyond_the_grid


def _tail_quadrature(tau: float) -> tuple[Array, Array]:
    """Rising quantiles and their weights, for the mean of the tail beyond ``tau``."""
    roots = midpoints(100)  # the tail's share is their square, which tames a quantile function's pole
    if tau <= 0.5:
        return tau * roots**2, roots / roots.sum()
    return 1 - (1 - tau) * roots[::-1] ** 2, roots[::-1] / roots.sum()


class Forecast:
    """What ``forecast()`` returns. Frames from a posterior have credible intervals, in ``lower`` and ``upper``."""

    def __init__(self, predictions: Predictions) -> None:
        self._predictions = predictions
        self._record = predictions.record

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def _frame(self, measure: Callable[[Array], Array], taus: Array, level: float, last: Axes) -> pd.DataFrame:
        """``measure`` maps quantiles at ``taus`` to the values along the ``last`` axis."""
        level = _options.probability("level", level)
        estimates = []
        intervals = []
        for origin in range(len(self._predictions.origins)):
            values = measure(self._predictions.quantiles(origin, taus))
            estimates.append(values[0])
            if len(values) > 1:
                intervals.append(np.quantile(values[1:], equal_tails(level), axis=0))
        axes = self._predictions.axes | last
        if not intervals:
            return tidy(axes, estimate=np.array(estimates))
        lower, upper = np.stack(intervals, axis=1)
        return tidy(axes, estimate=np.array(estimates), lower=lower, upper=upper)

    def quantiles(self, taus: Numbers | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The quantiles by ``origin``, ``response``, ``horizon`` and ``tau``; by default the model's."""
        chosen = np.array(_options.quantiles(self._predictions.taus if taus is None else taus))
        return self._frame(lambda values: values, chosen, level, {"tau": chosen})

    def growth_at_risk(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The outcome that is undershot with probability ``tau``."""
        return self.quantiles([_options.probability("tau", tau)], level=level)

    def expected_shortfall(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The mean outcome below the ``tau``-quantile; for a tau over one half, above it."""
        tau = _options.probability("tau", tau)
        taus, weights = _tail_quadrature(tau)
        return self._frame(lambda values: values @ weights, taus, level, {"tau": [tau]})

    def probability_below(self, threshold: float = 0.0, *, level: float = 0.9) -> pd.DataFrame:
        """The probability of an outcome under ``threshold``."""
        threshold = _options.number("threshold", threshold)
        last: Axes = {"threshold": [threshold]}
        return self._frame(lambda values: _distribution_function(values, threshold), _FINE, level, last)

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

    def _latest(self) -> "Forecast":
        return Forecast(self._predictions.latest())

    @property
    def _last_origin(self) -> str:
        return label(self._predictions.origins[-1])

    def summary(self, level: float = 0.9) -> Summary:
        """The forecast from the last origin."""
        table = self._latest().quantiles(level=level).drop(columns="origin")
        interval = f", with {100 * level:g}% credible intervals" if "lower" in table else ""
        title = f"{self._record.estimator} forecast from {self._last_origin}"
        return summarise(title, self._predictions.notes, {f"Quantiles{interval}": table}, self._record.warnings)

    def _axis_labels(self) -> dict[str, str]:
        return {name: self._record.axis_label(name, outcome=True) for name in self._predictions.responses}

    def plot(self, *, ax: Panels = None) -> "Figure":
        """The fan chart from the last origin."""
        from bayesqlp.plots.forecast import FAN, plot_fan_chart

        latest = self._latest()
        periods_shown = max(8, len(self._predictions.horizons))
        past = self._predictions.past.loc[: self._predictions.origins[-1]].iloc[-periods_shown:]
        title = f"Forecast from {self._last_origin}"
        fan = latest.quantiles(FAN)
        return plot_fan_chart(fan, past, latest.outcomes(), title, self._axis_labels(), self._record.period, ax)

    def plot_density(self, horizons: WholeNumbers | None = None, *, ax: Panels = None) -> "Figure":
        """Densities from the last origin, by default at the first and the last horizon."""
        from bayesqlp.plots.forecast import plot_densities

        if horizons is None:
            horizons = [self._predictions.chosen_horizon(None), self._predictions.horizons[-1]]
        shown = [self._predictions.chosen_horizon(horizon) for horizon in _options.listed(horizons)]
        table = self._latest().density()
        title = f"Forecast from {self._last_origin}"
        return plot_densities(table[table["horizon"].isin(shown)], title, self._axis_labels(), self._record.period, ax)

    def plot_history(
        self,
        measure: str = "growth_at_risk",
        at: float | None = None,
        *,
        horizon: int | None = None,
        level: float = 0.9,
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
        values = getattr(history, measure)(at, level=level)
        series = Series(values, MEASURES[measure].format(at), f"{100 * level:g}% credible interval")
        return plot_history(series, outcomes, f"In sample, {self._record.ahead(horizon)}", labels, ax)
