"""The scores of out-of-sample forecasts."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Self, Unpack, overload

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Panels
from bayesqlp.data.outcomes import stacked_outcomes
from bayesqlp.data.panel import by_unit, dates_of, is_panel
from bayesqlp.errors import SpecificationError, warn
from bayesqlp.inference import conformal
from bayesqlp.inference.splines import midpoints
from bayesqlp.results import verdicts
from bayesqlp.results.base import Result
from bayesqlp.results.captions import Captions
from bayesqlp.results.frames import Axes, landmarks, stacked, tidy
from bayesqlp.results.notes import method_name
from bayesqlp.results.stored import Stored
from bayesqlp.results.tabulation import About, TableOptions, tabulated, with_labels
from bayesqlp.solvers.basics import check_loss
from bayesqlp.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORED = midpoints(100)  # the quantiles that stand for a whole distribution
# Gneiting and Ranjan's (2011) quantile weights.
_WEIGHTS = {"uniform": np.ones(100), "left": (1 - SCORED) ** 2, "center": SCORED * (1 - SCORED), "right": SCORED**2}


def has_distributions(stored: Stored) -> bool:
    """Whether a backtest's model had enough quantiles for whole distributions."""
    return not np.isnan(stored.values("distribution")[:, 0]).all()


def _with_units(stored: Stored, name: str) -> Array:
    """An array (origin, source, unit, ...), in which one series is a single unit."""
    return stored.values(name) if is_panel(stored.data) else stored.values(name)[:, :, None]


def _before_recalibration(stored: Stored, name: str) -> Array:
    return _with_units(stored, f"uncorrected_{name}" if f"uncorrected_{name}" in stored.arrays else name)


def uncorrected_forecasts(stored: Stored) -> Array:
    """The model's own (date, unit, response, horizon, tau), with NaN at the dates that are no origins."""
    own = _before_recalibration(stored, "quantiles")[:, 0]
    forecasts = np.full((len(dates_of(stored.data)), *own.shape[1:]), np.nan)
    forecasts[stored.values("origin")] = own
    return forecasts


def recalibration_rate(stored: Stored) -> float:
    """The one that it was recalibrated with, or else the default."""
    return _options.number("rate", stored.record.options.get("recalibration", conformal.RATE))


def _recalibrated(stored: Stored, rate: float) -> Stored:
    series = [(stored.record.outcome(name), by_unit(stored.data[name]).T) for name in stored.responses]
    outcomes = stacked_outcomes(series, stored.horizons)
    forecasts = uncorrected_forecasts(stored)
    corrections = conformal.corrections(forecasts, outcomes, stored.values("tau"), stored.horizons, rate)
    origins = stored.values("origin")
    arrays = stored.arrays.copy()
    for name in ("quantiles", "distribution"):
        before = _before_recalibration(stored, name)
        after = before.copy()  # the benchmark's stay
        after[:, 0] += conformal.shifts(before[:, 0], forecasts[origins], corrections[origins])
        arrays[f"uncorrected_{name}"] = arrays[name].dims, before.reshape(arrays[name].shape)
        arrays[name] = arrays[name].dims, after.reshape(arrays[name].shape)
    moved = np.count_nonzero(corrections[origins].reshape(len(origins), -1).any(axis=1))
    if not moved:
        warn("The backtest has too few errors to learn from, so recalibration has changed nothing. Start it earlier.")
    description = stored.record.description
    lines = description[:-1] if "recalibration" in stored.record.options else list(description)
    lines.append(
        f"From {moved} of the origins, forecasts are recalibrated by the errors known there, at a rate of {rate:g}."
    )
    record = replace(stored.record, description=lines, options={**stored.record.options, "recalibration": rate})
    return Stored(record, arrays, stored.data, stored.groups)


