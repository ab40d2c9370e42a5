"""A stress test: a forecast under assumptions, beside the one without them."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Names, Numbers, Panels
from bayesqlp.data.dates import label
from bayesqlp.inference.bands import equal_tails
from bayesqlp.plots.wording import Series
from bayesqlp.results import measures
from bayesqlp.results.forecast import Forecast, horizon_dates
from bayesqlp.results.frames import Axes, at_landmarks, only_responses, tidy
from bayesqlp.results.measures import MEASURES, Measure, measured_at
from bayesqlp.results.predictions import Predictions
from bayesqlp.results.summary import Summary, summarise
from bayesqlp.results.table_words import about_forecasts
from bayesqlp.results.tabulation import TableOptions, tabulated
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCENARIOS = ("stress", "baseline", "difference")
_PAST = 8  # periods up to the origin that the fan chart shows


class Arm(NamedTuple):
    predictions: Predictions  # from one origin
    means: Array  # (1 + draw, response, horizon); the first is the point forecast


class StressTest:
    """What ``stress()`` returns.

    Frames have a ``scenario``: "stress", "baseline", and their "difference", which is taken draw by draw. Those from a
    posterior have credible intervals, in ``lower`` and ``upper``.
    """

    def __init__(self, stressed: Arm, baseline: Arm) -> None:
        self._arms = stressed, baseline
        self._predictions = stressed.predictions
        self._record = stressed.predictions.record

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    @property
    def notes(self) -> list[str]:
        """What was fixed, and how the rest was simulated."""
        return list(self._predictions.notes)

    @property
    def stressed(self) -> Forecast:
        """The forecast under stress alone, with its densities."""
        return Forecast(replace(self._predictions, caveat=", under stress"))

    @property
    def baseline(self) -> Forecast:
        """The forecast in which nothing is fixed."""
        return Forecast(self._arms[1].predictions)

    def _frame(self, value: Callable[[Arm], Array], last: Axes, level: float) -> pd.DataFrame:
        """``value`` is (1 + draw, response, horizon), and then along any ``last`` axis."""
        tails = equal_tails(_options.probability("level", level))
        stressed, baseline = map(value, self._arms)
        values = np.stack([stressed, baseline, stressed - baseline], axis=1)
        columns = {"estimate": values[0]}
        if len(values) > 1:
            columns["lower"], columns["upper"] = np.quantile(values[1:], tails, axis=0)
        axes = {"scenario": _SCENARIOS, "response": self._predictions.responses, "horizon": self._predictions.horizons}
        frame = tidy({**axes, **last}, **columns)
        frame.insert(3, "date", frame["horizon"].map(horizon_dates(self._predictions)))
        return frame

    def _measured(self, measure: Measure, level: float) -> pd.DataFrame:
        return self._frame(lambda arm: measure.of(arm.predictions.quantiles(0, measure.taus)), measure.axis, level)

    def mean(self, *, level: float = 0.9) -> pd.DataFrame:
        """The mean by ``scenario``, ``response`` and ``horizon``, with its ``date``."""
        return self._frame(lambda arm: arm.means, {}, level)

    def quantiles(self, taus: Numbers | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The quantiles, in a column ``tau``; by default the model's."""
        return self._measured(measures.quantiles(self._predictions.taus if taus is None else taus), level)

    def growth_at_risk(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The outcome that is undershot with probability ``tau``."""
        return self.quantiles([_options.probability("tau", tau)], level=level)

    def expected_shortfall(self, tau: float = 0.05, *, level: float = 0.9) -> pd.DataFrame:
        """The mean outcome below the ``tau``-quantile; for a tau over one half, above it."""
        return self._measured(measures.expected_shortfall(tau), level)

    def probability_below(self, threshold: float = 0.0, *, level: float = 0.9) -> pd.DataFrame:
        """The probability of an outcome under ``threshold``."""
        return self._measured(measures.probability_below(threshold), level)

    @property
    def _origin(self) -> str:
        return label(self._predictions.origins[-1])

    @_options.spell_checked
    def summary(self, tau: float = 0.05, *, responses: Names | None = None, level: float = 0.9) -> Summary:
        """What was fixed, any warnings, and the measures of risk at a few horizons and at their peak."""
        frames = {
            "Mean": self.mean(level=level),
            MEASURES["growth_at_risk"].format(tau): self.growth_at_risk(tau, level=level),
            MEASURES["expected_shortfall"].format(tau): self.expected_shortfall(tau, level=level),
        }
        tables = {}
        for name, frame in frames.items():
            interval = f", and the difference's {self._predictions.interval(level)}" if "lower" in frame else ""
            tables[name + interval] = _side_by_side(_at_landmarks_and_peak(only_responses(frame, responses)))
        kinds = {name: self._record.outcome(name) for name in self._predictions.responses}
        outcomes = [f"Of {name}, {own.words.in_summaries}." for name, own in kinds.items() if own.kind != "level"]
        title = f"{self._record.estimator} stress test from {self._origin}"
        return summarise(title, [*self.notes, *outcomes], tables, self._record.warnings)

    def table(self, uncertainty: str | None = None, *, level: float = 0.9, **options: Unpack[TableOptions]) -> Table:
        """The scenarios' quantiles side by side as a `Table` for a paper, by default the 5% one."""
        taus = options.pop("quantiles", None)
        frame = self.quantiles(0.05 if taus is None else taus, level=level)
        title = f"Stress test from {self._origin}, at τ = {', '.join(f'{tau:g}' for tau in frame['tau'].unique())}"
        options.setdefault("columns", "scenario")
        return tabulated(frame, about_forecasts(self._predictions, title, level, options), uncertainty, options)

    def _axis_labels(self, frame: pd.DataFrame) -> dict[str, str]:
        return {name: self._record.axis_label(name, outcome=True) for name in frame["response"].unique()}

    @_options.spell_checked
    def plot(self, *, responses: Names | None = None, ax: Panels = None) -> "Figure":
        """The fan chart under stress, with the baseline's median and central 90% as lines."""
        from bayesqlp.plots.forecast import FAN, plot_stress

        fans = only_responses(self.quantiles(FAN), responses)
        past = self._predictions.past.loc[: self._predictions.origins[-1]].iloc[-_PAST:]
        dates = horizon_dates(self._predictions, len(past))
        return plot_stress(fans, past, f"Stress test from {self._origin}", self._axis_labels(fans), dates, ax)

    @_options.spell_checked
    def plot_risk(
        self,
        measure: str = "growth_at_risk",
        at: float | None = None,
        *,
        responses: Names | None = None,
        difference: bool = False,
        level: float = 0.9,
        ax: Panels = None,
    ) -> "Figure":
        """Draw ``growth_at_risk``, ``expected_shortfall`` or ``probability_below`` in both scenarios, with bands.

        ``at`` is its tau or its threshold. The two bands share much of their uncertainty, so judge the stress by the
        band of their ``difference``.
        """
        from bayesqlp.plots.quantile_var import plot_paths

        at = measured_at(measure, at)
        frame = only_responses(getattr(self, measure)(at, level=level), responses).drop(columns="tau", errors="ignore")
        lines = {"stress": "Under stress", "baseline": "Baseline"}
        if _options.flag("difference", difference):
            lines = {"difference": "Stress less baseline"}
        interval = self._predictions.interval(level)
        series = [Series(frame[frame["scenario"] == name], line, f"{line}: {interval}") for name, line in lines.items()]
        labels = self._axis_labels(frame)
        if measure == "probability_below":
            labels = {name: text.partition("\n")[0] + "\n(probability)" for name, text in labels.items()}
        title = f"{MEASURES[measure].format(at)}, from {self._origin}"
        dates = horizon_dates(self._predictions).loc[1:] if self._predictions.has_dates else None
        return plot_paths(series, labels, title, self._record.period, ax, dates)


def _at_landmarks_and_peak(frame: pd.DataFrame) -> pd.DataFrame:
    """A few horizons, and for each response the one with the largest difference."""
    difference = frame[frame["scenario"] == "difference"]
    peaks = difference["estimate"].abs().groupby(difference["response"]).idxmax()
    shown = pd.concat([at_landmarks(difference, 4), difference.loc[peaks]])
    return frame.merge(shown[["response", "horizon"]].drop_duplicates())


def _side_by_side(frame: pd.DataFrame) -> pd.DataFrame:
    """The scenarios' estimates as columns, and then the difference's interval."""
    parts = {name: frame[frame["scenario"] == name].reset_index(drop=True) for name in _SCENARIOS}
    difference = parts["difference"]
    estimates = {name: parts[name]["estimate"] for name in ("baseline", "stress", "difference")}
    return difference[["response", "horizon", "date"]].assign(**estimates).join(difference.filter(["lower", "upper"]))
