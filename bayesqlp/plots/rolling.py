"""Estimates through time, from rolling windows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayesqlp._types import Panels
from bayesqlp.errors import SpecificationError
from bayesqlp.plots import style
from bayesqlp.plots.bands import draw_band
from bayesqlp.plots.wording import Series, Timeline

_MOST_ROWS = 12
_MOST_QUANTILES = 3


def _time_axis(axis: Axes, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axis.margins(x=0.01)


def plot_timelines(series: Series, timeline: Timeline, ax: Panels) -> Figure:
    """A row of panels for each ``row`` of the frame, and a column for each of a few of any ``tau``."""
    frame = series.frame
    rows = list(frame["row"].unique())
    if len(rows) > _MOST_ROWS:
        raise SpecificationError(f"This figure would have {len(rows)} rows of panels. Choose at most {_MOST_ROWS}.")
    taus = style.few(list(frame["tau"].unique()), _MOST_QUANTILES) if "tau" in frame else [None]
    dates = timeline.dates
    times = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    figure, axes = style.panels(len(rows), len(taus), ax)
    for (row, column), axis in np.ndenumerate(axes):
        own = frame[frame["row"] == rows[row]]
        if taus[column] is not None:
            own = own[own["tau"] == taus[column]]
            axis.set_title(f"τ = {taus[column]:g}" if row == 0 else "", fontsize=style.TITLE_SIZE)
        with_gaps = own.set_index("date").reindex(dates)
        draw_band(axis, times.to_series(), series.of(with_gaps), 0, filled=True)
        style.zero_line(axis)
        _time_axis(axis, times)
    if timeline.from_zero:
        for axis in axes[:, 0]:
            axis.set_ylim(bottom=0)
    if ax is None:
        figure.set_size_inches(5.2 + 1.8 * len(taus), 1.6 + 2.1 * len(rows))
    style.label_grid(axes, timeline.axis, [timeline.rows[name] for name in rows])
    style.figure_title(figure, timeline.title, own=ax is None)
    style.legend(figure, axes, own=ax is None)
    return figure
