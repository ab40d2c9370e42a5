"""The scores of out-of-sample forecasts."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Array, Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.splines import midpoints
from bayesqlp.results.base import Result
from bayesqlp.results.captions import Captions
from bayesqlp.results.frames import Axes, landmarks, tidy
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.basics import check_loss

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORED = midpoints(100)  # the quantiles that stand for a whole distribution
# Gneiting and Ranjan's (2011) quantile weights.
_WEIGHTS = {"uniform": np.ones(100), "left": (1 - SCORED) ** 2, "center": SCORED * (1 - SCORED), "right": SCORED**2}


def has_distributions(stored: Stored) -> bool:
    """Whether a backtest's model had enough quantiles for whole distributions."""
    return not np.isnan(stored.values("distribution")[:, 0]).all()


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

    def table(self) -> pd.DataFrame:
        """Each ``forecast`` quantile whose ``outcome`` is known, with the ``benchmark``'s."""
        forecast, benchmark = self.stored.values("quantiles").swapaxes(0, 1)
        outcome = np.broadcast_to(self._outcomes(), forecast.shape)
        table = tidy(self._axes() | self.stored.axes("tau"), forecast=forecast, benchmark=benchmark, outcome=outcome)
        return table.dropna().reset_index(drop=True)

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
