"""The scores of a panel's out-of-sample forecasts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Panels
from bayesqlp.data.panel import dates_of, unit_position, units_of
from bayesqlp.errors import DataError
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.frames import Axes, stacked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PanelBacktest(Backtest):
    """What a panel's ``backtest()`` returns. Tables of forecasts have a column ``unit``; scores pool the units."""

    saved_as = "panel_backtest"

    def _axes(self) -> Axes:
        origins = dates_of(self.stored.data)[self.stored.values("origin")]
        return {"origin": origins, "unit": units_of(self.stored.data), **self.stored.axes("response", "horizon")}

    def _has_forecast(self) -> np.ndarray:
        """(origin, unit)."""
        return ~np.isnan(self.stored.values("quantiles")).any(axis=(1, 3, 4, 5))

    @property
    def units(self) -> list[str | int]:
        """Those that have a forecast from some origin."""
        return units_of(self.stored.data)[self._has_forecast().any(axis=0)].tolist()

    def select(self, unit: object) -> Backtest:
        """One unit's backtest."""
        stored = self.stored
        every_unit = units_of(stored.data).tolist()
        number = unit_position(every_unit, unit)
        origins = self._has_forecast()[:, number]
        if not origins.any():
            raise DataError(f"{unit} has no forecast from any origin.")
        data = stored.data.xs(every_unit[number]).set_axis(dates_of(stored.data))
        return Backtest(stored.record, stored.arrays.isel(unit=number, origin=origins, drop=True), data)

    def unit_scores(self) -> pd.DataFrame:
        """`scores` for each ``unit``."""
        return stacked({unit: self.select(unit).scores() for unit in self.units}, "unit")

    def _forecasts_per_origin(self, rows: pd.DataFrame) -> float:
        return len(rows) / rows.groupby(["response", "origin"]).ngroups

    @_options.spell_checked
    def plot(self, horizon: int = 1, *, response: str | None = None, ax: Panels = None) -> "Figure":
        """Small multiples of the forecast quantiles through time, with the outcomes, for up to 30 units."""
        from bayesqlp.plots.panel import plot_unit_backtests

        rows, labels, title = self._figure_at(self.table(), horizon)
        response = self.stored.responses[0] if response is None else _options.choice("response", response, labels)
        return plot_unit_backtests(rows[rows["response"] == response], title, labels[response], ax)
