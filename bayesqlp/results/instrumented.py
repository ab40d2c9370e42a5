"""Results of estimators that invert a test over a grid of responses."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bayesqlp import _options
from bayesqlp._types import Array
from bayesqlp.errors import CoverageWarning, warn
from bayesqlp.inference.inversion import accepted_intervals, shape
from bayesqlp.results.base import tidy
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.first_stage import FirstStage
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.responses import places
from bayesqlp.solvers.shortest_path import shortest_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Inverted(FirstStage):
    """What estimates and posteriors keep of the Wald statistic."""

    @property
    def wald(self) -> pd.DataFrame:
        """The Wald ``statistic`` (21) at each ``value`` of the response on the grid, in the units of `irf`."""
        tables = []
        for r, response in enumerate(self._labels("response")):
            grid, criterion, first = self._grid(r)
            axes = self._axes("tau") | {"response": [response], "horizon": self._labels("horizon")[first:]}
            tables.append(tidy(axes | {"value": grid * float(self._arrays["shock_size"])}, statistic=criterion))
        return pd.concat(tables, ignore_index=True)

    def _grid(self, r: int) -> tuple[Array, Array, int]:
        """A response's grid, its criterion (tau, estimated horizon, point), and the first estimated horizon."""
        nodes, points = self._arrays["node_value"].to_numpy()[r], int(self._arrays["grid_points"][r])
        first = int(np.isnan(nodes[0, 0]))
        return (
            nodes[-1, :points],
            np.sum(self._arrays["node_moment"].to_numpy()[r, :, first:, :points] ** 2, axis=-1),
            first,
        )

    def _critical(self, level: float) -> float:
        return float(chdtri(self._arrays.sizes["moment"], 1 - level))

    def _sets(self, level: float) -> Iterator[tuple[tuple[int, ...], list[tuple[float, float]]]]:
        """Each cell's accepted intervals, for a unit shock."""
        nodes, moments = self._arrays["node_value"].to_numpy(), self._arrays["node_moment"].to_numpy()
        unit_irf, critical = self._arrays["irf"].to_numpy() / float(self._arrays["shock_size"]), self._critical(level)
        for r, q, h in np.ndindex(moments.shape[:3]):
            order = np.argsort(nodes[r, h])[: np.isfinite(nodes[r, h]).sum()]
            known = [(unit_irf[r, q, h],) * 2]
            yield (
                (r, q, h),
                accepted_intervals(nodes[r, h, order], moments[r, q, h, order], critical) if len(order) else known,
            )

    @_options.spell_checked
    def confidence_set(self, level: float = 0.9) -> pd.DataFrame:
        """The responses that the Wald test accepts, valid however weak the instrument; smoothing plays no part.

        There is a row for each ``piece`` of a set, with ``lower`` and ``upper`` ends that may be infinite. ``shape`` is
        "interval", "disconnected", "unbounded", "disconnected and unbounded" or "empty". An empty set has one row with
        missing ends: the data reject the instruments or the linear model there.
        """
        labels, size = self._axes("tau", "horizon"), float(self._arrays["shock_size"])
        rows = []
        for (r, q, h), intervals in self._sets(_options.probability("level", level)):
            ends = sorted(sorted(size * end for end in interval) for interval in intervals) or [[np.nan, np.nan]]
            cell = labels["response"][r], labels["shock"][0], labels["tau"][q], labels["horizon"][h]
            rows += [(*cell, piece, *pair, shape(intervals)) for piece, pair in enumerate(ends, 1)]
        return pd.DataFrame(rows, columns=[*labels, "piece", "lower", "upper", "shape"])

    @_options.spell_checked
    def plot_wald(self, *, level: float = 0.9, quantiles: Sequence[float] | None = None, ax: Any = None) -> "Figure":
        """Draw the Wald statistic over horizons and trial responses, with the confidence set and the estimate."""
        from bayesqlp.plots.wald import plot_wald

        estimate = tidy(self._axes("tau", "horizon"), estimate=self._arrays["irf"].to_numpy())
        critical = self._critical(_options.probability("level", level))
        return plot_wald(self.wald, estimate, critical, level, self._line(), self._wording(), quantiles, ax)


