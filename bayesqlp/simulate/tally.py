"""The outcome of a coverage study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp._types import Array, Panels
from bayesqlp.results.frames import tidy
from bayesqlp.results.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CoverageStudy:
    """What `coverage` returns. Responses that are known in advance, such as a fixed impact, are left out."""

    def __init__(
        self, bands: Array, truth: pd.Series, methods: Sequence[str], levels: Sequence[float], about: str
    ) -> None:
        # ``bands`` is (replication, method, level, part, response, tau, horizon). Its parts are the estimate, the
        # pointwise bounds and the simultaneous bounds; each is kept with the other six dimensions.
        parts = np.moveaxis(bands, 3, 0)
        self._estimate = parts[0]
        self._lower = parts[1]
        self._upper = parts[2]
        self._path_lower = parts[3]
        self._path_upper = parts[4]
        self._truth = truth.to_numpy().reshape(bands.shape[4:])  # (response, tau, horizon)
        self._replications = len(bands)
        self._levels = levels
        self._about = about
        # The dimensions of a cell, and whether each cell's response is known in advance.
        self._axes = {"method": np.asarray(methods), "level": np.asarray(levels)}
        for name in ("response", "tau", "horizon"):
            self._axes[name] = np.asarray(truth.index.unique(name))
        self._known = np.all(self._lower == self._upper, axis=0)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def table(self) -> pd.DataFrame:
        """``coverage``, mean ``width``, ``bias`` and ``rmse`` for each method, level, quantile and horizon.

        ``oracle_width`` is that of the fixed band around the method's estimate that would just reach the level.
        """
        errors = self._estimate - self._truth
        covered = (self._lower <= self._truth) & (self._truth <= self._upper)
        oracle_half_widths = [
            np.quantile(np.abs(errors[:, :, index]), level, axis=0) for index, level in enumerate(self._levels)
        ]
        table = tidy(
            self._axes,
            truth=np.broadcast_to(self._truth, self._known.shape),
            coverage=np.mean(covered, axis=0),
            width=np.mean(self._upper - self._lower, axis=0),
            oracle_width=2 * np.stack(oracle_half_widths, axis=1),
            bias=errors.mean(axis=0),
            rmse=np.sqrt(np.mean(errors**2, axis=0)),
        )
        return table[~self._known.ravel()].reset_index(drop=True)

    def paths(self) -> pd.DataFrame:
        """How often the simultaneous band covers a quantile's whole path."""
        covered = (self._path_lower <= self._truth) & (self._truth <= self._path_upper)
        whole_path_covered = (covered | self._known).all(axis=-1)
        axes = {name: labels for name, labels in self._axes.items() if name != "horizon"}
        return tidy(axes, coverage=whole_path_covered.mean(axis=0))

    def summary(self) -> Summary:
        """Each method's coverage, coverage error and width relative to the oracle, averaged over the cells."""
        table = self.table()
        table["error"] = (table["coverage"] - table["level"]).abs()
        table["ratio"] = table["width"] / table["oracle_width"]
        overall = table.groupby(["method", "level"], sort=False).agg(
            coverage=("coverage", "mean"),
            mean_error=("error", "mean"),
            worst_cell=("coverage", "min"),
            width_to_oracle=("ratio", "mean"),
            rmse=("rmse", "mean"),
        )
        overall["whole_paths"] = self.paths().groupby(["method", "level"])["coverage"].mean()
        level = self._levels[0]
        standard_error = np.sqrt(level * (1 - level) / self._replications)
        lines = [
            f"{self._about}.",
            f"{self._replications} replications: a cell's coverage has a standard error of {standard_error:.3f}.",
        ]
        return summarise("Coverage study", lines, {"Over all quantiles and horizons": overall.reset_index()}, [])

    def plot(self, *, ax: Panels = None) -> "Figure":
        """Coverage by horizon at the first level, with a panel per quantile."""
        from bayesqlp.plots.checks import plot_coverage

        table = self.table()
        level = self._levels[0]
        return plot_coverage(table[table["level"] == level], level, self._replications, ax)
