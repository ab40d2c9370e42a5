"""An `SQVAR`'s results in rolling windows: connectedness and responses through time."""

from typing import TYPE_CHECKING

import pandas as pd

from bayesqlp import _options
from bayesqlp._types import Names, Panels
from bayesqlp.estimators.sqvar.figures import irf_wording, spillover_line, spillover_words
from bayesqlp.plots.wording import Series
from bayesqlp.results.frames import only_responses
from bayesqlp.results.rolling import ResponseRolling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {
    "total": "Total connectedness",
    "from": "Spillovers from the others",
    "to": "Spillovers to the others",
    "net": "Net spillovers to the others",
}


class SQVARRolling(ResponseRolling):
    """The `Rolling` of an `SQVAR`."""

    def connectedness(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Each window's ``connectedness()``."""
        return self._asked("connectedness", *arguments, **options)

    def net_spillovers(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Each window's ``net_spillovers()``."""
        return self._asked("net_spillovers", *arguments, **options)

    def variance_decomposition(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Each window's ``variance_decomposition()``."""
        return self._asked("variance_decomposition", *arguments, **options)

    def plot_connectedness(
        self, horizon: int = 10, *, measure: str = "total", ax: Panels = None, **options: object
    ) -> "Figure":
        """Draw a ``measure`` of `connectedness`, which takes the ``options``, through time."""
        from bayesqlp.plots.rolling import plot_timelines

        name = _MEASURES[_options.choice("measure", measure, _MEASURES)]
        table = self.connectedness(horizon, **options)
        frame = table[table["measure"] == measure]
        record = self._last.stored.record
        rows = {series: f"{record.label(series)} (%)" for series in frame["series"].unique()}
        if measure == "total":
            rows = {"all": "Variance from\nother series (%)"}
        title = f"{name}, {spillover_words(self._last, horizon, options)}"
        timeline = self._timeline(title, rows, from_zero=measure != "net")
        series = self._series(frame.assign(row=frame["series"]), options)
        return plot_timelines(Series(series.frame, spillover_line(self._last), series.band), timeline, ax)

    def plot_irf(  # type: ignore[override]
        self, shock: str, *, horizon: int = 1, responses: Names | None = None, ax: Panels = None, **options: object
    ) -> "Figure":
        """Draw a recursive model's responses at one ``horizon`` through time. `irf` takes the ``options``."""
        frame = only_responses(self.irf(shock, horizon=horizon, **options), responses)
        wording = irf_wording(self._last, shock, frame, options)
        title = self._deviation_title(shock) if options.get("shock_size") == "std" else wording.title
        return self._plot_responses(self._series(frame, options), title, wording.responses, horizon, ax)

    def plot(self, *arguments: object, **options: object) -> "Figure":
        """Draw `plot_connectedness`."""
        return _options.call(self.plot_connectedness, options, *arguments)