def _averaged(losses: pd.DataFrame, by: str, *further: str) -> pd.DataFrame:
    groups = losses.groupby(["response", "horizon", by], sort=False)
    means = groups[["loss", "benchmark", *further]].mean()
    return means.assign(ratio=means["loss"] / means["benchmark"], forecasts=groups.size()).reset_index()


class Backtest(Result):
    """What ``backtest()`` returns. Losses are in the outcome's units, and a ``ratio`` below one beats the benchmark."""

    saved_as = "backtest"

    @property
    def captions(self) -> Captions:
        return replace(super().captions, title=f"{self.stored.record.estimator} backtest")

    def _axes(self) -> Axes:
        origins = self.stored.data.index[self.stored.values("origin")]
        return {"origin": origins, **self.stored.axes("response", "horizon")}

    def _outcomes(self) -> Array:
        """Over the `_axes`, and one more of length one."""
        return np.moveaxis(self.stored.values("outcome"), -1, 0)[..., None]

    def _distributions(self) -> Array:
        """The model's and the benchmark's, each over the `_axes` and `SCORED`."""
        if not has_distributions(self.stored):
            raise SpecificationError("A whole distribution needs three quantiles or more, or noncrossing=True.")
        return self.stored.values("distribution").swapaxes(0, 1)

    @overload
    def table(self) -> pd.DataFrame: ...  # type: ignore[overload-overlap]
    @overload
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> Table: ...
    def table(self, uncertainty: str | None = None, **options: Unpack[TableOptions]) -> pd.DataFrame | Table:
        """Each ``forecast`` quantile whose ``outcome`` is known, with the ``benchmark``'s.

        With any argument of `Estimate.table`, as in ``table(digits=2)``, the `scores` as a `Table` for a paper.
        """
        if uncertainty is not None or options:
            return self._score_table(uncertainty, options)
        forecast, benchmark = self.stored.values("quantiles").swapaxes(0, 1)
        outcome = np.broadcast_to(self._outcomes(), forecast.shape)
        table = tidy(self._axes() | self.stored.axes("tau"), forecast=forecast, benchmark=benchmark, outcome=outcome)
        return table.dropna().reset_index(drop=True)

    def _score_table(self, uncertainty: str | None, options: TableOptions) -> Table:
        record = with_labels(self.stored.record, options)
        scores = self.scores()
        measures = {"Loss, relative to the benchmark's": "ratio", "Hit rate": "hit_rate"}
        frames = {
            name: scores[["response", "horizon", "tau"]].assign(estimate=scores[own]) for name, own in measures.items()
        }
        entries = (
            "The loss is the mean pinball loss out of sample, and the benchmark the unconditional quantile. The "
            "hit rate is the share of outcomes below the forecast, which should be near τ."
        )
        method = [f"{method_name(record)}.", *record.description]
        about = About("Accuracy of the forecast quantiles", entries, "", "", method, record.labels, record.period)
        return tabulated(stacked(frames, "measure"), about, uncertainty, options)

    def scores(self) -> pd.DataFrame:
        """The mean pinball ``loss`` and the benchmark's, and the ``hit_rate``, which should be near tau."""
        table = self.table()
        losses = table.assign(
            loss=check_loss(table["outcome"] - table["forecast"], table["tau"]),
            benchmark=check_loss(table["outcome"] - table["benchmark"], table["tau"]),
            hit_rate=table["outcome"] < table["forecast"],
        )
        return _averaged(losses, "tau", "hit_rate")

    def crps(self) -> pd.DataFrame:
        """The quantile-weighted CRPS as ``loss``, with ``weight`` on all quantiles, a tail or the centre."""
        quantile_scores = 2 * check_loss(self._outcomes() - self._distributions(), SCORED)
        weights = np.column_stack(list(_WEIGHTS.values()))
        loss, benchmark = quantile_scores @ weights / len(SCORED)
        table = tidy({**self._axes(), "weight": list(_WEIGHTS)}, loss=loss, benchmark=benchmark)
        return _averaged(table.dropna(), "weight")

    def pit(self) -> pd.DataFrame:
        """The forecast probability of a lower outcome than the one that came, to 0.01. It should be uniform."""
        outcomes = self._outcomes()
        forecasts, _ = self._distributions()
        below = np.where(np.isnan(outcomes + forecasts)[..., 0], np.nan, np.mean(forecasts < outcomes, axis=-1))
        return tidy(self._axes(), pit=below).dropna().reset_index(drop=True)

    def test_coverage(self) -> pd.DataFrame:
        """Whether the ``hit_rate`` is tau. A small ``p_value`` says that it is not.

        Overlapping outcomes, and a panel's common shocks, make the ``forecasts`` worth fewer ``effective`` ones.
        """
        return verdicts.coverage_table(self.table(), dates_of(self.stored.data))

    def test_independence(self) -> pd.DataFrame:
        """Whether ``breaches`` cluster by more than overlap explains. A small ``p_value`` says that they do."""
        return verdicts.independence_table(self.table(), dates_of(self.stored.data))

    def compare(self, other: "Backtest | None" = None) -> pd.DataFrame:
        """The mean pinball ``loss`` against that of an ``other`` backtest, or of the benchmark, where both forecast.

        A negative ``difference`` favours this one, and ``p_value`` is that of Diebold and Mariano's two-sided test.
        """
        if not isinstance(other, Backtest | None):
            raise SpecificationError("compare takes another model's backtest(), or nothing for the benchmark.")
        table = self.table() if other is None else verdicts.paired(self.table(), other.table())
        return verdicts.loss_table(table, dates_of(self.stored.data))

    @_options.spell_checked
    def recalibrated(self, rate: float = conformal.RATE) -> Self:
        """The same backtest, had each forecast been corrected by the errors known at its origin. Nothing is refitted.

        This is adaptive conformal inference. A higher ``rate`` reacts faster to a run of breaches, and makes the
        forecasts noisier. The first ones stay as they are, until there are errors enough.
        """
        if _options.number("rate", rate, 0) >= 1:
            raise SpecificationError(f"rate must be below 1, such as 0.01, not {rate!r}.")
        return type(self)(*_recalibrated(self.stored, float(rate)))

    def _tables(self, level: float) -> dict[str, pd.DataFrame]:
        scores = self.scores()
        return {"Pinball loss": scores[scores["horizon"].isin(landmarks(self.stored.horizons, 4))]}

    def _figure_at(self, table: pd.DataFrame, horizon: int) -> tuple[pd.DataFrame, dict[str, str], str]:
        """A figure's rows, its axes' labels and its title."""
        if horizon not in self.stored.horizons:
            raise SpecificationError(_options.unknown("horizon", horizon, self.stored.horizons))
        record = self.stored.record
        labels = {name: record.axis_label(name, outcome=True) for name in self.stored.responses}
        return table[table["horizon"] == horizon], labels, f"Out of sample, {record.ahead(horizon)}"

    def plot(self, horizon: int = 1, *, ax: Panels = None) -> "Figure":
        """The forecast quantiles through time, with the outcomes."""
        from bayesqlp.plots.forecast import plot_backtest

        return plot_backtest(*self._figure_at(self.table(), horizon), ax)

    def _forecasts_per_origin(self, rows: pd.DataFrame) -> float:
        """Of one response at one horizon; they count as one observation."""
        return 1.0

    def plot_pit(self, horizon: int = 1, level: float = 0.9, *, ax: Panels = None) -> "Figure":
        """The distribution of `pit` against the uniform one, with a Kolmogorov band that counts overlaps once."""
        from bayesqlp.plots.forecast import plot_pit

        rows, labels, title = self._figure_at(self.pit(), horizon)
        overlap = math.ceil(horizon / _options.integer("step", self.stored.record.options["step"]))
        return plot_pit(
            rows, labels, title, overlap * self._forecasts_per_origin(rows), _options.probability("level", level), ax
        )