class InstrumentedPosterior(Inverted, Posterior):
    """A `Posterior` that also has `wald`, `confidence_set` and `first_stage`."""

    _kind = "instrumented_posterior"


class InstrumentedEstimate(Inverted, Estimate):
    """An `Estimate` whose bands invert the Wald test. Contrasts, peaks and tests assume a strong instrument."""

    _kind = "instrumented_estimate"

    def _contrast_legend(self, level: float, band: str) -> str:
        own = self._record.band
        return self._legend(level, band).replace(own, own if "bootstrap" in self._arrays else "normal approximation")

    def _smoothed(self, r: int, critical: float) -> Array | None:
        """Definition 6: the smoothest paths along which the statistic is near its critical value, as grid positions."""
        if "penalty" not in self._arrays or not self._arrays["penalty"][r]:
            return None
        (grid, criterion, first), smooth = self._grid(r), self._record.specification["smooth"]
        step, points = grid[1] - grid[0], np.arange(len(grid))
        positions = (self._arrays["irf"].to_numpy()[r] / float(self._arrays["shock_size"]) - grid[0]) / step
        penalty = float(self._arrays["penalty"][r] / self._arrays["penalty_unit"][r]) * step / smooth["undersmooth"]
        shape = int(self._arrays["difference"][r]), smooth["long_run"], positions[0, 0] if first else None
        bounds = []
        for side in (-1, 1):
            outward = side * (points - np.round(positions[:, first:, None]))
            costs = np.where(outward >= 0, np.abs(criterion - critical) - 1e-9 * outward, np.inf)  # ties go outward
            bounds.append([shortest_path(each, penalty, *shape) for each in costs])
        return np.array(bounds)

    def _bounds(self, level: float, band: str) -> tuple[Array, Array]:
        size = float(self._arrays["shock_size"])
        if "bootstrap" in self._arrays:
            bounds = np.sort(np.divide(super()._bounds(level, band), size), axis=0)
        else:
            if band == "simultaneous":  # Bonferroni's bound, since a sup-t value would need a strong instrument
                level = 1 - (1 - level) / self._arrays.sizes["horizon"]
            bounds = np.full((2, *self._arrays["irf"].shape), np.nan)
            for cell, intervals in self._sets(level):
                if intervals:
                    bounds[0][cell], bounds[1][cell] = intervals[0][0], intervals[-1][1]
        for r, response in enumerate(self._labels("response")):
            grid, _, first = self._grid(r)
            own = bounds[:, r, :, first:]
            empty = np.isnan(own[0])
            if "bootstrap" not in self._arrays and (positions := self._smoothed(r, self._critical(level))) is not None:
                # A smoothed bound at the grid's end, or on the estimate's own point, says nothing: the test's stands.
                estimate = self._arrays["irf"].to_numpy()[r, :, first:] / size
                for side, (end, outer) in enumerate(((0, np.fmin), (len(grid) - 1, np.fmax))):
                    smoothed = grid[positions[side]]
                    void = (positions[side] == end) | (np.abs(smoothed - estimate) < (grid[1] - grid[0]) / 2)
                    own[side] = np.where(void, outer(own[side], smoothed), smoothed)
            cells, margin = (response, self._labels("tau"), self._labels("horizon")[first:]), 1e-6 * (grid[1] - grid[0])
            if empty.any():
                warn(
                    f"The confidence set is empty for {places(*cells, empty)}: the data reject the instruments or the "
                    "linear model there, and an unsmoothed band has no bounds.",
                    CoverageWarning,
                )
            if (edge := (own[0] <= grid[0] + margin) | (own[1] >= grid[-1] - margin)).any():
                warn(
                    f"The confidence band reaches the edge of the grid for {places(*cells, edge)}. Beyond it, the band "
                    "is only roughly located, or unbounded; see confidence_set(), or pass a wider grid.",
                    CoverageWarning,
                )
        lower, upper = np.sort(bounds * size, axis=0)
        return lower, upper
